"""The options that describe a link, shared by every command that needs one."""

import argparse
from collections.abc import Iterable
from typing import Any

from ..model.geometry_keys import overlay
from ..model.link import Link
from ..model.link_keys import KEYS, read_link_file
from ..support.errors import log


def add_link_options(parser: argparse.ArgumentParser) -> None:
    """Add --link, and an option for each key of a link file."""
    group = parser.add_argument_group("link", "An option wins over the link file.")
    group.add_argument("--link", metavar="FILE", help="TOML file that describes array, frame and radio")
    for name, key in KEYS.items():
        default = f" (default: {key.default})" if key.default else ""
        group.add_argument(f"--{name.replace('_', '-')}", metavar="X", help=key.help + default)


def stated_link_keys(args: argparse.Namespace) -> dict[str, Any]:
    """The keys that the options and the link file state, unchecked."""
    return overlay(read_link_file(args.link) if args.link is not None else {}, _options(args))


def link_from_options(args: argparse.Namespace) -> Link:
    """The link of a command that reads no capture."""
    return Link.load(args.link, **_options(args)) if args.link is not None else Link(**_options(args))


def warn_of_idle_link_options(args: argparse.Namespace, keys: Iterable[str], why: str) -> None:
    """Name those of `keys` that were given as options. A link file serves every command, so its keys pass."""
    for key in keys:
        if getattr(args, key) is not None:
            log.warning("--%s has no effect: %s", key.replace("_", "-"), why)


def _options(args: argparse.Namespace) -> dict[str, Any]:
    return {key: getattr(args, key) for key in KEYS if getattr(args, key) is not None}
