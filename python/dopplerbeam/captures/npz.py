"""NumPy's .npz files: a zip archive of .npy files."""

from pathlib import Path

from .archives import Member, archive_members
from .arrays import Variable, array_recording
from .npy import HEADER_BYTES, Header
from .recording import Recording, Request


def open_recording(path: Path, request: Request) -> Recording:
    """The recording in one array of a .npz file."""
    members = archive_members(request.open(path), request)
    variables = [
        _variable(name.removesuffix(".npy"), member, request)
        for name, member in members.items()
        if name.endswith(".npy")
    ]
    return array_recording(str(path), "NumPy archive", variables, request)


def _variable(name: str, member: Member, request: Request) -> Variable:
    header = Header(member.name, member.head(HEADER_BYTES))
    return Variable(
        name, header.shape, header.dtype, lambda axes: header.reader(member.span(), axes, request)
    )
