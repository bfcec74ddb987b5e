"""Half a radio frame of a followed cell: its subframes, and what their known cells show."""

import cmath
import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._native import lte as kernels
from ...dsp.interference import Whitener
from .cell import BASE_SIZE, Cell, frequencies
from .layout import layout_of
from .sequences import SYNC_SUBCARRIERS, reference_values, sss

EPOCH = 5
# The earliest echo is put this many ticks into the symbol, since its place is known only about so well.
LEAD = 1.0
# Reference signals lie 6 subcarriers apart, so a radian between neighbours is a delay of so many ticks.
TICKS_A_RADIAN = BASE_SIZE / 6 / (2 * np.pi)
# (subcarriers, ticks) from the channel at the SSS to its echoes, the first of which comes a tick early.
_SSS_ECHOES = np.exp(
    2j * np.pi / BASE_SIZE * np.outer(frequencies(SYNC_SUBCARRIERS), np.arange(BASE_SIZE) - 1)
).astype(np.complex64)


@dataclass(eq=False)
class Cut:
    """The downlink subframes of one epoch. Those that have `rows` and `evidence` have been cut.

    Attributes:
        numbers: (subframes,) whose remainder by 10 is that within the radio frame.
        starts: (subframes,) where the earliest echo begins, in ticks.
        offset_hz, clock: what is removed from them. `clock` is the share by which the receiver's is fast.
        rows: for each, a (rows, symbols, size, antennas) complex64 store and the row of its time samples.
        evidence: for the cell's presence in each; standard normal in its absence.
        level: the power of the reference signals, as a share of a sample's.
        slipped: whether the SSS came at a time that no echo explains, as after a small overflow.
        evener: what all of this was measured behind, if interference called for that.
    """

    numbers: list[int]
    starts: list[float]
    offset_hz: float
    clock: float
    rows: list[tuple[np.ndarray, int]] = field(default_factory=list)
    evidence: list[float] = field(default_factory=list)
    level: float = 0.0
    slipped: bool = False
    evener: Whitener | None = None

    def middle(self) -> np.ndarray:
        """(1, symbols, 128, antennas) the first subframe at 1.92 MS/s, behind the evener."""
        store, row = self.rows[0]
        samples = store[row : row + 1]
        cells = fft.fft(self.evener(samples) if self.evener else samples, axis=2, norm="ortho")
        return fft.ifft(cells[:, :, np.r_[: BASE_SIZE // 2, -BASE_SIZE // 2 : 0]], axis=2, norm="ortho")


class _Heard(NamedTuple):
    """What `kernels.hear` gives.

    Attributes:
        sums, powers: (subframes,) of the products of neighbouring reference signals, and of their squares.
        inside, outside, total: the peaks of the SSS's delay profile in the prefix and beyond, and its sum.
    """

    sums: list[complex]
    powers: list[float]
    inside: float
    outside: float
    total: float

    @property
    def slipped(self) -> bool:
        """The reference signals cannot tell delays 11 µs apart, but the SSS can."""
        # A clean echo has 62 / 128 of the profile in its peak. Noise has a quarter of that once in 10⁵ times.
        return self.outside > max(4 * self.inside, self.total * SYNC_SUBCARRIERS / BASE_SIZE / 4)


class _Probes:
    """The cells that show a cell's timing: the first two ports' reference signals, and then the SSS.

    Attributes:
        places: (probes,) int32, in the grid of a DFT of `size`.
        inverse: (10 subframes, probes) complex64: from those cells to the channel.
        middles: (symbols,) of the bodies, in ticks, as they are cut.
    """

    def __init__(self, cell: Cell, size: int) -> None:
        layout, ports = layout_of(cell, size), range(min(cell.ports, 2))
        references = np.concatenate([layout.references(port) for port in ports])
        secondary = cell.sync_symbols[0] * size + frequencies(SYNC_SUBCARRIERS) % size
        self.places = np.append(references, secondary).astype(np.int32)
        self.shape = references.shape[0], references.shape[1]
        values = np.tile(reference_values(cell, 0), (1, len(ports), 1)).reshape(10, -1)
        values = np.hstack([values, sss(cell.pci % 3)[cell.pci // 3].repeat(EPOCH, axis=0)])
        self.inverse = np.ascontiguousarray(values.conj())
        self.middles = cell.bodies() - LEAD + BASE_SIZE / 2
        self.first_prefix, self.prefix = cell.prefixes()[:2].tolist()

    def hear(self, cells: np.ndarray, inverse: np.ndarray, powers: np.ndarray) -> _Heard:
        """Also multiplies the (subframes, probes, antennas) `cells` by `inverse`."""
        return _Heard(*kernels.hear(cells, inverse, powers, *self.shape, _SSS_ECHOES, self.first_prefix + 3))


probes_of = lru_cache(32)(_Probes)


@dataclass(eq=False)
class Epoch:
    """What is measured of a `cut`, a subframe at a time.

    Attributes:
        origin: the sample from which `windows` count, and at which the carrier has `phase`, in turns.
        windows: (subframes, symbols) where each DFT begins.
        expected: (subframes,) where the timeline expects the mean delay, in ticks from there.
        channel: (subframes, probes, antennas).
        means, powers: (subframes, antennas) of the samples, once `dc` is taken off.
        sums, squares: as in `_Heard`, for those that have been cut. The sums are turned by `expected`.
    """

    cut: Cut
    origin: int
    phase: float
    dc: np.ndarray
    windows: np.ndarray
    expected: list[float]
    channel: np.ndarray
    means: np.ndarray
    powers: np.ndarray
    sums: list[complex] = field(default_factory=list)
    squares: list[float] = field(default_factory=list)

    def add(self, heard: _Heard) -> None:
        """Takes the next subframes."""
        cut = self.cut
        if not self.sums:
            cut.slipped = cut.numbers[0] % EPOCH == 0 and heard.slipped
        for each, square in zip(heard.sums, heard.powers, strict=True):
            self.sums.append(turned := each * cmath.exp(1j / TICKS_A_RADIAN * self.expected[len(self.sums)]))
            self.squares.append(square)
            # Without the cell each term has a random phase, however the antennas' noises are related.
            cut.evidence.append(turned.real / math.sqrt(square / 2 + 1e-300))


def strength_of(sums: list[complex], squares: list[float]) -> float:
    """In standard deviations of noise."""
    return abs(sum(sums)) / math.sqrt(sum(squares) / 2 + 1e-300)
