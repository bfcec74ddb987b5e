"""Notices samples that are plainly of another type than stated.

Every test here needs strong evidence: refusing a good capture is worse than missing a bad one.
"""

import numpy as np

from ..support.errors import InputError
from .binary import BinaryReader
from .sample_types import SampleType

_WINDOWS = 4
_WINDOW_BYTES = 1 << 14
_MIN_VALUES = 256
_FLOATS = ("<f4", ">f4", "<f8", ">f8")
_INTEGERS = ("i1", "u1", "<i2", ">i2", "<u2", ">u2", "<i4", ">i4", "<u4", ">u4")
# Of a type's bits. Bytes out of place need them all, and Gaussian noise at a third of full scale 0.98 of 32.
_MOST_BITS = 0.985
_TINY, _HUGE = 1e-15, 1e15
# Shares of integers within a quarter of full scale: bytes out of place have 0.25.
_HOLLOW, _NOT_FLAT, _FLAT, _PEAKED = 0.05, 0.17, 0.31, 0.6
_UHD_NAMES = {"cf32_le": "fc32", "cf64_le": "fc64", "ci16_le": "sc16", "ci8": "sc8"}


def check_sample_type(reader: BinaryReader, cure: str) -> None:
    """Refuse a reader whose bytes cannot be what it takes them for."""
    check_bytes(reader.span.name, _probe(reader), reader.kind, cure)


