"""`dopplerbeam sweep`: error rates and estimation errors of any receivers, over any keys."""

import argparse
import math
from typing import Any

from ...channel.presets import PRESETS
from ...model.geometry_keys import overlay
from ...model.link_keys import KEYS, read_link_file
from ...study.plots import FORMAT_VERSION
from ...study.point import CHOICES, LABELS, SETTLE_FRAMES, TRIAL_FRAMES
from ...study.runner import Effort
from ...study.sweep import SCENARIO_KEYS, Sweep, parse_values
from ...support import values
from ...support.errors import InputError
from ...support.files import strict_json, write_whole
from ..link_options import add_link_options
from ..study_options import VARIANT_HELP, add_study_options, measure_with_progress, open_study

_MIN_FRAMES = 256
_TRIAL_KEYS = {
    "pilot": "link (the default), or random: a pilot from the constellation in each trial, as in the paper",
    "front_end": "ideal (the default) knows the timing; full runs the Conditioner and Frame Sync",
    "bank": f"beams of the paper's receivers: {', '.join(CHOICES['bank'])} (default: fft)",
    "search": f"their search for frequencies: {', '.join(CHOICES['search'])} (default: scan)",
    "variant": f"{VARIANT_HELP} (default: live)",
    "trial_frames": f"frames counted in each independent trial (default: {TRIAL_FRAMES})",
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
        default="tracking,optimal-cobp,bound",
        metavar="A,B,...",
        help=f"all, or some of {', '.join(LABELS)} (default: %(default)s)",
    )
    presets = "; ".join(f"{name} ({preset.summary})" for name, preset in PRESETS.items())
    parser.add_argument("--scenario", default="paper", metavar="NAME", help=f"{presets} (default: paper)")
    parser.add_argument(
        "--errors", default=200, metavar="N", help="stop a point at N wrong cells (default: 200)"
    )
    parser.add_argument("--min-frames", metavar="N", help=f"but not before N frames (default: {_MIN_FRAMES})")
    parser.add_argument("--max-frames", default=4096, metavar="N", help="nor after N frames (default: 4096)")
    parser.add_argument("--x-axis", metavar="KEY", help="the plot's horizontal axis (default: snr_db)")
    add_study_options(parser)
    trials = parser.add_argument_group("trials")
    for name, text in _TRIAL_KEYS.items():
        trials.add_argument(_option(name), metavar="X", help=text)
    add_link_options(parser)
    channel = parser.add_argument_group("channel", "An option wins over the scenario.")
    for name, key in SCENARIO_KEYS.items():
        switch: dict[str, Any] = {"nargs": "?", "const": "true"} if isinstance(key.default, bool) else {}
        channel.add_argument(_option(name), metavar="X", help=key.metadata["help"], **switch)


def run(args: argparse.Namespace) -> int:
    preset = values.choice("scenario", args.scenario, PRESETS)
    keys, effort = _keys(args, preset), _effort(args)
    sweep = Sweep(_receivers(args.receivers), keys, effort, args.x_axis)
    with open_study(args, sweep.measurements, ("sweep.csv", "sweep.png", "sweep.json")) as (journal, workers):
        settings = {key: [str(value) for value in choices] for key, choices in keys.items()}
        record = {"format_version": FORMAT_VERSION, "scenario": preset, "keys": settings} | vars(effort)
        try:
            measure_with_progress(sweep.measurements, journal, workers)
        finally:
            if journal.begun:
                write_whole(args.out / "sweep.json", strict_json(record))
                write_whole(args.out / "sweep.csv", sweep.csv())
        write_whole(args.out / "sweep.png", sweep.png(f"Scenario {preset}, with 95 % confidence intervals"))
    print(_summary(sweep))
    print(f"Wrote sweep.csv and sweep.png in {args.out}")
    return 0


def _option(key: str) -> str:
    return "--" + key.replace("_", "-")


def _receivers(text: str) -> list[str]:
    names = LABELS if text == "all" else text.split(",")
    return list(dict.fromkeys(values.choice("receivers", name, LABELS) for name in names))


def _effort(args: argparse.Namespace) -> Effort:
    most = values.whole("max_frames", args.max_frames, 1, 1e12)
    least = (
        min(_MIN_FRAMES, most) if args.min_frames is None else values.whole("min_frames", args.min_frames, 1)
    )
    if least > most:
        raise InputError(f"min_frames ({least}) cannot exceed max_frames ({most})")
    return Effort(values.whole("errors", args.errors, 1), least, most)


def _keys(args: argparse.Namespace, preset: str) -> dict[str, list[Any]]:
    """Each key's values: the options' over the link file's over the preset's."""
    texts = {key: getattr(args, key) for key in (*KEYS, *SCENARIO_KEYS, *_TRIAL_KEYS)}
    in_file = {} if args.link is None else read_link_file(args.link)
    options = {key: parse_values(key, text) for key, text in texts.items() if text is not None}
    stated = overlay({key: [value] for key, value in in_file.items()}, options)
    implied = ["subcarriers", "symbols", "unused"] * ("grid" in stated) + ["antennas"] * (
        "positions_m" in stated
    )
    keys = {key: [value] for key, value in PRESETS[preset].keys.items() if key not in implied}
    return keys | {"snr_db": parse_values("snr_db", PRESETS[preset].snr_db)} | stated


def _summary(sweep: Sweep) -> str:
    names = ["receiver", *sweep.axes, "frames"]
    lines = [[*names, "SER", "95 % interval", "MSE doppler", "MSE offset"]]
    for row in sweep.rows():
        ser, low, high, *mse = (
            "-" if math.isnan(number) else f"{number:.2e}"
            for number in (*row["ser"], row["mse_doppler"].value, row["mse_offset"].value)
        )
        lines.append([*(str(row[name]) for name in names), ser, f"{low} to {high}", *mse])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)
