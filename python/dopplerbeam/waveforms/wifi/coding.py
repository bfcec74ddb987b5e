"""From the SIGNAL field and the PSDU to data cells, and back from soft bits (17.3.4, 17.3.5).

Cells are in a frame format's order: symbol by symbol, and in FFT order within each.
"""

from functools import cache, lru_cache, reduce
from itertools import compress
from operator import xor
from typing import NamedTuple

import numpy as np

from ..._native import packets as kernels
from ..._native.wifi import descramble as _descramble
from ...fec.convolutional import TAIL_BITS, convolve, sent_outputs
from ...support.sharing import Threads, share
from .rates import DATA_SUBCARRIERS, LOWEST_RATE, RATES, Rate

LONGEST_PSDU = 4095
SCRAMBLER_PERIOD = 127
_SCRAMBLER_BITS = 7
_SERVICE_BITS = 16
_LENGTH_BITS = 12
_BY_SIGNAL = {rate.signal: rate for rate in RATES}


class Header(NamedTuple):
    """What the SIGNAL field says: the rate, and the PSDU's length in bytes."""

    rate: Rate
    length: int

    @property
    def message_bits(self) -> int:
        """Bits of the SERVICE field and the PSDU."""
        return _SERVICE_BITS + 8 * self.length

    @property
    def symbols(self) -> int:
        """Symbols of the DATA field (17.3.5.4)."""
        return -(-(self.message_bits + TAIL_BITS) // self.rate.data_bits)


@cache
def scrambler(seed: int) -> np.ndarray:
    """(127,) uint8: a period of x^7 + x^4 + 1 (17.3.5.5). The highest bit of `seed` is the oldest, x7."""
    bits = [seed >> place & 1 for place in reversed(range(_SCRAMBLER_BITS))]
    for _ in range(SCRAMBLER_PERIOD):
        bits.append(bits[-7] ^ bits[-4])
    sequence = np.array(bits[_SCRAMBLER_BITS:], np.uint8)
    sequence.flags.writeable = False
    return sequence


def encode_signal(header: Header) -> np.ndarray:
    """(48,) complex64: the SIGNAL field's cells (17.3.4)."""
    bits = [*header.rate.signal, 0, *(header.length >> place & 1 for place in range(_LENGTH_BITS))]
    labels = reduce(xor, compress(_signal_code(), [*bits, sum(bits) % 2]))
    return LOWEST_RATE.constellation.points.take(
        np.frombuffer(labels.to_bytes(DATA_SUBCARRIERS, "big"), np.uint8)
    )


@cache
def _signal_code() -> list[int]:
    """The code is linear. For each bit before the tail, a number whose 48 bytes are the cells' labels."""
    alone = np.eye(LOWEST_RATE.data_bits, dtype=np.uint8)[:-TAIL_BITS]
    return [int.from_bytes((_modulate(bits, LOWEST_RATE).real > 0).tobytes(), "big") for bits in alone]


def decode_field(cells: np.ndarray, variances: np.ndarray) -> list[int]:
    """The bits before the tail, in whole symbols that are coded as SIGNAL is."""
    return _demodulate(cells[None], variances[None], LOWEST_RATE, cells.size // 2 - TAIL_BITS)[0].tolist()


def decode_signals(cells: np.ndarray, variances: np.ndarray) -> list[Header | None]:
    """The headers in (frames, 48) cells. None unless its parity, rate, reserved bit and length are sound."""
    bits = _demodulate(cells, variances, LOWEST_RATE, LOWEST_RATE.data_bits - TAIL_BITS)
    return [_header(field.tobytes()) for field in bits]


@lru_cache(maxsize=256)
def _header(bits: bytes) -> Header | None:
    rate = _BY_SIGNAL.get(tuple(bits[:4]))
    length = sum(bit << place for place, bit in enumerate(bits[5:-1]))
    return None if rate is None or bits[4] or sum(bits) % 2 or not length else Header(rate, length)


def encode_data(psdu: bytes, rate: Rate, seed: int) -> np.ndarray:
    """(symbols * 48,) complex64: the DATA field's cells, scrambled from a `seed` of 1 to 127."""
    header = Header(rate, len(psdu))
    bits = np.unpackbits(np.frombuffer(bytes(_SERVICE_BITS // 8) + psdu, np.uint8), bitorder="little")
    return encode_scrambled(bits ^ _scrambling(seed, len(bits)), header)


def encode_scrambled(bits: np.ndarray, header: Header) -> np.ndarray:
    """(symbols * 48,) complex64: the cells of (message bits,) scrambled bits, with their tail and padding."""
    padded = _scrambling(_seed(bits), header.symbols * header.rate.data_bits)
    padded[: len(bits)] = bits
    padded[len(bits) : len(bits) + TAIL_BITS] = 0
    return _modulate(padded, header.rate)


def decode_scrambled(
    cells: np.ndarray, variances: np.ndarray, header: Header, threads: Threads | None = None
) -> np.ndarray:
    """(frames, message bits) uint8: the most likely bits in (frames, symbols * 48) cells, still scrambled."""
    return _demodulate(cells, variances, header.rate, header.message_bits, threads)


def descramble(bits: np.ndarray) -> list[bytes]:
    """The PSDUs in (frames, message bits) scrambled bits."""
    return _descramble(bits)


def _seed(scrambled: np.ndarray) -> int:
    """The SERVICE field begins with zeros, so it shows the scrambler's output. This runs that backwards."""
    bits = scrambled[:_SCRAMBLER_BITS].tolist()
    for _ in range(_SCRAMBLER_BITS):
        bits.insert(0, bits[6] ^ bits[2])
    return sum(bit << place for place, bit in enumerate(reversed(bits[:_SCRAMBLER_BITS])))


def _scrambling(seed: int, count: int) -> np.ndarray:
    return scrambler(seed)[None].repeat(count // SCRAMBLER_PERIOD + 1, axis=0).ravel()[:count]


@cache
def _places(depth: int) -> tuple[np.ndarray, np.ndarray]:
    """(48 * depth,) each: for a symbol's coded bits in turn, the bit of the label and the cell (17.3.5.7)."""
    count, group = DATA_SUBCARRIERS * depth, max(depth // 2, 1)
    k = np.arange(count)
    i = count // 16 * (k % 16) + k // 16
    j = group * (i // group) + (i + count - 16 * i // count) % group
    # The standard counts from the lowest frequency, and FFT order from the centre.
    return j % depth, (j // depth + DATA_SUBCARRIERS // 2) % DATA_SUBCARRIERS


def _modulate(bits: np.ndarray, rate: Rate) -> np.ndarray:
    outputs = convolve(bits[None]).reshape(-1, 2 * rate.data_bits)
    # With the symbols along the last axis, each step moves whole rows.
    planes = outputs.T[_carriers(rate)]
    labels = planes[0]
    for plane in planes[1:]:
        labels = labels + labels + plane
    return rate.constellation.points.take(labels.T).ravel()


@cache
def _carriers(rate: Rate) -> np.ndarray:
    """(depth, 48): which of the encoder's outputs in a symbol is each bit of each cell's label."""
    depth, _, sources = _interleaving(rate)
    return np.argsort(sources)[: depth * DATA_SUBCARRIERS].reshape(depth, DATA_SUBCARRIERS)


def _demodulate(
    cells: np.ndarray, variances: np.ndarray, rate: Rate, count: int, threads: Threads | None = None
) -> np.ndarray:
    """(frames, count): the bits before the tail."""
    shape = (len(cells), -1, DATA_SUBCARRIERS)
    cells = np.ascontiguousarray(cells, np.complex64).reshape(shape)
    variances = np.ascontiguousarray(variances, np.float32).reshape(shape)
    bits = np.empty((len(cells), count), np.uint8)
    share(threads, kernels.decode_symbols, _interleaving(rate), (cells, variances, bits), 2 * bits.size)
    return bits


@cache
def _interleaving(rate: Rate) -> tuple[int, float, np.ndarray]:
    """The constellation's bits and step, and each encoder output's place in a symbol's soft bits.

    An output that is punctured lies past them.
    """
    points = rate.constellation
    bit, cell = _places(points.bits)
    sent = sent_outputs(rate.code, rate.data_bits)
    sources = np.where(sent, (bit * DATA_SUBCARRIERS + cell)[np.cumsum(sent) - 1], len(bit))
    return points.bits, points.step, sources.astype(np.uint16)
