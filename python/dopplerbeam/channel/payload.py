"""Frames that carry packets, for the emulator to send."""

from collections.abc import Iterable, Iterator
from itertools import chain, repeat

import numpy as np

from ..model.link import Link
from ..waveforms.native import PacketEncoder
from .emulator import CellSource
from .scenario import Scenario, generator


def packet_cells(link: Link, scenario: Scenario, messages: Iterable[bytes] | None, idle: bool) -> CellSource:
    """Frames that carry `messages`, and then empty packets if `idle`. None sends random bytes for ever."""
    encoder = PacketEncoder(link)
    if messages is None:
        messages = map(generator(scenario, "messages").bytes, repeat(encoder.room))
    batches = encoder.batches(iter(messages))
    frames: Iterator[np.ndarray] = (
        chain(batches, map(encoder.idle, repeat(encoder.batch))) if idle else batches
    )
    held = np.empty((0, link.data_cells), np.complex64)

    def take(count: int) -> np.ndarray:
        nonlocal held
        while len(held) < count and (batch := next(frames, None)) is not None:
            held = np.concatenate([held, batch])
        taken, held = held[:count], held[count:]
        return taken

    return take
