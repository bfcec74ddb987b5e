"""How a sample is stored, and how it becomes complex64."""

import re
from typing import Any, NamedTuple

import numpy as np

from ..support.errors import InputError

# UHD's names, and those that other recorders use as extensions.
_ALIASES = {
    "fc32": "cf32",
    "fc64": "cf64",
    "sc32": "ci32",
    "sc16": "ci16",
    "sc8": "ci8",
    "cs32": "ci32",
    "cs16": "ci16",
    "cs8": "ci8",
    "cfile": "cf32",
    "complex64": "cf32",
    "complex128": "cf64",
}
_DATATYPE = re.compile(r"([cr])(f32|f64|[iu]8|[iu]16|[iu]32)(?:_([lb]e))?")


class SampleType(NamedTuple):
    """A sample as `parts` numbers: I then Q, or one real value."""

    number: np.dtype
    parts: int = 2

    @property
    def size(self) -> int:
        """Bytes in a sample of one channel."""
        return self.number.itemsize * self.parts

    def __str__(self) -> str:
        order = {"<": "_le", ">": "_be", "|": ""}[self.number.str[0]]
        return f"{'c' if self.parts == 2 else 'r'}{self.number.kind}{8 * self.number.itemsize}{order}"


CF32 = SampleType(np.dtype("<f4"))


def find_sample_type(name: str) -> SampleType | None:
    """The type that a SigMF datatype or a UHD name spells. Without an order it is little-endian."""
    name = name.strip().lower().replace("-", "_")
    match = _DATATYPE.fullmatch(_ALIASES.get(name, name))
    if not match:
        return None
    shape, number, order = match.groups()
    code = f"{'>' if order == 'be' else '<'}{number[0]}{int(number[1:]) // 8}"
    return SampleType(np.dtype(code), 2 if shape == "c" else 1)


def sample_type(what: str, name: Any) -> SampleType:
    """As `find_sample_type`, but an unknown name is an error about `what`."""
    found = find_sample_type(name) if isinstance(name, str) else None
    if found is None:
        raise InputError(
            f"{what} cannot be {name!r:.60}. Choose from fc32, fc64, sc16, sc8, cu8, "
            "or a SigMF datatype such as ci16_be."
        )
    return found


def to_float(numbers: np.ndarray, out: np.ndarray) -> None:
    """Convert `numbers` into the float32 `out`. An integer type's range becomes -1 to 1."""
    if numbers.dtype.kind == "f":
        with np.errstate(over="ignore", invalid="ignore"):
            out[...] = numbers
        return
    half_range = 2.0 ** (8 * numbers.itemsize - 1)
    if numbers.dtype.kind == "u":
        # Wide integers lose their low bits in float32, so they are centred first.
        numbers = np.subtract(numbers, half_range, dtype=np.float32 if numbers.itemsize <= 2 else np.float64)
    np.multiply(numbers, np.float32(1 / half_range), out=out, dtype=np.float32, casting="unsafe")


def as_pairs(samples: np.ndarray) -> np.ndarray:
    """(..., 2) float32 view of I and Q of the complex64 `samples`."""
    return samples[..., None].view(np.float32)
