"""Decoding an array in memory, with no flowgraph."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..dsp.frames import ORIGIN
from ..model.calibration import CalibrationSource
from ..model.link import Link, require_link
from ..support.errors import InputError
from ..waveforms.base import PAYLOAD
from .receiver import Receiver
from .table import frame_table, join_tables

_PIECE_BYTES = 1 << 23


@dataclass(frozen=True, repr=False)
class Decoded:
    """What `decode` found.

    Attributes:
        symbols: (frames, data cells) complex64: equalised, unbiased and not sliced. Where frames differ
            in size it is flat, and `frames["cells"]` says how many each has.
        variances: float32, in the same shape: the power of each symbol's error.
        frames: the columns of frames.jsonl by name, (frames,) each.
        payload: with a code, the bytes of the packets whose CRC holds, in order.
        summary: counts, warnings and what each stage learnt.
        pdus: each whole message as the Receiver block publishes it: its metadata, and its bytes.
        files: the content of payload.bin and packets.pcap by name, where `receive` would write them.
    """

    symbols: np.ndarray
    variances: np.ndarray
    frames: dict[str, np.ndarray]
    payload: bytes
    summary: dict[str, Any]
    pdus: list[tuple[dict[str, Any], bytes]] = field(default_factory=list)
    files: dict[str, bytes] = field(default_factory=dict)

    def __repr__(self) -> str:
        cells = f"of {self.symbols.shape[1]}" if self.symbols.ndim == 2 else f"with {len(self.symbols)}"
        return f"<Decoded: {len(self.frames['sample'])} frames {cells} cells, {len(self.payload)} bytes>"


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
    array = _as_array(samples)
    link = _fit(Link() if link is None else require_link(link), array)
    array = array.reshape(len(array), link.antennas)
    receiver = Receiver(link, method, start, calibration=calibration, condition=condition)
    step = max(1, _PIECE_BYTES // (8 * link.antennas))
    batches = []
    for first in range(0, len(array), step):
        with np.errstate(over="ignore"):  # Beyond single precision is infinite, and is reported as that.
            piece = np.ascontiguousarray(array[first : first + step], np.complex64)
        batches += receiver.process(piece)
    batches += receiver.flush()

    found = [batch for batch in batches if len(batch.detections)]
    shape = (-1, receiver.format.data_cells) if receiver.format else (-1,)
    files = {
        name: b"".join([first, *(batch.files.get(name, b"") for batch in batches)])
        for name, first in receiver.waveform.files.items()
    }
    return Decoded(
        _flat([batch.detections.cells for batch in found], np.complex64).reshape(shape),
        _flat([batch.detections.variances for batch in found], np.float32).reshape(shape),
        join_tables([batch.columns for batch in found]) or frame_table(link, np.empty(0, ORIGIN), {}),
        files.get(PAYLOAD, b""),
        receiver.summary(),
        [pdu for batch in batches for pdu in batch.pdus],
        files,
    )


def _flat(parts: list[np.ndarray], dtype: type) -> np.ndarray:
    return np.concatenate([np.empty(0, dtype), *(part.ravel() for part in parts)])


def _as_array(samples: Any) -> np.ndarray:
    try:
        return np.asarray(samples)
    except ValueError:
        raise InputError(
            "samples must have shape (samples, antennas), but their rows differ in length"
        ) from None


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
