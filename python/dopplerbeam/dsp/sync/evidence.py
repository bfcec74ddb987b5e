"""Likelihood ratio tests on the samples around a frame, for what its known cells do not settle."""

import math

import numpy as np

from ..._native import sync as native
from ...model.link import Link
from .buffer import StreamBuffer

LOWEST_NOISE = 0.01  # of the frame's power: frames fade by more than the known cells' residual may suggest
# Equal likelihood lies at half of the channel that follows. Doppler 0.4 leaves 0.6 of it over the half
# symbol between the two.
INTACT = 0.5 * 0.6


def holds_signal(
    link: Link, buffer: StreamBuffer, first: int, last: int, start: int, strength: float
) -> bool:
    """Whether samples `first` to `last` more likely have the power of the frame at `start` than its noise's.

    The level is that at which two Gaussian densities, of variances 1 and `noise`, are equal.
    """
    noise, anchor = min(max(1 - strength, LOWEST_NOISE), 1 - LOWEST_NOISE), link.known_cells.anchor
    symbol = buffer.read(*(start + link.format.starts[anchor : anchor + 2]).tolist())
    return _power(buffer.read(first, last)) > noise * math.log(noise) / (noise - 1) * _power(symbol)


def begins_intact(link: Link, buffer: StreamBuffer, track: native.Track, head: int) -> bool:
    """Whether a frame's first `head` samples are its own, rather than the end of the frame before."""
    format = link.format
    if link.known_cells.is_preamble and link.known_cells.anchor == 0:
        return head >= format.bodies[0] + link.subcarriers // 2 or _preamble_intact(link, buffer, track, head)
    # Samples vanished from one of the two symbols that meet here, or from further inside its frame.
    last = track.sample + head - format.samples + int(format.starts[-2])
    own = _repetition(link, buffer, track.sample, int(format.prefixes[0]))
    return own >= _repetition(link, buffer, last, int(format.prefixes[-1]))


def _preamble_intact(link: Link, buffer: StreamBuffer, track: native.Track, head: int) -> bool:
    """Whether the head shows the channel that the rest of the preamble does."""
    body = np.fft.ifft(link.format.known[track.index, 0])
    sent = np.concatenate([body[link.subcarriers - link.format.prefixes[0] :], body])
    turns = np.exp(-2j * np.pi * track.tuning / link.subcarriers * np.arange(len(sent)))
    samples = buffer.read(track.start, track.start + len(sent)) * turns[:, None]
    # (taps, samples): what arrives by each tap.
    echoes = np.lib.stride_tricks.sliding_window_view(np.pad(sent, (link.taps - 1, 0)), len(sent))
    split = head + track.sample - track.start
    parts = slice(split), slice(split, split + link.subcarriers // 2)
    early, late = (echoes[:, part].conj() @ samples[part] for part in parts)
    early_energy, late_energy = (np.sum(np.abs(echoes[:, part, None]) ** 2, axis=1) for part in parts)
    channel = late / np.maximum(late_energy, late_energy.max() / 2)
    return bool(np.vdot(channel, early).real >= INTACT * np.sum(np.abs(channel) ** 2 * early_energy))


def _repetition(link: Link, buffer: StreamBuffer, first: int, prefix: int) -> float:
    """From 0 to 1: how alike a symbol's prefix and its end are."""
    samples = buffer.read(first, first + prefix + link.subcarriers).astype(np.complex128)
    early, late = samples[:prefix], samples[link.subcarriers :]
    return float(abs(np.vdot(early, late)) / (np.linalg.norm(early) * np.linalg.norm(late) or 1))


def _power(samples: np.ndarray) -> float:
    wide = samples.astype(np.complex128)
    return float(np.vdot(wide, wide).real) / max(len(samples), 1)
