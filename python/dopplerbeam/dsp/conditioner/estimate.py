"""A measurement for each channel, with its uncertainty."""

from typing import NamedTuple

import numpy as np

# Old evidence counts this much less with each new piece, so that slow drift is followed.
FORGETTING = 0.8
TINY = 1e-300


def exceeds_chance(squared_scores: np.ndarray) -> bool:
    """Whether errors, squared and in units of their variances, are too large to be chance."""
    count = len(squared_scores)
    return count > 0 and bool(squared_scores.sum() > count + 6 * count**0.5 + 8)


class Estimate(NamedTuple):
    """(channels,) values and their variances. An infinite variance means that nothing is known."""

    value: np.ndarray
    variance: np.ndarray

    @classmethod
    def unknown(cls, channels: int) -> "Estimate":
        return cls(np.zeros(channels), np.full(channels, np.inf))

    @property
    def known(self) -> np.ndarray:
        """(channels,) bool."""
        return np.isfinite(self.variance)

    def only(self, channels: np.ndarray) -> "Estimate":
        """This estimate where the mask `channels` is set, and nothing elsewhere."""
        if channels.all():
            return self
        return Estimate(np.where(channels, self.value, 0), np.where(channels, self.variance, np.inf))

    def merged(self, other: "Estimate") -> "Estimate":
        """The best combination with an independent estimate of the same thing."""
        mine, theirs = 1 / (self.variance + TINY), 1 / (other.variance + TINY)
        total = mine + theirs
        known = total > 0
        share = theirs / np.where(known, total, 1)
        variance = np.where(known, 1 / (total + TINY), np.inf)
        return Estimate(self.value + share * (other.value - self.value), variance)

    def differs_from(self, other: "Estimate") -> bool:
        """Whether the two cannot be measurements of the same thing."""
        return Estimate(self.value - other.value, self.variance + other.variance).significant()

    def updated(self, newer: "Estimate") -> "Estimate":
        """With a later measurement added; where that shows a change, it stands alone."""
        older = self.only(~newer.known) if self.differs_from(newer) else self
        return Estimate(older.value, older.variance / FORGETTING).merged(newer)

    def realigned(self, newer: "Estimate") -> "Estimate":
        """`updated`, for real values of which only the differences between channels count."""
        if not (self.known & newer.known).any():
            return newer if newer.known.any() else self
        return self.updated(newer.aligned_with(self))

    def aligned_with(self, other: "Estimate") -> "Estimate":
        """These real values, all moved alike to lie nearest to `other`'s."""
        both = self.known & other.known
        shift = np.median((other.value - self.value)[both]) if both.any() else 0.0
        return Estimate(self.value + shift, self.variance).only(self.known)

    def significant(self) -> bool:
        """Whether the values are surely not all zero."""
        return exceeds_chance(self._squared_scores()[self.known])

    def shrunk(self) -> np.ndarray:
        """The values that are worth correcting for: all zero, unless they are significant."""
        if not self.significant():
            return np.zeros(len(self.value), self.value.dtype)
        return self.value * (1 - 1 / np.maximum(self._squared_scores(), 1))

    def _squared_scores(self) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.abs(self.value) ** 2 / (self.variance + TINY)
