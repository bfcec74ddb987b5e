"""`dopplerbeam simulate`: an emulated array capture as SigMF, with what was sent."""

import argparse
import os
from collections.abc import Iterator
from itertools import chain

from ...channel import Emulator, Scenario
from ...channel.emulation import DEFAULT_FRAMES
from ...channel.payload import packet_cells
from ...model.link import Link
from ...support import values
from ...support.errors import InputError
from ...waveforms.native import PacketEncoder
from ..link_options import add_link_options, link_from_options, stated_link_keys
from ..progress import progress_bar
from ..scenario_options import add_scenario_options, scenario_from_options
from ..simulation_files import SimulationFiles
from .transmit import _messages


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "out",
        metavar="OUT",
        help="writes OUT.sigmf-data, OUT.sigmf-meta, OUT.sent.npy, OUT.truth.json and OUT.truth.jsonl",
    )
    parser.add_argument(
        "--frames", metavar="N", help=f"frames to send (default: {DEFAULT_FRAMES}, or what the payload takes)"
    )
    parser.add_argument("--payload", metavar="FILE", help="the bytes to send; the link needs a --code")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier files")
    add_link_options(parser)
    add_scenario_options(parser)


def run(args: argparse.Namespace) -> int:
    link, scenario = link_from_options(args), scenario_from_options(args)
    frames = None if args.frames is None else values.whole("--frames", args.frames, 1, 1e12)
    if frames is None and args.payload is None:
        frames = DEFAULT_FRAMES
    emulator = _emulator(link, scenario, frames, args.payload)
    inputs = [path for path in (args.payload, args.link, stated_link_keys(args).get("grid")) if path]
    first = next(emulator)  # Earlier files stay until there is something to put in their place.
    with (
        SimulationFiles(args.out, emulator, frames, args.overwrite, inputs) as files,
        progress_bar("Emulating", frames) as show,
    ):
        for piece in chain([first], emulator):
            files.write(piece)
            show(files.frames)
    print(
        f"{files.capture.meta_path}: {files.frames} frames on {link.antennas} antennas, "
        f"{files.capture.samples / link.sample_rate:.4g} s at {link.sample_rate:.10g} samples/s\n"
        f"{files.sent_path}: the cells that were sent, for receive --sent\n"
        f"{files.truth_path}: the scenario and what it drew"
    )
    return 0


def _emulator(link: Link, scenario: Scenario, frames: int | None, payload: str | None) -> Emulator:
    if payload is None and link.code == "none":
        return Emulator(link, scenario, frames)
    messages = None if payload is None else _payload(link, payload, frames)
    return Emulator(link, scenario, frames, cells=packet_cells(link, scenario, messages, frames is not None))


def _payload(link: Link, path: str, frames: int | None) -> Iterator[bytes]:
    encoder, messages = PacketEncoder(link), _messages(path)
    first = next(messages, None)
    if first is None:
        raise InputError(f"the payload {path} is empty")
    if frames is not None and (
        os.path.getsize(path) > frames * encoder.room
        or sum(map(len, encoder.batches(iter([first])))) > frames
    ):
        raise InputError(f"the payload {path} does not fit into --frames {frames}; leave that option out")
    return chain([first], messages)
