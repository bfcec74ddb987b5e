"""From an emulated stream to frames: cut where they truly begin, or found as a live receiver finds them."""

import numpy as np

from ..channel import Emulation
from ..dsp.frames import ORIGIN, Frames, back_to_back, origins


def cut_frames(emulation: Emulation) -> tuple[Frames, np.ndarray]:
    """Every frame with perfect timing, and their (frames,) indices. Samples that are not finite become 0."""
    link, starts, samples = emulation.link, emulation.starts, emulation.samples
    if emulation.scenario.burst_every:
        samples = np.nan_to_num(samples, posinf=0, neginf=0)
    index = np.arange(len(starts))
    if len(samples) == len(starts) * link.frame_samples and (starts == index * link.frame_samples).all():
        return back_to_back(link, samples), index
    data = samples.take(starts[:, None] + np.arange(link.frame_samples), axis=0, mode="clip")
    return Frames(data, origins(starts), link.format), index


def find_frames(emulation: Emulation) -> tuple[Frames, np.ndarray]:
    """The frames that the Conditioner and Frame Sync deliver, and which sent frame each is; -1 for none."""
    from ..dsp.conditioner import Conditioner  # Most studies never need these.
    from ..dsp.sync import FrameSync

    link, starts = emulation.link, emulation.starts
    conditioner, sync = Conditioner(link), FrameSync(link)
    clean = np.concatenate(
        [conditioner.process(emulation.samples, emulation.tags).copy(), conditioner.flush()]
    )
    found = [
        Frames(batch.data.copy(), batch.origin, link.format) for batch in sync.process(clean, emulation.tags)
    ]
    found += sync.flush()
    origin = np.concatenate([np.empty(0, ORIGIN), *(batch.origin for batch in found)])
    data = np.concatenate([back_to_back(link, clean[:0]).data, *(batch.data for batch in found)])
    index = np.maximum(np.searchsorted(starts, origin["sample"] + link.subcarriers // 2) - 1, 0)
    near = np.abs(starts[index] - origin["sample"]) <= link.subcarriers // 2
    return Frames(data, origin, link.format), np.where(near, index, -1)
