"""Captures that are stored as arrays: which array, and which of its axes is which."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..support.errors import InputError, suggestion
from .binary import BinaryReader
from .plausibility import check_bytes, check_sample_type
from .recording import Reader, Recording, Request, check_channels
from .sample_types import SampleType, as_pairs, find_sample_type, to_float
from .spans import Span

_PAIR_FIELDS = (("r", "i"), ("re", "im"), ("real", "imag"), ("i", "q"))
_CURE = "whatever saved it was given the wrong type"
_LISTED = 20
_PROBED_SAMPLES = 8192
MAX_VARIABLES = 10_000

# The part of an array from `start` to `stop` along one axis: window(axis, start, stop).
Window = Callable[[int, int, int], np.ndarray]


class Axes(NamedTuple):
    """An array's axis of samples, its axis of channels, and its axis of I and Q."""

    time: int
    channel: int | None
    pair: int | None


@dataclass(frozen=True)
class Variable:
    """A named array. `open(axes)` gives its reader, and is called only for the one that is chosen."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    open: Callable[[Axes], Reader]

    @property
    def numeric(self) -> bool:
        """Whether it holds real numbers, complex numbers or records of I and Q."""
        return self.dtype.kind in "fiu" or self.complex

    @property
    def complex(self) -> bool:
        """Whether each element has both I and Q."""
        return self.dtype.kind == "c" or _pair_fields(self.dtype) is not None

    def __str__(self) -> str:
        kind = "I/Q records" if _pair_fields(self.dtype) else self.dtype.name
        return f"{self.name} ({' x '.join(map(str, self.shape)) or 'scalar'}, {kind})".strip()


class WindowReader:
    """Reads an array, a window of samples at a time."""

    def __init__(self, window: Window, shape: Sequence[int], axes: Axes, samples: int | None = None) -> None:
        self._window = window
        self._axes = axes
        self.channels = 1 if axes.channel is None else shape[axes.channel]
        self.samples = shape[axes.time] if samples is None else samples

    def read(self, start: int, out: np.ndarray) -> None:
        """Fill the contiguous (count, channels) complex64 `out` with the samples from `start`."""
        block = self._block(start, len(out))
        if block.dtype.kind == "c":
            with np.errstate(over="ignore", invalid="ignore"):
                out[...] = block[..., 0]
        elif fields := _pair_fields(block.dtype):
            to_float(block[fields[0]][..., 0], out.real)
            to_float(block[fields[1]][..., 0], out.imag)
        else:
            out.imag = 0
            to_float(block, as_pairs(out)[..., : block.shape[-1]])

    def check_sample_type(self, name: str) -> None:
        """Refuse I and Q that were taken for the wrong type before they were saved."""
        count = min(max(_PROBED_SAMPLES // self.channels, 1), self.samples)
        block = self._block((self.samples - count) // 2, count) if count else np.empty(0, bool)
        if block.dtype.kind == "c":
            block = np.ascontiguousarray(block).view(block.real.dtype)
        elif fields := _pair_fields(block.dtype):
            block = np.concatenate([block[field] for field in fields], axis=-1)
        if block.shape[-1] == 2 and find_sample_type(str(kind := SampleType(block.dtype))):
            probe = np.frombuffer(block.tobytes(), np.uint8)
            check_bytes(name, probe, kind, _CURE)

    def _block(self, start: int, count: int) -> np.ndarray:
        """(count, channels, 1 or 2) as stored."""
        block = self._window(self._axes.time, start, start + count)
        order = [axis for axis in self._axes if axis is not None]
        return np.moveaxis(block, order, range(len(order))).reshape(count, self.channels, -1)


class FileArray:
    """An array whose elements lie in a span, in C or Fortran order."""

    def __init__(self, span: Span, dtype: np.dtype, shape: tuple[int, ...], *, fortran: bool) -> None:
        self._span = span
        self._dtype = dtype
        self._fortran = fortran
        self._stored_shape = shape[::-1] if fortran else shape

    def window(self, axis: int, start: int, stop: int) -> np.ndarray:
        """The elements from `start` to `stop` along `axis`."""
        axis, rows, row_bytes, step = self._layout(axis)
        shape = list(self._stored_shape)
        shape[axis] = stop - start
        block = np.empty(shape, self._dtype)
        for index, row in enumerate(block.reshape(rows, -1)):
            self._span.read_into(index * row_bytes + start * step, row)
        return block.T if self._fortran else block

    def whole_samples(self, axis: int, request: Request) -> int:
        """How far along `axis` the file goes, with a warning if that is not to the end."""
        axis, rows, row_bytes, step = self._layout(axis)
        samples = max(self._span.size - (rows - 1) * row_bytes, 0) // step
        if samples >= self._stored_shape[axis]:
            return self._stored_shape[axis]
        if not samples:
            raise InputError(f"{self._span.name} is cut off before the first sample of its last channel")
        request.warn_cut_off(self._span.name, f"after {samples} of {self._stored_shape[axis]} samples")
        return samples

    def _layout(self, axis: int) -> tuple[int, int, int, int]:
        """The stored axis; the separate rows along it, and the bytes in each; the bytes in a step."""
        shape = self._stored_shape
        axis = len(shape) - 1 - axis if self._fortran else axis
        step = math.prod(shape[axis + 1 :]) * self._dtype.itemsize
        return axis, math.prod(shape[:axis]), shape[axis] * step, step


def array_recording(path: str, kind: str, variables: Sequence[Variable], request: Request) -> Recording:
    """The recording in the one of a file's `variables` that was asked for, or that can hold one."""
    variable = _choose(path, variables, request)
    label = f"{path}: {'variable ' if variable.name else 'array '}{variable}"
    axes = _axes(label, variable, request)
    where = "one channel" if axes.channel is None else f"channels on axis {axes.channel}"
    pairs = "" if axes.pair is None else f", I and Q on axis {axes.pair}"
    real = not variable.complex and axes.pair is None
    if real and axes.channel is not None and variable.shape[axes.channel] == 2:
        pairs = " (if they are one channel's I and Q, give --antennas 1)"
    reader = variable.open(axes)
    if isinstance(reader, WindowReader):
        reader.check_sample_type(label)
    elif isinstance(reader, BinaryReader):
        check_sample_type(reader, _CURE)
    return Recording(path, reader, [f"{kind} {label}, {where}{pairs}"], real=real)


