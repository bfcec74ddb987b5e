"""The models among which a lone frame chooses: a ladder each of Doppler spreads and delay profiles.

The sender may move and the array is uncalibrated, so each antenna fades apart from the others, and so does
each of a profile's modes. A mode is white noise through a Butterworth filter, which Kalman's filter follows.
"""

from functools import lru_cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ...._native import lone as native
from ....model.frame_format import FrameFormat
from ....model.grid import subcarrier_numbers
from ....support.errors import InputError

SUBCARRIERS = native.SUBCARRIERS
# Each subcarrier's turn in a sample.
RADIANS = 2 * np.pi * subcarrier_numbers(SUBCARRIERS) / SUBCARRIERS
# Root mean square, in subcarrier spacings. 500 km/h at 5.9 GHz gives 0.012 in 802.11p.
SPREADS = np.array([0.0003, 0.001, 0.0022, 0.004, 0.0065, 0.0095, 0.014, 0.021, 0.031])
# For a frame too short to show its own: that of a motorway.
USUAL_SPREAD = int(np.searchsorted(SPREADS, 0.006))
# Of a delay profile's flat top, in prefixes.
WIDTHS = np.array([0.5, 1.5, 3, 4.5, 6, 8, 10, 13, 16, 20]) / 16
# Of the Butterworth shape of a delay profile. It delivered the most packets near each rate's threshold.
SKIRT_ORDER = 10
# The SNRs of a preamble's response for which the profiles' likelihoods are tabled.
SNRS_DB = np.arange(-8.0, 41, 4)
# The widest profile's modes leave this share of an echo, which is then taken for noise.
_LEAK = 1e-6
_LAYOUTS: "WeakKeyDictionary[FrameFormat, Layout]" = WeakKeyDictionary()


