"""Each channel's health, for a person to read."""

from typing import NamedTuple

import numpy as np

from ...model.link import Link
from ...support.errors import InputError, Notes
from ..frames import remove_prefixes
from ..sync import FrameSync
from .conditioner import Conditioner, block_samples
from .findings import Findings
from .meter import read_block
from .survey import survey

# Frames are looked for in at most this many blocks: the loudest.
_SURVEYS = 4


class ChannelHealth(NamedTuple):
    """One channel. A figure that cannot be measured is None.

    Attributes:
        power_db: of the samples without their DC; 0 dB is an rms of 1.
        dc_db: the DC, relative to that power.
        image_db: the mirror image that IQ imbalance makes, relative to the signal. From frames if
            there are any; otherwise from the samples' circularity, which a steady tone can upset.
        clipped: share of the samples with I or Q at the rail.
        non_finite: count of samples that are NaN or infinite.
        dead: zero, stuck, or noise alone while the others have a signal.
        skew, skew_std: samples later than the median channel, and the standard error. Need frames.
        snr_db: needs frames. It is that of the pilots, or in fast motion the tracking detector's.
    """

    channel: int
    power_db: float | None
    dc_db: float | None
    image_db: float | None
    clipped: float
    non_finite: int
    dead: bool
    skew: float | None
    skew_std: float | None
    snr_db: float | None


def channel_health(samples: np.ndarray, link: Link | None = None) -> list[ChannelHealth]:
    """The health of each channel of (samples, channels). With a `link`, its frames are used too."""
    samples = np.ascontiguousarray(samples, np.complex64)
    reading = read_block(samples)
    power = np.where(reading.power > 0, reading.power, np.nan)
    dead = reading.silent() | (reading.peak == 0)
    image = np.array(
        [_blind_image(column, mean) for column, mean in zip(samples.T, reading.mean, strict=True)]
    )
    skew = spread = snr = np.full(len(power), np.nan)
    dc = reading.mean
    if link is not None and link.antennas == samples.shape[1]:
        findings, snr = _survey_some(link, samples)
        if findings.frames:
            dead = dead | findings.unplugged
            dc = np.where(findings.dc_estimate.known, findings.dc_estimate.value, dc)
            image = np.where(findings.image_estimate.known, abs(findings.image_estimate.value), image)
        if (delays := findings.skew_estimate).known.any():
            skew = np.where(delays.known, delays.value - np.median(delays.value[delays.known]), np.nan)
            spread = np.sqrt(delays.variance)
    with np.errstate(divide="ignore"):
        levels = 10 * np.log10([power, abs(dc) ** 2 / power, image**2, snr])
    return [
        ChannelHealth(
            channel,
            _figure(levels[0, channel]),
            _figure(levels[1, channel]),
            _figure(levels[2, channel]),
            0.0 if dead[channel] else float(reading.clipped[channel]),
            int(len(samples) - reading.finite[channel]),
            bool(dead[channel]),
            _figure(skew[channel]),
            _figure(spread[channel]),
            _figure(levels[3, channel]),
        )
        for channel in range(len(power))
    ]


def _survey_some(link: Link, samples: np.ndarray) -> tuple[Findings, np.ndarray]:
    """The findings of the loudest blocks, and the (channels,) SNR in the one with most frames."""
    blocks = np.array_split(samples, max(len(samples) // block_samples(link), 1))
    readings = [read_block(block) for block in blocks]
    loudest = np.argsort([-np.nansum(reading.power) for reading in readings], kind="stable")[:_SURVEYS]
    findings, snr, most, blurred = Findings(link), np.full(link.antennas, np.nan), 0, None
    for index in sorted(loudest):
        if found := survey(link, blocks[index], readings[index]):
            findings.add_survey(found)
            if found.frames > most:
                snr, most, blurred = found.snr, found.frames, blocks[index] if found.blurred else None
    return findings, snr if blurred is None else _tracked_snr(link, blurred, snr)


def _tracked_snr(link: Link, block: np.ndarray, least: np.ndarray) -> np.ndarray:
    """(channels,) SNR with the motion modelled, which is at `least` the pilots'; NaN if no model fits."""
    from ..tracking import TrackingDetector

    notes, unknown = Notes(quiet=True), np.full(link.antennas, np.nan)
    try:
        detector = TrackingDetector(link, notes=notes)
    except InputError:
        return unknown
    conditioner, sync = Conditioner(link, notes=notes), FrameSync(link, notes=notes)
    for frames in sync.process(np.concatenate([conditioner.process(block), conditioner.flush()])):
        detector.process(remove_prefixes(frames))
    detector.flush()
    if notes.mentions("tracking model") or not (snr_db := detector.summary().get("channel_snr_db")):
        return unknown
    return np.fmax(10 ** (np.array(snr_db, float) / 10), least)


def _blind_image(column: np.ndarray, mean: complex) -> float:
    """|w| of y + w conj(y), given that y itself is circular."""
    centred = column[np.isfinite(column)].astype(complex) - mean
    power = np.vdot(centred, centred).real
    if not power > 0:
        return np.nan
    improper = min(abs(centred @ centred) / power, 1)
    return float(improper / (1 + np.sqrt(1 - improper**2)))


def _figure(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
