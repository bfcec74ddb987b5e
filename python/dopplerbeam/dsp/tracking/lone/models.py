"""The models among which a lone frame chooses: a ladder each of Doppler spreads, delay profiles and SNRs.

The sender may move and the array is uncalibrated, so each antenna fades apart from the others. A model
follows from its steps alone, so results do not depend on what the caches hold.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ....model.array import Array
from ....model.frame_format import FrameFormat
from ....model.grid import subcarrier_numbers
from ..beams import BEAM_MULTIPLE, Beams
from ..delays import Taps
from ..geometry import Geometry
from ..kernel import Kernel
from ..model import Model

# Root mean square, in subcarrier spacings. 500 km/h at 5.9 GHz gives 0.012 in 802.11p.
SPREADS = np.array([0.0015, 0.003, 0.005, 0.008, 0.012, 0.018, 0.03])
# Of a delay profile's flat top, in prefixes.
WIDTHS = np.array([0.5, 1.5, 3, 4.5, 6, 8, 10, 13, 16, 20]) / 16
SNR_STEP_DB = 4.0
# The values below delivered the most 802.11p packets near each rate's threshold, on 1 to 4 antennas.
SKIRT_ORDER = 10  # of the Butterworth shape of a delay profile
SPECTRUM_EDGE = 2.0  # of the flat Doppler spectrum, in spreads
BLOCK_TURN = 2.0  # radians that a path at the spread turns within a block, for `NODES` nodes
SHORTEST_BLOCK, LONGEST_BLOCK = 4, 16
WEAKEST_TAP = 0.01  # the SNR in a symbol below which a tap is left out
# The work grows with the square of the beams, so a large array has half the nodes, and shorter blocks.
NODES, MOST_NODES, LARGE_ARRAY = 4, 8, 16
# The widest profile's taps leave this share of an echo, which is then taken for noise.
_LEAK = 1e-6


class Band:
    """The delay profiles on one set of subcarriers, for echoes that arrive within a prefix.

    Attributes:
        used: (used,) the subcarriers' places in FFT order.
        centres: (centres,) the delays, in samples, about which a profile may lie.
        advances: (centres, used) complex64 factors that take each of those delays out.
        vectors, powers: (widths, used, taps) orthonormal, and (widths, taps): the profiles about delay 0.
        empty: (dimensions, used) complex64 orthonormal rows that no echo reaches.
    """

    def __init__(self, used: np.ndarray, prefix: int) -> None:
        self.subcarriers, self.prefix, self.used = len(used), prefix, np.flatnonzero(used)
        cycles = subcarrier_numbers(self.subcarriers)[used] / self.subcarriers
        self.centres = np.arange(prefix + 1.0)
        self.advances = np.exp(2j * np.pi * np.outer(self.centres, cycles)).astype(np.complex64)
        delays = np.linspace(-0.5, 0.5, 10 * prefix + 1) * WIDTHS[-1] * prefix
        shares = 1 / (1 + (2 * delays / (WIDTHS[:, None] * prefix)) ** SKIRT_ORDER)
        shares /= shares.sum(axis=1, keepdims=True) * self.subcarriers
        # cos + sin over symmetric delays has the same covariance as the complex exponentials.
        angles = 2 * np.pi * np.outer(cycles, delays)
        echoes = (np.cos(angles) + np.sin(angles)) * np.sqrt(shares)[:, None]
        powers, vectors = (part[..., ::-1] for part in np.linalg.eigh(echoes @ echoes.swapaxes(1, 2)))
        taps = min(np.count_nonzero(powers[-1] > _LEAK), len(self.used) - 1)
        self.powers = np.maximum(powers[:, :taps], 0)
        self.vectors = np.ascontiguousarray(vectors[..., :taps], np.float32)
        self.empty = (vectors[-1, :, taps:].T * self.advances[prefix // 2]).astype(np.complex64)

    @cached_property
    def block_format(self) -> FrameFormat:
        """Stands in for frames of every length, where only the symbols' size and pace matter."""
        bits = np.zeros((LONGEST_BLOCK, self.subcarriers), np.uint8)
        bits[:, self.used] = 1
        return FrameFormat([self.prefix] * LONGEST_BLOCK, np.zeros((1, *bits.shape)), bits)

    def taps(self, width: int, centre: int, weakest: float) -> Taps:
        """A profile's taps, but for those that hold less than `weakest` of the power."""
        count = max(1, np.count_nonzero(self.powers[width] > weakest))
        vectors = np.zeros((1, self.subcarriers + -self.subcarriers % BEAM_MULTIPLE, count))
        vectors[0, self.used] = self.vectors[width, :, :count] * np.sqrt(self.subcarriers)
        phase = np.zeros(self.subcarriers, complex) + 1
        phase[self.used] = self.advances[centre].conj()
        return Taps(self.prefix, vectors, phase, self.powers[None, width, :count], np.eye(count)[None])


class Steps(NamedTuple):
    """A model's place in `SPREADS`, `WIDTHS` and `Band.centres`, and its SNR in steps of `SNR_STEP_DB`."""

    spread: int
    width: int
    centre: int
    snr: int


def band_of(format: FrameFormat) -> Band:
    return _band(format.used.tobytes(), int(format.prefixes[-1]))


@lru_cache(maxsize=512)
def kernel_for(band: Band, antennas: int, steps: Steps) -> Kernel:
    """For white noise, and a channel of unit mean power."""
    noise = 10 ** (-steps.snr * SNR_STEP_DB / 10)
    taps = band.taps(steps.width, steps.centre, WEAKEST_TAP * noise / band.subcarriers)
    return Kernel(Model(band.block_format, _geometry(band, antennas, steps.spread), taps, noise))


def beams_apart(antennas: int, nodes: int) -> Beams:
    """Beams on which each antenna fades on its own. Their cosines are Doppler shifts, in spreads.

    Every vector of a DFT across the antennas has each node of the spectrum's quadrature. That spans the
    same as each antenna having them, and is mirrored, which halves the kernel's work.
    """
    shifts, shares = np.polynomial.legendre.leggauss(nodes)
    places = np.arange(antennas) - (antennas - 1) / 2
    steering = np.repeat(np.exp(2j * np.pi * np.outer(places, places) / antennas), nodes, axis=1)
    spare = -antennas * nodes % BEAM_MULTIPLE // 2
    cosines, prior = (np.pad(np.tile(part, antennas), spare) for part in (shifts, shares))
    return Beams(SPECTRUM_EDGE * cosines, prior / prior.sum(), np.pad(steering, [(0,), (spare,)]), apart=True)


@lru_cache(maxsize=8)
def _band(used: bytes, prefix: int) -> Band:
    return Band(np.frombuffer(used, bool), prefix)


@lru_cache(maxsize=4 * len(SPREADS))
def _geometry(band: Band, antennas: int, spread: int) -> Geometry:
    # Few antennas leave lanes to spare.
    nodes = NODES // 2 if antennas > LARGE_ARRAY else MOST_NODES if antennas <= 2 else NODES
    turn = 2 * np.pi * SPREADS[spread] * band.block_format.times[1]
    block = int(np.clip(BLOCK_TURN * min(nodes / NODES, 1) ** 2 / turn, SHORTEST_BLOCK, LONGEST_BLOCK))
    anywhere = Array(np.zeros((antennas, 3)), np.arange(antennas))
    beams = beams_apart(antennas, nodes)
    return Geometry(anywhere, band.block_format, SPREADS[spread], np.ones(antennas), beams=beams, block=block)
