"""All that is known about the radio so far, and the corrections that follow from it."""

from functools import lru_cache

import numpy as np

from ...model.link import Link
from .corrector import Corrections
from .estimate import Estimate
from .meter import Reading
from .skew import skew_to_correct
from .survey import Survey, mean_variance

_NEPER_DB = 10 / np.log(10)
# Smaller spreads of power cost next to nothing. The paper's own mismatches span 3.4 dB, and a
# link that declares subarrays leaves those to the receiver.
_EVEN_DB = 2.0
_EVEN_MISMATCHED_DB = 4.5
# A frame's known cells repeat, which gives lines in its spectrum. Any within this many subcarriers
# can be shifted onto DC by the oscillator's offset.
_OFFSET_REACH = 5
# In motion, paths from abeam keep up to this share of such a line steady. A mean that weak is not certainly
# DC, and is left while it is also under this share of one subcarrier's noise.
_STEADY_SHARE, _HARMLESS_SHARE = 1 / 16, 0.5
# An image this strong is no imbalance, but a real-valued or mirrored signal.
_MAX_IMAGE = 0.5


class Findings:
    """Adds up readings and surveys. A fault counts only once it is statistically certain.

    Attributes:
        frames: how many the surveys have seen.
        unplugged: (channels,) bool: noise without signal, in the latest survey.
        dc_estimate, image_estimate, skew_estimate: what the surveys measured, significant or not.
    """

    def __init__(self, link: Link) -> None:
        self._link = link
        self._line_power = _strongest_line(link)
        self.frames = 0
        self._moving, self._doubtful_dc = False, 0.0
        self._silent = self.unplugged = np.zeros(link.antennas, bool)
        self._mean = self.dc_estimate = self.image_estimate = Estimate.unknown(link.antennas)
        self._signal = self._noise = self.skew_estimate = Estimate.unknown(link.antennas)
        self._power = np.zeros(link.antennas)
        self._mean_variance = mean_variance(link)
        # What only a survey or a silent channel changes: the image and the scales.
        self._surveyed: tuple[np.ndarray, np.ndarray] | None = None

    def add_reading(self, reading: Reading) -> bool:
        """Take an epoch's reading. Returns whether a channel's DC has jumped."""
        powered = reading.power > 0
        if powered.any() and (reading.silent() != self._silent).any():
            self._silent, self._surveyed = reading.silent(), None
        usable = powered & ~self._silent
        self._power = np.where(usable, reading.power, self._power)
        variance = self._mean_variance * self._power / np.maximum(reading.finite, 1)
        mean = Estimate(reading.mean, variance).only(usable)
        jumped = self._with_lines(mean).differs_from(self._mean)
        if jumped:
            self._mean = self.dc_estimate = Estimate.unknown(len(usable))
        self._mean = self._mean.updated(mean)
        return jumped

    def add_survey(self, survey: Survey) -> bool:
        """Take a survey of the block whose reading was added last. Returns whether the skew has jumped."""
        self.frames += survey.frames
        self._surveyed = None
        self._moving, self.unplugged = survey.moving, survey.unplugged
        harmless = _HARMLESS_SHARE / (self._link.subcarriers * max(float(survey.snr.max()), 1))
        self._doubtful_dc = min(_STEADY_SHARE * self._line_power, harmless) * survey.moving
        self.dc_estimate = self.dc_estimate.updated(survey.dc)
        self.image_estimate = self.image_estimate.updated(survey.image)
        self._signal = self._signal.realigned(survey.signal)
        self._noise = self._noise.realigned(survey.noise)
        jumped = self.skew_estimate.differs_from(survey.skew.aligned_with(self.skew_estimate))
        self.skew_estimate = self.skew_estimate.realigned(survey.skew)
        return jumped

    def corrections(self, skew: np.ndarray) -> Corrections:
        """All that is to be corrected, with this (channels,) `skew`."""
        self._surveyed = self._surveyed or (self.image(), self.scales())
        return Corrections(self.dc(), *self._surveyed, skew)

    def dead(self) -> np.ndarray:
        """(channels,) bool."""
        return self._silent | self.unplugged

    def dc(self) -> np.ndarray:
        """(channels,) complex, to subtract."""
        # At rest, the pilot itself has a mean, which only a survey can tell from DC.
        estimate = self._mean if self._moving else self.dc_estimate.merged(self._with_lines(self._mean))
        dc = estimate.only(~self.dead()).shrunk().astype(complex)
        return np.zeros_like(dc) if dc.any() and self.dc_power(dc).mean() < self._doubtful_dc else dc

    def dc_power(self, dc: np.ndarray) -> np.ndarray:
        """(channels,) the power of `dc`, relative to the rest of each channel."""
        return abs(dc) ** 2 / np.where(self._power > 0, self._power, np.inf)

    def image(self) -> np.ndarray:
        """(channels,) complex w, where a channel gives y + w conj(y)."""
        return (
            self.image_estimate.only(~self.dead() & (abs(self.image_estimate.value) < _MAX_IMAGE))
            .shrunk()
            .astype(complex)
        )

    def skew(self) -> np.ndarray:
        """(channels,) delays in samples."""
        return skew_to_correct(self.skew_estimate.only(~self.dead()))

    def scales(self) -> np.ndarray:
        """(channels,) factors that even the channels out; zero for a dead one.

        In motion, beams need equal signal gains. At rest they do not, and a weak antenna may
        just be in a fade, so there the noise is evened out, which is best for combining.
        """
        alive = ~self.dead()
        if self._signal.known.any():
            even_db = _EVEN_DB if self._link.subarrays == 1 else _EVEN_MISMATCHED_DB
            levels = _uneven(self._signal.only(alive), even_db)
        else:
            levels = _uneven(self._noise.only(alive), _EVEN_DB)
        return alive * np.exp(-levels / 2)

    def _with_lines(self, mean: Estimate) -> Estimate:
        return Estimate(mean.value, mean.variance + self._line_power * self._power)


@lru_cache(maxsize=8)
def _strongest_line(link: Link) -> float:
    """The largest share of a signal's power that its known cells can put at DC."""
    known = link.format.modulate(np.zeros((link.format.cycle, link.data_cells), np.complex64))
    lines = abs(np.fft.fft(known) / link.frame_samples) ** 2 / link.format.power
    return float(
        lines[:, abs(np.fft.fftfreq(link.frame_samples, 1)) * link.subcarriers <= _OFFSET_REACH].max()
    )


def _uneven(levels: Estimate, even_db: float) -> np.ndarray:
    """(channels,) logarithms of power about their mean; zeros unless they surely span over `even_db`."""
    if not levels.known.any():
        return np.zeros(len(levels.value))
    spread = Estimate(levels.value - levels.value[levels.known].mean(), 2 * levels.variance).only(
        levels.known
    )
    shrunk = spread.shrunk()
    return spread.value if np.ptp(shrunk) * _NEPER_DB > even_db else np.zeros(len(shrunk))
