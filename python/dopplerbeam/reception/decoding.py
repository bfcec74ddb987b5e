"""Decoding an array in memory, with no flowgraph."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..dsp.frames import ORIGIN, Detections
from ..dsp.resampler import Resampler
from ..model.calibration import CalibrationSource
from ..model.link import Link, require_link
from ..support.errors import InputError, Notes
from ..waveforms.base import PAYLOAD
from .error_rates import Sent
from .extras import AXES, empty_extra, extra_names
from .receiver import Receiver
from .standard_rate import StandardResampler
from .table import Tabulator, join_tables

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
        extras: the arrays that were asked for, by name, with a row a frame. One whose rows differ in
            size is flat, like `symbols`.
        axes: for `angle_power` and `angle_doppler`, the values along each axis after the first, by name.
    """

    symbols: np.ndarray
    variances: np.ndarray
    frames: dict[str, np.ndarray]
    payload: bytes
    summary: dict[str, Any]
    pdus: list[tuple[dict[str, Any], bytes]] = field(default_factory=list)
    files: dict[str, bytes] = field(default_factory=dict)
    extras: dict[str, np.ndarray] = field(default_factory=dict)
    axes: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)

    def __repr__(self) -> str:
        cells = f"of {self.symbols.shape[1]}" if self.symbols.ndim == 2 else f"with {len(self.symbols)}"
        return f"<Decoded: {len(self.frames['sample'])} frames {cells} cells, {len(self.payload)} bytes>"


def decode(
    samples: Any,
    link: Link | None = None,
    method: str | type = "tracking",
    start: int | None = None,
    *,
    calibration: CalibrationSource = None,
    condition: bool = True,
    bank: str = "fft",
    search: str = "scan",
    threads: int = 1,
    sent: Any = None,
    capture_rate: float | None = None,
    capture_carrier: float | None = None,
    extras: Sequence[str] = (),
) -> Decoded:
    """Run the receiver on (samples, antennas) complex samples.

    Args:
        link: the paper's by default. Unless it states `antennas`, the array sets them.
        method: "tracking", "no-cobp", "optimal-cobp", or a class of your own, also as "module:Name".
        start: frames lie back to back from this sample. None searches for them.
        calibration: a Calibration, or its file.
        condition: whether to remove the radio's faults first.
        bank, search: for the paper's receivers, as on the CFO/COBP Estimator.
        threads: the most that the receiver may use. The results do not depend on it.
        sent: (frames, data cells) that were sent, which adds error rates.
        capture_rate, capture_carrier: the samples' own, in Hz, from which they are brought to the link's.
        extras: any of these, each with a row a frame:
            "channel": (symbols, subcarriers, antennas) complex, in FFT order, on the samples' scale.
            "angle_power": (181,) the share of the power that a beam gathers, from 0° to 180°.
            "angle_doppler": (97, 81) power with a peak of 1, by cos θ and by frequency less the frame's
                offset in subcarrier spacings, both from -1 to 1.
            "calibration": (antennas,) the complex gains that the receiver took the array to have.
            "soft_bits": (bits,) ln P(1)/P(0), cell by cell, a label's highest bit first.
    """
    array = _as_array(samples)
    link = _fit(Link() if link is None else require_link(link), array)
    array = array.reshape(len(array), link.antennas)
    names, notes = extra_names(extras), Notes()
    link, resampler = _tuned(link, capture_rate, capture_carrier, notes)
    receiver = Receiver(
        link,
        method,
        start,
        calibration=calibration,
        condition=condition,
        threads=threads,
        resampler=resampler,
        sent=None if sent is None else _sent(link, sent),
        notes=notes,
        bank=bank,
        search=search,
        extras=names,
    )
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
        join_tables([batch.columns for batch in found]) or Tabulator(link)(np.empty(0, ORIGIN), {}),
        files.get(PAYLOAD, b""),
        receiver.summary(),
        [pdu for batch in batches for pdu in batch.pdus],
        files,
        {name: _extra(name, receiver, [batch.detections for batch in found]) for name in names},
        {name: {axis: along.copy() for axis, along in AXES[name].items()} for name in names if name in AXES},
    )


def _tuned(
    link: Link, rate: float | None, carrier: float | None, notes: Notes
) -> tuple[Link, Resampler | None]:
    if rate is None and carrier is None:
        return link, None
    if not link.standard:
        rate = link.sample_rate if rate is None else rate
        return link, Resampler.for_link(link, capture_rate=rate, capture_carrier=carrier, notes=notes)
    if rate is not None:
        if link.states("sample_rate") and rate != link.sample_rate:
            raise InputError(
                "with a standard, sample_rate and capture_rate both state the samples' rate; give one"
            )
        link = link.replace(sample_rate=rate)
    return link, StandardResampler(link, notes, carrier)


def _sent(link: Link, sent: Any) -> Sent:
    if link.standard:
        raise InputError("sent needs frames of one format; a standard's have checks of their own")
    cells = np.asarray(sent)
    if cells.dtype.kind not in "cf" or cells.shape[1:] != (link.data_cells,) or not np.isfinite(cells).all():
        raise InputError(
            f"sent must be finite and complex, of shape (frames, {link.data_cells}), "
            f"not {cells.dtype} of shape {cells.shape}"
        )
    return lambda first, count: cells[first : first + count].astype(np.complex64)


def _extra(name: str, receiver: Receiver, batches: list[Detections]) -> np.ndarray:
    nothing = empty_extra(name, receiver.link.antennas, receiver.format)
    if any(name not in batch.extras for batch in batches):
        raise InputError(f"standard {receiver.link.standard} does not give the extra {name}")
    rows = [batch.extras[name].reshape(-1, *nothing.shape[1:]) for batch in batches]
    return np.concatenate([nothing, *rows])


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