def check_bytes(name: str, probe: np.ndarray, kind: SampleType, cure: str) -> None:
    """Refuse uint8 `probe`, from the samples of `name`, if it cannot be of this `kind`."""
    probe, stated = probe[: len(probe) // 16 * 16], kind.number
    other = _other_float(probe, stated)
    if other is None and stated.kind == "f":
        if not _wild(probe.view(stated)):
            return
        other = _first_float(probe)
        other = _best_integer(probe) if other is None else other
    elif other is None:
        suspect = _other_integer(probe, stated)
        if suspect is None and not _flat(probe.view(stated)):
            return
        best = _best_integer(probe)
        if (other := suspect if best is None or best == stated else best) is None:
            return
    seen = "no samples of any known type"
    if other is not None:
        found = str(SampleType(other, kind.parts))
        seen = f"another format, {found}" + (f" ({_UHD_NAMES[found]})" if found in _UHD_NAMES else "")
    raise InputError(f"{name} does not hold {kind} samples: its bytes look like {seen}; {cure}")


def _probe(reader: BinaryReader) -> np.ndarray:
    """Bytes from a few places of the longest run, each aligned for any type."""
    run = max(reader.runs, key=lambda run: run.samples)
    size = run.samples * reader.channels * reader.kind.size // 16 * 16
    starts = range(0, size, max(_WINDOW_BYTES, size // _WINDOWS // 16 * 16))
    windows = (reader.span.read(run.offset + start, min(_WINDOW_BYTES, size - start)) for start in starts)
    return np.frombuffer(b"".join(windows), np.uint8)


def _magnitudes(floats: np.ndarray) -> np.ndarray:
    """Without the values that mark missing samples: zero, infinity, and NaN as programs write it."""
    bits = floats.view(floats.dtype.str.replace("f", "u"))
    with np.errstate(invalid="ignore"):
        marks = (floats == 0) | (~np.isfinite(floats) & ((bits % 0x10000 == 0) | (~bits == 0)))
        return np.abs(floats[~marks].astype(np.float64))


def _wild(floats: np.ndarray) -> bool:
    """Other bytes, read as floats, are tiny and huge at once."""
    sizes = _magnitudes(floats)
    return len(sizes) >= _MIN_VALUES and bool(min(np.mean(sizes < _TINY), np.mean(~(sizes < _HUGE))) > 0.05)


def _varied(numbers: np.ndarray, distinct: int) -> bool:
    """Like a signal, and unlike a counter or a few fixed levels: many values, of both signs."""
    if len(numbers) < _MIN_VALUES or len(np.unique(numbers)) < distinct:
        return False
    return bool(min(np.mean(numbers > 0), np.mean(numbers < 0)) > 0.3)


def _moderate(floats: np.ndarray) -> bool:
    sizes = _magnitudes(floats)
    return len(sizes) >= _MIN_VALUES and bool(np.mean((sizes > _TINY) & (sizes < _HUGE)) > 0.98)


def _natural(floats: np.ndarray) -> bool:
    """Nearly all are of moderate size, and the two signs are about equally large."""
    if not _moderate(floats):
        return False
    floats = floats[np.isfinite(floats) & (floats != 0)].astype(np.float64)
    # Floats that came from a coarse converter have few levels, but the shape of noise.
    if not (_varied(floats, _MIN_VALUES // 2) or (_varied(floats, 8) and _bell(floats))):
        return False
    return abs(np.median(np.log2(floats[floats > 0])) - np.median(np.log2(-floats[floats < 0]))) < 1


def _holds_floats(probe: np.ndarray, number: np.dtype) -> bool:
    """I and Q are judged apart, because the halves of a round float64 are a zero and a float32."""
    return all(_natural(part) for part in probe.view(number).reshape(-1, 2).T)


def _first_float(probe: np.ndarray) -> np.dtype | None:
    """Pairs of float32 also pass for float64, so the narrower type is tried first."""
    return next((number for number in map(np.dtype, _FLOATS) if _holds_floats(probe, number)), None)


def _other_float(probe: np.ndarray, stated: np.dtype) -> np.dtype | None:
    found = _first_float(probe)
    if found is None or found == stated:
        return None
    # Some floats pass for others, as when Q is zero, though their I shows that they are as stated.
    if stated.kind == "f" and found.itemsize >= stated.itemsize and _moderate(probe.view(stated)[::2]):
        return None
    return found


def _centred(integers: np.ndarray) -> np.ndarray:
    """As shares of full scale, from -1 to 1."""
    half_range = 2.0 ** (8 * integers.itemsize - 1)
    return integers / half_range - (integers.dtype.kind == "u")


def _small_share(integers: np.ndarray) -> float:
    return float(np.mean(np.abs(_centred(integers)) < 0.25))


def _signal_like(integers: np.ndarray) -> bool:
    return _varied(_centred(integers), 8) and _small_share(integers) > _PEAKED


def _bell(numbers: np.ndarray) -> bool:
    """Often near zero, unlike a strong signal of constant envelope. Gaussian noise has a share of 0.38."""
    sizes = np.abs(numbers)
    return bool(np.mean(sizes < 0.5 * np.sqrt(np.mean(sizes**2))) > 0.25)


def _flat(integers: np.ndarray) -> bool:
    """Spread evenly, as bytes out of place are. A signal so loud would be clipped."""
    if len(integers) < _MIN_VALUES or not _NOT_FLAT < _small_share(integers) < _FLAT:
        return False
    return bool(np.mean((integers == integers.min()) | (integers == integers.max())) < _HOLLOW)


def _share_of_bits(integers: np.ndarray) -> float:
    """The share of its bits that a Gaussian of zero mean needs to describe a number."""
    centred = _centred(integers)
    if (
        len(centred) < _MIN_VALUES
        or not _bell(centred)
        or min(np.mean(centred > 0), np.mean(centred < 0)) < 0.1
    ):
        return np.inf
    used = int(np.bitwise_or.reduce(integers))
    step = (used & -used) * 2.0 ** (1 - 8 * integers.itemsize)  # A converter may fill only the upper bits.
    return float(np.log2(2 * np.pi * np.exp(1) * np.mean(centred**2) / step**2) / 2 / (8 * integers.itemsize))


def _best_integer(probe: np.ndarray) -> np.dtype | None:
    """The type that describes the bytes most briefly. In any other, some are low bytes, which are random."""
    rows = probe.reshape(-1, 16)
    probe = rows[(rows != rows[:, :1]).any(axis=1)].ravel()  # Padding says nothing about the type.
    shares = {number: _share_of_bits(probe.view(number)) for number in map(np.dtype, _INTEGERS)}
    best = min(shares, key=shares.__getitem__)
    return best if shares[best] < _MOST_BITS else None


def _twins(byte_pairs: np.ndarray) -> bool:
    """Bytes that were widened by a factor of 257 appear twice."""
    return bool(np.mean(np.abs(np.diff(_centred(byte_pairs))) <= 1 / 128) > 0.5)


def _holds_shorts(numbers: np.ndarray) -> bool:
    """The low bytes of int16 are flat, unless the signal is so weak that the high ones only hold its sign."""
    low, wide = numbers.view("i1")[::2], numbers.view("<i2")
    flat = _NOT_FLAT < _small_share(low) < _FLAT and np.mean(np.abs(_centred(low)) > 0.75) > _NOT_FLAT
    return bool(flat or np.mean(wide == low) > 0.8) and _signal_like(wide)


def _other_integer(probe: np.ndarray, stated: np.dtype) -> np.dtype | None:
    pairs = probe.view(stated).reshape(-1, 2)
    pairs = pairs[pairs.any(axis=1)]  # Padding says nothing about the type, and nor does clipping.
    if not len(pairs):
        return None
    small = _small_share(pairs)
    pairs = pairs[((pairs > pairs.min()) & (pairs < pairs.max())).all(axis=1)]
    if len(pairs) < _MIN_VALUES:
        return None
    numbers = pairs.ravel()
    if stated.itemsize == 1 and _holds_shorts(numbers):
        return np.dtype("<i2")
    if stated.itemsize == 2:
        large = numbers[np.abs(_centred(numbers)) > 1 / 64].view(np.uint8).reshape(-1, 2)
        for narrow in (large.view("i1"), large):  # A wide sample's low byte would be flat.
            if _signal_like(narrow[:, 0]) and _signal_like(narrow[:, 1]) and not _twins(narrow):
                return narrow.dtype
    resigned = np.dtype(stated.str.translate(str.maketrans("iu", "ui")))
    small = max(small, _small_share(numbers))
    for other, most in ((resigned, _HOLLOW), (stated.newbyteorder(), _FLAT)):
        if small < most and _signal_like(numbers.view(other)) and _bell(_centred(numbers.view(other))):
            return other
    return None
