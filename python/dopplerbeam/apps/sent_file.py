"""The file of sent cells behind `--sent`."""

import os

import numpy as np

from ..model.link import Link
from ..support.errors import InputError


class SentFile:
    """A .npy file of (frames, data cells), read in pieces. Calling it serves `ErrorCounter`."""

    def __init__(self, path: str | os.PathLike[str], link: Link) -> None:
        self._path = path
        cells = self._open()
        if cells.dtype.kind not in "cf" or cells.ndim != 2 or cells.shape[1] != link.data_cells:
            raise InputError(
                f"--sent {path} must be complex, of shape (frames, {link.data_cells}), "
                f"not {cells.dtype} of shape {cells.shape}"
            )
        self._layout = (cells.dtype, "r", cells.offset, cells.shape, "F" if np.isfortran(cells) else "C")

    def __call__(self, first: int, count: int) -> np.ndarray:
        # Mapped afresh each time, so that the pages already read do not pile up in memory.
        cells = np.array(np.memmap(self._path, *self._layout)[first : first + count], np.complex64)  # type: ignore[call-overload]
        if not np.isfinite(cells).all():
            raise InputError(f"--sent {self._path} holds cells that are not finite")
        return cells

    def _open(self) -> np.memmap:
        try:
            return np.lib.format.open_memmap(self._path, mode="r")
        except OSError as error:
            raise InputError(f"cannot read --sent {self._path}: {error.strerror}") from None
        except Exception as error:  # NumPy's header parser raises many kinds.
            raise InputError(f"--sent {self._path} is not a NumPy array of numbers: {error}") from None
