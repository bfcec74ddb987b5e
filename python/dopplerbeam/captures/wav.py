"""WAV and RF64 files whose channels are pairs of I and Q."""

import re
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..support.errors import InputError
from .arrays import Axes, FileArray, WindowReader
from .binary import run_to_end
from .recording import Recording, Request, check_channels, radio_tags
from .spans import Span

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_NUMBERS = {
    (_PCM, 1): "u1",
    (_PCM, 2): "<i2",
    (_PCM, 3): "V3",
    (_PCM, 4): "<i4",
    (_FLOAT, 4): "<f4",
    (_FLOAT, 8): "<f8",
}
_FORMAT = struct.Struct("<HHI4xH")  # encoding, channels, sample rate, bytes in a sample of all channels
_SUBFORMAT_AT = 24
_AUXI_CARRIER_AT = 32  # after two Windows SYSTEMTIMEs
_UNKNOWN_SIZE = 0xFFFFFFFF
_MAX_CHUNKS = 1000


def open_recording(path: Path, request: Request) -> Recording:
    """The recording in a WAV file: antenna r has I in channel 2r and Q in channel 2r + 1."""
    file = request.open(path)
    if file.read(8, 4) != b"WAVE":
        raise InputError(f"{path} is not a WAV file")
    chunks = dict(_chunks(file, request))
    if b"data" not in chunks or b"fmt " not in chunks or chunks[b"fmt "].size < _FORMAT.size:
        raise InputError(f"{path} is cut off or damaged: it lacks its fmt or data chunk")
    number, tracks, rate = _format(chunks[b"fmt "])
    parts = 1 if tracks % 2 else 2
    samples = run_to_end(chunks[b"data"], 0, tracks * number.itemsize, request).samples
    shape = (samples, check_channels(file.name, tracks // parts), parts)
    array = FileArray(chunks[b"data"], number, shape, fortran=False)

    def window(axis: int, start: int, stop: int) -> np.ndarray:
        block = array.window(axis, start, stop)
        return _widen(block) if number.kind == "V" else block

    reader = WindowReader(window, shape, Axes(0, 1, 2))
    if number.kind != "V":
        reader.check_sample_type(file.name)
    kind = f"{8 * number.itemsize}-bit {'float' if number.kind == 'f' else 'PCM'}"
    layout = f"{tracks} tracks as I/Q pairs" if parts == 2 else f"an odd number of tracks ({tracks})"
    return Recording(
        file.name,
        reader,
        [f"WAV file {path}, {kind}, {layout}"],
        tags=radio_tags(0, rate, _carrier(chunks.get(b"auxi"))),
        real=parts == 1,
    )


def _chunks(file: Span, request: Request) -> Iterator[tuple[bytes, Span]]:
    offset, long_size = 12, 0
    for _ in range(_MAX_CHUNKS):
        if offset + 8 > file.size:
            return
        name, size = struct.unpack("<4sI", file.read(offset, 8))
        offset += 8
        if name == b"ds64":
            long_size = int.from_bytes(file.read(offset + 8, 8), "little")
        if name == b"data":
            size = _data_size(file, offset, long_size if size == _UNKNOWN_SIZE else size, request)
        yield name, file.part(offset, size)
        offset += size + size % 2


def _data_size(file: Span, offset: int, stated: int, request: Request) -> int:
    left = file.size - offset
    if stated > left:
        request.warn_cut_off(file.name, f"after {left} of {stated} bytes of samples")
    elif not _ends_at(file, offset + stated + stated % 2):
        # The recorder stopped before it could fill in the length, or the length overflowed at 4 GiB.
        request.notes.warn(
            "unfinished",
            f"{file.name} was not closed properly: it states {stated} bytes of samples and holds {left}; "
            "it is read to its end",
        )
        return left
    return min(stated, left)


def _ends_at(file: Span, offset: int) -> bool:
    """Whether what follows is no more samples: nothing, another chunk, or a music player's tag."""
    following = file.read(offset, 8)
    if len(following) < 8 or following.startswith((b"ID3", b"TAG")):
        return True
    fits = int.from_bytes(following[4:], "little") <= file.size - offset
    return fits and bool(re.fullmatch(rb"[\w ]{4}", following[:4]))


def _format(chunk: Span) -> tuple[np.dtype, int, int]:
    encoding, tracks, rate, block = _FORMAT.unpack(chunk.read(0, _FORMAT.size))
    if encoding == _EXTENSIBLE:
        encoding = int.from_bytes(chunk.read(_SUBFORMAT_AT, 2), "little")
    number = _NUMBERS.get((encoding, block // tracks)) if tracks and not block % tracks else None
    if number is None:
        raise InputError(
            f"{chunk.name} has WAV encoding {encoding}, with {tracks} tracks in {block} bytes; "
            "only PCM of 8 to 32 bits and floats can be read"
        )
    return np.dtype(number), tracks, rate


def _widen(block: np.ndarray) -> np.ndarray:
    """24-bit numbers as the upper bytes of int32."""
    wide = np.zeros((block.size, 4), np.uint8)
    wide[:, 1:] = block.view(np.uint8).reshape(-1, 3)
    return wide.view("<i4").reshape(block.shape)


def _carrier(auxi: Span | None) -> int | None:
    """The centre frequency in the chunk that SpectraVue, HDSDR and SDRuno write."""
    if auxi is None or auxi.size < _AUXI_CARRIER_AT + 4 or b"<" in auxi.read(0, 3):  # SDR Console writes XML.
        return None
    return int.from_bytes(auxi.read(_AUXI_CARRIER_AT, 4), "little")