def _pair_fields(dtype: np.dtype) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "fiu"}
    for first, second in _PAIR_FIELDS:
        if set(names) == {first, second}:
            return names[first], names[second]
    return None


def _long_axes(variable: Variable) -> list[int]:
    return [axis for axis, length in enumerate(variable.shape) if length != 1]


def _holds_iq(variable: Variable) -> bool:
    lengths = [variable.shape[axis] for axis in _long_axes(variable)]
    if not variable.numeric or not lengths or 0 in lengths:
        return False
    return variable.complex or (len(lengths) == 3 and 2 in lengths)


def _listing(variables: Sequence[Variable]) -> str:
    more = f" and {len(variables) - _LISTED} more" if len(variables) > _LISTED else ""
    return ", ".join(map(str, variables[:_LISTED])) + more


def _choose(path: str, variables: Sequence[Variable], request: Request) -> Variable:
    if not variables:
        raise InputError(f"{path} holds no array of numbers")
    if request.variable is not None and variables[0].name:
        by_name = {variable.name: variable for variable in variables}
        wanted = request.variable.strip("/")
        if wanted not in by_name:
            hint = suggestion(wanted, list(by_name)[: 10 * _LISTED])
            raise InputError(f"{path} has no array called {request.variable!r}. {hint}")
        return by_name[wanted]
    candidates = [variable for variable in variables if _holds_iq(variable)]
    candidates = candidates or [v for v in variables if v.numeric and _long_axes(v)] or list(variables)
    if len(candidates) == 1:
        return candidates[0]
    found = "several arrays that could be the capture" if _holds_iq(candidates[0]) else "no complex IQ array"
    raise InputError(f"{path} holds {found}; choose with --variable from: {_listing(candidates)}")


def _axes(label: str, variable: Variable, request: Request) -> Axes:
    shape, free = variable.shape, _long_axes(variable)
    if not variable.numeric:
        raise InputError(f"{label} does not hold numbers")
    if not free or 0 in shape:
        raise InputError(f"{label} holds no stream of samples")
    pair = None if variable.complex else _pair_axis(label, shape, free, request)
    free = sorted((axis for axis in free if axis != pair), key=lambda axis: -shape[axis])
    if len(free) > 2:
        raise InputError(f"{label} has too many axes: a capture has one of samples and one of channels")
    if len(free) == 1:
        return Axes(free[0], None, pair)
    if shape[free[0]] == shape[free[1]]:
        raise InputError(f"{label} is square, so it is ambiguous which axis is the channels")
    check_channels(label, shape[free[1]])
    return Axes(free[0], free[1], pair)


def _pair_axis(label: str, shape: tuple[int, ...], free: list[int], request: Request) -> int | None:
    twos = [axis for axis in free if shape[axis] == 2]
    if len(free) == 2:  # Two real columns are one channel's I and Q only if one channel is expected.
        return twos[-1] if twos and (request.antennas == 1 or request.file_per_channel) else None
    if len(free) != 3 or not twos:
        return None
    if len(twos) > 1 and twos[-1] != free[-1]:
        raise InputError(f"{label} is ambiguous: either axis of length 2 could be I and Q; put them last")
    return twos[-1]
