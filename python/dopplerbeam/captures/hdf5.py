"""HDF5 files, which include MATLAB's of version 7.3."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from ..support.errors import InputError
from . import digital_rf
from .arrays import MAX_VARIABLES, Axes, Variable, WindowReader, array_recording
from .recording import Reader, Recording, Request

# Enough for a chunk of every channel, so that none is decompressed twice.
_CHUNK_CACHE_BYTES = 96 << 20
_CHUNK_CACHE_SLOTS = 10_007
_MAX_CHUNK_BYTES = 1 << 30


def open_recording(path: Path, request: Request) -> Recording:
    """The recording in one dataset of an HDF5 file."""
    matlab = request.open(path).read(0, 6) == b"MATLAB"
    variables: list[Variable] = []

    def visit(name: str | bytes, item: h5py.HLObject) -> bool | None:
        if (
            isinstance(item, h5py.Dataset)
            and isinstance(name, str)
            and not (matlab and _internal(name, item))
        ):
            # MATLAB stores its axes in reverse, and a struct as a group.
            shape = tuple(item.shape or ())[:: -1 if matlab else 1]
            name = name.replace("/", ".") if matlab else name
            variables.append(Variable(name, shape, item.dtype, partial(_reader, path, item, shape, matlab)))
        return len(variables) >= MAX_VARIABLES or None

    with _reading(path):
        file = h5py.File(
            path, "r", locking=False, rdcc_nbytes=_CHUNK_CACHE_BYTES, rdcc_nslots=_CHUNK_CACHE_SLOTS
        )
        request.resources.enter_context(file).visititems(visit)  # It follows no link to another file.
        stretch = digital_rf.first_sample(path, file, {variable.name for variable in variables})
        kind = "MAT-file (v7.3)" if matlab else "HDF5 file" if stretch is None else "Digital RF file"
        return replace(array_recording(str(path), kind, variables, request), stretch=stretch)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, RuntimeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"cannot read {path} as HDF5: {error}") from None


def _internal(name: str, dataset: h5py.Dataset) -> bool:
    """Whether it is MATLAB's bookkeeping, text, or the stand-in for an empty array."""
    if name.startswith("#") or "MATLAB_empty" in dataset.attrs:
        return True
    return dataset.attrs.get("MATLAB_class") in (b"char", b"logical", "char", "logical")


def _reader(path: Path, dataset: h5py.Dataset, shape: tuple[int, ...], reverse: bool, axes: Axes) -> Reader:
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{path}: {dataset.name} keeps its samples in other files; name those instead")
    if not dataset.id.get_storage_size():
        raise InputError(f"{path}: {dataset.name} was created, but no samples were written to it")
    if dataset.chunks and np.prod(dataset.chunks, dtype=float) * dataset.dtype.itemsize > _MAX_CHUNK_BYTES:
        raise InputError(f"{path}: {dataset.name} has chunks of over {_MAX_CHUNK_BYTES >> 30} GiB")

    def window(axis: int, start: int, stop: int) -> np.ndarray:
        index = [slice(None)] * len(shape)
        index[axis] = slice(start, stop)
        with _reading(path):
            return dataset[tuple(index[::-1])].T if reverse else dataset[tuple(index)]

    return WindowReader(window, shape, axes)
