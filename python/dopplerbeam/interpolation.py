"""Band-limited interpolation between samples."""

import numpy as np

# Samples used on either side. With this window, the error is below -60 dB over 90 % of the band.
REACH = 24
_KAISER_BETA = 7.0


def sinc_weights(distances: np.ndarray) -> np.ndarray:
    """The weight, float32, of a sample at each of `distances` from the time that is wanted."""
    inside = np.clip(1 - (distances / REACH) ** 2, 0, None)
    window = np.i0(_KAISER_BETA * np.sqrt(inside)) / np.i0(_KAISER_BETA)
    weights = np.where(distances == np.rint(distances), distances == 0, np.sinc(distances) * window)
    return np.where(inside > 0, weights, 0).astype(np.float32)
