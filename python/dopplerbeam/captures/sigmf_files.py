"""Where SigMF keeps a capture: a pair of files, a collection of pairs, or an archive of either."""

import os
import re
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from ..support.errors import InputError, Notes
from .recording import Recording, Request, check_channels
from .selection import beside, natural_key
from .sigmf_metadata import Fields, read_metadata
from .sigmf_recording import read_recording
from .spans import Span, open_span
from .stack import stack

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_ARCHIVE = re.compile(r"\.sigmf(\.(tar|gz|xz|bz2|zip|tar\.gz|tar\.xz))?$", re.IGNORECASE)

# Opens the file named by a stem and an extension, on disk or in an archive.
Opener = Callable[[Path, str], Span]


def is_sigmf(path: Path) -> bool:
    """Whether `path` is named as SigMF metadata, a collection or an archive."""
    return path.suffix.lower() in (META, COLLECTION) or bool(_ARCHIVE.search(path.name))


def metadata_of(path: Path) -> Path | None:
    """The SigMF file that describes `path`: a data file, or a name without its extension."""
    if not path.name or (is_sigmf(path) and os.path.lexists(path)):
        return None
    if path.suffix.lower() == DATA:
        return beside(path.with_suffix(""), META)
    if not os.path.isfile(path):
        stem = path.with_suffix("") if path.suffix.lower() == ".sigmf" else path
        return beside(stem, COLLECTION) or beside(stem, META) or beside(stem, ".sigmf")
    for candidate in filter(None, (beside(path.with_suffix(""), META), beside(path, META))):
        with suppress(InputError):
            if _peek(candidate, "global").text("core:dataset") == path.name:
                return candidate
    return None


def open_whole_array(paths: list[Path], request: Request) -> Recording | None:
    """The collection that `paths` stand for: all its members, or one that is only a part of the array."""
    members = {path for path in paths if path.suffix.lower() == META}
    others = set(paths) - members
    if not members or len(others) > 1 or any(path.suffix.lower() != COLLECTION for path in others):
        return None
    found = _collections_of(min(members))
    if len(paths) > 1:  # A pattern such as array* names the collection and its members.
        found = {
            path: listed
            for path, listed in found.items()
            if others <= {path} and members <= listed and (others or members == listed)
        }
    if len(found) != 1:
        return None
    (collection,) = found
    if len(paths) > 1:
        return open_recording(collection, request)
    fields = _peek(paths[0], "global")
    channels = fields.index("core:num_channels", 1) or 1
    if request.antennas == channels or 1 < channels >= (fields.index("spatial:num_elements") or 0):
        return None
    try:
        return open_recording(collection, request)
    except InputError as error:
        raise InputError(
            f"{error} (in {collection}, which lists {paths[0].name}; "
            f"to read that alone, give --antennas {channels})"
        ) from None


def _collections_of(member: Path) -> dict[Path, set[Path]]:
    """The collections beside `member` that list it, and the metadata files that each lists."""
    found = {}
    for path in member.parent.glob("*"):
        if path.suffix.lower() == COLLECTION:
            with suppress(InputError):  # A damaged neighbour must not make this recording unreadable.
                stems = _stems(_peek(path, "collection"), path.parent)
                listed = {beside(stem, META) or stem for stem in stems}
                if member in listed:
                    found[path] = listed
    stated = _peek(member, "global").text("core:collection") if len(found) > 1 else None
    return {path: found[path] for path in found if stated in (path.name, path.stem)} or found


def _peek(path: Path, section: str) -> Fields:
    with ExitStack() as resources:
        return read_metadata(open_span(path, resources)).section(section)


def open_recording(path: Path, request: Request) -> Recording:
    """The recording of a .sigmf-meta file, a .sigmf-collection file or an archive."""

    def on_disk(stem: Path, suffix: str) -> Span:
        return request.open((beside(stem, suffix) if suffix else None) or Path(f"{stem}{suffix}"))

    if _ARCHIVE.search(path.name):
        return _open_archive(path, request)
    metadata = read_metadata(request.open(path))
    if path.suffix.lower() == COLLECTION:
        return _open_collection(metadata, path.parent, on_disk, request)
    return _open_pair(metadata, path, on_disk, request)


