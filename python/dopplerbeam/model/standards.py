"""What a link's `standard` fixes: the numerology, and the rate at which the receiver works."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from ..support import values
from ..support.errors import InputError

SI_RNTI = 0xFFFF
# The identifiers above it are reserved, or for paging (TS 36.321, Table 7.1-1).
_LAST_C_RNTI = 0xFFF3
_LAST_PCI = 503


@dataclass(frozen=True)
class Standard(ABC):
    """All in Hz.

    Attributes:
        sample_rate, carrier: the link's defaults.
    """

    subcarrier_hz: float
    sample_rate: float
    carrier: float

    # Whether a stream whose rate nothing states is taken to have `sample_rate`.
    assumes_rate = True

    @abstractmethod
    def own_rate(self, sample_rate: float) -> float:
        """The rate to which a stream at `sample_rate` is resampled."""

    @abstractmethod
    def bandwidth(self, sample_rate: float) -> float:
        """The widest signal that a stream at `sample_rate` can hold."""

    @abstractmethod
    def outline(self, sample_rate: float) -> dict[str, Any]:
        """Frame keys with the standard's symbols and band at its own rate, but not with its cells.

        They size buffers and filters. The real formats travel with the waveform's frames.
        """

    def identifiers(self, stated: dict[str, Any]) -> tuple[int | None, int | None]:
        """The link's `pci` and `rnti`."""
        return no_identifiers(stated)


class _Wifi(Standard):
    """IEEE 802.11, clause 17: 52 of 64 subcarriers."""

    def own_rate(self, sample_rate: float) -> float:
        return self.sample_rate

    def bandwidth(self, sample_rate: float) -> float:
        return 53 * self.subcarrier_hz

    def outline(self, sample_rate: float) -> dict[str, Any]:
        return _outline(64, 52, [16] * 16)


class _Lte(Standard):
    """TS 36.211, 6.12. Any multiple of 1.92 MS/s gives whole prefixes."""

    assumes_rate = False
    # By a cell's resource blocks: the least such multiple with a quick DFT that leaves room for a
    # filter's edge and an offset of 100 kHz. None has room for the next wider cell.
    _MULTIPLES = ((6, 1), (15, 2), (25, 3), (50, 6), (75, 8), (100, 12))
    _HIGHEST_MULTIPLE = 16

    def own_rate(self, sample_rate: float) -> float:
        multiple = round(sample_rate / self.sample_rate)
        exact = math.isclose(multiple * self.sample_rate, sample_rate, rel_tol=1e-6)
        if not exact or multiple > self._HIGHEST_MULTIPLE:
            multiple = self._widest(sample_rate)[1]
        return multiple * self.sample_rate

    def bandwidth(self, sample_rate: float) -> float:
        return self._hertz(self._widest(sample_rate)[0])

    def outline(self, sample_rate: float) -> dict[str, Any]:
        multiple = round(self.own_rate(sample_rate) / self.sample_rate)
        return _outline(128 * multiple, 72, [multiple * prefix for prefix in 2 * ([10] + 6 * [9])])

    def identifiers(self, stated: dict[str, Any]) -> tuple[int | None, int | None]:
        pci = values.whole("pci", stated["pci"], 0, _LAST_PCI) if "pci" in stated else None
        rnti = values.whole("rnti", _from_hexadecimal(stated.get("rnti", SI_RNTI)))
        if not (1 <= rnti <= _LAST_C_RNTI or rnti == SI_RNTI):
            raise InputError(
                f"rnti must be from 1 to 0xFFF3, or 0xFFFF for system information, not {stated['rnti']}"
            )
        return pci, rnti

    def _hertz(self, resource_blocks: int) -> float:
        return (12 * resource_blocks + 1) * self.subcarrier_hz

    def _widest(self, sample_rate: float) -> tuple[int, int]:
        fitting = [entry for entry in self._MULTIPLES if self._hertz(entry[0]) <= sample_rate]
        if not fitting:
            raise InputError(
                f"sample_rate is {sample_rate:.10g}, but an LTE cell's middle takes {self._hertz(6):.0f} Hz"
            )
        return fitting[-1]


# The carriers are band 1's downlink, and channels 36, 6 and 180.
STANDARDS: dict[str, Standard] = {
    "lte": _Lte(15e3, 1.92e6, 2.14e9),
    "802.11a": _Wifi(20e6 / 64, 20e6, 5.18e9),
    "802.11g": _Wifi(20e6 / 64, 20e6, 2.437e9),
    "802.11p": _Wifi(10e6 / 64, 10e6, 5.9e9),
}


def no_identifiers(stated: dict[str, Any]) -> tuple[None, None]:
    """Refuse `pci` and `rnti`."""
    for key in ("pci", "rnti"):
        if key in stated:
            raise InputError(f"{key} needs standard lte")
    return None, None


def _outline(size: int, used: int, prefixes: list[int]) -> dict[str, Any]:
    return {
        "subcarriers": size,
        "cyclic_prefix": prefixes,
        "symbols": len(prefixes),
        "modulation": "qpsk",
        "unused": [k for k in range(-size // 2, size // 2) if not 0 < abs(k) <= used // 2],
    }


def _from_hexadecimal(value: Any) -> Any:
    try:
        return int(value, 16) if isinstance(value, str) and value.strip().lower().startswith("0x") else value
    except ValueError:
        return value
