"""What describes a cell, and the numerology that follows (TS 36.211, 4 and 6.12)."""

import math
from dataclasses import dataclass
from fractions import Fraction
from numbers import Integral

import numpy as np

from ...support.errors import InputError

SPACING_HZ = 15e3
# At the lowest rate, 1.92 MS/s. Its sample is the unit of time here, a "tick".
BASE_SIZE = 128
BASE_RATE = BASE_SIZE * SPACING_HZ
SUBFRAME_TICKS = 1920
SYMBOLS = 14
# The usual DFT size of each width in resource blocks, in the order in which the MIB counts them.
DFT_SIZES = {6: 128, 15: 256, 25: 512, 50: 1024, 75: 1536, 100: 2048}
PHICH_RESOURCES = (Fraction(1, 6), Fraction(1, 2), Fraction(1), Fraction(2))
SI_RNTI = 0xFFFF
# The identifiers above it are reserved, or for paging (TS 36.321, Table 7.1-1).
_LAST_C_RNTI = 0xFFF3


@dataclass(frozen=True)
class Cell:
    """A cell as its synchronisation signals and its MIB describe it.

    Attributes:
        phich_resource: an index into `PHICH_RESOURCES`.
    """

    pci: int
    resource_blocks: int = 6
    ports: int = 1
    duplex: str = "fdd"
    extended_prefix: bool = False
    phich_extended: bool = False
    phich_resource: int = 2

    def __post_init__(self) -> None:
        check_choice("pci", self.pci, range(504))
        check_choice("resource_blocks", self.resource_blocks, tuple(DFT_SIZES))
        check_choice("ports", self.ports, (1, 2, 4))
        check_choice("phich_resource", self.phich_resource, range(len(PHICH_RESOURCES)))
        if self.duplex not in ("fdd", "tdd"):
            raise InputError(f"duplex must be 'fdd' or 'tdd', not {self.duplex!r}.")

    @property
    def subcarriers(self) -> int:
        return 12 * self.resource_blocks

    @property
    def symbols(self) -> int:
        return 12 if self.extended_prefix else SYMBOLS

    @property
    def sync_symbols(self) -> tuple[int, int]:
        """The symbols of the SSS and the PSS, counted from the start of subframe 0 or 5 (6.11)."""
        slot = self.symbols // 2
        return (slot - 2, slot - 1) if self.duplex == "fdd" else (2 * slot - 1, 2 * slot + 2)

    def is_downlink(self, subframe: int) -> bool:
        """Whether `subframe` is sure to be downlink. On TDD the others depend on system information."""
        return self.duplex == "fdd" or subframe % 5 == 0

    def prefixes(self, size: int = BASE_SIZE) -> np.ndarray:
        """(symbols,) the prefixes of a subframe in samples, for a DFT of `size`."""
        slot = [32] * 6 if self.extended_prefix else [10] + [9] * 6
        return np.array(2 * slot) * (size // BASE_SIZE)

    def bodies(self, size: int = BASE_SIZE) -> np.ndarray:
        """(symbols,) the first sample after each prefix."""
        return np.cumsum(self.prefixes(size) + size) - size


def frequencies(subcarriers: int) -> np.ndarray:
    """(subcarriers,) the signed number of each of the middle subcarriers. The one at 0 is never sent."""
    numbers = np.arange(subcarriers) - subcarriers // 2
    return numbers + (numbers >= 0)


def dft_size(sample_rate: float) -> int:
    """The samples in a symbol without its prefix."""
    multiple = sample_rate / BASE_RATE
    if not (math.isfinite(multiple) and multiple > 0.5 and math.isclose(multiple, round(multiple))):
        raise InputError(f"LTE needs a sample rate that is a multiple of 1.92 MS/s, not {sample_rate:g} S/s.")
    return BASE_SIZE * round(multiple)


def check_choice(key: str, value: object, choices: range | tuple[int, ...]) -> None:
    if not _is_whole(value) or value not in choices:
        wanted = f"from {choices[0]} to {choices[-1]}" if isinstance(choices, range) else f"among {choices}"
        raise InputError(f"{key} must be a whole number {wanted}, not {value!r}.")


def check_rnti(rnti: int) -> None:
    if not _is_whole(rnti) or not (1 <= rnti <= _LAST_C_RNTI or rnti == SI_RNTI):
        raise InputError(f"rnti must be from 1 to 0xFFF3, or 0xFFFF for system information, not {rnti!r}.")


def _is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)
