"""What the report says, and in which order."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...model.frame_format import FrameFormat
from ...model.link import Link
from ...support.files import write_whole
from ..digest import Digest
from ..numbers import format_number, with_uncertainty
from . import figures, markup
from .markup import Html
from .style import STYLE
from .svg import minus

Summary = dict[str, Any]

_HEAD = (
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
    f"<title>Doppler Beam report</title><style>{STYLE}</style>"
)
_SHOWN_WARNINGS = 12
_SHOWN_CAPTURE_LINES = 4
_SHOWN_ENTRIES = 4
# The summary's dictionaries that other parts of the page show. Any other gets a card.
_NO_CARD = ("medians", "conditioner", "sync", "detector", "link")


def write_report(path: Path, summary: Summary, digest: Digest) -> None:
    """Write the page for a run's summary.json and its digest."""
    body = "\n".join(_sections(summary, digest))
    write_whole(path, f'<!DOCTYPE html>\n<html lang="en"><head>{_HEAD}</head>\n<body>{body}</body></html>\n')


def _sections(summary: Summary, digest: Digest) -> Iterator[Html]:
    link = digest.link
    ending = "" if summary["ending"] == "complete" else f" The run was {summary['ending']}."
    signal = (
        digest.format.mapping.name if digest.format else summary["link"].get("standard", "frames that differ")
    )
    setting = f"{link.antennas} antennas, {signal.upper()}, {summary['receiver']} receiver.{ending}"
    yield markup.element("header", [markup.words("h1", "Doppler Beam report"), markup.words("p", setting)])
    yield markup.row(_tiles(summary, digest.headlines), "tiles")
    if summary["warnings"]:
        yield markup.section("Warnings", [markup.lines(summary["warnings"], _SHOWN_WARNINGS, "warnings")])
    if digest.frames:
        yield from _signal(summary, digest)
    else:
        spectrum = markup.row(map(markup.figure, _by_frequency(summary, digest)))
        yield markup.section("Signal", [spectrum], "No frame was decoded.")
    yield _antennas(summary, digest)
    yield markup.section("Details", [markup.row(_details(summary, digest), "narrow")])
    yield markup.words(
        "footer",
        f"gr-dopplerbeam {summary['version']}. The headline estimates are medians over the frames. "
        "± gives one frame's standard deviation.",
    )


def _number(value: float | None, layout: str, unit: str = "") -> str:
    return "unknown" if value is None else f"{minus(format_number(value, layout))} {unit}".strip()


def _tiles(summary: Summary, headlines: dict[str, str]) -> Iterator[Html]:
    frames, lost, medians = summary["frames"], summary["lost_frames"], summary["medians"]
    yield markup.tile(
        "Frames", f"{frames:,}", f"{lost:,} lost" if lost else "none lost" * bool(frames), bad=not frames
    )
    if not frames:
        yield markup.tile("Samples read", f"{summary['samples']:,}")
        return
    for label, key, physical, unit in (
        ("Speed", "doppler", "speed_kmh", "km/h"),
        ("Offset", "offset", "offset_hz", "Hz"),
    ):
        spacings = minus(with_uncertainty(medians, key, 3))
        if physical in medians:
            value = minus(with_uncertainty(medians, physical, 0))
            yield markup.tile(label, f"{value} {unit}", f"{spacings} subcarriers")
        else:
            yield markup.tile(key.capitalize(), spacings or "unknown", "subcarriers")
    yield markup.tile("SNR", _number(medians.get("snr_db"), ".1f", "dB"), "at each antenna")
    if "evm_db" in medians:
        yield markup.tile("EVM", _number(medians.get("evm_db"), ".1f", "dB"), "estimated")
    if (errors := summary.get("errors")) and errors["ser"] is not None:
        yield markup.tile("Symbol error rate", f"{errors['ser']:.2g}", f"{errors['symbol_errors']:,} errors")
    for label, text in headlines.items():
        first, _, rest = text.partition(", ")
        yield markup.tile(label, first, rest)


def _listed(summary: Summary, key: str, fact: str) -> list[float]:
    return [entry[fact] for entry in summary.get(key, ()) if entry.get(fact) is not None]


def _by_frequency(summary: Summary, digest: Digest) -> Iterator[figures.Figure]:
    if (power := digest.spectrum()) is not None:
        known = digest.link.states("sample_rate") or "offset_hz" in digest.table
        rate = digest.sample_rate if known else None
        yield figures.spectrum(power, rate, _listed(summary, "tones", "frequency_hz"))
    if digest.frames and (errors := digest.error_by_subcarrier()) is not None:
        yield figures.evm_by_subcarrier(errors)


