"""A frame's grid of cells: (symbols, subcarriers) complex64 in FFT order.

NaN marks a data cell, 0 an empty one, and any other value a known one. With a third axis in front, the
known values cycle over that many frames.
"""

import hashlib
import os
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..support import values
from ..support.errors import InputError

MIN_SUBCARRIERS = 4
MAX_SUBCARRIERS = 32768
MAX_SYMBOLS = 4096
MAX_CELLS = 1 << 22

# Chosen among its siblings for a low crest factor and evenly spread energy at common sizes.
_PILOT_LABEL = b"gr-dopplerbeam pilot 114"


def subcarrier_numbers(subcarriers: int) -> np.ndarray:
    """(subcarriers,) signed numbers in FFT order: 0, 1, ..., -1."""
    return (np.arange(subcarriers) + subcarriers // 2) % subcarriers - subcarriers // 2


def check_size(symbols: int, subcarriers: int) -> None:
    """Refuse a frame of too many cells, before anything is allocated for it."""
    if symbols * subcarriers > MAX_CELLS:
        raise InputError(f"{symbols} symbols of {subcarriers} subcarriers exceed {MAX_CELLS} cells a grid")


def built_in_grid(symbols: int, subcarriers: int, unused: Iterable[int]) -> np.ndarray:
    """The built-in pilot followed by data, with the `unused` subcarriers empty.

    The pilot is pseudo-random QPSK: a chirp would confuse delay with frequency. Stored captures
    depend on it, so it comes from a hash, which no library update can change.
    """
    check_size(symbols, subcarriers)
    quadrants = np.frombuffer(hashlib.shake_128(_PILOT_LABEL).digest(subcarriers), np.uint8) % 4
    grid = np.full((symbols, subcarriers), np.nan, np.complex64)
    grid[0] = np.exp(0.5j * np.pi * (quadrants + 0.5))
    grid[:, list(unused)] = 0
    return grid


def parse_unused(value: Any, subcarriers: int) -> tuple[int, ...]:
    """Sorted signed subcarrier numbers, from numbers or from text such as "-32..-27, 0"."""
    if isinstance(value, str):
        ranges = re.sub(r"\s*\.\.\s*", "..", value.strip("[]() "))
        value = [part for part in re.split(r"[,;\s]+", ranges) if part]
    elif isinstance(value, np.ndarray):
        value = value.ravel().tolist()
    elif not isinstance(value, list | tuple | set | range):
        value = [value]
    low, high = -(subcarriers // 2), (subcarriers - 1) // 2
    empty = np.zeros(subcarriers, bool)
    for entry in value:
        ends = entry.split("..", 1) if isinstance(entry, str) else [entry]
        first, last = (values.whole("a subcarrier in unused", ends[end], low, high) for end in (0, -1))
        if first > last:
            raise InputError(f"the range {entry} in unused runs backwards")
        empty[first - low : last + 1 - low] = True
    return tuple((np.flatnonzero(empty) + low).tolist())


def read_grid(source: Any) -> np.ndarray:
    """A checked copy of a grid, given as an array or as the path of a .npy file."""
    is_path = isinstance(source, str | os.PathLike)
    name = f"grid {source}" if is_path else "grid"
    try:
        cells = np.lib.format.open_memmap(source, mode="r") if is_path else np.asarray(source)
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    except Exception as error:  # NumPy's header parser raises many kinds.
        raise InputError(f"{name} is not a NumPy array of numbers: {error}") from None
    if cells.ndim not in (2, 3) or not len(cells) or cells.dtype.kind not in "cfi":
        raise InputError(
            f"{name} must be a complex array of shape (symbols, subcarriers) or "
            f"(frames, symbols, subcarriers), not {cells.dtype} of shape {cells.shape}"
        )
    values.whole(f"the number of rows (symbols) of {name}", cells.shape[-2], 2, MAX_SYMBOLS)
    values.whole(
        f"the number of columns (subcarriers) of {name}", cells.shape[-1], MIN_SUBCARRIERS, MAX_SUBCARRIERS
    )
    check_size(cells.size // cells.shape[-1], cells.shape[-1])
    with np.errstate(over="ignore"):
        grid = np.array(cells, np.complex64, order="C")
    data = np.isnan(grid)
    grid[data] = np.nan
    if np.isinf(grid).any():
        raise InputError(f"{name} holds an infinite cell")
    if data.ndim == 3 and (moved := (data != data[0]).any(axis=(1, 2))).any():
        raise InputError(
            f"frame {moved.argmax()} of {name} has its data cells (NaN) elsewhere than frame 0. Only known "
            "values may cycle; describe a pattern that moves as one longer frame."
        )
    if not data.any():
        raise InputError(f"{name} has no data cell; NaN marks one")
    return grid
