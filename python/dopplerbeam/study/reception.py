"""An emulation through the receiver: its frames cut where they truly begin, or found as they are live."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from ..channel import Emulation
from ..dsp.frames import Detections, Frames, origins
from ..reception.detectors import kind_of
from ..reception.receiver import Receiver
from ..support.tags import Tag
from ..waveforms.base import Received


def receive_emulation(
    emulation: Emulation, method: str = "tracking", *, find: bool = False, **options: Any
) -> tuple[Detections, np.ndarray]:
    """`frames_of` the `batches_of` an emulation."""
    return frames_of(emulation, batches_of(emulation, method, find=find, **options))


def batches_of(emulation: Emulation, method: str, *, find: bool, **options: Any) -> list[Received]:
    """All that the receiver gives.

    With `find` the Conditioner and Frame Sync run; without it the receiver is told the timing.
    """
    if "told" in kind_of(method).options:
        options["told"] = partial(true_frequencies, emulation)
    timing = None if find else _TrueTiming(emulation)
    receiver = Receiver(emulation.link, method, timing, condition=find, trial=True, **options)
    return [*receiver.process(emulation.samples, emulation.tags), *receiver.flush()]


def frames_of(emulation: Emulation, batches: list[Received]) -> tuple[Detections, np.ndarray]:
    """The frames that came out, and which sent frame each is; -1 for none."""
    found = Detections.join(emulation.link, [batch.detections for batch in batches])
    return found, _sent_numbers(emulation, found.origin)


def true_frequencies(emulation: Emulation, origin: np.ndarray) -> np.ndarray:
    """(frames, 2) doppler, and the offset that is left in frames of this `origin`."""
    number = _sent_numbers(emulation, origin)
    return np.stack([emulation.doppler[number], emulation.offset[number] - origin["coarse_offset"]], 1)


def cut_frames(emulation: Emulation) -> Frames:
    """Every frame with perfect timing. Samples that are not finite become 0."""
    link, starts, samples = emulation.link, emulation.starts, emulation.samples
    if emulation.scenario.burst_every:
        samples = np.nan_to_num(samples, posinf=0, neginf=0)
    origin = origins(starts)
    origin["index"] = emulation.index
    shape = (len(starts), link.frame_samples, link.antennas)
    if samples.size == np.prod(shape) and (starts == link.frame_samples * np.arange(len(starts))).all():
        return Frames(samples.reshape(shape), origin, link.format)
    data = samples.take(starts[:, None] + np.arange(link.frame_samples), axis=0, mode="clip")
    return Frames(data, origin, link.format)


class _TrueTiming:
    """A framer that gives all of an emulation's frames at the stream's end."""

    def __init__(self, emulation: Emulation) -> None:
        self._emulation = emulation

    def process(self, samples: np.ndarray, tags: Iterable[Tag] = ()) -> list[Frames]:
        return []

    def flush(self) -> list[Frames]:
        return [cut_frames(self._emulation)]

    def summary(self) -> dict[str, Any]:
        return {"lost_frames": 0}


def _sent_numbers(emulation: Emulation, origin: np.ndarray) -> np.ndarray:
    """(frames,) the sent frame that begins within half a symbol of each; -1 for none."""
    starts, reach = emulation.starts, emulation.link.subcarriers // 2
    number = np.maximum(np.searchsorted(starts, origin["sample"] + reach) - 1, 0)
    return np.where(np.abs(starts[number] - origin["sample"]) <= reach, number, -1)
