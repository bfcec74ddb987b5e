"""Bytes on disk: a file, or a part of one such as an archive's member."""

import errno
import io
import os
import shutil
import stat
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..support.errors import InputError
from ..support.files import writing


@dataclass(frozen=True)
class Span:
    """`size` bytes of `file`, from `offset`. `name` is for messages."""

    name: str
    file: io.FileIO | io.BytesIO
    offset: int
    size: int

    def part(self, start: int, size: int | None = None, name: str | None = None) -> "Span":
        """The bytes from `start`, as far as they go."""
        start = min(start, self.size)
        left = self.size - start
        return Span(
            name or self.name, self.file, self.offset + start, left if size is None else min(size, left)
        )

    def read(self, start: int, size: int) -> bytes:
        """Up to `size` bytes from `start`."""
        part = self.part(start, size)
        buffer = np.empty(part.size, np.uint8)
        part.read_into(0, buffer)
        return buffer.tobytes()

    def read_into(self, start: int, out: np.ndarray) -> None:
        """Fill the contiguous `out` with the bytes from `start`."""
        left = out.reshape(-1).view(np.uint8).data
        try:
            self.file.seek(self.offset + start)
            while len(left):  # One pass, unless the system cuts a read short.
                count = self.file.readinto(left)
                if not count:
                    raise InputError(f"{self.name} became shorter while it was read")
                left = left[count:]
        except OSError as error:
            raise InputError(f"cannot read {self.name}: {error.strerror}") from None


def open_span(path: Path, resources: ExitStack) -> Span:
    """The whole of a regular file, open until `resources` close."""
    try:
        mode = path.stat().st_mode
        if not stat.S_ISREG(mode):  # Opening a pipe could wait for ever.
            kind = "a folder; name the capture in it" if stat.S_ISDIR(mode) else "not a regular file"
            raise InputError(f"{path} is {kind}")
        file = resources.enter_context(io.FileIO(path))
    except OSError as error:
        cure = "; allow more with ulimit -n" if error.errno == errno.EMFILE else ""
        raise InputError(f"cannot read {path}: {error.strerror}{cure}") from None
    return Span(str(path), file, 0, os.fstat(file.fileno()).st_size)


def unpacked_span(name: str, size: int, chunks: Iterable[bytes], resources: ExitStack) -> Span:
    """At most `size` bytes of `chunks` in a nameless temporary file, so that they can be streamed."""
    folder = tempfile.gettempdir()
    if size > shutil.disk_usage(folder).free:
        raise InputError(
            f"{name} unpacks to {size >> 20} MiB, more than is free in {folder}; set TMPDIR elsewhere"
        )
    with writing(f"{name}, unpacked, into {folder}"):
        file = resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    for chunk in chunks:
        with writing(f"{name}, unpacked, into {folder}"):
            file.write(chunk[: size - file.tell()])
            file.flush()
        if file.tell() == size:
            break
    return Span(name, io.FileIO(file.fileno(), closefd=False), 0, file.tell())