def _signal(summary: Summary, digest: Digest) -> Iterator[Html]:
    drawn = [figures.constellation(digest.format, digest.cells)] if len(digest.cells) else []
    if digest.link.antennas > 1 and (shares := digest.angle_power()) is not None:
        drawn.append(figures.power_by_angle(shares, _listed(summary, "interferers", "angle_deg")))
    if digest.link.antennas > 1 and (seen := digest.angle_doppler()):
        drawn.append(figures.angle_doppler(seen))
    wide = markup.row(map(markup.figure, _by_frequency(summary, digest)))
    yield markup.section("Signal", [markup.row(map(markup.figure, drawn), "narrow"), wide])
    table = digest.table
    plots = map(markup.figure, figures.over_time(table, digest.sample_rate, digest.link.frame_samples))
    yield markup.section("Over time", [markup.row(plots)], figures.over_time_caption(table))


def _antennas(summary: Summary, digest: Digest) -> Html:
    dead = summary["dead_channels"]
    drawn = []
    if digest.gains is not None:
        with np.errstate(divide="ignore"):
            gain_db = 20 * np.log10(abs(digest.gains))
        drawn += [
            figures.by_antenna("Gain", gain_db, "dB", 2, dead),
            figures.by_antenna("Phase", np.angle(digest.gains, deg=True), "degrees", 20, dead),
        ]
    note = (
        "The calibration in use at the end of the run." if drawn else "No calibration was loaded or learnt."
    )
    note += " Red strokes mark channels that were left out." if dead and drawn else ""
    return markup.section("Calibration by antenna", [markup.row(map(markup.figure, drawn))], note)


def _details(summary: Summary, digest: Digest) -> Iterator[Html]:
    counts = [
        ("samples", f"{summary['samples']:,}"),
        ("frames", f"{summary['frames']:,}"),
        ("lost frames", f"{summary['lost_frames']:,}"),
        ("dead channels", ", ".join(map(str, summary["dead_channels"])) or "none"),
        ("run time", f"{summary['run_seconds']:.3g} s"),
    ]
    capture = markup.lines(summary["capture"], _SHOWN_CAPTURE_LINES)
    yield markup.card(
        "Counts and losses", markup.table(counts + _plain_rows(summary.get("sync", {}), counts))
    )
    yield markup.card("Link", markup.table(_link_rows(digest.link, summary["link"], digest.format)))
    yield markup.card("Source", capture)
    for key, entry in summary.items():
        for facts in (entry[:_SHOWN_ENTRIES] if isinstance(entry, list) else [entry]) * (key not in _NO_CARD):
            if isinstance(facts, dict) and (rows := _plain_rows(facts, [])):
                title = "Against what was sent" if key == "errors" else key.replace("_", " ").capitalize()
                yield markup.card(title, markup.table(rows))


def _plain_rows(facts: Summary, shown: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """The numbers among a stage's facts, except those already `shown`."""
    rows = {
        name.replace("_db", " (dB)").replace("_hz", " (Hz)").replace("_", " "): _number(
            value, ",.0f" if abs(value) >= 100 else ".3g"
        )
        if isinstance(value, float)
        else f"{value:,}"
        for name, value in facts.items()
        if isinstance(value, int | float) and not isinstance(value, bool)
    }
    return [(name, value) for name, value in rows.items() if name not in dict(shown)]


def _link_rows(link: Link, keys: Summary, format: FrameFormat | None) -> Iterator[tuple[str, str]]:
    yield "antennas", f"{link.antennas}"
    if link.spacing:
        yield "spacing", f"{link.spacing:.4g} wavelengths"
    elif link.radius_m:
        yield "circle", f"radius {link.radius_m:.4g} m"
    else:
        along, across, _ = np.ptp(link.array.positions, axis=0)
        yield "extent", f"{along:.3g} by {across:.3g} wavelengths"
    yield "subarrays", f"{link.subarrays}"
    if format:
        for key in ("subcarriers", "cyclic_prefix", "symbols", "taps", "modulation", "code"):
            listed = keys[key] if isinstance(keys[key], list) else [keys[key]]
            yield key.replace("_", " "), " / ".join(map(str, dict.fromkeys(listed)))
        yield "data cells", f"{format.data_cells:,} a frame"
        if format.cycle > 1:
            yield "cycle", f"{format.cycle} frames"
    for key, unit in (("sample_rate", "MS/s"), ("carrier", "MHz")):
        yield (
            key.replace("_", " "),
            f"{getattr(link, key) / 1e6:.8g} {unit}" if link.states(key) else "not stated",
        )
