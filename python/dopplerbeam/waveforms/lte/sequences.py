"""The downlink's sequences (TS 36.211). Results are cached, and must not be changed."""

from functools import cache, lru_cache

import numpy as np

from .cell import Cell

SYNC_SUBCARRIERS = 62
GROUPS = 168
_GOLD_SKIP = 1600
_WIDEST = 110


def _recurrence(start: np.ndarray, taps: tuple[int, ...], length: int) -> np.ndarray:
    """(length,) bits with x(n + len(start)) = the sum of x(n + tap), modulo 2."""
    degree = done = len(start)
    bits = np.zeros(max(length, degree), np.uint8)
    bits[:degree] = start
    while done < length:
        # Squaring a binary polynomial doubles its exponents, so ever longer runs can be made at once.
        stride = 1 << (done // degree).bit_length() - 1
        count = min((degree - max(taps)) * stride, length - done)
        for tap in taps:
            source = done - (degree - tap) * stride
            bits[done : done + count] ^= bits[source : source + count]
        done += count
    return bits[:length]


@lru_cache(256)
def gold(seed: int, length: int) -> np.ndarray:
    """(length,) uint8: c(n) of clause 7.2, for c_init = `seed`."""
    first = _recurrence(np.arange(31) == 0, (0, 3), _GOLD_SKIP + length)
    second = _recurrence(seed >> np.arange(31) & 1, (0, 1, 2, 3), _GOLD_SKIP + length)
    return (first ^ second)[_GOLD_SKIP:]


@cache
def pss(sector: int) -> np.ndarray:
    """(62,) complex64: the Zadoff-Chu sequence of `sector` = PCI mod 3 (6.11.1.1)."""
    n = np.delete(np.arange(63), 31)
    return np.exp(-1j * np.pi * (25, 29, 34)[sector] * n * (n + 1) / 63).astype(np.complex64)


@cache
def sss(sector: int) -> np.ndarray:
    """(168, 2, 62) float32: for each PCI // 3, the sequences of subframes 0 and 5 (6.11.2.1)."""
    start = np.array([0, 0, 0, 0, 1])
    s, c, z = (1.0 - 2 * _recurrence(start, taps, 31) for taps in ((0, 2), (0, 3), (0, 1, 2, 4)))
    group, n = np.arange(GROUPS), np.arange(31)
    q = (group + (group // 30) * (group // 30 + 1) // 2) // 30
    m = group + q * (q + 1) // 2
    shifts = np.column_stack([m % 31, (m % 31 + m // 31 + 1) % 31])[..., None]
    even = s[(n + shifts) % 31] * c[(n + sector) % 31]
    odd = s[(n + shifts[:, ::-1]) % 31] * c[(n + sector + 3) % 31] * z[(n + shifts % 8) % 31]
    return np.stack([even, odd], axis=-1).reshape(GROUPS, 2, SYNC_SUBCARRIERS).astype(np.float32)


def reference_places(cell: Cell, port: int) -> tuple[np.ndarray, np.ndarray]:
    """A port's reference signals (6.10.1.2): their (rows,) symbols, and (rows, 2 · blocks) subcarriers."""
    slot = cell.symbols // 2
    if port < 2:
        symbols, shifts = [0, slot - 3, slot, 2 * slot - 3], np.array([0, 3, 0, 3]) + 3 * port
    else:
        symbols, shifts = [1, slot + 1], np.array([0, 3]) + 3 * port
    return np.array(symbols), (shifts[:, None] + cell.pci) % 6 + np.arange(0, cell.subcarriers, 6)


def reference_values(cell: Cell, port: int) -> np.ndarray:
    """(10 subframes, rows, 2 · blocks) complex64: the values at `reference_places` (6.10.1.1)."""
    symbols = tuple(reference_places(cell, port)[0].tolist())
    widest = _reference_rows(cell.pci, cell.extended_prefix, symbols)
    return widest[..., _WIDEST - cell.resource_blocks : _WIDEST + cell.resource_blocks]


@lru_cache(64)
def _reference_rows(pci: int, extended: bool, symbols: tuple[int, ...]) -> np.ndarray:
    slot, symbol = np.divmod(symbols, 6 if extended else 7)
    slots = 2 * np.arange(10)[:, None] + slot
    seeds = ((7 * (slots + 1) + symbol + 1) * (2 * pci + 1) << 10) + 2 * pci + (not extended)
    # c(n) is affine in the seed's bits, so 32 sequences give those of every cell and symbol.
    base = gold(0, 4 * _WIDEST)
    basis = np.array([gold(1 << bit, 4 * _WIDEST) ^ base for bit in range(31)], np.float32)
    bits = ((seeds[..., None] >> np.arange(31) & 1).astype(np.float32) @ basis + base) % 2
    return ((1 - 2 * bits) * np.float32(np.sqrt(0.5))).view(np.complex64)
