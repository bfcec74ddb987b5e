"""The coding of a transport block (TS 36.212, 5.1.2 and 5.3.2)."""

from functools import lru_cache

import numpy as np

from ...fec import turbo
from ...fec.crc import CRC24A, CRC24B
from .rate_matching import gather, turbo_map

_LARGEST_CODE_BLOCK = 6144
_CRC_BITS = 24


def segments(size: int) -> tuple[int, int]:
    """How many code blocks a transport block of `size` bits makes, and the bits of each.

    The standard's sizes are chosen so that the code blocks are equal and need no filler bits.
    """
    total = size + _CRC_BITS
    if total <= _LARGEST_CODE_BLOCK:
        return 1, total
    count = -(-total // (_LARGEST_CODE_BLOCK - _CRC_BITS))
    return count, total // count + _CRC_BITS


@lru_cache(32)
def places(size: int, cells: int, depth: int, ports: int, version: int) -> np.ndarray:
    """(cells · depth,) the place of each bit that is sent, among the flattened codewords (5.1.4.1.2)."""
    count, bits = segments(size)
    layers = min(ports, 2)
    share, longer = divmod(cells // layers, count)
    lengths = [layers * depth * (share + (n >= count - longer)) for n in range(count)]
    return np.concatenate(
        [turbo_map(bits, sent, version) + 3 * (bits + 4) * n for n, sent in enumerate(lengths)]
    )


def encode(data: bytes) -> np.ndarray:
    """(code blocks, K + 4, 3) the codewords of a transport block."""
    count, _ = segments(8 * len(data))
    blocks = CRC24A.attach(np.unpackbits(np.frombuffer(data, np.uint8))).reshape(count, -1)
    return np.array([turbo.encode(block) for block in (CRC24B.attach(blocks) if count > 1 else blocks)])


def soft_codewords(soft: np.ndarray, where: np.ndarray, size: int) -> np.ndarray:
    """(code blocks, K + 4, 3) float32, from soft bits and their `places`. Those of retransmissions add."""
    count, bits = segments(size)
    return gather(soft, where, count * (bits + 4)).reshape(count, bits + 4, 3)


def decode(codewords: np.ndarray) -> bytes | None:
    """The transport block in `soft_codewords`, if every CRC holds."""
    several = len(codewords) > 1
    parts = []
    for soft in turbo.quantise(codewords):
        data, passes = turbo.decode(soft, CRC24B if several else CRC24A)
        if not passes:
            return None
        parts.append(data[: -_CRC_BITS // 8] if several else data)
    whole = np.concatenate(parts)
    if several and CRC24A.remainder(np.unpackbits(whole)):
        return None
    return whole[: -_CRC_BITS // 8].tobytes()
