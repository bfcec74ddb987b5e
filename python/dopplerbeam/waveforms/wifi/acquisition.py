"""The long training field: whether a packet is there, when its echoes arrive, and its CFO."""

from typing import NamedTuple

import numpy as np

from ..._native import wifi as kernels
from .ppdu import LONG_PREFIX, LONG_TRAINING, SHORT_FIELD_SAMPLES
from .rates import PREFIX
from .search import PERIOD, Onset

# From a packet's first sample to its first long training symbol.
LONG_START = SHORT_FIELD_SAMPLES + LONG_PREFIX
# The mean power at the delays within a prefix must exceed that at the others by this many of their standard
# deviations. For noise on one antenna the ratio is F(26, 78), which then passes about once in 1e5 at each
# delay, and more antennas pass less often. A tone has the same power at every delay.
CONTRAST = 2.5
# From here on, whatever interferes lies about 10 dB below the packet, and another view would tell no more.
CLEAR = 50.0
# Samples by which the symbols are cut early, if the prefix has room. An echo that has faded during the
# preamble may be the earliest later on, and filters ring before each echo.
LEAD = 3

# From an onset to the samples that are looked at. Noise moves an onset by a few blocks.
_FIELD_START = LONG_START - PERIOD - kernels.REACH - kernels.BACK_OFF
_TRAINING = LONG_TRAINING.real.copy()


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


def acquire(samples: np.ndarray, view: np.ndarray | None, onset: Onset) -> Arrival | None:
    """The packet at an onset, if there is one, from (`SPAN`, antennas) that begin at its sample."""
    field = samples[_FIELD_START : _FIELD_START + kernels.FIELD_SAMPLES]
    earliest, latest, cfo, contrast = kernels.acquire(field, view, _TRAINING, onset.cfos, CONTRAST)
    if not contrast > CONTRAST:
        return None
    lead = min(LEAD, max(PREFIX - (latest - earliest), 0))
    return Arrival(onset.sample + _FIELD_START + earliest - LONG_START, lead, cfo, contrast)
