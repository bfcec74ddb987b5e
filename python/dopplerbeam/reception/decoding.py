"""Decoding an array in memory, with no flowgraph."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..dsp.frames import Detections
from ..model.calibration import CalibrationSource
from ..model.link import Link, require_link
from ..support.errors import InputError
from ..waveforms.native import PacketDecoder
from .chain import Chain
from .table import frame_table

_PIECE_BYTES = 1 << 23


@dataclass(frozen=True, repr=False)
class Decoded:
    """What `decode` found.

    Attributes:
        symbols: (frames, data cells) complex64: equalised, unbiased and not sliced.
        variances: (frames, data cells) float32: the power of each symbol's error.
        frames: the columns of frames.jsonl by name, (frames,) each.
        payload: with a code, the bytes of the packets whose CRC holds, in order.
        summary: counts, warnings and what each stage learnt.
    """

    symbols: np.ndarray
    variances: np.ndarray
    frames: dict[str, np.ndarray]
    payload: bytes
    summary: dict[str, Any]

    def __repr__(self) -> str:
        frames, cells = self.symbols.shape
        return f"<Decoded: {frames} frames of {cells} cells, {len(self.payload)} bytes>"


def decode(
    samples: Any,
    link: Link | None = None,
    method: str = "tracking",
    start: int | None = None,
    *,
    calibration: CalibrationSource = None,
    condition: bool = True,
) -> Decoded:
    """Run the receiver on (samples, antennas) complex samples.

    Args:
        link: the paper's by default. Unless it states `antennas`, the array sets them.
        method: "tracking", "no-cobp" or "optimal-cobp".
        start: frames lie back to back from this sample. None searches for them.
        calibration: a Calibration, or its file.
        condition: whether to remove the radio's faults first.
    """
    array = np.asarray(samples)
    link = _fit(Link() if link is None else require_link(link), array)
    array = array.reshape(len(array), link.antennas)
    chain = Chain(link, method, start, calibration=calibration, condition=condition)
    decoder = PacketDecoder(link, notes=chain.notes) if link.code != "none" else None
    step = max(1, _PIECE_BYTES // (8 * link.antennas))
    batches = [
        chain.process(np.ascontiguousarray(array[first : first + step], np.complex64))
        for first in range(0, len(array), step)
    ]
    found = Detections.join(link, [*batches, chain.flush()])
    if not len(found):
        chain.notes.warn("no frames", "no frame was found")
    packets = []
    if decoder:
        packets = decoder.process(found.cells, found.variances)
        decoder.flush()
    return Decoded(
        found.cells,
        found.variances,
        frame_table(link, found.origin, found.estimates),
        b"".join(packet.payload for packet in packets),
        {"frames": len(found), **chain.summary(), **({"packets": decoder.summary()} if decoder else {})},
    )


def _fit(link: Link, array: np.ndarray) -> Link:
    if array.dtype.kind != "c" or array.ndim not in (1, 2):
        raise InputError(
            f"samples must be complex, of shape (samples, antennas), not {array.dtype} of shape {array.shape}"
        )
    channels = 1 if array.ndim == 1 else array.shape[1]
    if channels == link.antennas:
        return link
    if 0 < len(array) < channels:
        raise InputError(f"samples must have shape (samples, antennas), not {array.shape}; transpose them")
    if link.states("antennas"):
        raise InputError(f"antennas is {link.antennas}, but the samples have {channels} channels")
    return link.replace(antennas=channels)
