"""Arrays that view a file or a live source's queue. They never change, so keeping them takes no copy."""

import mmap
from contextlib import suppress

import numpy as np

from .._native import files


class Lasting(mmap.mmap):
    """Memory that stays as it is for as long as an array views it."""


class Mapping(Lasting):
    """A read-only part of a file. If it is lost, it reads as zeros, and its `guard` has `tripped`."""

    guard: files.Guard

    @classmethod
    def of(cls, descriptor: int, offset: int, size: int) -> "Mapping | None":
        """`size` bytes from `offset`, a multiple of the page size; None where the system refuses."""
        try:
            mapping = cls(descriptor, size, access=mmap.ACCESS_READ, offset=offset)
            mapping.guard = files.Guard(mapping)
        except (OSError, ValueError, RuntimeError):
            return None
        with suppress(OSError, AttributeError):
            # What is not cached yet then comes in large pages, which cost far less to map.
            mapping.madvise(mmap.MADV_HUGEPAGE)
        return mapping


def is_mapped(rows: np.ndarray) -> bool:
    """Whether contiguous `rows` are a slice of an array whose buffer is `Lasting`."""
    return isinstance(getattr(rows.base, "base", None), Lasting)


def joined(earlier: np.ndarray, later: np.ndarray) -> np.ndarray | None:
    """One view of both contiguous arrays, if `earlier` is mapped and `later` follows it there."""
    whole = earlier.base
    if whole is None or later.base is not whole or not is_mapped(earlier):
        return None
    offset = files.distance(whole, earlier)
    if offset + earlier.nbytes != files.distance(whole, later):
        return None
    return np.ndarray((len(earlier) + len(later), *earlier.shape[1:]), earlier.dtype, whole, offset)
