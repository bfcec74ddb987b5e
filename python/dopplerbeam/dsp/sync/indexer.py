"""Each frame's place in the cycle of known values."""

import numpy as np

from ...model.link import Link
from .buffer import StreamBuffer
from .correlator import Correlator
from .ledger import Run

SURE = 9.0  # a log-likelihood ratio: about one decision in 1e4 is wrong
# Log-odds against a jump in the cycle. Frames that adjoin need no evidence of their own. After a gap, the
# next index is only the likeliest.
JUMP_ADJOINING, JUMP_AFTER_GAP = 1.5 * SURE, 0.5 * SURE
TIED = 1.0
MOST_HELD_BYTES = 1 << 26
NEVER = np.iinfo(np.int64).max
BATCH = 16  # frames: their spectra stay in the cache


class Indexer:
    """A Viterbi recursion over the cycle: the index counts up, but may jump wherever frames were lost.

    Frames whose values also stand elsewhere in the cycle wait for a later one that tells.

    Attributes:
        guessed: frames had to leave though their known cells fit several places equally.
    """

    def __init__(self, link: Link, correlator: Correlator, buffer: StreamBuffer) -> None:
        self._link, self._correlator, self._buffer = link, correlator, buffer
        self._beliefs = np.zeros(link.format.cycle)  # log-likelihoods, for the latest frame
        self._last: int | None = None
        self._waiting: list[Run] = []
        self.guessed = False

    @property
    def horizon(self) -> int:
        """No frame that waits begins before this sample."""
        if not self._waiting:
            return NEVER
        return int(min(self._waiting[0].found["start"][0], self._waiting[0].found["sample"][0]))

    def label(self, runs: list[Run | None]) -> list[Run | None]:
        """The runs that are ready, each with its first frame's index. None marks a pause."""
        if self._link.format.cycle == 1:
            return runs
        ready: list[Run | None] = []
        for run in runs:
            if run is None:
                ready += [*self._decide(), None]
                continue
            if run.lost_before:
                ready += self._decide()
            for first in range(0, len(run.found), BATCH):
                ready += self._weigh(Run(run.found[first : first + BATCH], 0 if first else run.lost_before))
        return [*ready, *self._decide()] if self._buffer.ended else ready

    def _weigh(self, run: Run) -> list[Run]:
        link, signature, ready = self._link, self._correlator.signature, []
        fits = self._correlator.fits(self._buffer, run.found["start"], run.found["tuning"])
        for frame, likelihoods in enumerate(signature.log_likelihoods(fits)):
            sample, lost = int(run.found["sample"][frame]), 0 if frame else run.lost_before
            adjoins = self._last is not None and abs(sample - self._last - link.frame_samples) <= link.taps
            jump = JUMP_ADJOINING if adjoins and not lost else JUMP_AFTER_GAP
            beliefs = np.maximum(np.roll(self._beliefs, 1 + lost), -jump) + likelihoods
            self._beliefs, self._last = beliefs - beliefs.max(), sample
            self._waiting.append(Run(run.found[frame : frame + 1], lost))
            # A whole cycle has told all that can be told.
            full = 8 * link.antennas * (sample - self.horizon) > MOST_HELD_BYTES
            if full or len(self._waiting) > len(beliefs) or np.count_nonzero(self._beliefs > -SURE) == 1:
                ready += self._decide()
        return ready

    def _decide(self) -> list[Run]:
        """The waiting frames, counted back from the likeliest index of the latest."""
        waiting, self._waiting = self._waiting, []
        if not waiting:
            return []
        cycle = len(self._beliefs)
        firsts = (np.flatnonzero(self._beliefs > -TIED) - len(waiting) + 1) % cycle
        first = int(firsts.min())
        if len(firsts) > 1:
            self.guessed = True
            self._beliefs[:] = -JUMP_ADJOINING
            self._beliefs[(first + len(waiting) - 1) % cycle] = 0
        return [run._replace(place=(first + frame) % cycle) for frame, run in enumerate(waiting)]
