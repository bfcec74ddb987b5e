"""Each key of a Scenario as a command-line option."""

import argparse
import dataclasses
from typing import Any

from ..channel.idle_keys import warn_of_idle_keys, warn_of_papers_doppler
from ..channel.presets import PRESETS, over
from ..channel.scenario import Scenario
from ..channel.setting import SPEED_HELP, link_and_scenario
from ..model.link import Link
from ..support import values
from ..support.errors import InputError
from .link_options import stated_link_keys

PRESETS_HELP = "; ".join(f"{name} ({preset.summary})" for name, preset in PRESETS.items())
_TITLES = {
    "channel": "emulated channel",
    "motion": "emulated line of sight and motion",
    "array": "emulated errors of the array",
    "timing": "emulated timing",
    "radio": "emulated faults of the radio",
    "sender": "emulated sender of a standard",
}


def add_scenario_options(parser: argparse.ArgumentParser, **defaults: Any) -> None:
    """Add --scenario, --speed-kmh and an option for each key. `defaults` replace the Scenario's own."""
    scenario = Scenario().replace(**defaults)
    groups = {name: parser.add_argument_group(title) for name, title in _TITLES.items()}
    parser.set_defaults(scenario_defaults=defaults)
    groups["channel"].add_argument(
        "--scenario",
        metavar="NAME",
        help=f"keys of the link and the channel, which options win over: {PRESETS_HELP}",
    )
    groups["channel"].add_argument("--speed-kmh", metavar="X", help=SPEED_HELP)
    for key in dataclasses.fields(scenario):
        default, text = getattr(scenario, key.name), key.metadata["help"]
        extras: dict[str, Any] = {"metavar": "N" if "int" in str(key.type) else "X"}
        if isinstance(default, bool):
            extras = {"action": argparse.BooleanOptionalAction}
        elif isinstance(default, tuple):
            extras = {"metavar": "A,B,..."}
        elif default:
            text += f" (default: {default})"
            extras = {"metavar": "NAME"} if isinstance(default, str) else extras
        groups[key.metadata["group"]].add_argument("--" + key.name.replace("_", "-"), help=text, **extras)


def emulation_from_options(args: argparse.Namespace) -> tuple[Link, Scenario]:
    """The checked link and scenario: options over the link file over the named scenario."""
    names = ("speed_kmh", *(key.name for key in dataclasses.fields(Scenario)))
    stated = {name: vars(args)[name] for name in names if vars(args)[name] is not None}
    keys = stated_link_keys(args) | stated
    if args.scenario is not None:
        keys = over(PRESETS[values.choice("scenario", args.scenario, PRESETS)].keys, keys)
    try:
        setting = link_and_scenario(args.scenario_defaults | keys)
    except InputError as error:
        raise (error if args.link is None else InputError(f"{error} (with link file {args.link})")) from None
    warn_of_idle_keys(stated, [setting])
    warn_of_papers_doppler(*setting)
    return setting
