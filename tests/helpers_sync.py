"""Frame synchronisation alone, and streams for it that owe nothing to the emulator."""

from itertools import pairwise

import numpy as np
from gnuradio.dopplerbeam import Link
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


def comb_link(rows, symbols, spacing, *, count=64, used=52, values=(0,), same=False, antennas=4, **keys):
    """Known cells `spacing` apart in the symbols `rows`, each from its own first subcarrier.

    Frames of the cycle with the same entry in `values` have the same known cells.
    """
    numbers = np.arange(used) - used // 2
    grid = np.zeros((len(values), symbols, count), complex)
    grid[..., numbers] = np.nan
    for frame, value in zip(grid, values, strict=True):
        for row, first in rows.items():
            places = numbers[first::spacing]
            turns = np.random.default_rng([value or 0, 0 if same else row]).integers(4, size=len(places))
            frame[row, places] = 1 if value is None else 1j ** (turns + 0.5)
    return Link(**({"grid": grid, "antennas": antennas, "cyclic_prefix": count // 4, "taps": 6} | keys))


def uneven_link():
    """A quarter of one symbol's cells are known, anywhere."""
    rng, grid = np.random.default_rng(0), np.full((3, 256), np.nan, complex)
    grid[1, rng.choice(256, 64, replace=False)] = 1j ** rng.integers(4, size=64)
    return Link(grid=grid, antennas=4, cyclic_prefix=32, taps=16)


LTE = {"count": 128, "used": 72, "cyclic_prefix": ([10] + [9] * 6) * 2}
FORMATS = {
    "late pilot": comb_link({2: 0}, 5, 1, cyclic_prefix=[20, 8, 12, 16, 9]),
    "cycling preamble": comb_link({0: 0}, 4, 1, values=range(3)),
    "long cycle": comb_link({0: 0}, 4, 1, values=range(200)),
    "comb": comb_link({1: 0, 4: 2}, 6, 4, modulation=["bpsk", "qpsk", "16qam"] * 2),
    "half-filled comb": comb_link({1: 0, 4: 2}, 6, 4, used=64, antennas=8, taps=8),
    "dense comb": comb_link({1: 0, 3: 1}, 6, 2, antennas=8),
    "repeated comb": comb_link({2: 0, 7: 0, 11: 0}, 14, 2, same=True),
    "equal values": comb_link({1: 0}, 4, 2, values=[None]),
    "comb in every symbol": comb_link(dict.fromkeys(range(6), 0), 6, 4),
    "lte": comb_link({0: 0, 4: 3, 7: 0, 11: 3}, 14, 6, values=range(10), **LTE),
    "diagonal": comb_link({s: 3 * (s % 4) for s in range(8)}, 8, 12, count=256, used=216, taps=28),
    "scattered": comb_link({s: 2 * s % 8 for s in range(8)}, 8, 8, used=56, taps=8),
    "value twice in the cycle": comb_link({1: 0}, 4, 2, values=[0, 0, 0, 1, 0, 2]),
    "uneven": uneven_link(),
    "no prefix": comb_link({1: 0}, 3, 2, values=range(6), cyclic_prefix=0, taps=1),
}
