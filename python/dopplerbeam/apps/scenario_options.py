"""Each key of a Scenario as a command-line option."""

import argparse
import dataclasses
from typing import Any

from ..channel.scenario import Scenario

_TITLES = {
    "channel": "emulated channel",
    "motion": "emulated line of sight and motion",
    "array": "emulated errors of the array",
    "timing": "emulated timing",
    "radio": "emulated faults of the radio",
}


def add_scenario_options(parser: argparse.ArgumentParser, **defaults: Any) -> None:
    """Add an option for each key. `defaults` replace the Scenario's own."""
    scenario = Scenario().replace(**defaults)
    groups = {name: parser.add_argument_group(title) for name, title in _TITLES.items()}
    for key in dataclasses.fields(scenario):
        default, text = getattr(scenario, key.name), key.metadata["help"]
        extras: dict[str, Any] = {"metavar": "N" if "int" in str(key.type) else "X"}
        if isinstance(default, bool):
            extras = {"action": argparse.BooleanOptionalAction if default else "store_true"}
        elif isinstance(default, tuple):
            extras = {"metavar": "A,B,..."}
        elif default:
            text += f" (default: {default})"
            extras = {"metavar": "NAME"} if isinstance(default, str) else extras
        option = "--" + key.name.replace("_", "-")
        groups[key.metadata["group"]].add_argument(option, default=default, help=text, **extras)


def scenario_from_options(args: argparse.Namespace) -> Scenario:
    """The checked scenario that those options describe."""
    return Scenario(**{key.name: getattr(args, key.name) for key in dataclasses.fields(Scenario)})
