"""Likelihood ratio tests on the samples around a frame, for what its known cells do not settle."""

import math

import numpy as np

from ..._native import sync as native
from ...model.link import Link
from .buffer import StreamBuffer
from .timeline import Step

LOWEST_NOISE = 0.01  # of the frame's power: frames fade by more than the known cells' residual may suggest
# Equal likelihood lies at half of the channel that follows. Doppler 0.4 leaves 0.6 of it over the half
# symbol between the two.
INTACT = 0.5 * 0.6
# The power of 16 samples on one antenna falls this far below its mean once in 1e5.
SILENT = 0.25


def holds_signal(
    link: Link, buffer: StreamBuffer, first: int, last: int, start: int, strength: float
) -> bool:
    """Whether samples `first` to `last` more likely have the power of the frame at `start` than its noise's.

    The level is that at which two Gaussian densities, of variances 1 and `noise`, are equal.
    """
    noise, anchor = min(max(1 - strength, LOWEST_NOISE), 1 - LOWEST_NOISE), link.known_cells.anchor
    symbol = buffer.read(*(start + link.format.starts[anchor : anchor + 2]).tolist())
    return _power(buffer.read(first, last)) > noise * math.log(noise) / (noise - 1) * _power(symbol)


def has_full_length(
    link: Link, buffer: StreamBuffer, first: int, step: Step, next_sample: int | None
) -> bool:
    """Whether a burst has the edges of the frame at `first`, one of which a loss at `step` would move."""
    taps, end = link.taps, first + link.frame_samples
    width = max(16, link.subcarriers // 4)
    if step.samples <= 2 * taps:
        return False  # echoes blur an edge by as much
    level, inside = _power(buffer.read(first, end)), min(step.samples - taps, width)

    def is_edge(inner: tuple[int, int], outer: tuple[int, int]) -> bool:
        silence = _power(buffer.read(*outer)) if outer[0] < outer[1] else level
        return silence < SILENT * level and _power(buffer.read(*inner)) > math.sqrt(silence * level)

    # A frame is found in step with its known cells, so a loss before their end moves its beginning.
    early = step.sample < first + link.format.starts[link.known_cells.reference.stop]
    if early and not is_edge((first, min(first + inside, step.sample)), (first - taps - width, first - taps)):
        return False
    last = end + taps + width
    return is_edge((end - inside, end), (end + taps, min(last, next_sample or last)))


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
