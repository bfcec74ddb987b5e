"""Downlink assignments on FDD: DCI formats 1, 1A and 1C (TS 36.212, 5.3.3.1; TS 36.213, 7.1.7)."""

from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from . import allocation
from .cell import SI_RNTI
from .layout import Blocks

HIGHEST_MCS = 28
# Table 5.3.3.1.2-1: sizes at which a message could be decoded from the wrong number of elements.
_AMBIGUOUS = (12, 14, 16, 20, 24, 26, 32, 40, 44, 56)
# Table 7.1.7.2.3-1: the transport blocks of format 1C, in bytes.
_COMPACT_BYTES = (
    *(5, 7, 9, 15, 17, 18, 22, 26, 28, 32, 35, 37, 41, 42, 49, 61),
    *(69, 75, 79, 87, 97, 105, 113, 125, 133, 141, 153, 161, 173, 185, 201, 217),
)


@dataclass(frozen=True)
class Assignment:
    """What a message says of a transport block.

    Attributes:
        depth: bits a cell.
        size: the block's bits; None in a retransmission that leaves them as they were.
        version: the redundancy version; None in format 1C, which leaves it to the schedule.
        process, new_data: the HARQ process, and the bit that toggles with each of its new blocks.
    """

    format: str
    blocks: Blocks
    mcs: int
    depth: int
    size: int | None
    version: int | None
    process: int = 0
    new_data: int = 0


@cache
def block_sizes() -> np.ndarray:
    """(27, 110) bits, by I_TBS and by resource blocks less one (Table 7.1.7.2.1-1)."""
    return np.loadtxt(Path(__file__).with_name("transport_block_sizes.csv"), int, delimiter=",")


def _compact_step(width: int) -> int:
    return 2 if width < 50 else 4


@cache
def _fields(format: str, width: int) -> dict[str, int]:
    """The bits of each field, in the order in which they are sent."""
    if format == "1C":
        steps = allocation.distribution(width, 0).shape[1] // _compact_step(width)
        return {"gap": int(width >= 50), "blocks": allocation.run_bits(steps), "mcs": 5}
    rest = {"mcs": 5, "process": 3, "new_data": 1, "version": 2, "power": 2}
    if format == "1A":  # With equal widths up and down, format 0 is the shorter and adds no padding.
        fields = {"downlink": 1, "distributed": 1, "blocks": allocation.run_bits(width), **rest}
        taken = set(_AMBIGUOUS)
    else:
        fields = {"type": int(width > 10), "blocks": allocation.bitmap_bits(width), **rest}
        taken = {*_AMBIGUOUS, message_bits("1A", width)}
    fields["padding"] = 0
    while sum(fields.values()) in taken:
        fields["padding"] += 1
    return fields


def message_bits(format: str, width: int) -> int:
    return sum(_fields(format, width).values())


def pack(format: str, width: int, **values: int) -> int:
    """A message, its first bit highest, with these fields, and zeros in the others."""
    values = {"downlink": 1, **values}
    message = 0
    for name, bits in _fields(format, width).items():
        message = message << bits | values.get(name, 0) % (1 << bits)
    return message


@lru_cache(256)
def unpack(format: str, width: int, rnti: int, message: int) -> Assignment | None:
    """Reads `message`, its first bit highest. None for an uplink grant, or an impossible assignment."""
    rest, field = message, {}
    for name, bits in reversed(_fields(format, width).items()):
        rest, field[name] = divmod(rest, 1 << bits)
    blocks, mcs = _blocks(format, width, rnti, field), field["mcs"]
    if not blocks[0] or field.get("padding") or field.get("downlink") == 0:
        return None
    if format == "1C":
        return Assignment(format, blocks, mcs, 2, 8 * _COMPACT_BYTES[mcs], None)
    if rnti == SI_RNTI:
        if mcs >= len(block_sizes()):
            return None
        return Assignment(
            format, blocks, mcs, 2, int(block_sizes()[mcs, 1 + field["power"] % 2]), field["version"]
        )
    if mcs > HIGHEST_MCS:  # Table 7.1.7.1-1
        depth, size = 2 * (mcs - HIGHEST_MCS), None
    else:
        step = (mcs >= 10) + (mcs >= 17)
        depth, size = 2 + 2 * step, int(block_sizes()[mcs - step, len(blocks[0]) - 1])
    return Assignment(format, blocks, mcs, depth, size, field["version"], field["process"], field["new_data"])


def _blocks(format: str, width: int, rnti: int, field: dict[str, int]) -> Blocks:
    value = field["blocks"]
    if format == "1":
        return (allocation.type_1 if field["type"] else allocation.type_0)(width, value)
    if format == "1C":
        step = _compact_step(width)
        run = allocation.run_of(allocation.distribution(width, field["gap"]).shape[1] // step, value)
        return allocation.distributed(width, field["gap"], range(step * run.start, step * run.stop))
    if not field["distributed"]:
        return allocation.localised(allocation.run_of(width, value))
    if width < 50:
        gap = 0
    elif rnti == SI_RNTI:
        gap = field["new_data"]
    else:
        gap, value = divmod(value, 1 << allocation.run_bits(width) - 1)
    return allocation.distributed(width, gap, allocation.run_of(width, value))
