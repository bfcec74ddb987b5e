"""The options that name a capture, shared by every command that reads one."""

import argparse
from collections.abc import Sequence
from typing import Any

from ..captures import Capture, open_capture
from ..captures.opening import open_any_capture
from ..captures.recording import FileCapture
from ..model.link import Link, link_for_capture
from ..support.errors import InputError, Notes
from .link_options import stated_link_keys


def add_capture_options(parser: argparse.ArgumentParser) -> None:
    """Add CAPTURE... (as `captures`), --format, --channels and --variable."""
    parser.add_argument(
        "captures",
        nargs="+",
        metavar="CAPTURE",
        help="SigMF, raw, File Meta Sink, Heimdall, WAV, .npy, .npz, .mat or HDF5 file, or tcp://HOST:PORT; "
        "several files are one capture's channels, in natural order",
    )
    group = parser.add_argument_group("capture", "An interleaved raw file also needs --antennas.")
    group.add_argument(
        "--format",
        metavar="TYPE",
        help="sample type of raw files: fc32, fc64, sc16, sc8, cu8 or a SigMF datatype",
    )
    group.add_argument("--channels", metavar="LIST", help="channels to read, in order, such as 0,2,7..4")
    group.add_argument("--variable", metavar="NAME", help="array to read from a .mat, .npz or HDF5 file")


def open_from_options(
    args: argparse.Namespace, paths: Sequence[str], notes: Notes, *, real: bool = False
) -> tuple[Capture, Link]:
    """The capture in `paths`, and the link that the options, the link file and its metadata give.

    Real-valued samples are refused, unless `real` is set.
    """
    keys = stated_link_keys(args)
    capture = (open_any_capture if real else open_capture)(
        paths,
        format=args.format,
        antennas=keys.get("antennas"),
        channels=args.channels,
        variable=args.variable,
        notes=notes,
    )
    try:
        return capture, link_of(capture, keys, notes)
    except BaseException as error:
        capture.close()
        if isinstance(error, InputError) and args.link is not None:
            raise InputError(f"{error} (with link file {args.link})") from None
        raise


def link_of(capture: Capture, keys: dict[str, Any], notes: Notes) -> Link:
    """The link that `keys` state, completed by what `capture` knows."""
    spacing = capture.spacing
    if isinstance(capture, FileCapture) and "carrier" in keys:  # Geometry is stored in metres.
        spacing = capture._spacing_at(Link(carrier=keys["carrier"]).carrier)
    if not capture._states_channels:
        # Then antennas said how many channels are stored, of which fewer may be chosen.
        keys = keys | {"antennas": capture.channels}
    metadata: dict[str, Any] = {
        "sample_rate": capture.sample_rate,
        "carrier": capture.carrier,
        "spacing": spacing,
    }
    metadata["positions_m"] = capture.positions_m
    link = link_for_capture(keys, capture.channels, metadata, notes)
    capture._use_link(link)
    return link
