"""`dopplerbeam sweep`: error rates and estimation errors of any receivers, over any keys."""

import argparse
import math
from typing import Any

from ...channel.setting import SPEED_HELP
from ...model.geometry_keys import overlay
from ...model.link_keys import read_link_file
from ...study import sweeping
from ...study.plots import FORMAT_VERSION
from ...study.point import BOUND, CHOICES, NAMES, SETTLE_FRAMES, STANDARD_TRIAL_FRAMES, TRIAL_FRAMES
from ...study.sweep import SCENARIO_KEYS, Sweep, parse_values
from ...support.errors import log
from ...support.files import strict_json, write_whole
from ..link_options import add_link_options
from ..scenario_options import PRESETS_HELP
from ..study_options import VARIANT_HELP, add_study_options, measure_with_progress, open_study

_TITLES = {
    "ser": "SER",
    "per": "PER",
    "goodput_bps": "goodput bit/s",
    "mse_doppler": "MSE doppler",
    "mse_offset": "MSE offset",
}
_TRIAL_KEYS = {
    "pilot": "link (the default), or random: a pilot from the constellation in each trial, as in the paper",
    "front_end": "ideal (the default) knows the timing; full, as for a standard, searches",
    "bank": f"beams of the paper's receivers: {', '.join(CHOICES['bank'])} (default: fft)",
    "search": f"their search for frequencies: {', '.join(CHOICES['search'])} (default: scan)",
    "variant": f"{VARIANT_HELP} (default: live)",
    "trial_frames": f"frames counted in each trial (default: {TRIAL_FRAMES}, or {STANDARD_TRIAL_FRAMES})",
    "settle_frames": f"uncounted frames first, for tracking or a full front end (default: {SETTLE_FRAMES})",
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Run a Monte Carlo study. Any option of the link, the channel or the trials may have several values, "
        "as in --antennas 8,16,32 --snr-db 0:20:2 (START:STOP:STEP). Every combination is measured. "
        "A list by symbol goes in brackets, as in --modulation qpsk,[qpsk,qpsk,16qam,16qam]."
    )
    parser.add_argument(
        "--receivers",
        metavar="A,B,...",
        help=f"all, or some of {', '.join(NAMES)} and your own module:Name (default: "
        "tracking,optimal-cobp,bound; with a standard, tracking and its usual receiver)",
    )
    parser.add_argument(
        "--scenario", metavar="NAME", help=f"{PRESETS_HELP} (default: paper, or a standard's own six taps)"
    )
    parser.add_argument(
        "--errors",
        default=sweeping.ERRORS,
        metavar="N",
        help="stop a point at N wrong cells, or lost packets if it has packets (default: %(default)s)",
    )
    parser.add_argument(
        "--min-frames", metavar="N", help=f"but not before N frames (default: {sweeping.MIN_FRAMES})"
    )
    parser.add_argument(
        "--max-frames",
        default=sweeping.MAX_FRAMES,
        metavar="N",
        help="nor after N frames (default: %(default)s)",
    )
    parser.add_argument("--x-axis", metavar="KEY", help="the plot's horizontal axis (default: snr_db)")
    add_study_options(parser)
    trials = parser.add_argument_group("trials")
    for name, text in _TRIAL_KEYS.items():
        trials.add_argument(_option(name), metavar="X", help=text)
    add_link_options(parser)
    channel = parser.add_argument_group("channel", "An option wins over the scenario.")
    channel.add_argument("--speed-kmh", metavar="X", help=SPEED_HELP)
    for name, key in SCENARIO_KEYS.items():
        switch: dict[str, Any] = {"nargs": "?", "const": "true"} if isinstance(key.default, bool) else {}
        channel.add_argument(_option(name), metavar="X", help=key.metadata["help"], **switch)


def run(args: argparse.Namespace) -> int:
    stated = _stated_keys(args)
    preset = sweeping.preset_name(args.scenario, stated)
    keys = sweeping.swept_keys(preset, stated)
    effort = sweeping.effort_of(args.errors, args.min_frames, args.max_frames)
    sweep = Sweep(sweeping.receiver_names(args.receivers, keys), keys, effort, args.x_axis)
    sweep.warn_of_idle_keys(stated)
    subject = f"Scenario {preset}" if preset else f"Standard {', '.join(map(str, keys['standard']))}"
    with open_study(args, sweep.measurements, ("sweep.csv", "sweep.png", "sweep.json")) as (journal, workers):
        settings = {key: [str(value) for value in choices] for key, choices in keys.items()}
        record = {"format_version": FORMAT_VERSION, "scenario": preset, "keys": settings} | vars(effort)
        try:
            measure_with_progress(sweep.measurements, journal, workers)
        finally:
            if journal.begun:
                write_whole(args.out / "sweep.json", strict_json(record))
                write_whole(args.out / "sweep.csv", sweep.csv())
        write_whole(args.out / "sweep.png", sweep.png(f"{subject}, with 95 % confidence intervals"))
    detected = (each for each in sweep.measurements if each.point.receiver != BOUND)
    if any(each.point.has_packets and not each.result().packets for each in detected):
        log.warning(
            "some points have no packet error rate: their trials are too short to hold a packet, or are an "
            "earlier release's, which counted none (--overwrite runs them again)"
        )
    print(_summary(sweep))
    print(f"Wrote sweep.csv and sweep.png in {args.out}")
    return 0


def _option(key: str) -> str:
    return "--" + key.replace("_", "-")


def _stated_keys(args: argparse.Namespace) -> dict[str, list[Any]]:
    """Each key's values: the options' over the link file's."""
    texts = {key: getattr(args, key) for key in sweeping.ALL_KEYS}
    in_file = {} if args.link is None else read_link_file(args.link)
    options = {key: parse_values(key, text) for key, text in texts.items() if text is not None}
    return overlay({key: [value] for key, value in in_file.items()}, options)


def _summary(sweep: Sweep) -> str:
    names = ["receiver", *sweep.axes, "frames"]
    rate, *others = (
        ("per", "goodput_bps", "ser")[: 2 + sweep.has_cells]
        if sweep.has_packets
        else ("ser", "mse_doppler", "mse_offset")
    )
    lines = [[*names, _TITLES[rate], "95 % interval", *(_TITLES[name] for name in others)]]
    for row in sweep.rows():
        value, low, high, *more = (
            "-" if math.isnan(number) else f"{number:.2e}"
            for number in (*row[rate], *(row[name].value for name in others))
        )
        lines.append([*(str(row[name]) for name in names), value, f"{low} to {high}", *more])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)
