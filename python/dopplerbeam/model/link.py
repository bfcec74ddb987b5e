"""The one description of array, frame and radio."""

import os
import re
from functools import cached_property
from typing import Any

import numpy as np

from ..support import values
from ..support.errors import InputError
from . import grid as grids
from .array import Array
from .constellation import BITS, Constellation
from .frame_format import FrameFormat
from .geometry_keys import GEOMETRY_KEYS, MAX_METRES, circle, overlay, parse_positions
from .known_cells import KnownCells
from .link_keys import FRAME_KEYS, KEYS, STANDARD_KEYS, read_link_file
from .standards import STANDARDS, no_identifiers

CODES = ("none", "conv-1/2", "conv-2/3", "conv-3/4")
MAX_ANTENNAS = 1024
MAX_FRAME_BYTES = 1 << 28
SPEED_OF_LIGHT = 299_792_458.0


class Link:
    """An array, its frames and its radio: checked once, then unchangeable.

    Takes the keys of a link file as keywords. One that is left out or None takes the paper's value.

    Attributes:
        spacing: in wavelengths; None unless the antennas lie evenly on a line along the track.
        positions_m, radius_m: in metres, if stated.
        cyclic_prefix, taps: in samples.
        cyclic_prefix, modulation: a tuple with an entry for each symbol, where those differ.
        unused: signed numbers of the subcarriers that are empty in every symbol.
        grid: (symbols, subcarriers) complex64 in FFT order, also for the built-in frame, or
            (frames, symbols, subcarriers) for known values that cycle. NaN marks a data cell, 0 an
            empty one, and any other value a known one.
        sample_rate, carrier: in Hz.
        array, format, known_cells: the same, as the receiver's stages take it.
        standard, pci, rnti: None without a standard. With one, `sample_rate` is the stream's, and the
            frame's attributes are only an outline: they have the standard's symbol and band at its own
            rate, but not its cells.
    """

    def __init__(self, **keys: Any) -> None:
        stated = {values.known_key("link key", key, KEYS): value for key, value in keys.items()}
        stated = {key: value for key, value in stated.items() if value is not None}
        given = {key: stated.get(key, KEYS[key].default) for key in KEYS}

        self.standard = (
            values.choice("standard", stated["standard"], STANDARDS) if "standard" in stated else None
        )
        if self.standard:
            given |= _fixed_by(self.standard, stated)
        self.pci, self.rnti = (STANDARDS[self.standard].identifiers if self.standard else no_identifiers)(
            stated
        )
        self.sample_rate = values.positive("sample_rate", given["sample_rate"], 1e12)
        self.carrier = values.positive("carrier", given["carrier"], 1e15)
        self.code = values.choice("code", given["code"], CODES)
        self.taps = values.whole("taps", given["taps"], 1)
        self._set_array(stated, given)
        self._set_frame(stated, given)
        self._check_consistency()
        self.known_cells = KnownCells(self.format, self.taps)
        self._stated = {key: getattr(self, key) for key in stated}

    @classmethod
    def load(cls, path: str | os.PathLike[str], **overrides: Any) -> "Link":
        """The link of a TOML file. Keywords win over the file."""
        stated = {key: value for key, value in overrides.items() if value is not None}
        keys = overlay(read_link_file(path), stated)
        try:
            return cls(**keys)
        except InputError as error:
            raise InputError(f"link file {path}: {error}") from None

    def replace(self, **changes: Any) -> "Link":
        """A link like this one, with some keys changed; None returns a key to its default."""
        return Link(**overlay(self._stated, changes))

    def states(self, key: str) -> bool:
        """Whether `key` was given, rather than left at its default."""
        return key in self._stated

    def to_dict(self) -> dict[str, Any]:
        """Every key as plain data, with the geometry as it was stated.

        A custom grid is rows of [re, im], with None for data cells. A standard takes the frame keys' place.
        """
        geometry = next((key for key in GEOMETRY_KEYS if self.states(key)), "spacing")
        left_out = {*GEOMETRY_KEYS} - {geometry} | (set() if self.states("grid") else {"grid"})
        left_out |= {key for key in STANDARD_KEYS if not self.states(key)}
        left_out |= {*FRAME_KEYS} if self.standard else set()
        return {key: _plain(getattr(self, key)) for key in KEYS if key not in left_out}

    @cached_property
    def at_own_rate(self) -> "Link":
        """The link after resampling to its standard's own rate; without a standard, itself."""
        if not self.standard:
            return self
        return self.replace(sample_rate=STANDARDS[self.standard].own_rate(self.sample_rate))

    @property
    def symbol_samples(self) -> int:
        """Samples in a symbol, with its prefix, if all have one length."""
        if not isinstance(self.cyclic_prefix, int):
            raise InputError("cyclic_prefix differs by symbol, so the symbols have no one length")
        return self.subcarriers + self.cyclic_prefix

    @property
    def frame_samples(self) -> int:
        """Samples in a frame, with its prefixes."""
        return self.format.samples

    @property
    def data_mask(self) -> np.ndarray:
        """(symbols, subcarriers) bool: True at data cells."""
        return self.format.data_mask

    @property
    def data_cells(self) -> int:
        """Data cells in a frame."""
        return self.format.data_cells

    @property
    def constellation(self) -> Constellation:
        """The data cells' constellation, if they have only one."""
        if len(self.format.mapping.groups) > 1:
            raise InputError("modulation differs by symbol, so the data cells have no one constellation")
        return self.format.mapping.densest

    @property
    def subcarrier_hz(self) -> float:
        """The subcarrier spacing in Hz: the unit of doppler and offset."""
        return (
            STANDARDS[self.standard].subcarrier_hz if self.standard else self.sample_rate / self.subcarriers
        )

    @property
    def dft_samples(self) -> float:
        """The stream's samples in a symbol without its prefix. With a standard it need not be whole."""
        return self.sample_rate / self.subcarrier_hz if self.standard else self.subcarriers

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
        return (*(getattr(self, key) for key in KEYS if key != "grid"), self.grid.shape, self.grid.tobytes())

    def _set_array(self, stated: dict[str, Any], given: dict[str, Any]) -> None:
        if len(ways := [key for key in GEOMETRY_KEYS if key in stated]) > 1:
            raise InputError(f"{' and '.join(ways)} each say where the antennas are; state only one")
        self.positions_m = parse_positions(stated["positions_m"]) if "positions_m" in stated else None
        self.radius_m = (
            values.positive("radius_m", stated["radius_m"], MAX_METRES) if "radius_m" in stated else None
        )
        count = stated.get("antennas", len(self.positions_m) if self.positions_m else given["antennas"])
        self.antennas = values.whole("antennas", count, 1, MAX_ANTENNAS)
        groups = stated.get("subarrays", self.antennas if self.standard else given["subarrays"])
        self.subarrays = values.whole("subarrays", groups, 1, MAX_ANTENNAS)
        if self.positions_m and len(self.positions_m) != self.antennas:
            raise InputError(f"antennas is {self.antennas}, but positions_m lists {len(self.positions_m)}")
        if self.antennas % self.subarrays:
            raise InputError(f"subarrays ({self.subarrays}) must divide antennas ({self.antennas})")
        self.spacing: float | None
        if self.positions_m or self.radius_m:
            metres = circle(self.antennas, self.radius_m) if self.radius_m else np.array(self.positions_m)
            self.array = Array.at(metres * self.carrier / SPEED_OF_LIGHT, self.subarrays)
            self.spacing = self.array.spacing
        else:
            self.spacing = values.positive("spacing (in wavelengths)", given["spacing"], 100)
        if self.spacing:
            self.array = Array.line(self.antennas, self.spacing, self.subarrays)

    def _set_frame(self, stated: dict[str, Any], given: dict[str, Any]) -> None:
        prefixes = [
            values.whole("cyclic_prefix", entry, 0, grids.MAX_CELLS)
            for entry in values.entries(given["cyclic_prefix"])
        ]
        modulations = [
            values.choice("modulation", _order_first(entry), BITS) for entry in _names(given["modulation"])
        ]
        listed = max(len(prefixes), len(modulations))
        if listed > 1 and "symbols" not in stated:
            given = given | {"symbols": listed}
        self.grid = grids.read_grid(stated["grid"]) if "grid" in stated else _built_in_grid(given)
        self.grid.flags.writeable = False
        self.symbols: int = self.grid.shape[-2]
        self.subcarriers: int = self.grid.shape[-1]
        self.cyclic_prefix: int | tuple[int, ...] = _by_symbol("cyclic_prefix", prefixes, self.symbols)
        self.modulation: str | tuple[str, ...] = _by_symbol("modulation", modulations, self.symbols)

        cycle = self.grid.reshape(-1, self.symbols, self.subcarriers)
        bits = np.isnan(cycle[0]) * np.array([BITS[name] for name in modulations], np.uint8)[:, None]
        self.format = FrameFormat(prefixes * (self.symbols // len(prefixes)), np.nan_to_num(cycle), bits)
        empty = grids.subcarrier_numbers(self.subcarriers)[~self.format.used]
        self.unused: tuple[int, ...] = tuple(sorted(empty.tolist()))
        if "grid" in stated:
            self._check_against_grid(stated)

    def _check_against_grid(self, stated: dict[str, Any]) -> None:
        for key in ("symbols", "subcarriers"):
            if key in stated and values.whole(key, stated[key]) != getattr(self, key):
                raise InputError(f"{key} is {stated[key]}, but the grid has {getattr(self, key)}")
        in_use = set(grids.parse_unused(stated.get("unused", ()), self.subcarriers)) - set(self.unused)
        if in_use:
            raise InputError(f"unused lists subcarrier {min(in_use)}, which the grid uses")

    def _check_consistency(self) -> None:
        shortest, longest = self.format.prefixes.min(), self.format.prefixes.max()
        if longest > self.subcarriers:
            raise InputError(f"cyclic_prefix ({longest}) cannot exceed subcarriers ({self.subcarriers})")
        if self.taps > shortest + 1:
            raise InputError(
                f"taps ({self.taps}) cannot exceed cyclic_prefix + 1 ({shortest + 1}): "
                "later echoes would spill into the next symbol"
            )
        if self.frame_samples * self.antennas * 8 > MAX_FRAME_BYTES:
            raise InputError(
                f"a frame of {self.antennas} antennas, {self.symbols} symbols and {self.subcarriers} "
                f"subcarriers exceeds {MAX_FRAME_BYTES >> 20} MiB"
            )


def _fixed_by(name: str, stated: dict[str, Any]) -> dict[str, Any]:
    """The frame keys and the radio of a link with the standard `name`."""
    if beside := [key for key in FRAME_KEYS if key in stated]:
        raise InputError(f"standard {name} fixes the frame, so {' and '.join(beside)} cannot be stated")
    standard = STANDARDS[name]
    rate = values.positive("sample_rate", stated.get("sample_rate", standard.sample_rate), 1e12)
    return standard.outline(rate) | {"sample_rate": rate, "carrier": stated.get("carrier", standard.carrier)}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, complex):
        return [value.real, value.imag] if value == value else None
    return [_plain(entry) for entry in value] if isinstance(value, list | tuple) else value


def _by_symbol(key: str, entries: list[Any], symbols: int) -> Any:
    """The one value that all symbols have, or else a tuple."""
    if len(entries) not in (1, symbols):
        raise InputError(
            f"{key} lists {len(entries)} values, but needs one, or one for each of {symbols} symbols"
        )
    return entries[0] if len(set(entries)) == 1 else tuple(entries)


def _names(modulation: Any) -> list[Any]:
    """The entries of a list of modulations. A space alone parts none, as in "16 QAM"."""
    if isinstance(modulation, str):
        return [name.strip("[]()'\" ") for name in re.split("[,;]", modulation.rstrip(",;) "))]
    return values.entries(modulation)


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


def require_link(link: Any) -> Link:
    """`link` itself, if it is a Link."""
    if not isinstance(link, Link):
        raise InputError(f"link must be a dopplerbeam.Link, not {link!r}")
    return link
