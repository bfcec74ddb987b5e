"""`dopplerbeam info`: how a capture is read, and each channel's health."""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...captures import Capture
from ...captures.recording import FileCapture
from ...captures.sigmf_writer import positions_of
from ...dsp.conditioner import ChannelHealth, channel_health
from ...dsp.lags import channel_lags
from ...dsp.resampler import Resampler
from ...model.geometry_keys import GEOMETRY_KEYS
from ...model.link import Link
from ...reception.receiver import Receiver
from ...support.errors import InputError, Notes
from ...support.files import strict_json
from ...support.tags import RX_TIME
from ..capture_options import add_capture_options, open_from_options, resampler_from_options
from ..link_options import add_link_options, warn_of_idle_link_options
from ..numbers import format_number

FORMAT_VERSION = 1

_EXAMINED_BYTES = 32 << 20
_PLACES = 4
_LEAST_FRAMES = 2
_LIVE_SECONDS = 1.0
# Twenty radio frames of LTE, or two of an access point's usual intervals between beacons.
_RECEIVED_SECONDS = 0.2
_COLUMNS = (
    ("channel", "channel", "d"),
    ("power_db", "power dB", ".1f"),
    ("dc_db", "DC dB", ".1f"),
    ("image_db", "image dB", ".1f"),
    ("clipped", "clipped", ".2%"),
    ("skew", "skew", "+.2f"),
    ("snr_db", "SNR dB", ".1f"),
)
_SKEW_NOTES = {
    "pilots": "Skew is in samples after the median channel, measured on the frames' pilots.",
    "correlation": "No frame of this link was found, so skew (in samples after the median channel) comes\n"
    "from cross-correlation, and there is no SNR. Give the capture's --link for both.",
    None: "Skew and SNR need frames, and none of this link was found. Give the capture's --link.",
}


def configure(parser: argparse.ArgumentParser) -> None:
    add_capture_options(parser)
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")
    add_link_options(parser)


def run(args: argparse.Namespace) -> int:
    notes = Notes()
    capture, link = open_from_options(args, args.captures, notes, real=True)
    if not link.standard:
        warn_of_idle_link_options(args, ("subarrays", "modulation", "code"), "info decodes no data")
    with capture:
        facts = _facts(capture, link, resampler_from_options(args, capture, link, notes), notes) | {
            "warnings": notes.warnings
        }
    print(strict_json(facts) if args.json else "".join(f"{line}\n" for line in _lines(facts)), end="")
    return 0


def _facts(capture: Capture, link: Link, resampler: Resampler | None, notes: Notes) -> dict[str, Any]:
    recording = capture._recording if isinstance(capture, FileCapture) else None
    real = bool(recording and recording.real)
    samples = _excerpt(capture, link) if isinstance(capture, FileCapture) else _listen(capture, link)
    heard = {}
    if resampler and link.standard and not real:
        health, skew_from = _health(samples, link)
        heard = {"signal": _signal(samples, link, resampler, notes)}
    elif resampler and not real:
        health, skew_from = _resampled_health(samples, link, resampler)
    else:
        health, skew_from = _health(samples, None if real else link)
    radio = {key: getattr(link, key) if link.states(key) else None for key in ("sample_rate", "carrier")}
    if resampler:
        radio = {"sample_rate": resampler.capture_rate, "carrier": resampler.capture_carrier}
    positions = positions_of(link)
    rate = radio["sample_rate"]
    return {
        "format_version": FORMAT_VERSION,
        "description": capture.description,
        "files": [str(path) for path in capture.files],
        "complex": not real,
        "channels": capture.channels,
        "samples": capture.samples,
        "seconds": capture.samples / rate if capture.samples and rate else None,
        **radio,
        "spacing": link.spacing if any(map(link.states, GEOMETRY_KEYS)) else None,
        "positions_m": None if positions is None else positions.tolist(),
        "gaps": sum(tag.key == RX_TIME and tag.sample > 0 for tag in recording.tags) if recording else None,
        "examined_samples": len(samples),
        "skew_from": skew_from,
        "dead_channels": [entry.channel for entry in health if entry.dead],
        "health": [entry._asdict() for entry in health],
        **heard,
    }


