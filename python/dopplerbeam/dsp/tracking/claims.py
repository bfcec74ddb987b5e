"""How far doppler and offset can be trusted, beyond what their curvature says."""

import numpy as np

from ...model.array import Array
from .beams import RESTING_DOPPLER, STRAIGHT
from .frequencies import PRIOR_STD, Frequencies
from .model import Model

# These were measured with study/faults.py.
DOPPLER_BIAS = 0.015  # relative to the ICI's amplitude
RAMP_STD = 0.01  # of the offset, where a phase ramp along the array can stand in for it
FEW_FADES = 0.12  # of a low doppler: one antenna sees too few echoes for their shifts to average
UNSETTLED_GAINS = 0.35  # of it too, where so little motion has yet to calibrate the array


def doubt(model: Model, frequencies: Frequencies, free_gains: bool, one_path: bool) -> np.ndarray:
    """(2,) the standard deviations of doppler and offset that no number of frames reduces."""
    speed, resting = abs(frequencies.value[0]), frequencies.at_rest
    deviations = np.array([DOPPLER_BIAS * model.geometry.ici**0.5, RAMP_STD * (free_gains and not resting)])
    deviations += FEW_FADES * min(speed, RESTING_DOPPLER) / model.live_antennas
    if free_gains and resting:
        deviations += UNSETTLED_GAINS * max(speed, RESTING_DOPPLER / 5)
    if one_path:
        deviations += PRIOR_STD * np.array([1, 1 if resting else abs(frequencies.mean_cosine)])
    return deviations


def withhold(array: Array, frequencies: Frequencies, claims: np.ndarray) -> None:
    """Take what the live `array` cannot know out of (4, frames) doppler, offset and their deviations."""
    if frequencies.beyond_range:
        claims[:] = np.nan
    elif array.length < STRAIGHT:
        # Antennas that are abreast, or one alone, see the same whichever way they move.
        claims[0] = abs(claims[0])
        claims[2] = np.hypot(claims[2], claims[0])