class Band:
    """The models of frames with one numerology, for echoes that arrive within a prefix.

    Attributes:
        used, tones: (subcarriers,) bool: those in use, and those that are known in every symbol.
        advances: (centres, subcarriers) factors that take each whole delay within the prefix out.
        modes, powers: (widths, modes, subcarriers) orthonormal, and (widths, modes): the profiles about
            delay 0, for a channel of unit power.
        empty: (dimensions, subcarriers) orthonormal rows that no echo about delay 0 reaches.
        steady: (order, order) the covariance of the state of a mode of unit power.
        transitions, gained: (2, spreads, order, order) its step into a symbol without and with a prefix,
            and the covariance that it gains there.
        compiled: the same for the kernels.
    """

    def __init__(self, used: np.ndarray, tones: np.ndarray, prefix: int) -> None:
        if (used != np.roll(used[::-1], 1)).any() or used[:: SUBCARRIERS // 2].any():
            raise InputError("a frame that stands alone must use its subcarriers evenly about an empty one")
        self.used, self.tones = used, tones
        self.advances = np.exp(1j * np.outer(np.arange(prefix + 1), RADIANS))
        powers, modes = _profiles(np.flatnonzero(self.used & (RADIANS > 0)), prefix)
        count = min(modes_above(powers[-1], _LEAK * SUBCARRIERS), powers.shape[1] - 4, native.MODES)
        self.powers, self.modes = np.maximum(powers[:, :count], 0), modes[:, :count]
        self.empty = modes[-1, count:]
        self.steady, self.transitions, self.gained = _fading(np.array([1, 1 + prefix / SUBCARRIERS]))
        self.compiled = self._compile()

    def likelihoods(self) -> tuple[np.ndarray, np.ndarray]:
        """A response h has the log-likelihood -hᴴ·M·h / noise - penalty, under a profile about delay 0.

        Returns M, (SNRs, widths, subcarriers, subcarriers), and the (SNRs, widths) penalties.
        """
        snrs = self.powers * 10 ** (SNRS_DB[:, None, None] / 10)
        explained = self.modes.swapaxes(1, 2) * (snrs / (1 + snrs))[:, :, None] @ self.modes
        return np.diag(self.used) - explained, np.log1p(snrs).sum(axis=2)

    def _compile(self) -> native.Band:
        misfits, penalties = self.likelihoods()
        # By the distance between subcarriers. Each below half the band also stands for its mirror image.
        rows, lags = np.arange(SUBCARRIERS)[:, None], np.arange(SUBCARRIERS // 2 + 1)
        misfits = misfits[..., rows, (rows + lags) % SUBCARRIERS] * np.where(lags % lags[-1], 2, 1)
        dynamics = np.moveaxis(np.stack([self.transitions, self.gained], axis=1), 2, -1)
        transposed = _table(self.modes.swapaxes(1, 2), native.MODES)
        return native.Band(
            used=self.used,
            tones=self.tones,
            empty=_table(self.empty),
            modes=_table(transposed.swapaxes(1, 2)[..., 1 : SUBCARRIERS // 2 + 1]),
            transposed=transposed,
            slopes=_table(transposed.swapaxes(1, 2) * RADIANS @ transposed),
            powers=_table(self.powers, native.MODES),
            misfits=_table(misfits, native.LAGS),
            penalties=_table(penalties),
            roots=_table(np.stack([self.advances.real, self.advances.imag], axis=1)),
            least_snr_db=SNRS_DB[0],
            snr_step_db=SNRS_DB[1] - SNRS_DB[0],
            steady=_table(self.steady),
            dynamics=_table(dynamics, native.SPREAD_ROW),
            spreads=_table(SPREADS),
            usual_spread=USUAL_SPREAD,
        )


def modes_above(powers: np.ndarray, floor: float) -> int:
    """How many of a profile's (modes,) count. They come in pairs, of an even and an odd one."""
    return 2 * max(1, np.count_nonzero(powers[::2] > floor))


class Layout(NamedTuple):
    """A format's band, how many of its first symbols are all known, and the format for the kernels."""

    band: Band
    preamble: int
    compiled: native.Format


def layout_of(format: FrameFormat) -> Layout:
    if layout := _LAYOUTS.get(format):
        return layout
    if format.subcarriers != SUBCARRIERS or format.cycle > 1:
        raise InputError(f"a frame that stands alone must have {SUBCARRIERS} subcarriers, and no cycle")
    compiled = native.Format(format.times, format.known, format.bits)
    preamble = compiled.preamble
    if not 0 < preamble < format.symbols:
        raise InputError("a frame that stands alone must begin with a symbol whose cells are all known")
    band = _band(compiled.used, compiled.tones, int(format.prefixes[-1]))
    _LAYOUTS[format] = layout = Layout(band, preamble, compiled)
    return layout


@lru_cache(maxsize=8)
def _band(used: int, tones: int, prefix: int) -> Band:
    masks = np.array([[bits >> k & 1 for k in range(SUBCARRIERS)] for bits in (used, tones)], bool)
    return Band(masks[0], masks[1], prefix)


def _profiles(above: np.ndarray, prefix: int) -> tuple[np.ndarray, np.ndarray]:
    """(widths, modes) falling powers and (widths, modes, subcarriers), even and odd by turns.

    The subcarriers in use are those `above` the carrier, and their mirror images.
    """
    delays = np.linspace(-0.5, 0.5, 10 * prefix + 1) * WIDTHS[-1] * prefix
    shares = 1 / (1 + (2 * delays / (WIDTHS[:, None] * prefix)) ** SKIRT_ORDER)
    shares /= shares.sum(axis=1, keepdims=True)
    angles = np.outer(RADIANS[above], delays)
    modes = np.zeros((len(WIDTHS), 2 * len(above), SUBCARRIERS))
    powers = np.zeros(modes.shape[:2])
    for odd, waves in enumerate((np.cos(angles), np.sin(angles))):
        echoes = waves * np.sqrt(2 * shares)[:, None]
        values, vectors = np.linalg.eigh(echoes @ echoes.swapaxes(1, 2))
        powers[:, odd::2] = values[:, ::-1]
        modes[:, odd::2, above] = vectors.swapaxes(1, 2)[:, ::-1] / np.sqrt(2)
        modes[:, odd::2, -above] = (-1) ** odd * modes[:, odd::2, above]
    return powers, modes


def _fading(paces: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`Band.steady`, `transitions` and `gained`. The state is a mode's value and its scaled derivatives."""
    order = native.ORDER
    poles = np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
    vectors = np.vander(poles, increasing=True).T
    inverse = np.linalg.inv(vectors)
    # Lyapunov's equation, pole by pole. The noise drives the last derivative.
    driven = np.outer(inverse[:, -1], inverse[:, -1].conj()) / -(poles[:, None] + poles.conj())
    steady = (vectors @ driven @ vectors.conj().T).real
    steady /= steady[0, 0]
    turns = 2 * np.pi * np.outer(paces, SPREADS) / np.sqrt(steady[1, 1])
    transitions = (vectors * np.exp(turns[..., None, None] * poles) @ inverse).real
    return steady, transitions, steady - transitions @ steady @ transitions.swapaxes(2, 3)


def _table(values: np.ndarray, row: int = 0) -> np.ndarray:
    """Contiguous float32, with its last axis filled up to `row` with zeros."""
    table = np.zeros((*values.shape[:-1], row or values.shape[-1]), np.float32)
    table[..., : values.shape[-1]] = values
    return table
