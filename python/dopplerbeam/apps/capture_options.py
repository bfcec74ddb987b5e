"""The options that name a capture, shared by every command that reads one."""

import argparse
import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..captures import Capture, open_capture
from ..captures.opening import open_any_capture
from ..captures.recording import FileCapture, radio_tags
from ..captures.stored_link import stored_keys
from ..dsp.resampler import Resampler
from ..model.capture_link import link_for_capture
from ..model.link import Link
from ..model.standards import STANDARDS
from ..reception.standard_rate import NO_RATE, StandardResampler
from ..support import values
from ..support.errors import InputError, Notes
from .link_options import stated_link_keys


def add_capture_options(parser: argparse.ArgumentParser) -> None:
    """Add CAPTURE... (as `captures`), and the options that say how it is read."""
    parser.add_argument(
        "captures",
        nargs="+",
        metavar="CAPTURE",
        help="SigMF, raw, File Meta Sink, Heimdall, WAV, .npy, .npz, .mat or HDF5 file, tcp://HOST:PORT "
        "or heimdall://HOST:PORT; several files are one capture's channels, in natural order",
    )
    group = parser.add_argument_group("capture", "A raw file of several channels also needs --antennas.")
    group.add_argument(
        "--format",
        metavar="TYPE",
        help="sample type of raw files: fc32, fc64, sc16, sc8, cu8 or a SigMF datatype",
    )
    group.add_argument(
        "--planar", action="store_true", help="a raw file holds its channels one after another"
    )
    group.add_argument("--channels", metavar="LIST", help="channels to read, in order, such as 0,2,7..4")
    group.add_argument("--variable", metavar="NAME", help="array to read from a .mat, .npz or HDF5 file")
    group.add_argument(
        "--resample",
        action="store_true",
        help="tune and resample from the capture's centre and rate to the link's carrier and sample rate",
    )
    group.add_argument("--capture-rate", metavar="HZ", help="the capture's own rate; implies --resample")
    group.add_argument("--capture-carrier", metavar="HZ", help="the capture's own centre; implies --resample")


def open_from_options(
    args: argparse.Namespace, paths: Sequence[str], notes: Notes, *, real: bool = False
) -> tuple[Capture, Link]:
    """The capture in `paths`, and the link that the options, the link file and its metadata give.

    Real-valued samples are refused, unless `real` is set.
    """
    keys, own = stated_link_keys(args), _own_radio(args)
    capture = (open_any_capture if real else open_capture)(
        paths,
        format=args.format,
        # Nobody records a standard on the paper's 64 antennas without saying so.
        antennas=keys.get("antennas", 1 if keys.get("standard") and not args.planar else None),
        channels=args.channels,
        variable=args.variable,
        planar=args.planar,
        notes=notes,
    )
    try:
        return capture, link_of(capture, keys, notes, own)
    except BaseException as error:
        capture.close()
        if isinstance(error, InputError) and args.link is not None:
            raise InputError(f"{error} (with link file {args.link})") from None
        raise


def resampler_from_options(
    args: argparse.Namespace, capture: Capture, link: Link, notes: Notes
) -> Resampler | None:
    """What takes the capture's stream to the link's rate and carrier, if the options or a standard ask."""
    own, is_file = _own_radio(args), isinstance(capture, FileCapture)
    resampler: Resampler
    if link.standard:
        if is_file and not (link.states("sample_rate") or STANDARDS[link.standard].assumes_rate):
            raise InputError(NO_RATE.format(link.standard))
        resampler = StandardResampler(link, notes, (own or {}).get("carrier"))
    elif own is None:
        return None
    elif is_file and not (own or capture.sample_rate or capture.carrier):
        raise InputError("the capture states no rate or centre to resample from; give --capture-rate")
    else:
        resampler = Resampler.for_link(
            link, capture_rate=own.get("sample_rate"), capture_carrier=own.get("carrier"), notes=notes
        )
    # --start and --duration need the rate before the stream's own tags come.
    tags = radio_tags(0, capture.sample_rate, capture.carrier)
    resampler.process(np.empty((0, link.antennas), np.complex64), tags)
    resampler.check()
    return resampler


def _own_radio(args: argparse.Namespace) -> dict[str, float] | None:
    """The sample_rate and carrier that the options give the capture; None unless it is to be resampled."""
    given = {"sample_rate": ("rate", args.capture_rate), "carrier": ("carrier", args.capture_carrier)}
    own = {
        key: values.positive(f"--capture-{name}", value, 1e15)
        for key, (name, value) in given.items()
        if value is not None
    }
    return own if own or args.resample else None


def link_of(
    capture: Capture, keys: dict[str, Any], notes: Notes, own_radio: dict[str, float] | None = None
) -> Link:
    """The link that `keys` state, completed by what `capture` knows.

    Args:
        own_radio: given if the capture will be resampled, so that its rate and centre need not be the
            link's. It holds those that the user stated for the capture.
    """
    if standard := _standard_of(capture, keys):
        own_radio = own_radio or {}
        keys = keys | _stream_rate(standard, keys, own_radio)
    radio = {"sample_rate": capture.sample_rate, "carrier": capture.carrier} | (own_radio or {})
    metadata: dict[str, Any] = {k: v for k, v in radio.items() if own_radio is None or k not in keys}
    metadata |= {"spacing": capture.spacing, "positions_m": capture.positions_m}
    if isinstance(capture, FileCapture):  # Geometry is stored in metres.
        carrier = Link(carrier=keys["carrier"]).carrier if "carrier" in keys else radio["carrier"]
        metadata["spacing"] = capture._spacing_at(carrier)
    if not capture._states_channels:
        # Then antennas said how many channels are stored, of which fewer may be chosen.
        keys = keys | {"antennas": capture.channels}
    link = _over_stored_link(capture, keys, metadata, notes)
    capture._use_link(link, (own_radio or {}).get("sample_rate"))
    return link


def _standard_of(capture: Capture, keys: dict[str, Any]) -> Any:
    """The standard that `keys` or the link stored with the capture name, unchecked."""
    with contextlib.suppress(InputError):  # `_over_stored_link` warns of it.
        keys = stored_keys(capture, keys) | keys
    return keys.get("standard")


def _stream_rate(standard: Any, keys: dict[str, Any], own_radio: dict[str, float]) -> dict[str, float]:
    """With a standard, --capture-rate is another name for sample_rate."""
    if (rate := own_radio.get("sample_rate")) is None:
        return {}
    if values.positive("sample_rate", keys.get("sample_rate", rate)) != rate:
        raise InputError(
            f"with standard {standard}, sample_rate ({keys['sample_rate']}) and --capture-rate ({rate:.10g}) "
            "both state the capture's rate; give one"
        )
    return {"sample_rate": rate}


def _over_stored_link(capture: Capture, keys: dict[str, Any], metadata: dict[str, Any], notes: Notes) -> Link:
    """As `link_for_capture`. The link that was stored with the capture fills in what `keys` leave open."""
    try:
        if stored := stored_keys(capture, keys):
            link = link_for_capture(stored | keys, capture.channels, metadata, notes)
            capture.description.append(f"from the link stored with it: {', '.join(stored)}")
            return link
    except InputError as error:
        link = link_for_capture(keys, capture.channels, metadata, notes)
        notes.warn("stored link", f"the link stored with the capture is not used: {error}")
        return link
    return link_for_capture(keys, capture.channels, metadata, notes)
