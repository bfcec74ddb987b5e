"""The files that a run writes into its folder. They are valid after every batch."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..dsp.frames import Columns
from ..model.link import Link
from ..support.files import claim_outputs, strict_json, write_whole, writing

FORMAT_VERSION = 1
SYMBOLS, FRAMES, SUMMARY, PAYLOAD, REPORT = NAMES = (
    "symbols.npy",
    "frames.jsonl",
    "summary.json",
    "payload.bin",
    "report.html",
)


def claim_folder(folder: Path, overwrite: bool, inputs: Iterable[str | os.PathLike[str]] = ()) -> None:
    """Make `folder`, and refuse it if a run's files there may not be replaced."""
    claim_outputs([folder / name for name in NAMES], overwrite, inputs)


class Results:
    """Writes into a folder that was claimed, replacing every file of an earlier run."""

    def __init__(self, folder: Path, link: Link) -> None:
        self.folder = folder
        self._cells = link.data_cells
        self._count = 0
        with writing(folder):
            for name in NAMES:
                (folder / name).unlink(missing_ok=True)
            streamed = (SYMBOLS, FRAMES, PAYLOAD) if link.code != "none" else (SYMBOLS, FRAMES)
            self._files = {name: (folder / name).open("xb") for name in streamed}
        self._append(SYMBOLS, self._header())

    def add(self, cells: np.ndarray, table: Columns, payload: bytes) -> None:
        """Append (frames, data cells) complex64, their rows, and the bytes that they carried."""
        self._append(SYMBOLS, np.ascontiguousarray(cells).data)
        self._append(FRAMES, _json_lines(table).encode())
        if payload:
            self._append(PAYLOAD, payload)
        self._count += len(cells)
        with writing(self.folder / SYMBOLS):
            os.pwrite(self._files[SYMBOLS].fileno(), self._header(), 0)

    def close(self, summary: dict[str, Any]) -> None:
        """Write summary.json, and close the other files."""
        with writing(self.folder):
            for file in self._files.values():
                file.close()
        write_whole(self.folder / SUMMARY, strict_json(summary))

    def _append(self, name: str, content: bytes | memoryview) -> None:
        with writing(self.folder / name):
            self._files[name].write(content)
            self._files[name].flush()

    def _header(self) -> bytes:
        return npy_header((self._count, self._cells))


def npy_header(shape: tuple[int, int]) -> bytes:
    """The header of a complex64 .npy file: always 128 bytes, so it can be rewritten as the file grows."""
    text = (
        repr({"descr": np.dtype(np.complex64).str, "fortran_order": False, "shape": shape}).ljust(117) + "\n"
    )
    return np.lib.format.magic(1, 0) + len(text).to_bytes(2, "little") + text.encode()


def _json_lines(table: Columns) -> str:
    """A strict JSON object for each row; several times as fast as the json module."""
    fields, columns = [], []
    for name, column in table.items():
        kind = column.dtype.kind
        fields.append(f'"{name}": ' + ("%r" if name == "time" else "%.7g" if kind == "f" else "%s"))
        columns.append((np.where(column, "true", "false") if kind == "b" else column).tolist())
    line = "{" + ", ".join(fields) + "}\n"
    text = "".join([line % row for row in zip(*columns, strict=True)])
    return text.replace(": nan", ": null").replace(": inf", ": null").replace(": -inf", ": null")
