"""Frame synchronisation alone, and streams for it that owe nothing to the emulator."""

from itertools import pairwise

import numpy as np
from gnuradio.dopplerbeam.dsp.frames import ORIGIN
from gnuradio.dopplerbeam.dsp.sync import FrameSync
from helpers_link import noise


def find(link, samples, tags=(), cuts=(), start=None, notes=None):
    sync, origins, data = FrameSync(link, start, notes=notes), [np.empty(0, ORIGIN)], []
    edges = [0, *sorted(cuts), len(samples)]
    for first, last in [*pairwise(edges), (None, None)]:
        if first is None:
            batches = sync.flush()
        else:
            batches = sync.process(samples[first:last], [tag for tag in tags if first <= tag.sample < last])
        origins += [batch.origin for batch in batches]
        data += [frame.copy() for batch in batches for frame in batch.data]
    return np.concatenate(origins), np.array(data), sync.summary()


def matched(origin, starts, within):
    """How many of the true frames were found, after checking that nothing else was."""
    distances = abs(origin["sample"][:, None] - starts)
    assert (distances.min(axis=1) <= within).all()
    assert len(set(distances.argmin(axis=1))) == len(origin)
    return len(origin)


def stream(link, frames, *, first=0, gaps=0, **world):
    """(samples, antennas), and each frame's start and index. `gaps` is the longest, in samples."""
    rng, format = np.random.default_rng(world.get("seed", 0)), link.format
    half = 2 ** (format.bits[format.data_mask].astype(int) // 2)
    levels = 2 * rng.integers(half, size=(2, frames, format.data_cells)) - (half - 1)
    cells = np.where(half > 1, levels[0] + 1j * levels[1], rng.choice([-1, 1], levels.shape[1:]))
    cells /= np.where(half > 1, np.sqrt(2 * (half**2 - 1) / 3), 1)
    starts = np.cumsum(rng.integers(gaps + 1, size=frames)) + format.samples * np.arange(frames)
    sent = np.zeros(starts[-1] + format.samples, complex)
    sent[starts[:, None] + np.arange(format.samples)] = format.modulate(cells, first)
    return fade(link, sent, **world), starts, format.indices(first, frames)


def fade(link, sent, *, snr_db=20, doppler=0.05, offset=0.0, seed=0):
    """Plane waves from all around on uncalibrated antennas, with echoes that fill the link's taps."""
    rng, turns = np.random.default_rng(seed), 2j * np.pi * np.arange(len(sent)) / link.subcarriers
    delays = np.repeat(np.linspace(0, link.taps - 1, 5).round().astype(int), 3)
    cosines = np.cos(rng.uniform(0, np.pi, len(delays)))
    gains = np.exp(2j * np.pi * rng.random(len(delays)) - delays / link.taps)
    steering = np.exp(1j * np.pi * np.outer(cosines, np.arange(link.antennas)))
    steering *= rng.uniform(0.7, 1.3, link.antennas) * np.exp(2j * np.pi * rng.random(link.antennas))
    waves = [
        np.pad(sent, (delay, 0))[: len(sent)] * np.exp(turns * (offset + doppler * cosine))
        for delay, cosine in zip(delays, cosines, strict=True)
    ]
    samples = np.transpose(waves) @ (gains[:, None] * steering)
    level = np.sqrt(np.mean(abs(samples[sent != 0]) ** 2)) * 10 ** (-snr_db / 20)
    return (samples + level * noise(rng, *samples.shape)).astype(np.complex64)
