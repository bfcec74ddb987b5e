"""`dopplerbeam demo`: the emulator into the receiver, live."""

import argparse
import math
import os
import tempfile
from contextlib import suppress
from pathlib import Path

from gnuradio import gr

from ...blocks.channel_emulator import channel_emulator
from ...blocks.sent_queue import SentQueue
from ...channel import Scenario
from ...channel.payload import new_emulator
from ...model.link import Link
from ...support import values
from ...support.files import writing
from ...waveforms import waveform_of
from ..link_options import add_link_options
from ..receiver_options import add_receiver_options, settings_from_options, warn_of_unused_options
from ..receiving import Reception
from ..results import claimed_folder
from ..scenario_options import add_scenario_options, emulation_from_options

_FOLDER = "demo-results"
_SECONDS = 2
# A standard has up to 30 times the paper's samples a second.
_STANDARD_FRAMES = 500


def configure(parser: argparse.ArgumentParser) -> None:
    length = parser.add_mutually_exclusive_group()
    length.add_argument(
        "--duration",
        metavar="S",
        help=f"seconds of signal (default: {_SECONDS}, or {_STANDARD_FRAMES} frames of a standard)",
    )
    length.add_argument("--frames", metavar="N", help="frames to send, instead of a duration")
    parser.add_argument("--out", metavar="DIR", help=f"folder for the results (default: a new {_FOLDER})")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results in DIR")
    add_receiver_options(parser)
    add_link_options(parser)
    add_scenario_options(parser, snr_db=10, offset=0.05)


def run(args: argparse.Namespace) -> int:
    link, scenario = emulation_from_options(args)
    link = link.replace(sample_rate=link.sample_rate, carrier=link.carrier)  # An emulated radio is known.
    emulator = new_emulator(link, scenario, None)
    if args.frames is not None:
        frames = values.whole("--frames", args.frames, 1, 1e12)
    elif args.duration is None and link.standard:
        frames = _STANDARD_FRAMES
    else:
        seconds = _SECONDS if args.duration is None else values.positive("--duration", args.duration, 1e6)
        frames = math.ceil(seconds * link.sample_rate / emulator.period)

    source, flowgraph = channel_emulator(link, scenario, frames=frames), gr.top_block("Doppler Beam demo")
    warn_of_unused_options(args)
    settings = settings_from_options(args, busy_cores=1)
    if waveform_of(link).format_of(link):  # Other frames have checks of their own.
        sent = SentQueue(link)
        flowgraph.connect((source, 1), sent)
        settings["sent"] = sent.rows
    reception = Reception(link, **settings)
    folder = Path(args.out) if args.out else _fresh_folder()
    with claimed_folder(folder, args.overwrite, filter(None, [args.link, args.grid, args.calibration])):
        description = _describe(link, scenario, frames, emulator.label)
        print(*description, sep="\n", flush=True)
        summary, lines = reception.run(
            source,
            folder,
            description=description,
            samples=round(frames * emulator.period),
            real_time=True,
            flowgraph=flowgraph,
        )
    print("", *lines, sep="\n")
    if summary["ending"] == "interrupted":
        raise KeyboardInterrupt
    return 0


def _fresh_folder() -> Path:
    if not os.access(".", os.W_OK):
        return Path(tempfile.mkdtemp(prefix=f"{_FOLDER}-"))
    number = 1
    while True:
        folder = Path(_FOLDER if number == 1 else f"{_FOLDER}-{number}")
        with writing(folder), suppress(FileExistsError):
            folder.mkdir()  # Made here, so that two demos never choose the same.
            return folder
        number += 1


def _describe(link: Link, scenario: Scenario, frames: int, signal: str) -> list[str]:
    noise = "no noise" if scenario.snr_db in (None, math.inf) else f"SNR {scenario.snr_db:g} dB an antenna"
    rate = f"{link.sample_rate / 1e3:g} kS/s"
    speed = f"{scenario.doppler * link.kmh_per_doppler:.0f} km/h at {link.carrier / 1e9:g} GHz"
    return [
        f"Emulating {frames} frames of {signal} into {link.antennas} antennas at {rate}",
        f"Doppler {scenario.doppler:.4g} ({speed}), offset {scenario.offset:g}, {noise}",
    ]
