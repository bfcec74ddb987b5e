"""`dopplerbeam transmit`: the waveform that carries a file, as SigMF."""

import argparse
from itertools import chain
from pathlib import Path

from ...captures.sigmf_writer import SigmfWriter, sigmf_paths
from ...model.link_keys import KEYS
from ...support import values
from ...waveforms.native.waveform import LEVEL_DB, LEVEL_RANGE_DB
from ...waveforms.sending import OPTIONS, at_usual_rate, new_sender
from ..link_options import add_link_options, link_from_options, stated_link_keys, warn_of_idle_link_options
from ..payload_file import PAYLOAD_HELP, read_payload
from ..progress import progress_bar
from ..staging import staging_folder


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("out", metavar="OUT", help="writes OUT.sigmf-data and OUT.sigmf-meta")
    parser.add_argument("--payload", required=True, metavar="FILE", help=PAYLOAD_HELP)
    parser.add_argument(
        "--level-db",
        default=LEVEL_DB,
        metavar="DB",
        help="mean power relative to full scale (default: %(default)s)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace earlier files")
    group = parser.add_argument_group("sender of a standard", "Each LTE port is a channel of the recording.")
    for name, text in OPTIONS.items():
        group.add_argument(f"--{name.replace('_', '-')}", metavar="N", help=text)
    add_link_options(parser)


def run(args: argparse.Namespace) -> int:
    options = {name: getattr(args, name) for name in OPTIONS}
    link = at_usual_rate(link_from_options(args), options)
    receivers_keys = [*(name for name, key in KEYS.items() if key.section == "array"), "taps"]
    warn_of_idle_link_options(args, receivers_keys, "it describes the receiving end, not the waveform")
    sender = new_sender(link, values.number("--level-db", args.level_db, *LEVEL_RANGE_DB), options)
    pieces = chain(sender.send(sender.messages_of(read_payload(args.payload))), sender.end())
    inputs = filter(None, [args.payload, args.link, stated_link_keys(args).get("grid")])
    meta, data = sigmf_paths(args.out)
    frames, least = 0, Path(args.payload).stat().st_size // sender.room
    with (
        staging_folder([meta, data], args.overwrite, inputs) as folder,
        SigmfWriter(
            folder / meta.name,
            sender.ports,
            sample_rate=link.sample_rate,
            carrier=link.carrier,
            description=f"{sender.label}, for {'one' if sender.ports == 1 else 'each'} transmit antenna",
            extra={"link": link.to_dict(), **sender.metadata},
        ) as writer,
        progress_bar("Writing", least or None) as show,
    ):
        for piece in pieces:
            writer.write(piece.samples)
            frames += piece.frames
            show(frames)
        writer.write(sender.tail())
    print(
        f"{meta}: {frames} frames of up to {sender.room} bytes, "
        f"{writer.samples / link.sample_rate:.4g} s at {link.sample_rate:.10g} samples/s"
    )
    return 0
