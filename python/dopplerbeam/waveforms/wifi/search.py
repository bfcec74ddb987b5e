"""The search of every sample for training fields, on all antennas together.

The short field repeats every 16 samples, so each block of 16 correlates with the last, at a phase that gives
the CFO. Each block is normalised by itself, so neither levels nor their steps matter. A tone repeats too,
but goes on doing so: the test is that the correlation ends where the field should. Its variance is measured,
because inside a packet the antennas see the same data and do not average as they do in noise.

A gain control or a squelch may swallow the short field. A strong packet is then still found by its long
field, which repeats after 64 samples and not after 16.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._native import wifi as kernels
from .rates import SUBCARRIERS

PERIOD = 16
# Samples that a test needs, from the packet's first. The shortest packet has 480.
SPAN = (kernels.AHEAD + 1) * PERIOD
# For the short field, in standard deviations. Each block that passes costs a look at the long field, and in
# noise about one in 10,000 does. One antenna at 2 dB, where the lowest rate begins to fail, scores about 5.
SHORT_THRESHOLD = 2.5
# For the long field, as a correlation coefficient. Data hardly ever passes, and a packet does
# from about 10 dB.
LONG_THRESHOLD = 0.7
# In subcarrier spacings: ±2, and room for the error of the first estimate.
LARGEST_CFO = 2.5


class Onset(NamedTuple):
    """A packet may begin in the two blocks up to `sample`, by a training field that repeats after `period`.

    `turn` is the phase that it gained in that time, in cycles.
    """

    sample: int
    period: int
    turn: float

    @property
    def cfos(self) -> list[float]:
        """In subcarrier spacings: those that give that phase."""
        step = SUBCARRIERS / self.period
        least, most = (sign * LARGEST_CFO / step - self.turn for sign in (-1, 1))
        return [step * (self.turn + cycles) for cycles in range(math.ceil(least), math.floor(most) + 1)]


class TrainingSearch:
    """Tests each block of a stream once, from its sample `first` on."""

    def __init__(self, antennas: int, first: int) -> None:
        self._first, self._kernel = first, kernels.Search(antennas, SHORT_THRESHOLD, LONG_THRESHOLD)

    def process(self, samples: np.ndarray, view: np.ndarray | None) -> list[Onset]:
        """The onsets whose `SPAN` ends within the next (samples, antennas).

        They are also looked for in the samples times an (antennas, mixes) `view`.
        """
        found = self._kernel.take(samples, view)
        return [Onset(self._first + sample, period, turn) for sample, period, turn in found]
