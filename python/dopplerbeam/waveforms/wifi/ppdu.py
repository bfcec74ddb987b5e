"""A packet on the air: its training fields and pilots (17.3.3, 17.3.5.9), as frame formats.

A frame begins after the short training field. Its symbols are the two long training symbols, SIGNAL, and
then the DATA field.
"""

from functools import cache, lru_cache

import numpy as np

from ..._native import wifi as kernels
from ...model.frame_format import FrameFormat
from .coding import LONGEST_PSDU, Header, encode_data, encode_signal, scrambler
from .rates import DATA_SUBCARRIERS, LOWEST_RATE, PREFIX, RATES, SUBCARRIERS, SYMBOL_SAMPLES, Rate

SHORT_FIELD_SAMPLES = 160
LONG_PREFIX = 2 * PREFIX
LONG_SYMBOLS = 2
HEADER_SYMBOLS = LONG_SYMBOLS + 1
HEADER_SAMPLES = SHORT_FIELD_SAMPLES + HEADER_SYMBOLS * SYMBOL_SAMPLES
PILOT_TONES = np.array([-21, -7, 7, 21])


def _spectrum(signs: str, spacing: int = 1) -> np.ndarray:
    """(64,) complex64 in FFT order, from signs that lie evenly about subcarrier 0."""
    spectrum = np.zeros(SUBCARRIERS, np.complex64)
    spectrum[spacing * (np.arange(len(signs)) - len(signs) // 2)] = ["-0+".index(sign) - 1 for sign in signs]
    return spectrum


SHORT_TRAINING = _spectrum("+-+--+0--++++", 4) * np.complex64(np.sqrt(13 / 6) * (1 + 1j))
LONG_TRAINING = _spectrum("++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++")
USED = LONG_TRAINING != 0
DATA = USED & ~np.isin(np.arange(SUBCARRIERS), PILOT_TONES % SUBCARRIERS)
# The pilots' polarity is the scrambler's sequence from all ones (17.3.5.10).
_POLARITIES = np.resize(1 - 2.0 * scrambler(0x7F), 1 + Header(LOWEST_RATE, LONGEST_PSDU).symbols)
_PILOTS = np.outer(_POLARITIES, [1, 1, 1, -1]).astype(np.float32)
_SHORT_FIELD = np.resize(np.fft.ifft(SHORT_TRAINING, norm="ortho"), SHORT_FIELD_SAMPLES).astype(np.complex64)


def packet_samples(header: Header) -> int:
    """Samples in a packet, with its short training field."""
    return HEADER_SAMPLES + header.symbols * SYMBOL_SAMPLES


def pilots(symbols: int) -> np.ndarray:
    """(symbols, `PILOT_TONES`) float32: their values from SIGNAL on."""
    return _PILOTS[:symbols]


@cache
def header_format(following: int = 0) -> FrameFormat:
    """A packet's beginning, whose data cells are those of SIGNAL and of `following` BPSK symbols."""
    return FrameFormat(*_layout(following, 1))


class PacketFormat(FrameFormat):
    """A whole packet. SIGNAL is known by now, so the data cells are those of the DATA field.

    Each packet may have another header, so it takes what it can from the longest of its constellation.
    """

    def __init__(self, header: Header) -> None:
        longest, symbols = _longest(header.rate.constellation.bits), header.symbols
        self.cycle, self.symbols, self.subcarriers = 1, HEADER_SYMBOLS + symbols, SUBCARRIERS
        self.samples, self.data_cells = self.symbols * SYMBOL_SAMPLES, symbols * DATA_SUBCARRIERS
        own = slice(self.symbols)
        self.prefixes, self.bits, self.data_mask = (
            longest.prefixes[own],
            longest.bits[own],
            longest.data_mask[own],
        )
        self.bodies, self.times = longest.bodies[own], longest.times[own]
        self.known = longest.known[:, own].copy()
        self.known[0, LONG_SYMBOLS][DATA] = encode_signal(header)
        self.known.setflags(write=False)


@lru_cache(maxsize=32)
def packet_format(header: Header) -> FrameFormat:
    return PacketFormat(header)


@cache
def _longest(depth: int) -> FrameFormat:
    symbols = max(Header(rate, LONGEST_PSDU).symbols for rate in RATES if rate.constellation.bits == depth)
    prefixes, known, bits = _layout(symbols, depth)
    bits[LONG_SYMBOLS] = 0
    return FrameFormat(prefixes, known, bits)


def modulate(psdu: bytes, rate: Rate, seed: int) -> np.ndarray:
    """(packet samples,) complex64 of mean power 52/64, for 1 to 4,095 bytes and a scrambler's `seed`."""
    format = packet_format(Header(rate, len(psdu)))
    packet = np.empty(SHORT_FIELD_SAMPLES + format.samples, np.complex64)
    packet[:SHORT_FIELD_SAMPLES] = _SHORT_FIELD
    cells = encode_data(psdu, rate, seed)
    kernels.modulate(format.known, format.bits, format.prefixes, cells, packet[SHORT_FIELD_SAMPLES:])
    return packet


def _layout(data_symbols: int, depth: int) -> tuple[list[int], np.ndarray, np.ndarray]:
    count = 1 + data_symbols
    known = np.zeros((1, LONG_SYMBOLS + count, SUBCARRIERS), np.complex64)
    known[0, :LONG_SYMBOLS] = LONG_TRAINING
    known[0][LONG_SYMBOLS:, PILOT_TONES] = pilots(count)
    bits = np.zeros(known.shape[1:], np.uint8)
    bits[LONG_SYMBOLS:] = DATA * depth
    return [LONG_PREFIX, 0] + [PREFIX] * count, known, bits