def _signal(samples: np.ndarray, link: Link, resampler: Resampler, notes: Notes) -> dict[str, Any]:
    """What the receiver makes of a standard in the first of `samples`, which have no join."""
    rate = resampler.capture_rate
    unjoined = max(_budget(link) // _PLACES // link.frame_samples, _LEAST_FRAMES) * link.frame_samples
    samples = samples[: min(int(_RECEIVED_SECONDS * rate), unjoined)]
    receiver = Receiver(link, resampler=resampler, notes=notes)
    receiver.process(samples)
    list(receiver.flush())
    return {
        "standard": link.standard,
        "seconds": len(samples) / rate,
        "frames": receiver.frames,
        "medians": receiver.summary()["medians"],
        "headlines": receiver.waveform.headlines(),
        **receiver.waveform.summary(),
    }


def _budget(link: Link) -> int:
    """Samples to examine."""
    return max(_EXAMINED_BYTES // (8 * link.antennas), _LEAST_FRAMES * link.frame_samples)


def _excerpt(capture: FileCapture, link: Link) -> np.ndarray:
    """All of a short recording, and stretches from all over a long one."""
    length, budget = capture._recording.reader.samples, _budget(link)
    if length <= budget:
        return capture.read()
    places = min(_PLACES, budget // (_LEAST_FRAMES * link.frame_samples))
    # Whole frames keep the joins in step with frames that lie back to back.
    size = budget // places // link.frame_samples * link.frame_samples
    stretches = []
    for start in np.linspace(0, length - size, places) // link.frame_samples:
        capture._seek(int(start) * link.frame_samples)
        stretches.append(capture.read(size))
    return np.concatenate(stretches)


def _listen(capture: Capture, link: Link) -> np.ndarray:
    """The first second of a live stream, at most."""
    from ...captures.live import LiveCapture  # Files need no ZeroMQ.

    assert isinstance(capture, LiveCapture)
    capture.end_when_silent(_LIVE_SECONDS)
    samples = capture.read(min(_budget(link), int(_LIVE_SECONDS * link.sample_rate) + 1))
    if not len(samples):
        raise InputError(f"no samples came from {capture.description[0]}")
    return samples


def _health(samples: np.ndarray, link: Link | None) -> tuple[list[ChannelHealth], str | None]:
    """Each channel's health, and how its skew was measured. Without a link the samples are real."""
    health = channel_health(samples, link)
    if link is None:
        return [entry._replace(image_db=None) for entry in health], None
    if any(entry.skew is not None or entry.snr_db is not None for entry in health):
        return health, "pilots"
    lags = channel_lags(samples)
    if np.isnan(lags).all():
        return health, None
    skews = (None if np.isnan(lag) else round(lag, 2) for lag in lags.tolist())
    return [entry._replace(skew=skew) for entry, skew in zip(health, skews, strict=True)], "correlation"


def _resampled_health(
    samples: np.ndarray, link: Link, resampler: Resampler
) -> tuple[list[ChannelHealth], str | None]:
    """The radio's faults show in its own samples, but frames only at the link's rate."""
    ratio = resampler.capture_rate / link.sample_rate
    converted = [resampler.process(samples[: int(ratio * _budget(link)) + 1])[0], resampler.flush()[0]]
    framed, skew_from = _health(np.concatenate(converted), link)
    return [
        own._replace(skew=entry.skew and entry.skew * ratio, snr_db=entry.snr_db)
        for own, entry in zip(channel_health(samples, None), framed, strict=True)
    ], skew_from


def _lines(facts: dict[str, Any]) -> Iterator[str]:
    yield from facts["description"]
    yield ""
    for name, value in _overview(facts):
        yield f"{name:<13}{value}"
    if signal := facts.get("signal"):
        yield ""
        yield from (f"{name:<13}{value}" for name, value in _heard(signal))
    yield ""
    yield "".join(f"{title:>10}" for _, title, _ in _COLUMNS)
    for entry in facts["health"]:
        cells = (
            "-" if entry[key] is None else format_number(entry[key], layout) for key, _, layout in _COLUMNS
        )
        faults = ["dead"] * entry["dead"] + [f"{entry['non_finite']} not finite"] * bool(entry["non_finite"])
        yield f"{''.join(f'{cell:>10}' for cell in cells)}  {', '.join(faults)}".rstrip()
    yield ""
    if facts["examined_samples"] != facts["samples"]:
        yield f"Measured on {facts['examined_samples']} of its samples."
    yield "Power is against an RMS of 1, the full scale of integers; DC and image are against power."
    if not facts["complex"]:
        yield "The samples are real-valued, not IQ, so the receiver cannot use them."
    elif signal and facts["channels"] > 1:
        yield "With a standard, any skew comes from cross-correlation, and there is no SNR by channel."
    elif facts["channels"] > 1:
        yield _SKEW_NOTES[facts["skew_from"]]


def _heard(signal: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield (
        "standard",
        f"{signal['standard']}: {signal['frames']} frames in the first {signal['seconds']:.3g} s",
    )
    yield from ((label.lower(), text) for label, text in signal["headlines"].items())
    for key, name, unit in (("snr_db", "SNR", "dB an antenna"), ("offset_hz", "offset", "Hz")):
        if key in signal["medians"]:
            yield name, f"{format_number(signal['medians'][key], '.1f')} {unit}"


def _overview(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "channels", f"{facts['channels']}, {'complex' if facts['complex'] else 'real-valued'}"
    seconds = f" ({facts['seconds']:.4g} s)" if facts["seconds"] else ""
    yield "samples", "live" if facts["samples"] is None else f"{facts['samples']}{seconds}"
    for key, unit in (("sample_rate", "Hz"), ("carrier", "Hz"), ("spacing", "wavelengths")):
        if key == "spacing" and facts[key] is None and facts["positions_m"]:
            points = (",".join(f"{part:.4g}" for part in point) for point in facts["positions_m"])
            yield "positions", f"{'; '.join(points)} (metres, x along the track)"
        else:
            yield key.replace("_", " "), "not stated" if facts[key] is None else f"{facts[key]:.12g} {unit}"
    if facts["gaps"]:
        yield "gaps", str(facts["gaps"])
