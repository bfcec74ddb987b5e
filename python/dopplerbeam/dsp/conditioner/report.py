"""Tells the user what is wrong with the radio, once for each kind of fault."""

from typing import Any

import numpy as np

from ...model.link import Link
from ...support.errors import Notes
from .corrector import Corrections
from .meter import Reading
from .tones import Tone
from .wiring import Wiring

_CHANNELS_NAMED = 8
_TONES_LISTED = 32
# Weaker DC, tones and images are normal for a radio: they are removed without a word.
_REMARKABLE_DC = 10 ** (-20 / 10)
_REMARKABLE_IMAGE = 10 ** (-25 / 10)
# Below this share of a tone's power, one beside it is only its skirt.
_SAME_TONE = 0.1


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

    def __init__(self, link: Link, notes: Notes) -> None:
        self._link, self._notes, channels = link, notes, link.antennas
        self._filled = 0
        self._tones: list[np.ndarray] = []  # each one's sightings, and the sums of its frequencies and powers
        self._samples = 0
        self._non_finite = np.zeros(channels, np.int64)
        self._clipped = np.zeros(channels)
        self._ever_dead = np.zeros(channels, bool)
        self._dc_power = np.zeros(channels)

    def add_reading(self, reading: Reading, samples: int, filled: int, framed: bool) -> None:
        """Count the faults in a run of `samples`, of which `filled` were a fill value and are now NaN.

        `framed` says that frames have been seen, so that the samples are surely read as the right type.
        """
        self._samples += samples
        if reading.finite.min() == samples and not reading.clipped.any():
            return
        clipped = np.where(reading.silent(), 0, reading.clipped)
        self._non_finite += samples - filled - reading.finite
        self._filled += filled
        self._clipped += clipped * reading.finite
        if filled:
            self._notes.warn(
                "fill",
                "runs of one full-scale value fill all channels, as recorders mark missing samples; "
                "they are replaced by zeros",
            )
        if self._non_finite.any():
            self._notes.warn(
                "non-finite",
                f"NaN or infinity on {_named(self._non_finite > 0)}; such samples are replaced by zeros",
            )
        if clipped.any():
            self._notes.warn(
                "clipping",
                f"clipping on {_named(clipped > 0)}, in up to {100 * clipped.max():.2g} % of the samples; "
                + ("lower the radio's gain" if framed else "check the sample format, then the radio's gain"),
            )

    def add_tones(self, tones: list[Tone]) -> None:
        """Count those of one block. Within half a subcarrier spacing, two are taken for one."""
        link = self._link
        for tone in tones:
            near = (
                seen
                for seen in self._tones
                if abs(seen[1] / seen[0] - tone.frequency) * link.subcarriers < 0.5
            )
            if (seen := next(near, None)) is not None:
                seen += [1, tone.frequency, tone.power] if tone.power > _SAME_TONE * seen[2] / seen[0] else 0
            elif len(self._tones) < _TONES_LISTED:
                self._tones.append(np.array([1, tone.frequency, tone.power]))
        if not tones or max(tone.power for tone in tones) <= _REMARKABLE_DC:
            return
        strongest = max(tones, key=lambda tone: tone.power)
        where = (
            f"at {strongest.frequency * link.sample_rate / 1e3:+.1f} kHz, "
            f"{round(10 * np.log10(strongest.power)):+d} dB against the rest"
        )
        if abs(strongest.frequency) * link.subcarriers < 1:
            where += ", so near the carrier that it may be the sender's own leak"
        several = len(self._tones) > 1
        self._notes.warn(
            "tones",
            f"steady tones, the strongest {where}; they are removed"
            if several
            else f"a steady tone {where}; it is removed",
        )

    def add_wiring(self, wiring: Wiring) -> None:
        """Announce the faults of wiring that are new."""

        def warn(channels: np.ndarray, fault: str) -> None:
            if channels.any():
                self._notes.warn(f"wiring {fault[-24:]} {channels.nonzero()}", fault.format(_named(channels)))

        for word, lags in (("late", wiring.lags), ("early", -wiring.lags)):
            moved = lags > abs(wiring.q_lags)
            warn(
                moved,
                f"{{}} {'are up to' if moved.sum() > 1 else 'is'} {lags.max()} samples {word}; corrected",
            )
        warn(wiring.mirrored, "the spectrum is mirrored on {} (I and Q swapped, or Q negated); corrected")
        warn(wiring.q_lags != 0, "I and Q are out of step on {}; corrected")
        for source in np.unique(wiring.copies[wiring.copies >= 0]):
            warn(wiring.copies == source, f"a copy of channel {source} is on {{}}; left out")
        warn(
            wiring.foreign,
            "the frames on {} are not the others': far too late or early, or another sender's; left out",
        )

    def add_corrections(self, corrections: Corrections, dc_power: np.ndarray, left_out: np.ndarray) -> None:
        """Announce what is new. `dc_power` is relative to the rest of each channel."""
        warn, dead = self._notes.warn, corrections.scales == 0
        self._dc_power = dc_power
        if (fresh := dead & ~left_out & ~self._ever_dead).any():
            names = ", ".join(map(str, np.flatnonzero(fresh)))
            subject = f"channels {names} are" if fresh.sum() > 1 else f"channel {names} is"
            warn(f"dead {names}", f"{subject} dead (no signal) and left out")
            self._ever_dead |= fresh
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

    def summary(self, corrections: Corrections, wiring: Wiring) -> dict[str, Any]:
        """Plain data; lists have an entry a channel, but for `tones` and those of channels' numbers."""
        return {
            "dead_channels": np.flatnonzero(self._ever_dead).tolist(),
            "mirrored_channels": np.flatnonzero(wiring.mirrored).tolist(),
            "copied_channels": np.flatnonzero(wiring.copies >= 0).tolist(),
            "foreign_channels": np.flatnonzero(wiring.foreign).tolist(),
            "lag": wiring.lags.tolist(),
            "q_lag": wiring.q_lags.tolist(),
            "filled": self._filled,
            "tones": [
                {
                    "frequency_hz": round(float(frequency / count * self._link.sample_rate), 1),
                    "power_db": decibels(np.array([power / count]))[0],
                }
                for count, frequency, power in sorted(self._tones, key=lambda seen: -seen[2] / seen[0])
            ],
            "non_finite": self._non_finite.tolist(),
            "clipped": (self._clipped / max(self._samples, 1)).round(6).tolist(),
            "dc_db": decibels(self._dc_power),
            "image_db": decibels(abs(corrections.image) ** 2),
            "scale_db": decibels(corrections.scales**2),
            "skew": corrections.skew.round(4).tolist(),
        }
