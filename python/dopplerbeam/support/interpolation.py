"""Band-limited interpolation between samples."""

import numpy as np

from .._native import conditioner as kernels

# Samples used on either side. With this window, the error is below -60 dB over 90 % of the band.
REACH = 24
_KAISER_BETA = 7.0


def sinc_weights(distances: np.ndarray) -> np.ndarray:
    """The weight, float32, of a sample at each of `distances` from the time that is wanted."""
    inside = np.clip(1 - (distances / REACH) ** 2, 0, None)
    window = np.i0(_KAISER_BETA * np.sqrt(inside)) / np.i0(_KAISER_BETA)
    weights = np.where(distances == np.rint(distances), distances == 0, np.sinc(distances) * window)
    return np.where(inside > 0, weights, 0).astype(np.float32)


def filter_channels(window: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Sample n is the sum over i of weights[i] * window[n + i], for (lags, channels) float32 `weights`."""
    channels = window.shape[1]
    out = np.empty((max(len(window) - len(weights) + 1, 0), channels), np.complex64)
    if len(out):
        repeated = np.tile(np.repeat(weights, 2, axis=1), kernels.period(channels) // channels)
        kernels.filter(window, repeated, out)
    return out


class ChannelDelays:
    """Delays each channel of a stream by its own time, of either sign, up to `longest` samples.

    Samples pass straight through until delays are set. From then on the output lags, because the
    filter looks ahead, but each sample keeps its number.
    """

    def __init__(self, channels: int, longest: float) -> None:
        self._reach = REACH + int(longest)
        self._held = np.zeros((self._reach, channels), np.complex64)
        self._weights: np.ndarray | None = None
        self._used = slice(0)

    def set(self, delays: np.ndarray) -> None:
        """Use these (channels,) delays, in samples, for the output from here on."""
        if self._weights is None and not delays.any():
            return
        weights = sinc_weights(np.arange(-self._reach, self._reach + 1)[:, None] + delays)
        lags = np.flatnonzero(weights.any(axis=1))
        self._used = slice(lags[0], lags[-1] + 1)
        self._weights = weights[self._used]

    def process(self, samples: np.ndarray) -> np.ndarray:
        """The output that the next (samples, channels) complex64 complete."""
        if self._weights is None:
            self._held = np.concatenate([self._held, samples[-self._reach :]])[-self._reach :]
            return samples
        window = np.concatenate([self._held, samples])
        count = max(len(window) - 2 * self._reach, 0)
        self._held = window[count:].copy()
        return filter_channels(window[self._used.start : self._used.stop - 1 + count], self._weights)

    def flush(self) -> np.ndarray:
        """The output still owed, as if zeros followed."""
        if self._weights is None:
            return self._held[:0]
        owed = self._held
        out = self.process(np.zeros_like(owed[: self._reach]))
        self._held = owed[-self._reach :]
        return out
