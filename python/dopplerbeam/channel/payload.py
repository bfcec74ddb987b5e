"""The emulator that a link calls for: with cells, our own packets, or a standard's waveform."""

from collections.abc import Iterable, Iterator
from itertools import chain, repeat

import numpy as np

from ..model.link import Link, require_link
from ..waveforms.native import PacketEncoder
from .emulator import CellSource, Emulator
from .scenario import Scenario, generator, scenario_for
from .standard_emulator import StandardEmulator

AnyEmulator = Emulator | StandardEmulator


def new_emulator(
    link: Link, scenario: Scenario | None, frames: int | None, messages: Iterable[bytes] | None = None
) -> AnyEmulator:
    """One that sends `messages`, or else random data; `frames` of them, or as many as the messages take."""
    scenario = scenario_for(require_link(link), scenario)
    if link.standard:
        return StandardEmulator(link, scenario, frames, messages)
    if messages is None and link.code == "none":
        return Emulator(link, scenario, frames)
    return Emulator(link, scenario, frames, cells=packet_cells(link, scenario, messages, frames is not None))


def random_messages(link: Link, scenario: Scenario) -> Iterator[bytes]:
    """What our own packets carry when they are given nothing: a message a frame, for ever."""
    return map(generator(scenario, "messages").bytes, repeat(PacketEncoder(link).room))


def packet_cells(link: Link, scenario: Scenario, messages: Iterable[bytes] | None, idle: bool) -> CellSource:
    """Frames that carry `messages`, and then empty packets if `idle`. None sends random bytes for ever."""
    encoder = PacketEncoder(link)
    if messages is None:
        messages = random_messages(link, scenario)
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
