"""Applies the corrections to the samples."""

from typing import NamedTuple

import numpy as np

from ..._native import conditioner as kernels
from ...support.interpolation import ChannelDelays
from .skew import SEARCH

MAX_SKEW = 2 * SEARCH + 1


class Corrections(NamedTuple):
    """(channels,) each. A sample y becomes scale * (z - image * conj(z)), with z = y - dc, and
    is moved `skew` samples earlier."""

    dc: np.ndarray
    image: np.ndarray
    scales: np.ndarray
    skew: np.ndarray

    @classmethod
    def none(cls, channels: int) -> "Corrections":
        return cls(
            np.zeros(channels, complex), np.zeros(channels, complex), np.ones(channels), np.zeros(channels)
        )

    @property
    def pointwise(self) -> bool:
        """Whether anything but skew changes a finite sample."""
        return bool(self.dc.any() or self.image.any() or (self.scales != 1).any())


class Corrector:
    """Returns its very input for as long as there is nothing to correct."""

    def __init__(self, channels: int) -> None:
        self._delays = ChannelDelays(channels, MAX_SKEW)
        self.corrections = Corrections.none(channels)
        self.use(self.corrections)
        self.expect(0)

    def expect(self, samples: int) -> None:
        """The next outputs, so many samples in all, are to follow each other in memory."""
        self._expected, self._room = samples, np.empty((0, 0), np.complex64)

    def use(self, corrections: Corrections) -> None:
        """Correct the samples that follow in this way."""
        dc, image, scales, skew = corrections
        if not np.array_equal(skew, self.corrections.skew):
            self._delays.set(-skew)
        # Each term's two parts are those for I and for Q.
        own, other = scales * (1 + 1j - (1 - 1j) * image.real), scales * (-1 - 1j) * image.imag
        self._map = np.empty((3, kernels.period(len(dc)), 2), np.float32)
        self._map.view(np.complex64).reshape(3, -1, len(dc))[...] = np.array([dc, own, other])[:, None]
        self._pointwise = corrections.pointwise
        self.corrections = corrections

    def process(self, samples: np.ndarray, all_finite: bool) -> np.ndarray:
        """(samples, channels) complex64, corrected and finite. With skew, the output lags."""
        if self._pointwise or not all_finite:
            if len(self._room) < max(len(samples), 1):
                self._room = np.empty((max(len(samples), self._expected), samples.shape[1]), np.complex64)
            corrected, self._room = self._room[: len(samples)], self._room[len(samples) :]
            kernels.correct(samples, self._map, corrected)
            samples = corrected
        return self._delays.process(samples)

    def flush(self) -> np.ndarray:
        """The samples by which the output lags."""
        return self._delays.flush()
