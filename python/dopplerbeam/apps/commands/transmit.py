"""`dopplerbeam transmit`: the one-antenna waveform that carries a file, as SigMF."""

import argparse
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from ...captures import SigmfWriter
from ...support import values
from ...support.errors import InputError
from ...waveforms import waveform_of
from ...waveforms.native import MAX_MESSAGE_BYTES, PacketEncoder
from ...waveforms.native.layout import FORMAT_VERSION
from ...waveforms.native.waveform import LEVEL_DB, LEVEL_RANGE_DB
from ..link_options import add_link_options, link_from_options, stated_link_keys
from ..progress import progress_bar


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("out", metavar="OUT", help="writes OUT.sigmf-data and OUT.sigmf-meta")
    parser.add_argument(
        "--payload", required=True, metavar="FILE", help="the bytes to send; the link needs a --code"
    )
    parser.add_argument(
        "--level-db",
        default=LEVEL_DB,
        metavar="DB",
        help="mean power relative to full scale (default: %(default)s)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace earlier files")
    add_link_options(parser)


def run(args: argparse.Namespace) -> int:
    link = link_from_options(args)
    level_db = values.number("--level-db", args.level_db, *LEVEL_RANGE_DB)
    encoder, messages = PacketEncoder(link), _messages(args.payload)
    first = next(messages, None)
    if first is None:
        raise InputError(f"the payload {args.payload} is empty")
    frames = Path(args.payload).stat().st_size // encoder.room
    pieces = waveform_of(link).encode(link, chain([first], messages), level_db)
    opening = next(pieces)  # Earlier files stay until there is something to put in their place.
    writer = SigmfWriter(
        args.out,
        1,
        sample_rate=link.sample_rate,
        carrier=link.carrier,
        description="OFDM frames that carry packets, for one transmit antenna",
        extra={"link": link.to_dict(), "packet_format_version": FORMAT_VERSION},
        overwrite=args.overwrite,
        inputs=filter(None, [args.payload, args.link, stated_link_keys(args).get("grid")]),
    )
    with writer, progress_bar("Writing", frames or None) as show:
        for samples in chain([opening], pieces):
            writer.write(samples)
            show(writer.samples // link.frame_samples)
    print(
        f"{writer.meta_path}: {writer.samples // link.frame_samples} frames of up to {encoder.room} bytes, "
        f"{writer.samples / link.sample_rate:.4g} s at {link.sample_rate:.10g} samples/s"
    )
    return 0


def _messages(path: str) -> Iterator[bytes]:
    try:
        with open(path, "rb") as file:
            while message := file.read(MAX_MESSAGE_BYTES):
                yield message
    except OSError as error:
        raise InputError(f"cannot read the payload {path}: {error.strerror}") from None
