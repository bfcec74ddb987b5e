"""Members of tar and zip archives. None is ever written under its own name."""

import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from itertools import islice
from typing import IO, Any

from ..support.errors import InputError
from .recording import Request
from .spans import Span, unpacked_span

MAX_MEMBERS = 10_000
_CHUNK_BYTES = 1 << 20
_ZIP_HEADER_BYTES = 30  # then the member's name and extra field, whose lengths end the header
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError)


class Member:
    """A file in an archive. `offset` is where its bytes lie in the archive, or None if they are packed."""

    def __init__(
        self,
        archive: Span,
        name: str,
        size: int,
        offset: int | None,
        stream: Callable[[], Any],
        request: Request,
    ) -> None:
        self.name = f"{archive.name}/{name}"
        self._archive, self._size, self._offset = archive, size, offset
        self._stream = stream
        self._request = request
        self.span = cache(self._span)

    def head(self, size: int) -> bytes:
        """Its first bytes, without unpacking the rest."""
        with _unpacking(self._archive.name), self._stream() as stream:
            return stream.read(size)

    def _span(self) -> Span:
        if self._offset is not None:
            return self._archive.part(self._offset, self._size, self.name)
        with _unpacking(self._archive.name), self._stream() as stream:
            return unpacked_span(self.name, self._size, _chunks(stream), self._request.resources)


def archive_members(archive: Span, request: Request) -> dict[str, Member]:
    """The regular files of a zip or tar archive, by name. Links and devices are left out."""
    list_members = _zip_members if archive.read(0, 2) == b"PK" else _tar_members
    with _unpacking(archive.name):
        members = dict(islice(list_members(archive, request), MAX_MEMBERS + 1))
    if len(members) > MAX_MEMBERS:
        raise InputError(f"{archive.name} has more than {MAX_MEMBERS} members")
    return members


@contextmanager
def _unpacking(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (*_DAMAGE, RuntimeError, OverflowError) as error:  # RuntimeError: encrypted, or an unknown method.
        reason = str(error).partition("\n")[0].rstrip(":")
        raise InputError(f"cannot unpack {name}, which may be damaged or cut off: {reason}") from None


def _chunks(stream: IO[bytes]) -> Iterator[bytes]:
    return iter(partial(stream.read, _CHUNK_BYTES), b"")


def _zip_members(archive: Span, request: Request) -> Iterator[tuple[str, Member]]:
    opened = request.resources.enter_context(zipfile.ZipFile(archive.file))
    for info in opened.infolist():
        offset = None
        if info.compress_type == zipfile.ZIP_STORED and not info.flag_bits & 1:
            header = archive.read(info.header_offset, _ZIP_HEADER_BYTES)
            extra = int.from_bytes(header[-4:-2], "little") + int.from_bytes(header[-2:], "little")
            offset = info.header_offset + _ZIP_HEADER_BYTES + extra
        if not info.filename.endswith("/"):
            stream = partial(opened.open, info)
            yield info.filename, Member(archive, info.filename, info.file_size, offset, stream, request)


def _tar_members(archive: Span, request: Request) -> Iterator[tuple[str, Member]]:
    archive.file.seek(0)
    opened = request.resources.enter_context(tarfile.TarFile.open(fileobj=archive.file))
    plain = opened.fileobj is archive.file
    with suppress(tarfile.ReadError):  # An archive that is cut off still has its earlier members.
        for info in opened:
            if info.size < 0:
                raise ValueError(f"{info.name} has a negative size")
            if info.isreg():
                offset = info.offset_data if plain and not info.issparse() else None
                if offset is not None and offset + info.size > archive.size:
                    request.warn_cut_off(archive.name, f"within {info.name}")
                stream = partial(opened.extractfile, info)
                yield info.name, Member(archive, info.name, info.size, offset, stream, request)
