"""The files that a run writes into its folder. They are valid after every batch."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._native import files as native
from ..dsp.frames import Columns
from ..support.errors import InputError
from ..support.files import claim_outputs, holding_folder, strict_json, write_whole, writing
from ..waveforms.base import FILES, Received

FORMAT_VERSION = 1
SYMBOLS, FRAMES, SUMMARY, REPORT = "symbols.npy", "frames.jsonl", "summary.json", "report.html"
NAMES = (SYMBOLS, FRAMES, SUMMARY, REPORT, *FILES)
_BUFFER_BYTES = 1 << 18  # so that many small batches take one write
_WIDE = {"i": np.int64, "u": np.uint64, "f": np.float64}


@contextmanager
def claimed_folder(
    folder: Path, overwrite: bool, inputs: Iterable[str | os.PathLike[str]] = ()
) -> Iterator[None]:
    """Make `folder` and keep other runs out of it. Refuses it if a run's files may not be replaced."""
    with holding_folder(folder):
        claim_outputs([folder / name for name in NAMES], overwrite, inputs)
        yield


class Results:
    """Writes into a folder that was claimed. An earlier run's files stay until the first write.

    Args:
        cells: data cells in a frame; None if they differ, and symbols.npy is then flat.
        files: the waveform's own, each with the bytes that it begins with.
    """

    def __init__(self, folder: Path, cells: int | None, files: Mapping[str, bytes]) -> None:
        self.folder = folder
        self._row = () if cells is None else (cells,)
        self._rows = 0
        self._beginnings = {SYMBOLS: self._header(), FRAMES: b"", **files}
        self._paths = {name: folder / name for name in self._beginnings}
        self._files: dict[str, BinaryIO] = {}
        self._whole = {name: len(content) for name, content in self._beginnings.items()}  # bytes
        self._failure: InputError | None = None

    @property
    def would_replace(self) -> bool:
        """Whether nothing is written yet, and an earlier run's files are there."""
        return not self._files and any(os.path.lexists(self.folder / name) for name in NAMES)

    def add(self, batches: Sequence[Received]) -> None:
        """Append frames' cells, their rows, and the bytes that they carried.

        If the disk fills, every file is cut back to the frames before these, and no more are taken.
        """
        if self._failure:
            raise self._failure
        try:
            self._write(batches)
        except InputError as error:
            self._failure = error
            for name, file in self._files.items():
                with suppress(OSError):
                    file.close()
                with suppress(OSError):
                    os.truncate(file.name, min(self._whole[name], os.path.getsize(file.name)))
            raise
        self._whole |= {name: file.tell() for name, file in self._files.items()}

    def _write(self, batches: Sequence[Received]) -> None:
        rows = self._rows
        for batch in batches:
            if len(batch.detections):
                cells = np.ascontiguousarray(batch.detections.cells, np.complex64)
                self._append(SYMBOLS, cells.data)
                self._append(FRAMES, json_lines(batch.columns))
                self._rows += len(cells) if self._row else cells.size
            for name, content in batch.files.items():
                if content:
                    self._append(name, content)
        self._flush()
        if self._rows > rows:
            with writing(self._paths[SYMBOLS]):
                os.pwrite(self._files[SYMBOLS].fileno(), self._header(), 0)

    def close(self, summary: dict[str, Any]) -> None:
        """Write summary.json, and close the other files."""
        self._begin()
        with writing(self.folder):
            for file in self._files.values():
                file.close()
        write_whole(self.folder / SUMMARY, strict_json(summary))

    def _begin(self) -> None:
        if self._files:
            return
        with writing(self.folder):
            for name in NAMES:
                (self.folder / name).unlink(missing_ok=True)
            self._files = {name: path.open("xb", _BUFFER_BYTES) for name, path in self._paths.items()}
        for name, content in self._beginnings.items():
            self._append(name, content)

    def _append(self, name: str, content: bytes | memoryview) -> None:
        self._begin()
        with writing(self._paths[name]):
            self._files[name].write(content)

    def _flush(self) -> None:
        for name, file in self._files.items():
            with writing(self._paths[name]):
                file.flush()

    def _header(self) -> bytes:
        return npy_header((self._rows, *self._row))


def npy_header(shape: tuple[int, ...]) -> bytes:
    """The header of a complex64 .npy file: always 128 bytes, so it can be rewritten as the file grows."""
    text = (
        repr({"descr": np.dtype(np.complex64).str, "fortran_order": False, "shape": shape}).ljust(117) + "\n"
    )
    return np.lib.format.magic(1, 0) + len(text).to_bytes(2, "little") + text.encode()


def json_lines(table: Columns) -> bytes:
    """A strict JSON object for each row. Floats have 7 digits, but for `time`, which has all."""
    columns = {name: np.asarray(column, _WIDE.get(column.dtype.kind)) for name, column in table.items()}
    return native.json_lines(columns, ("time",))
