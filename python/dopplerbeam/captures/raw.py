"""Files that hold nothing but samples, as UHD's examples and GNU Radio's File Sink write them."""

from pathlib import Path

from ..model.link_keys import KEYS
from ..support.errors import InputError
from .binary import BinaryReader, run_to_end
from .layout import fits_better
from .plausibility import check_sample_type
from .recording import Recording, Request
from .sample_types import CF32, SampleType, find_sample_type
from .sigmf_files import DATA, META
from .spans import Span

_SNIFFED_BYTES = 1024
_OTHER_FILES = {
    b"\x1f\x8b\x08": "compressed with gzip; unpack it first",
    b"\xfd7zXZ\x00": "compressed with xz; unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it first",
    b"7z\xbc\xaf\x27\x1c": "a 7-Zip archive; unpack it first",
    b"\x89PNG\r\n": "a picture",
    b"%PDF-": "a PDF document",
    b"\x7fELF\x02": "a program",
    b"\x80\x04\x95": "a Python pickle, which is never loaded; save the array with numpy.save",
    b"\x80\x05\x95": "a Python pickle, which is never loaded; save the array with numpy.save",
}


def open_recording(path: Path, request: Request) -> Recording:
    """The recording in a raw file: one channel of several files, or else all the channels."""
    span = request.open(path)
    _refuse_other_files(path, span, request)
    kind, origin = _sample_type(path, request)
    channels = 1 if request.file_per_channel else request.antennas or KEYS["antennas"].default
    planar = request.planar and channels > 1
    if planar and not request.antennas:
        raise InputError(f"{path} does not state how many channels lie one after another; give --antennas")
    if planar and span.size % (channels * kind.size):
        raise InputError(
            f"{path} does not divide into {channels} channels of {kind} samples, so it is not known where "
            "each begins; it is cut off, or --antennas or --format is wrong"
        )
    runs = [run_to_end(span, 0, channels * kind.size, request)]
    reader = BinaryReader(span, kind, channels, runs, planar=planar)
    check_sample_type(reader, "give its type with --format")
    if request.antennas and fits_better(BinaryReader(span, kind, channels, runs, planar=not planar), reader):
        seen = "interleaved; leave out" if planar else "one after another, not interleaved; give"
        request.notes.warn("planar", f"{path} seems to hold its channels {seen} --planar")
    if not (request.file_per_channel or request.antennas):
        request.notes.warn(
            "raw channels",
            f"{path} does not state its channels, so the default of {channels} interleaved antennas is "
            "used; give --antennas",
        )
    order = "channels one after another" if planar else "interleaved channels"
    layout = f", {channels} {order}" if channels > 1 else ""
    return Recording(
        span.name,
        reader,
        [f"raw file {path}, {kind}{origin}{layout}"],
        real=kind.parts == 1,
        unlabelled=not request.file_per_channel,
    )


def _sample_type(path: Path, request: Request) -> tuple[SampleType, str]:
    """The type, and words that say where it comes from."""
    named = find_sample_type(path.suffix[1:])
    if request.format and named not in (None, request.format):
        request.notes.warn(
            "extension", f"{path} is read as {request.format}, though its extension says {named}"
        )
    if request.format:
        return request.format, ""
    return (named, " (by its extension)") if named else (CF32, " (the default; see --format)")


def _refuse_other_files(path: Path, span: Span, request: Request) -> None:
    if path.suffix.lower() == DATA and not request.format:
        raise InputError(
            f"{path} lacks its metadata, {path.with_suffix(META)}; "
            "to read it as a raw file, give --format and --antennas"
        )
    head = span.read(0, _SNIFFED_BYTES)
    for signature, what in _OTHER_FILES.items():
        if head.startswith(signature):
            raise InputError(f"{path} is not a file of samples: it is {what}")
    if head[257:262] == b"ustar":
        raise InputError(f"{path} is a tar archive; unpack it, or name it .sigmf if it is a SigMF archive")
    # Quiet cu8 samples are printable too, but have no spaces or line ends.
    text = "".join(head.decode("utf-8-sig", errors="replace").replace("\ufffd", "\0").split())
    if text.isprintable() and (b"\n" in head or b" " in head):
        raise InputError(f"{path} is not a file of samples: it is text")
