"""NumPy's .npy files. Only the header is parsed, so nothing is ever unpickled."""

import io
import warnings
from pathlib import Path

import numpy as np

from ..support.errors import InputError
from .arrays import Axes, FileArray, Variable, WindowReader, array_recording
from .binary import BinaryReader, Run
from .recording import Reader, Recording, Request
from .sample_types import SampleType
from .spans import Span

HEADER_BYTES = 1 << 14  # NumPy itself refuses a longer header.


class Header:
    """What the first bytes of a .npy file say."""

    def __init__(self, name: str, head: bytes) -> None:
        stream = io.BytesIO(head)
        try:
            short = np.lib.format.read_magic(stream) == (1, 0)
            parse = np.lib.format.read_array_header_1_0 if short else np.lib.format.read_array_header_2_0
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # About headers that Python 2 wrote.
                self.shape, self.fortran, self.dtype = parse(stream)
        except Exception as error:  # NumPy's header parser raises many kinds.
            raise InputError(f"{name} is not a NumPy .npy file: {error!s:.200}") from None
        if min(self.shape, default=0) < 0:
            raise InputError(f"{name} is not a NumPy .npy file: its shape is {self.shape}")
        self.size = stream.tell()

    def reader(self, file: Span, axes: Axes, request: Request) -> Reader:
        """A reader of the array in `file`, which begins with this header."""
        data = file.part(self.size)
        array = FileArray(data, self.dtype, self.shape, fortran=self.fortran)
        reader = WindowReader(array.window, self.shape, axes, array.whole_samples(axes.time, request))
        interleaved = axes.channel is None or (axes.time < axes.channel) != self.fortran
        if self.dtype == np.complex64 and interleaved:  # It needs no conversion.
            return BinaryReader(
                data, SampleType(np.dtype(np.float32)), reader.channels, [Run(0, reader.samples)]
            )
        return reader


def open_recording(path: Path, request: Request) -> Recording:
    """The recording in a .npy file."""
    file = request.open(path)
    header = Header(file.name, file.read(0, HEADER_BYTES))
    variable = Variable("", header.shape, header.dtype, lambda axes: header.reader(file, axes, request))
    return array_recording(file.name, "NumPy file", [variable], request)
