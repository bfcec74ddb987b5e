"""MATLAB's level 5 MAT-files, as `save -v6` and `-v7` write them.

`scipy.io.loadmat` would hold a whole variable in memory, and crashes the process on some damaged
files. The format is a list of tagged elements, so we find the numbers and stream them instead.
"""

import io
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..support.errors import InputError
from .arrays import MAX_VARIABLES, Axes, FileArray, Variable, WindowReader, array_recording
from .recording import Reader, Recording, Request
from .spans import Span, unpacked_span

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_STRUCT_CLASS = 2
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
# An element's type and an array's class are numbered apart: a class may be stored in a narrower type.
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CLASSES = {6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4", 14: "i8", 15: "u8"}
_MAX_DEPTH = 8
_MAX_NAME_BYTES = 1 << 20
_MAX_AXES = 32
_CHUNK_BYTES = 1 << 20
_PEEKED_BYTES = 4096


class _Element(NamedTuple):
    type: int
    data: Span


class _File:
    def __init__(self, span: Span, request: Request) -> None:
        self._span = span
        self._request = request
        order = {b"IM": "<", b"MI": ">"}.get(span.read(_HEADER_BYTES - 2, 2))
        if order is None:
            raise InputError(f"{span.name} is not a MAT-file of version 5 to 7.3; write it with save -v7")
        self._order = order

    def variables(self) -> Iterator[Variable]:
        """Every numeric array, also those in structs."""
        for element in self._elements(self._span.part(_HEADER_BYTES)):
            yield from self._packed(element.data) if element.type == _COMPRESSED else self._named(element)

    def _named(self, element: _Element | None) -> Iterator[Variable]:
        if element is None or element.type != _MATRIX:
            raise ValueError("it has another element where an array belongs")
        return self._arrays(element.data, "", 0)

    def _packed(self, packed: Span) -> Iterator[Variable]:
        """A plain array's first bytes say what it is, so only the chosen one is ever unpacked."""
        head = zlib.decompressobj().decompress(packed.read(0, 2 * _PEEKED_BYTES), _PEEKED_BYTES)
        size, flags = struct.unpack_from(f"{self._order}4xI8xI", head)

        def variables(span: Span) -> Iterator[Variable]:
            return self._named(next(self._elements(span), None))

        def unpacked() -> Iterator[Variable]:
            return variables(unpacked_span(packed.name, 8 + size, _inflated(packed), self._request.resources))

        def reader(axes: Axes) -> Reader:
            with _reading(packed.name):
                return next(unpacked()).open(axes)

        peeked = variables(Span(packed.name, io.BytesIO(head), 0, len(head)))
        if 8 + size <= len(head):
            return peeked
        if flags & 0xFF == _STRUCT_CLASS:
            return unpacked()
        return (replace(variable, open=reader) for variable in peeked)

    def _elements(self, span: Span) -> Iterator[_Element]:
        offset = 0
        while offset + 8 <= span.size:
            kind, size = struct.unpack(f"{self._order}II", span.read(offset, 8))
            if kind >> 16:  # Up to four bytes share the tag's eight.
                yield _Element(kind & 0xFFFF, span.part(offset + 4, min(kind >> 16, 4)))
                offset += 8
            else:
                yield _Element(kind, span.part(offset + 8, size))
                offset += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def _words(self, element: _Element) -> list[int]:
        return np.frombuffer(element.data.read(0, 4 * _MAX_AXES), f"{self._order}u4").tolist()

    def _arrays(self, matrix: Span, name: str, depth: int) -> Iterator[Variable]:
        elements = self._elements(matrix)
        head = list(islice(elements, 3))
        if len(head) < 3:
            return
        flags = self._words(head[0])[0]
        array_class = flags & 0xFF
        if array_class not in (*_CLASSES, _STRUCT_CLASS) or flags & _LOGICAL_FLAG:
            return
        shape = tuple(self._words(head[1]))
        name = name or _text(head[2].data.read(0, _MAX_NAME_BYTES))
        if array_class in _CLASSES and name:  # A nameless array is MATLAB's own bookkeeping.
            number = np.dtype(_CLASSES[array_class])
            dtype = number
            if flags & _COMPLEX_FLAG:
                record = [("real", number), ("imag", number)]
                dtype = np.result_type(number, np.complex64) if number.kind == "f" else np.dtype(record)
            parts = list(islice(elements, 2))
            yield Variable(name, shape, dtype, partial(self._reader, shape, dtype, parts))
        elif array_class == _STRUCT_CLASS and set(shape) == {1} and depth < _MAX_DEPTH:
            width, names = islice(elements, 2)
            step, text = self._words(width)[0], names.data.read(0, _MAX_NAME_BYTES)
            for start, field in zip(range(0, len(text), step or 1), elements, strict=False):
                yield from self._arrays(field.data, f"{name}.{_text(text[start : start + step])}", depth + 1)

    def _reader(self, shape: tuple[int, ...], dtype: np.dtype, parts: list[_Element], axes: Axes) -> Reader:
        wanted = 2 if dtype.kind in "cV" else 1
        if len(parts) < wanted or any(part.type not in _TYPES for part in parts):
            raise InputError(f"{self._span.name} is cut off or damaged: an array lacks its numbers")
        arrays = [
            FileArray(part.data, np.dtype(self._order + _TYPES[part.type]), shape, fortran=True)
            for part in parts[:wanted]
        ]

        def window(axis: int, start: int, stop: int) -> np.ndarray:
            planes = [array.window(axis, start, stop) for array in arrays]
            block = np.empty_like(planes[0], dtype)
            with np.errstate(over="ignore", invalid="ignore"):
                if dtype.kind == "c":
                    block.real, block.imag = planes
                elif dtype.names:
                    block["real"], block["imag"] = planes
                else:
                    block[...] = planes[0]
            return block

        samples = min(array.whole_samples(axes.time, self._request) for array in arrays)
        return WindowReader(window, shape, axes, samples)


def _text(raw: bytes) -> str:
    return raw.partition(b"\0")[0].decode(errors="replace")


def _inflated(packed: Span) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    for start in range(0, packed.size, _CHUNK_BYTES):
        pending = packed.read(start, _CHUNK_BYTES)
        while pending and not inflater.eof:
            yield inflater.decompress(pending, _CHUNK_BYTES)
            pending = inflater.unconsumed_tail
    yield inflater.flush()


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, IndexError, struct.error, zlib.error) as error:
        raise InputError(f"{name} is a damaged MAT-file: {error}") from None


def open_recording(path: Path, request: Request) -> Recording:
    """The recording in a MAT-file of level 5."""
    file = _File(request.open(path), request)
    with _reading(str(path)):
        variables = list(islice(file.variables(), MAX_VARIABLES))
    return array_recording(str(path), "MAT-file", variables, request)
