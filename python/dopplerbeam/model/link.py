"""The one description of array, frame and radio."""

import os
import re
from functools import cached_property
from typing import Any

import numpy as np

from ..support import values
from ..support.errors import InputError, Notes
from . import grid as grids
from .constellation import BITS, Constellation, constellation
from .link_keys import KEYS, read_link_file

CODES = ("none", "conv-1/2", "conv-2/3", "conv-3/4")
MAX_ANTENNAS = 1024
MAX_FRAME_BYTES = 1 << 28
SPEED_OF_LIGHT = 299_792_458.0
_SAME_SPACING = 0.005  # relative: positions are stored in rounded metres


class Link:
    """An array, its frames and its radio: checked once, then unchangeable.

    Takes the keys of a link file as keywords. One that is left out or None takes the paper's value.

    Attributes:
        spacing: in wavelengths.
        cyclic_prefix, taps: in samples.
        unused: signed numbers of the subcarriers that are empty in every symbol.
        grid: (symbols, subcarriers) complex64 in FFT order, also for the built-in frame.
            NaN marks a data cell, 0 an empty one, and any other value a known one.
        sample_rate, carrier: in Hz.
    """

    def __init__(self, **keys: Any) -> None:
        stated = {values.known_key("link key", key, KEYS): value for key, value in keys.items()}
        stated = {key: value for key, value in stated.items() if value is not None}
        given = {key: stated.get(key, KEYS[key].default) for key in KEYS}

        self.antennas = values.whole("antennas", given["antennas"], 1, MAX_ANTENNAS)
        self.spacing = values.positive("spacing (in wavelengths)", given["spacing"], 100)
        self.subarrays = values.whole("subarrays", given["subarrays"], 1, MAX_ANTENNAS)
        self.cyclic_prefix = values.whole("cyclic_prefix", given["cyclic_prefix"], 0)
        self.taps = values.whole("taps", given["taps"], 1)
        self.modulation = values.choice("modulation", _order_first(given["modulation"]), BITS)
        self.code = values.choice("code", given["code"], CODES)
        self.sample_rate = values.positive("sample_rate", given["sample_rate"], 1e12)
        self.carrier = values.positive("carrier", given["carrier"], 1e15)

        self.grid = grids.read_grid(stated["grid"]) if "grid" in stated else _built_in_grid(given)
        self.grid.flags.writeable = False
        self.symbols: int = self.grid.shape[0]
        self.subcarriers: int = self.grid.shape[1]
        empty = grids.subcarrier_numbers(self.subcarriers)[(self.grid == 0).all(axis=0)]
        self.unused: tuple[int, ...] = tuple(sorted(empty.tolist()))

        if "grid" in stated:
            self._check_against_grid(stated)
        self._check_consistency()
        self._stated = {key: getattr(self, key) for key in stated}

    @classmethod
    def load(cls, path: str | os.PathLike[str], **overrides: Any) -> "Link":
        """The link of a TOML file. Keywords win over the file."""
        keys = read_link_file(path) | {key: value for key, value in overrides.items() if value is not None}
        try:
            return cls(**keys)
        except InputError as error:
            raise InputError(f"link file {path}: {error}") from None

    def replace(self, **changes: Any) -> "Link":
        """A link like this one, with some keys changed; None returns a key to its default."""
        return Link(**(self._stated | changes))

    def states(self, key: str) -> bool:
        """Whether `key` was given, rather than left at its default."""
        return key in self._stated

    def to_dict(self) -> dict[str, Any]:
        """Every key as plain data. A custom grid is rows of [re, im], with None for data cells."""
        keys = {key: getattr(self, key) for key in KEYS if key != "grid"} | {"unused": list(self.unused)}
        if self.states("grid"):
            keys["grid"] = [[[c.real, c.imag] if c == c else None for c in row] for row in self.grid.tolist()]
        return keys

    @property
    def symbol_samples(self) -> int:
        """Samples in a symbol, with its prefix."""
        return self.subcarriers + self.cyclic_prefix

    @property
    def frame_samples(self) -> int:
        """Samples in a frame, with its prefixes."""
        return self.symbols * self.symbol_samples

    @cached_property
    def data_mask(self) -> np.ndarray:
        """(symbols, subcarriers) bool: True at data cells."""
        mask = np.isnan(self.grid)
        mask.flags.writeable = False
        return mask

    @cached_property
    def data_cells(self) -> int:
        """Data cells in a frame."""
        return int(self.data_mask.sum())

    @property
    def constellation(self) -> Constellation:
        """The data cells' constellation."""
        return constellation(self.modulation)

    @property
    def subcarrier_hz(self) -> float:
        """The subcarrier spacing in Hz: the unit of doppler and offset."""
        return self.sample_rate / self.subcarriers

    @property
    def kmh_per_doppler(self) -> float:
        """The speed, in km/h, at which doppler is one subcarrier spacing."""
        return 3.6 * self.subcarrier_hz * SPEED_OF_LIGHT / self.carrier

    def __setattr__(self, name: str, value: Any) -> None:
        if "_stated" in self.__dict__:
            raise AttributeError(f"a Link cannot be changed; use link.replace({name}=...)")
        super().__setattr__(name, value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Link) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        shown = (f"{key}={'...' if key == 'grid' else repr(value)}" for key, value in self._stated.items())
        return f"Link({', '.join(shown)})"

    @cached_property
    def _identity(self) -> tuple[Any, ...]:
        return (*(getattr(self, key) for key in KEYS if key != "grid"), self.grid.tobytes())

    def _check_against_grid(self, stated: dict[str, Any]) -> None:
        for key in ("symbols", "subcarriers"):
            if key in stated and values.whole(key, stated[key]) != getattr(self, key):
                raise InputError(f"{key} is {stated[key]}, but the grid has {getattr(self, key)}")
        in_use = set(grids.parse_unused(stated.get("unused", ()), self.subcarriers)) - set(self.unused)
        if in_use:
            raise InputError(f"unused lists subcarrier {min(in_use)}, which the grid uses")

    def _check_consistency(self) -> None:
        if self.antennas % self.subarrays:
            raise InputError(f"subarrays ({self.subarrays}) must divide antennas ({self.antennas})")
        if self.cyclic_prefix > self.subcarriers:
            raise InputError(
                f"cyclic_prefix ({self.cyclic_prefix}) cannot exceed subcarriers ({self.subcarriers})"
            )
        if self.taps > self.cyclic_prefix + 1:
            raise InputError(
                f"taps ({self.taps}) cannot exceed cyclic_prefix + 1 ({self.cyclic_prefix + 1}): "
                "later echoes would spill into the next symbol"
            )
        pilots = np.count_nonzero(self.grid[0])
        if pilots <= self.taps:
            raise InputError(
                f"the pilot has {pilots} known cells, which must be more than taps ({self.taps}); "
                "check subcarriers, unused and grid"
            )
        if self.frame_samples * self.antennas * 8 > MAX_FRAME_BYTES:
            raise InputError(
                f"a frame of {self.antennas} antennas, {self.symbols} symbols and {self.subcarriers} "
                f"subcarriers exceeds {MAX_FRAME_BYTES >> 20} MiB"
            )


