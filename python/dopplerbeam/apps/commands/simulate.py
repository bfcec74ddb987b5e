"""`dopplerbeam simulate`: an emulated array capture as SigMF, with what was sent."""

import argparse
import os
from collections.abc import Iterator
from itertools import tee

from ...channel import Scenario
from ...channel.emulation import DEFAULT_FRAMES
from ...channel.payload import new_emulator
from ...model.link import Link
from ...support import values
from ...support.errors import InputError
from ...waveforms.native.waveform import LEVEL_DB
from ...waveforms.sending import new_sender
from ..link_options import add_link_options, stated_link_keys
from ..payload_file import PAYLOAD_HELP, read_payload
from ..progress import progress_bar
from ..scenario_options import add_scenario_options, emulation_from_options
from ..simulation_files import SimulationFiles, simulation_paths
from ..staging import staging_folder


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "out",
        metavar="OUT",
        help="writes OUT.sigmf-data, OUT.sigmf-meta, OUT.truth.json, OUT.truth.jsonl, "
        "and OUT.sent.npy or with a standard OUT.payload",
    )
    parser.add_argument(
        "--frames", metavar="N", help=f"frames to send (default: {DEFAULT_FRAMES}, or what the payload takes)"
    )
    parser.add_argument("--payload", metavar="FILE", help=PAYLOAD_HELP)
    parser.add_argument("--overwrite", action="store_true", help="replace earlier files")
    add_link_options(parser)
    add_scenario_options(parser)


def run(args: argparse.Namespace) -> int:
    link, scenario = emulation_from_options(args)
    frames = None if args.frames is None else values.whole("--frames", args.frames, 1, 1e12)
    if frames is None and args.payload is None:
        frames = DEFAULT_FRAMES
    messages = None if args.payload is None else _payload(link, scenario, args.payload, frames)
    emulator = new_emulator(link, scenario, frames, messages)
    inputs = [path for path in (args.payload, args.link, stated_link_keys(args).get("grid")) if path]
    paths = simulation_paths(args.out, link)
    with (
        staging_folder(paths, args.overwrite, inputs) as folder,
        SimulationFiles(folder / paths.meta.name, emulator, frames) as files,
        progress_bar("Emulating", frames) as show,
    ):
        for piece in emulator:
            files.write(piece)
            show(files.frames)
    sent = "bytes that were sent" if link.standard else "cells that were sent, for receive --sent"
    print(
        f"{paths.meta}: {files.frames} frames on {link.antennas} antennas, "
        f"{files.capture.samples / link.sample_rate:.4g} s at {link.sample_rate:.10g} samples/s\n"
        f"{paths.sent}: the {sent}{f' to rnti {link.rnti:#06x}' if link.rnti else ''}\n"
        f"{paths.truth}: the scenario and what it drew"
    )
    return 0


def _payload(link: Link, scenario: Scenario, path: str, frames: int | None) -> Iterator[bytes]:
    sender, messages = new_sender(link, LEVEL_DB, scenario.sender_options()), read_payload(path)
    if frames is None:
        return messages
    # Only sending tells how many frames are needed, and a pipe can be read only once.
    needed, (trial, messages) = 0, tee(messages)
    if os.path.getsize(path) <= frames * sender.room:
        for piece in sender.send(sender.messages_of(trial)):
            if (needed := needed + piece.frames) > frames:
                break
    if not 0 < needed <= frames:
        raise InputError(f"the payload {path} does not fit into --frames {frames}; leave that option out")
    return messages
