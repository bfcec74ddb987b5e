"""From the SIGNAL field and the PSDU to data cells, and back from soft bits (17.3.4, 17.3.5).

Cells are in a frame format's order: symbol by symbol, and in FFT order within each.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ..._native import packets as kernels
from ...fec.convolutional import TAIL_BITS, convolve, puncture, sent_outputs
from ...support.sharing import Pool, share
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
    parities = np.array([*bits, sum(bits) % 2], np.uint8) @ _signal_code()
    return LOWEST_RATE.constellation.points.take(parities % 2)


@cache
def _signal_code() -> np.ndarray:
    """(18, 48) uint8: the code is linear, and a row holds the cells' labels for one bit before the tail."""
    alone = np.eye(LOWEST_RATE.data_bits, dtype=np.uint8)[:-TAIL_BITS]
    return np.array([_modulate(bits, LOWEST_RATE).real > 0 for bits in alone], np.uint8)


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
    cells: np.ndarray, variances: np.ndarray, header: Header, pool: Pool | None = None
) -> np.ndarray:
    """(frames, message bits) uint8: the most likely bits in (frames, symbols * 48) cells, still scrambled."""
    return _demodulate(cells, variances, header.rate, header.message_bits, pool)


def descramble(bits: np.ndarray) -> list[bytes]:
    """The PSDUs in (frames, message bits) scrambled bits."""
    packed = np.packbits(bits, axis=1, bitorder="little")
    packed ^= _scrambling_bytes()[packed[:, 0] & SCRAMBLER_PERIOD, : packed.shape[1]]
    return [psdu.tobytes() for psdu in packed[:, _SERVICE_BITS // 8 :]]


@cache
def _scrambling_bytes() -> np.ndarray:
    """(128, bytes): what scrambles the longest message, by the first seven bits of that sequence."""
    seeds = range(SCRAMBLER_PERIOD + 1)
    periods = np.packbits(
        [_scrambling(seed, 8 * SCRAMBLER_PERIOD) for seed in seeds], axis=1, bitorder="little"
    )
    repeats = (_SERVICE_BITS // 8 + LONGEST_PSDU) // SCRAMBLER_PERIOD + 1
    return np.tile(periods[np.argsort(periods[:, 0] & SCRAMBLER_PERIOD)], repeats)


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
    depth = rate.constellation.bits
    coded = puncture(convolve(bits[None]), rate.code).reshape(-1, DATA_SUBCARRIERS * depth)
    planes = np.empty((depth, DATA_SUBCARRIERS, len(coded)), np.uint8)
    planes[_places(depth)] = coded.T
    labels = planes[0]
    for plane in planes[1:]:
        labels = labels << 1 | plane
    return rate.constellation.points.take(labels.T).ravel()


def _demodulate(
    cells: np.ndarray, variances: np.ndarray, rate: Rate, count: int, pool: Pool | None = None
) -> np.ndarray:
    """(frames, count): the bits before the tail."""
    shape, points = (len(cells), -1, DATA_SUBCARRIERS), rate.constellation
    cells = np.ascontiguousarray(cells, np.complex64).reshape(shape)
    variances = np.ascontiguousarray(variances, np.float32).reshape(shape)
    bits = np.empty((len(cells), count), np.uint8)
    common = (points.bits, points.step, _sources(rate))
    share(pool, kernels.decode_symbols, common, (cells, variances, bits), 2 * bits.size)
    return bits


@cache
def _sources(rate: Rate) -> np.ndarray:
    """For each of the encoder's outputs in a symbol, its place in the soft bits; past them if punctured."""
    bit, cell = _places(rate.constellation.bits)
    sent = sent_outputs(rate.code, rate.data_bits)
    return np.where(sent, (bit * DATA_SUBCARRIERS + cell)[np.cumsum(sent) - 1], len(bit)).astype(np.uint16)
