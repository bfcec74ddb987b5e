"""Rate matching as index maps (TS 36.212, 5.1.4).

Each map gives, for every bit that is sent, its place in a flattened (bits, 3) codeword. Indexing a codeword
with it matches the rate. Maps are cached, and must not be changed.
"""

from functools import lru_cache

import numpy as np

_COLUMNS = 32
# Table 5.1.4-1 reverses the five bits of a column's number. Table 5.1.4-2 starts from its middle.
_TURBO_COLUMNS = np.array([int(f"{column:05b}"[::-1], 2) for column in range(_COLUMNS)])
_CONVOLUTIONAL_COLUMNS = np.roll(_TURBO_COLUMNS, _COLUMNS // 2)


def _sub_block(count: int, columns: np.ndarray, shift: int = 0) -> np.ndarray:
    """The input that each output of the sub-block interleaver takes; negative for a dummy bit."""
    padded = -(-count // _COLUMNS) * _COLUMNS
    return (np.arange(padded).reshape(-1, _COLUMNS).T[columns].ravel() + shift) % padded - (padded - count)


def convolutional_interleaver(count: int) -> np.ndarray:
    """(count,) the input that each output takes (5.1.4.2.1)."""
    order = _sub_block(count, _CONVOLUTIONAL_COLUMNS)
    return order[order >= 0]


@lru_cache(64)
def convolutional_order(bits: int) -> np.ndarray:
    """(3 · bits,) int32: the circular buffer of a tail-biting codeword of so many `bits` (5.1.4.2.2)."""
    return (3 * convolutional_interleaver(bits) + np.arange(3)[:, None]).ravel().astype(np.int32)


@lru_cache(64)
def convolutional_map(bits: int, sent: int) -> np.ndarray:
    """(sent,) around and around that buffer."""
    return np.resize(convolutional_order(bits), sent)


@lru_cache(64)
def turbo_map(size: int, sent: int, version: int) -> np.ndarray:
    """(sent,) for a code block of `size` bits and a redundancy `version` (5.1.4.1.2).

    The circular buffer is whole, N_cb = K_w, as it is for a terminal whose soft buffer sets no limit.
    """
    order = _sub_block(size + 4, _TURBO_COLUMNS)
    parity = np.column_stack([3 * order + 1, 3 * _sub_block(size + 4, _TURBO_COLUMNS, 1) + 2])
    rows = len(order) // _COLUMNS
    buffer = np.roll(np.append(3 * order, parity), -rows * (24 * version + 2))
    return np.resize(buffer[buffer >= 0], sent)
