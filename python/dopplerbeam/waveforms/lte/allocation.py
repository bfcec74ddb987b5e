"""From an assignment's fields to resource blocks (TS 36.213, 7.1.6; TS 36.211, 6.2.3.2)."""

from functools import cache

import numpy as np

from .layout import Blocks

# For each width: the blocks in a group (Table 7.1.6.1-1), and the gaps (TS 36.211, Table 6.2.3.2-1).
GROUP_SIZES = {6: 1, 15: 2, 25: 2, 50: 3, 75: 4, 100: 4}
GAPS = {6: (3,), 15: (8,), 25: (12,), 50: (27, 9), 75: (32, 16), 100: (48, 16)}


def bitmap_bits(width: int) -> int:
    return -(-width // GROUP_SIZES[width])


def run_bits(count: int) -> int:
    """The bits that name any run among `count` blocks."""
    return (count * (count + 1) // 2 - 1).bit_length()


def type_0(width: int, field: int) -> Blocks:
    """A bit for each group of blocks, the lowest group first."""
    last = bitmap_bits(width) - 1
    blocks = tuple(block for block in range(width) if field >> last - block // GROUP_SIZES[width] & 1)
    return blocks, blocks


def type_1(width: int, field: int) -> Blocks:
    """A subset of the groups, whether to count from its top, and a bit for each of its blocks."""
    group = GROUP_SIZES[width]
    count = bitmap_bits(width) - (group - 1).bit_length() - 1
    subset = [block for block in range(width) if block // group % group == field >> count + 1]
    named = subset[-count:] if field >> count & 1 else subset[:count]
    blocks = tuple(block for place, block in enumerate(named) if field >> count - 1 - place & 1)
    return blocks, blocks


def run_value(count: int, run: range) -> int:
    """The resource indication value of a run among `count` blocks (7.1.6.3)."""
    if len(run) - 1 <= count // 2:
        return count * (len(run) - 1) + run.start
    return count * (count - len(run) + 1) + count - 1 - run.start


def run_of(count: int, value: int) -> range:
    """The inverse of `run_value`; empty for a value that names no run."""
    if value >= count * (count + 1) // 2:
        return range(0)
    extra, start = divmod(value, count)
    if start + extra >= count:
        extra, start = count - extra, count - 1 - start
    return range(start, start + extra + 1)


def localised(run: range) -> Blocks:
    return tuple(run), tuple(run)


def distributed(width: int, gap: int, run: range) -> Blocks:
    """The physical blocks of a run of virtual ones, for the first or second `gap`; none if it overruns."""
    places = distribution(width, gap)
    if run.stop > places.shape[1]:
        return (), ()
    even, odd = np.sort(places[:, run.start : run.stop]).tolist()
    return tuple(even), tuple(odd)


@cache
def distribution(width: int, gap: int) -> np.ndarray:
    """(2 slots, virtual blocks) the physical block of each."""
    distance, group = GAPS[width][gap], GROUP_SIZES[width]
    unit = 2 * distance if gap else 2 * min(distance, width - distance)
    rows = -(-unit // (4 * group)) * group
    filled = np.ones((rows, 4), bool)
    filled[rows - (4 * rows - unit) // 2 :, 1::2] = False
    # Virtual blocks are written row by row, and read column by column.
    even = (np.cumsum(filled.T).reshape(4, rows).T - 1)[filled]
    places = np.array([even, (even + unit // 2) % unit])
    places += (places >= unit // 2) * (distance - unit // 2)
    return np.concatenate([places + unit * n for n in range(width // unit if gap else 1)], axis=1)