def _order_first(modulation: Any) -> Any:
    """QAM16, as GNU Radio and MATLAB spell it, is 16qam; and 4-QAM is QPSK."""
    match = re.fullmatch(r"qam(\d+)|(\d+)qam", re.sub(r"[\s_\-–]", "", str(modulation).lower()))
    name = f"{match[1] or match[2]}qam" if match else None
    return "qpsk" if name == "4qam" else name if name in BITS else modulation


def _built_in_grid(given: dict[str, Any]) -> np.ndarray:
    subcarriers = values.whole(
        "subcarriers", given["subcarriers"], grids.MIN_SUBCARRIERS, grids.MAX_SUBCARRIERS
    )
    symbols = values.whole("symbols", given["symbols"], 2, grids.MAX_SYMBOLS)
    return grids.built_in_grid(symbols, subcarriers, grids.parse_unused(given["unused"], subcarriers))


def link_for_capture(
    keys: dict[str, Any], channels: int, metadata: dict[str, float | None], notes: Notes
) -> Link:
    """The link that `keys` state, completed by a capture's channel count and `metadata`.

    `metadata` may hold sample_rate, carrier and spacing. Stated values win, with a warning.
    """
    if "antennas" in keys and values.whole("antennas", keys["antennas"]) != channels:
        raise InputError(
            f"antennas is {keys['antennas']}, but {channels} channels were read from the capture"
        )
    # Recorders write 0 for a frequency that they do not know.
    known = {key: value for key, value in metadata.items() if value is not None and value > 0}
    link = Link(**(known | keys | {"antennas": channels}))
    for key, value in known.items():
        if not np.isclose(getattr(link, key), value, rtol=_SAME_SPACING if key == "spacing" else 1e-6):
            notes.warn(key, f"{key} {getattr(link, key):.10g} is used, though the capture says {value:.10g}")
    return link


def require_link(link: Any) -> Link:
    """`link` itself, if it is a Link."""
    if not isinstance(link, Link):
        raise InputError(f"link must be a dopplerbeam.Link, not {link!r}")
    return link
