"""From what the user named to an open capture."""

import os
from collections.abc import Sequence
from importlib import import_module
from itertools import pairwise
from pathlib import Path

from ..model.link import MAX_ANTENNAS
from ..model.link_keys import KEYS
from ..support import values
from ..support.errors import InputError, Notes
from . import digital_rf, file_meta, heimdall, sigmf_files
from .base import Capture
from .heimdall_frames import SYNC
from .recording import FileCapture, Recording, Request
from .sample_types import sample_type
from .selection import Paths, beside, expand, natural_key, parse_channels, path_names
from .stack import stack

# A module of this package, and the bytes with which its files begin.
_SIGNATURES = {
    "npy": (b"\x93NUMPY",),
    "npz": (b"PK\x03\x04",),
    "hdf5": (b"\x89HDF\r\n\x1a\n", b"MATLAB 7.3"),
    "mat": (b"MATLAB 5.0",),
    "wav": (b"RIFF", b"RF64", b"BW64"),
    "heimdall": (SYNC,),
}
_EXTENSIONS = {
    ".npy": "npy",
    ".npz": "npz",
    ".h5": "hdf5",
    ".hdf5": "hdf5",
    ".mat": "mat",
    ".wav": "wav",
    ".iqf": "heimdall",
}
_WITH_VARIABLES = ("npz", "hdf5", "mat")


def open_capture(
    paths: Paths,
    *,
    format: str | None = None,
    antennas: int | None = None,
    channels: str | Sequence[int] | None = None,
    variable: str | None = None,
    planar: bool = False,
    notes: Notes | None = None,
) -> Capture:
    """Open a recording of I/Q samples, or a live stream named tcp://HOST:PORT or heimdall://HOST:PORT.

    Args:
        paths: a path, or several that hold one capture's channels, perhaps as a pattern with *.
            They are taken in natural order.
        format: the sample type of raw files: fc32, fc64, sc16, sc8, cu8 or a SigMF datatype.
        antennas: the channels in an interleaved raw file or a live stream, which do not state them.
        channels: those to read, in order: numbers from 0, or text such as "0,2,7..4".
        variable: the array to read from a .mat, .npz or HDF5 file.
        planar: a raw file holds its channels one after another, not interleaved.
        notes: collects the warnings, which are also logged.
    """
    capture = open_any_capture(paths, format, antennas, channels, variable, planar, notes or Notes())
    if isinstance(capture, FileCapture) and capture._recording.real:
        capture.close()
        raise InputError(
            f"{capture._recording.name} holds real-valued samples, not complex IQ samples: "
            f"{capture.description[0]}"
        )
    return capture


def open_any_capture(
    paths: Paths,
    format: str | None,
    antennas: int | None,
    channels: str | Sequence[int] | None,
    variable: str | None,
    planar: bool,
    notes: Notes,
) -> Capture:
    """As `open_capture`, but real-valued samples are read too, with Q zero."""
    names = path_names(paths)
    request = Request(
        None if format is None else sample_type("format", format),
        None if antennas is None else values.whole("antennas", antennas, 1, MAX_ANTENNAS),
        None if variable is None else str(variable),
        notes,
        bool(planar),
    )
    if any("://" in name for name in names):
        return _open_live(names, request, channels)
    try:
        recording = _open_recording(names, request)
        if not recording.reader.samples:
            raise InputError(f"{recording.name} holds no whole sample")
        return FileCapture(recording, request, parse_channels(channels, recording.reader.channels))
    except BaseException:
        request.resources.close()
        raise


def main_files(paths: Paths) -> list[Path]:
    """One path for each recording, in natural order, however many of its files were named."""
    named = sorted((Path(match) for name in path_names(paths) for match in expand(name)), key=natural_key)
    for path, following in pairwise(named):
        if os.path.abspath(path) == os.path.abspath(following):
            raise InputError(f"{path} is named twice")
    return list(dict.fromkeys(sigmf_files.metadata_of(path) or _without_header(path) for path in named))


def _without_header(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == ".hdr" else path


def _open_live(names: list[str], request: Request, channels: str | Sequence[int] | None) -> Capture:
    url = names[0]
    if len(names) > 1 or not url.startswith(("tcp://", "heimdall://")):
        raise InputError(
            f"cannot open {' '.join(names)}: a live capture is one address, tcp://HOST:PORT or "
            "heimdall://HOST:PORT"
        )
    _warn_unused(url, "live", request)
    if url.startswith("tcp://"):
        stored = request.antennas or KEYS["antennas"].default
        capture = import_module(".zmq_stream", __package__).ZmqCapture(url, stored, notes=request.notes)
    else:
        capture = import_module(".heimdall_stream", __package__).HeimdallCapture(url, notes=request.notes)
    try:
        capture._select(parse_channels(channels, capture.channels))
    except InputError:
        capture.close()
        raise
    return capture


def _open_recording(names: list[str], request: Request) -> Recording:
    paths = main_files(names)
    for path in paths:
        digital_rf.refuse_folder(path)
    if len(paths) > 1 and all(heimdall.holds_frames(path) for path in paths):
        return heimdall.open_sequence(paths, request)  # Each frame already has every channel.
    if len(paths) > MAX_ANTENNAS + 1:
        raise InputError(f"{len(paths)} files are named; at most {MAX_ANTENNAS} channels can be read")
    if whole := sigmf_files.open_whole_array(paths, request):
        return whole
    request.file_per_channel = len(paths) > 1
    return stack(str(paths[0]), [_open_file(path, request) for path in paths], request.notes)


def _open_file(path: Path, request: Request) -> Recording:
    module = _format_of(path, request)
    _warn_unused(str(path), module, request)
    # Imported only when needed: h5py alone takes as long as the rest of the start-up.
    return import_module(f".{module}", __package__).open_recording(path, request)


def _format_of(path: Path, request: Request) -> str:
    if sigmf_files.is_sigmf(path):
        return "sigmf_files"
    span = request.open(path)
    if not span.size:
        raise InputError(f"{path} is empty")
    head = span.read(0, 16)
    for module, signatures in _SIGNATURES.items():
        if head.startswith(signatures):
            return module
    if file_meta.has_header(span) or beside(path, ".hdr"):
        return "file_meta"
    return _EXTENSIONS.get(path.suffix.lower(), "raw")


def _warn_unused(name: str, module: str, request: Request) -> None:
    if request.format and module not in ("raw", "sigmf_files", "file_meta"):
        request.notes.warn("format", f"format is for raw files, and is ignored for {name}")
    if request.planar and module != "raw":
        request.notes.warn("planar", f"planar is for raw files, and is ignored for {name}")
    if request.variable is not None and module not in _WITH_VARIABLES:
        request.notes.warn(
            "variable", f"variable is for .mat, .npz and HDF5 files, and is ignored for {name}"
        )
