"""What the samples around a pilot say, for the rare cases that the pilot alone does not settle."""

import numpy as np

from ..._native import sync as native
from ...model.link import Link
from .window import Window

MAX_KNOWN_SYMBOLS = 8
# A stretch holds signal if its power lies this far, in decibels, from the frame's towards the noise's.
TOWARDS_NOISE = 0.75
LOWEST_NOISE = 0.01  # of the frame's power: frames fade by more than the pilot's residual may suggest
# The start of a symbol keeps at least this share of the channel that follows it, at any Doppler in use.
INTACT = 0.3
# A pilot's quarters differ in power by less than this, beyond what its own waveform does.
UNEVEN = 3.0


def known_symbols(link: Link) -> np.ndarray:
    """The first few symbols after the pilot that have known cells to compare with each other."""
    known = (np.nan_to_num(link.grid[1:]) != 0) & (link.grid[0] != 0)
    return 1 + np.flatnonzero(known.sum(axis=1) > 1)[:MAX_KNOWN_SYMBOLS]


def known_cell_match(link: Link, window: Window, track: native.Track, symbols: np.ndarray) -> float:
    """From 0 to 1: how well the known cells of `symbols` fit the channel that the pilot shows."""
    rows = np.concatenate([[0], symbols])
    samples = _read(link, window, track, (rows[-1] + 1) * link.symbol_samples)
    bodies = samples.reshape(-1, link.symbol_samples, link.antennas)[rows, link.cyclic_prefix :]
    cells = np.fft.fft(bodies, axis=1)
    known = np.nan_to_num(link.grid[rows])[..., None]
    expected = cells[0] * known[0].conj() * known[1:]
    received = cells[1:] * (expected != 0)
    # Each symbol may have its own common phase.
    fit = np.abs(np.sum(received * expected.conj(), axis=(1, 2))) ** 2
    most = np.sum(np.abs(received) ** 2, axis=(1, 2)) * np.sum(np.abs(expected) ** 2, axis=(1, 2))
    return float(fit.sum() / most.sum()) if most.any() else 0.0


def begins_intact(link: Link, window: Window, track: native.Track, head: int) -> bool:
    """Whether the frame's first `head` samples are its own, rather than what came before a gap."""
    samples = _read(link, window, track, link.symbol_samples)
    body = np.fft.ifft(link.grid[0])
    sent = np.concatenate([body[link.subcarriers - link.cyclic_prefix :], body])
    split = head + track.sample - track.start
    early, early_energy = _echoes(link, samples, sent, 0, split)
    late, late_energy = _echoes(link, samples, sent, split, split + link.subcarriers // 2)
    channel = late / np.maximum(late_energy, late_energy.max() / 2)
    return bool(np.vdot(channel, early).real >= INTACT * np.sum(np.abs(channel) ** 2 * early_energy))


def holds_signal(link: Link, window: Window, first: int, last: int, pilot: int, strength: float) -> bool:
    """Whether samples `first` to `last` are nearer in power to the symbol at `pilot` than to its noise."""
    level = max(1 - strength, LOWEST_NOISE) ** TOWARDS_NOISE
    return _power(window.read(first, last)) > level * _power(window.read(pilot, pilot + link.symbol_samples))


def is_uneven(link: Link, window: Window, body: int) -> bool:
    """Whether power changes more, in the symbol's body from sample `body` on, than a pilot's would."""
    seen, own = (
        [_power(quarter) for quarter in np.array_split(samples, 4)]
        for samples in (window.read(body, body + link.subcarriers), np.fft.ifft(link.grid[0]))
    )
    return max(seen) * min(own) > UNEVEN * min(seen) * max(own)


def _power(samples: np.ndarray) -> float:
    wide = samples.astype(np.complex128)
    return float(np.vdot(wide, wide).real) / max(len(samples), 1)


def _read(link: Link, window: Window, track: native.Track, count: int) -> np.ndarray:
    """(count, antennas) complex128 from the track's latest frame, without its frequency."""
    turns = track.look_frequency / link.subcarriers * np.arange(count)
    return window.read(track.start, track.start + count) * np.exp(-2j * np.pi * turns)[:, None]


def _echoes(
    link: Link, samples: np.ndarray, sent: np.ndarray, first: int, last: int
) -> tuple[np.ndarray, np.ndarray]:
    """Samples `first` to `last` correlated with `sent` (taps, antennas), and the energy sent (taps, 1)."""
    inside = np.zeros((len(sent), 1))
    inside[first:last] = 1

    def correlate(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        spectrum = np.fft.fft(a, 2 * len(b), axis=0) * np.fft.fft(b, 2 * len(b)).conj()[:, None]
        return np.fft.ifft(spectrum, axis=0)[: link.taps]

    return correlate(samples * inside, sent), correlate(inside, np.abs(sent) ** 2).real
