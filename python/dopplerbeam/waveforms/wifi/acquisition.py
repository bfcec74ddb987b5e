"""The long training field: whether a packet is there, when its echoes arrive, and its CFO."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from .ppdu import LONG_PREFIX, LONG_TRAINING, SHORT_FIELD_SAMPLES, USED
from .rates import PREFIX, SUBCARRIERS
from .search import PERIOD, Onset

# From a packet's first sample to its first long training symbol.
LONG_START = SHORT_FIELD_SAMPLES + LONG_PREFIX
# How far the strongest echo may lie from where an onset puts it: noise moves that by a few blocks.
REACH = 56
# The mean power at the delays within a prefix must exceed that at the others by this many of their standard
# deviations. For noise on one antenna the ratio is F(26, 78), which then passes about once in 1e5 at each
# delay, and more antennas pass less often. A tone has the same power at every delay.
CONTRAST = 2.5
# An echo counts from this share of the strongest: the sidelobes of 52 subcarriers reach 0.085.
ECHO_SHARE = 0.1
# And from this many standard deviations above the empty delays, which noise passes once in 3,000 at most.
ECHO_OVER_NOISE = 7.0
# Samples by which the symbols are cut early, if the prefix has room. An echo that has faded during the
# preamble may be the earliest later on, and filters ring before each echo.
LEAD = 3

# The delay at which the strongest echo is put while it is measured.
_BACK_OFF = PREFIX // 2
_FIELD = 2 * SUBCARRIERS
_DELAYS = np.arange(SUBCARRIERS)
_SYMBOL = np.fft.ifft(LONG_TRAINING, norm="ortho").astype(np.complex64)
_TIMES = np.arange(_FIELD + 2 * REACH + PREFIX)
# Row d correlates with both long training symbols at delay d.
_BOTH = np.pad(np.tile(_SYMBOL.conj(), 2), (0, len(_TIMES) - _FIELD))
_CORRELATOR = np.array(
    [np.roll(_BOTH, delay)[_BACK_OFF:] for delay in range(_BACK_OFF, _BACK_OFF + 2 * REACH)]
)
# From a long training symbol to the channel on the used subcarriers, and from that to its delays.
_DFT = np.fft.fft(np.eye(SUBCARRIERS))[USED].astype(np.complex64)
_TO_CHANNEL, _TO_DELAYS = _DFT * LONG_TRAINING[USED, None], _DFT.conj().T.copy()
# Row d is 1 at the delays within a prefix from d.
_WINDOWS = ((_DELAYS - _DELAYS[:, None]) % SUBCARRIERS < PREFIX).astype(np.float32)


class Arrival(NamedTuple):
    """A packet whose earliest echo begins at `sample`.

    Attributes:
        lead: samples by which to cut its symbols early, so the delay at which that echo then lies.
        cfo: in subcarrier spacings.
        contrast: how clearly its long training field stands out, in the units of `CONTRAST`.
    """

    sample: int
    lead: int
    cfo: float
    contrast: float


def acquire(samples: np.ndarray, onset: Onset) -> Arrival | None:
    """The packet at an onset, if there is one, from (`SPAN`, antennas) that begin at its sample."""
    first = LONG_START - PERIOD - REACH - _BACK_OFF
    field = samples[first : first + len(_TIMES)]
    field = field - field.mean(axis=0)
    # Gains are unknown, so each antenna has one vote.
    sizes = np.linalg.norm(field, axis=0)
    field /= np.where(sizes > 0, sizes, 1)
    measured = (_measure(field, onset.sample + first, cfo) for cfo in onset.cfos)
    arrival = max(measured, key=lambda each: each.contrast)
    return arrival if arrival.contrast > CONTRAST else None


def _measure(field: np.ndarray, sample: int, cfo: float) -> Arrival:
    """The arrival, if the CFO is near `cfo`."""
    field = field * np.exp(-2j * np.pi * cfo / SUBCARRIERS * _TIMES).astype(np.complex64)[:, None]
    first = int(_power(_CORRELATOR @ field[_BACK_OFF:]).argmax())
    early, late = _TO_CHANNEL @ field[first : first + _FIELD].reshape(2, SUBCARRIERS, -1)
    turn = cmath.phase(np.vdot(_TO_DELAYS[:PREFIX] @ early, _TO_DELAYS[:PREFIX] @ late))
    channel = early + late * cmath.rect(1, -turn)
    profile = _power(_TO_DELAYS @ channel)
    contrast, noise, spread = _levels(profile, field.shape[1])
    if contrast > CONTRAST:
        # Narrow-band noise has few ways to miss, until every subcarrier is given one power.
        sizes = np.sqrt(_power(early) + _power(late))[:, None]
        whitened = _power(_TO_DELAYS @ (channel / np.where(sizes, sizes, 1)))
        contrast = min(contrast, _levels(whitened, field.shape[1])[0])
    earliest, latest = _echoes(profile, noise + ECHO_OVER_NOISE * spread)
    lead = min(LEAD, max(PREFIX - (latest - earliest), 0))
    return Arrival(sample + first + earliest - LONG_START, lead, cfo + turn / (2 * np.pi), contrast)


def _levels(profile: np.ndarray, antennas: int) -> tuple[float, float, float]:
    """A (64,) delay profile's contrast, and its mean and standard deviation outside the best prefix."""
    powers = profile.take((_WINDOWS @ profile).argmax() + _DELAYS, mode="wrap")
    empty = powers[PREFIX:]
    noise = float(empty.sum()) / len(empty)
    # Independent antennas give the least spread, and those that all see one signal the most.
    spread = min(math.sqrt(max(float(empty @ empty) / len(empty) - noise**2, noise**2 / antennas)), noise)
    return (float(powers[:PREFIX].sum()) / PREFIX - noise) / spread if spread else 0.0, noise, spread


def _echoes(profile: np.ndarray, floor: float) -> tuple[int, int]:
    """The delays of the first and the last peak within a prefix of the strongest."""
    powers = profile.tolist()
    least = max(ECHO_SHARE * powers[_BACK_OFF], floor)
    peaks = [
        delay
        for delay in range(_BACK_OFF - PREFIX, _BACK_OFF + PREFIX + 1)
        if powers[delay] >= max(least, powers[delay - 1], powers[delay + 1])
    ]
    return (peaks[0], peaks[-1]) if peaks else (_BACK_OFF, _BACK_OFF)


def _power(responses: np.ndarray) -> np.ndarray:
    """(rows,) from (rows, antennas) complex64."""
    parts = responses.view(np.float32)
    return np.einsum("da,da->d", parts, parts)
