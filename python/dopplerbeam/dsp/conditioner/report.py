"""Tells the user what is wrong with the radio, once for each kind of fault."""

from typing import Any

import numpy as np

from ...support.errors import Notes
from .corrector import Corrections
from .meter import Reading

_CHANNELS_NAMED = 8
# Weaker DC and images are normal for a radio: they are removed without a word.
_REMARKABLE_DC = 10 ** (-20 / 10)
_REMARKABLE_IMAGE = 10 ** (-25 / 10)


def decibels(powers: np.ndarray) -> list[float | None]:
    """Rounded, and None for no power at all."""
    return [round(float(10 * np.log10(power)), 2) if power > 0 else None for power in powers]


def _named(mask: np.ndarray) -> str:
    channels = np.flatnonzero(mask).tolist()
    if len(channels) > _CHANNELS_NAMED:
        return f"{len(channels)} channels"
    return f"channel{'s' * (len(channels) > 1)} {', '.join(map(str, channels))}"


class Report:
    """Keeps the tallies of a whole run."""

    def __init__(self, channels: int, notes: Notes) -> None:
        self._notes = notes
        self._samples = 0
        self._non_finite = np.zeros(channels, np.int64)
        self._clipped = np.zeros(channels)
        self._ever_dead = np.zeros(channels, bool)
        self._dc_power = np.zeros(channels)

    def add_reading(self, reading: Reading, samples: int) -> None:
        """Count the faults in a run of `samples`."""
        clipped = np.where(reading.silent(), 0, reading.clipped)
        self._samples += samples
        self._non_finite += samples - reading.finite
        self._clipped += clipped * reading.finite
        if self._non_finite.any():
            self._notes.warn(
                "non-finite",
                f"NaN or infinity on {_named(self._non_finite > 0)}; such samples are replaced by zeros",
            )
        if clipped.any():
            self._notes.warn(
                "clipping",
                f"clipping on {_named(clipped > 0)}, in up to {100 * clipped.max():.2g} % of the samples; "
                "lower the radio's gain",
            )

    def add_corrections(self, corrections: Corrections, dc_power: np.ndarray) -> None:
        """Announce what is new. `dc_power` is relative to the rest of each channel."""
        warn, dead = self._notes.warn, corrections.scales == 0
        self._dc_power = dc_power
        if (fresh := dead & ~self._ever_dead).any():
            names = ", ".join(map(str, np.flatnonzero(fresh)))
            subject = f"channels {names} are" if fresh.sum() > 1 else f"channel {names} is"
            warn(f"dead {names}", f"{subject} dead (no signal) and left out")
            self._ever_dead |= dead
        if (strong := dc_power > _REMARKABLE_DC).any():
            level = 10 * np.log10(dc_power.max())
            warn("dc", f"DC offset on {_named(strong)}, up to {level:.0f} dB against the rest; it is removed")
        image = abs(corrections.image) ** 2
        if (strong := image > _REMARKABLE_IMAGE).any():
            level = 10 * np.log10(image.max())
            warn("iq", f"IQ imbalance on {_named(strong)}, with images up to {level:.0f} dB; it is corrected")
        if not dead.all() and (spread := np.ptp(20 * np.log10(corrections.scales[~dead]))):
            warn("levels", f"the channels' levels are {spread:.1f} dB apart; they are evened out")

    def add_skew(self, skew: np.ndarray) -> None:
        """Announce a measured skew."""
        if skew.any():
            self._notes.warn(
                "skew", f"the channels are skewed by up to {np.ptp(skew):.2f} samples; corrected"
            )

    def summary(self, corrections: Corrections) -> dict[str, Any]:
        """Plain data; lists have an entry for each channel, but for `dead_channels`."""
        return {
            "dead_channels": np.flatnonzero(self._ever_dead).tolist(),
            "non_finite": self._non_finite.tolist(),
            "clipped": (self._clipped / max(self._samples, 1)).round(6).tolist(),
            "dc_db": decibels(self._dc_power),
            "image_db": decibels(abs(corrections.image) ** 2),
            "scale_db": decibels(corrections.scales**2),
            "skew": corrections.skew.round(4).tolist(),
        }
