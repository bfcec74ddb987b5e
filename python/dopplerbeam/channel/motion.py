"""The array's speed, and the direction of the line of sight."""

import numpy as np

from ..model.link import SPEED_OF_LIGHT, Link
from .scenario import Scenario


def doppler_at(link: Link, scenario: Scenario, samples: np.ndarray) -> np.ndarray:
    """The doppler at each of `samples`, in subcarrier spacings."""
    if scenario.final_doppler is None:
        return np.full(np.shape(samples), scenario.doppler)
    ramp = (0, scenario.ramp_seconds * link.sample_rate)
    return np.interp(samples, ramp, (scenario.doppler, scenario.final_doppler))


def way_between(link: Link, scenario: Scenario, first: int, samples: np.ndarray) -> np.ndarray:
    """The wavelengths that the array travels in each of `samples`, from sample `first` on."""
    if scenario.final_doppler is None:
        return samples * (scenario.doppler / link.dft_samples)
    ramping = np.clip(scenario.ramp_seconds * link.sample_rate - first, 0, samples)
    # While the speed changes evenly, its mean is that at half time.
    way = (
        ramping * doppler_at(link, scenario, first + ramping / 2)
        + (samples - ramping) * scenario.final_doppler
    )
    return way / link.dft_samples


def line_of_sight_angle(link: Link, scenario: Scenario, travelled: np.ndarray) -> np.ndarray:
    """Radians from the direction of travel, after each of `travelled` wavelengths."""
    if scenario.mast_distance is None:
        return np.full(np.shape(travelled), np.radians(scenario.los_angle))
    ahead = scenario.mast_ahead - travelled * SPEED_OF_LIGHT / link.carrier
    if scenario.mast_spacing is not None:
        # 3GPP's high-speed train keeps the Doppler continuous: every second mast is passed backwards.
        span = scenario.mast_spacing
        ahead = np.abs((ahead - span / 2) % (2 * span) - span) - span / 2
    return np.arctan2(scenario.mast_distance, ahead)


class Integral:
    """The running sum of steps, carried from one stretch to the next."""

    def __init__(self, start: float = 0.0) -> None:
        self._total = start

    def advance(self, steps: np.ndarray) -> np.ndarray:
        """(len(steps) + 1,) the sum before each of `steps`, and after the last."""
        sums = np.zeros(len(steps) + 1)
        np.cumsum(steps, out=sums[1:])
        sums += self._total
        self._total = sums[-1]
        return sums
