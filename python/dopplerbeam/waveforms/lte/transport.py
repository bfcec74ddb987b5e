"""The coding of a transport block (TS 36.212, 5.1.2 and 5.3.2)."""

from functools import lru_cache

import numpy as np

from ..._native import lte as kernels
from ...fec import turbo
from ...fec.crc import CRC24A, CRC24B, Crc
from .rate_matching import turbo_map

_LARGEST_CODE_BLOCK = 6144
_CRC_BITS, _CRC_BYTES = 24, 3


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
        [turbo_map(bits, sent, version) + 3 * (bits + 4) * n for n, sent in enumerate(lengths)],
        dtype=np.int32,
    )


def encode(data: bytes) -> np.ndarray:
    """(code blocks, K + 4, 3) the codewords of a transport block."""
    count, _ = segments(8 * len(data))
    whole = _checked(data, CRC24A)
    share = len(whole) // count
    blocks = [_checked(whole[n * share :][:share], CRC24B) for n in range(count)] if count > 1 else [whole]
    return np.array([turbo.encode(np.unpackbits(np.frombuffer(block, np.uint8))) for block in blocks])


def _checked(data: bytes, crc: Crc) -> bytes:
    return data + turbo.parity(data, crc).to_bytes(_CRC_BYTES, "big")


def soft_codewords(
    cells: np.ndarray, variances: np.ndarray, depth: int, scrambling: np.ndarray, where: np.ndarray, size: int
) -> np.ndarray:
    """(code blocks, K + 4, 3) float32 log-likelihood ratios by the max-log rule, positive for a 1.

    `scrambling` and `where`, the `places`, have an entry for each bit of the equalised `cells`. The results
    of retransmissions add.
    """
    count, bits = segments(size)
    return kernels.demodulate(cells, variances, depth, scrambling, where, count, bits + 4)


@lru_cache(32)
def coding(size: int) -> kernels.Transport:
    """For `size` bits. Its `decode` gives the transport block in `soft_codewords`, if every CRC holds."""
    count, bits = segments(size)
    crcs = (CRC24B if count > 1 else CRC24A).generator, CRC24A.generator
    return kernels.Transport(
        count, bits, *turbo.coefficients()[bits], turbo.windows(bits), *crcs, turbo.PASSES
    )