def _open_pair(metadata: Fields, path: Path, opener: Opener, request: Request) -> Recording:
    fields = metadata.section("global")
    if dataset := fields.text("core:dataset"):
        data = opener(path.parent / _inside(dataset, metadata), "")
    elif fields.content.get("core:metadata_only") is True:
        raise InputError(f"{metadata.source} has no samples: it sets core:metadata_only")
    else:
        data = opener(path.with_suffix(""), DATA)
    return read_recording(metadata, data, request)


def _open_collection(metadata: Fields, folder: Path, opener: Opener, request: Request) -> Recording:
    fields = metadata.section("collection")
    fields.check_extensions(request.notes)
    stems = _stems(fields, folder)
    parts = [
        _open_pair(read_metadata(opener(stem, META)), Path(f"{stem}{META}"), opener, request)
        for stem in stems
    ]
    if (geometry := fields.positions()) is not None:
        _place_members(parts, geometry, fields.source, request.notes)
    recording = stack(fields.source, parts, request.notes)
    recording.description.insert(0, f"SigMF collection {fields.source}")
    return recording


def _place_members(parts: list[Recording], geometry: np.ndarray, source: str, notes: Notes) -> None:
    """A member's own geometry wins over the collection's, which its channel_index points into."""
    # The extension has a lone channel state the origin, which says nothing of the array.
    if all(part.positions is None or not part.positions.any() for part in parts):
        for part in parts:
            part.positions = None
    if len(geometry) != sum(part.reader.channels for part in parts):
        for part in parts:
            part.place(geometry, source, notes)
        return
    first = 0
    indexed = all(part.first_channel is not None for part in parts)
    for part in sorted(parts, key=lambda part: part.first_channel or 0) if indexed else parts:
        part.place(geometry[first : first + part.reader.channels], source, notes)
        first += part.reader.channels


def _stems(fields: Fields, folder: Path) -> list[Path]:
    stems = [folder / _stream_name(stream, fields) for stream in fields.array("core:streams")]
    check_channels(f"{fields.source}: core:streams", len(stems))
    if len(set(stems)) < len(stems):
        raise InputError(f"{fields.source}: core:streams names a recording twice")
    return stems


def _stream_name(stream: Any, fields: Fields) -> str:
    if isinstance(stream, dict):
        stream = stream.get("name")
    elif isinstance(stream, list) and stream:  # Before SigMF 1.2: [name, hash].
        stream = stream[0]
    if not isinstance(stream, str):
        raise InputError(f"{fields.source}: each of core:streams must have a name")
    return _inside(stream.removesuffix(META), fields)


def _inside(name: str, fields: Fields) -> str:
    """`name`, if it stays within the metadata's folder: a capture must not make us read other files."""
    path = PurePosixPath(name.replace("\\", "/"))
    if not path.name or path.is_absolute() or ".." in path.parts or not name.isprintable():
        raise InputError(f"{fields.source} names {name!r:.80}, which is not a file in its folder")
    return str(path)


def _open_archive(path: Path, request: Request) -> Recording:
    from .archives import archive_members  # tarfile and zipfile are slow to import.

    members = {Path(name): member for name, member in archive_members(request.open(path), request).items()}
    # macOS adds a "._" twin of every file.
    names = sorted((name for name in members if not name.name.startswith("._")), key=natural_key)

    def in_archive(stem: Path, suffix: str) -> Span:
        wanted = f"{stem}{suffix}".lower()
        found = [name for name in names if str(name).lower() == wanted]
        # An archive may keep each recording of a collection in a folder of its own.
        found = found or [name for name in names if name.name.lower() == Path(wanted).name]
        if len(found) != 1:
            raise InputError(f"{path} must hold one {stem}{suffix}, but holds {len(found)}")
        return members[found[0]].span()

    collections = [name for name in names if name.suffix.lower() == COLLECTION]
    if len(collections) == 1:
        metadata = read_metadata(members[collections[0]].span())
        return _open_collection(metadata, collections[0].parent, in_archive, request)
    metas = [name for name in names if name.suffix.lower() == META]
    if not metas:
        raise InputError(f"{path} holds no {META} file")
    check_channels(str(path), len(metas))
    parts = [_open_pair(read_metadata(members[name].span()), name, in_archive, request) for name in metas]
    if len(parts) > 1 and any(part.first_channel is None for part in parts):
        raise InputError(
            f"{path} holds several recordings ({', '.join(name.stem for name in metas)}) and no single "
            "collection that makes them an array; unpack it and name those that you want"
        )
    return stack(str(path), parts, request.notes)
