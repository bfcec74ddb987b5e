"""Several masts that send one signal on one frequency (3GPP TS 36.101, annex B.3A)."""

import numpy as np

from ..model.array import Array, horizontal
from ..model.link import SPEED_OF_LIGHT, Link
from .scenario import Scenario, generator


class Masts:
    """The nearest of an endless row, each as one path that does not fade.

    A mast's power falls with the square of its distance, and all together have unit power. Its delay
    is its distance beyond `mast_distance`, the least that any has.

    Attributes:
        longest_delay: in samples.
    """

    def __init__(self, link: Link, scenario: Scenario, array: Array, purpose: str) -> None:
        assert scenario.mast_spacing and scenario.mast_distance
        self._array, self._count, self._first = array, scenario.masts, scenario.mast_ahead
        self._spacing, self._aside = scenario.mast_spacing, scenario.mast_distance
        self._wavelength = SPEED_OF_LIGHT / link.carrier
        self._samples_a_metre = link.sample_rate / SPEED_OF_LIGHT
        self._phases = generator(scenario, purpose).random(self._count)
        self.longest_delay = float(self._delays(np.array(self._spacing * self._count / 2)))

    def delays(self, travelled: float) -> np.ndarray:
        """(masts,) in samples, after `travelled` wavelengths."""
        return self._delays(self._places(travelled) - travelled * self._wavelength)

    def taps(self, travelled: np.ndarray, middle: float) -> np.ndarray:
        """(*travelled.shape, masts, antennas) complex, of the masts that are nearest at `middle`."""
        ahead = self._places(middle) - travelled[..., None] * self._wavelength
        distances = np.hypot(ahead, self._aside)
        gains = np.exp(2j * np.pi * (self._phases - distances / self._wavelength)) / distances
        gains /= np.linalg.norm(gains, axis=-1, keepdims=True)
        steering = self._array.steering(horizontal(np.arctan2(self._aside, ahead).ravel()))
        return gains[..., None] * steering.T.reshape(*ahead.shape, -1)

    def _places(self, travelled: float) -> np.ndarray:
        """(masts,) metres along the track. A mast keeps its entry for as long as it is heard."""
        rearmost = np.ceil((travelled * self._wavelength - self._first) / self._spacing - self._count / 2)
        return self._first + self._spacing * (rearmost + (np.arange(self._count) - rearmost) % self._count)

    def _delays(self, ahead: np.ndarray) -> np.ndarray:
        return (np.hypot(ahead, self._aside) - self._aside) * self._samples_a_metre
