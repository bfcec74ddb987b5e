"""Finds wrongly wired channels by comparing their data with those of a sound one.

Antennas that fade apart still hear the same data, so over a symbol or so any two correlate at lags
within the echoes' spread. The *likeness* is that squared correlation, summed over those lags and
averaged over symbols, less what chance gives. It is near 1 at rest and at a high SNR. Symbols of known
cells are left out: they would match those of any other frame.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...model.link import Link
from ..sync import detect_pilots
from .meter import Reading
from .survey import Survey, survey
from .wiring import Wiring

# Segments compared in a first glance at all channels, and in a close look at the doubtful ones.
_GLANCE, _CLOSE_LOOK = 12, 96
_FEWEST_SEGMENTS = 6
_SHORTEST_SEGMENT = 64
# Segments that are not placed by frames hold preambles and the edges of bursts, which look this much alike.
_BLIND_DEVIATION = 0.05
_LOUD = 0.1  # of the loudest segment's power
# A likeness is clear at this many standard deviations. The search tries thousands of lags, so it needs more.
_CLEAR, _CLEAR_IN_SEARCH = 4.0, 7.0
# Below this share of the sound channels' likeness, a match is one of prefixes or scattered pilots.
_MATCH = 0.4
# The likeness that stands in for theirs when no two channels agree.
_USUAL = 0.4
# The search for a lag takes windows of this many samples, and this many samples in all.
_SEARCH_WINDOW, _SEARCH_BUDGET = 1 << 14, 1 << 19
_MOST_FAILURES = 3
_MOST_REFERENCES = 3
# Smaller lags are for the measurement of skew.
_LEAST_LAG = 3
# I and Q out of step keep the pilots' SNR below the first of these, or in a narrow band below the second.
# Between them, a channel is looked at if it has less than this share of the best one's.
_SLIPPED_SNR, _SLIPPED_SHARE = (5.0, 20.0), 0.3
_SURE_SNR = 10.0  # above which the usual likeness can be expected
_Q_LAGS = (-2, -1, 1, 2)
_IMPROVED, _BETTER_PILOTS, _WORSE_PILOTS = 1.25, 1.5, 0.25
# Known cells that explain this share of a channel's power show that it has a signal of its own.
_OWN_SIGNAL = 0.5
# Two receivers' noises differ by more than this share of their power, unless one is a copy.
_COPY_DIFFERENCE = 1e-7
_COPY_SAMPLES = 128


class _Likeness(NamedTuple):
    """(channels,) values with their standard deviation, and the mean lag of each."""

    value: np.ndarray
    deviation: np.ndarray
    lag: np.ndarray

    @property
    def clear(self) -> np.ndarray:
        return self.value > _CLEAR * self.deviation

    @property
    def in_step(self) -> np.ndarray:
        return self.clear & (abs(self.lag) < _LEAST_LAG - 0.5)


def survey_rewired(
    link: Link, block: np.ndarray, reading: Reading, wiring: Wiring, with_skew: bool = True
) -> tuple[Survey | None, Wiring]:
    """The survey of (samples, channels) once their wiring is mended, and that wiring.

    Args:
        reading: the block's.
        wiring: as it was known before.
    """

    def look(tried: Wiring) -> Survey | None:
        read = tried.as_read(reading)
        if tried.mended.any():  # It has gaps at its ends.
            read = replace(read, finite=np.minimum(read.finite, len(block) - 1))
        return survey(link, tried.applied(block), read, with_skew=with_skew)

    alive = ~reading.silent() & (reading.power > 0)
    sound = Wiring.sound(link.antennas)
    tried = wiring._replace(copies=sound.copies, foreign=sound.foreign)
    found = look(tried)
    more = _find_miswiring(link, tried.applied(block), found, alive)
    small = (abs(more.lags) <= _spread(link)) & ~more.mirrored & (more.q_lags == 0)
    if found is None:
        # Without frames, a small lag may be the air's, and nothing shows that a foreign channel came right.
        more.lags[small] = 0
        more.foreign[:] = wiring.foreign
    elif more.lags.any():
        # No move may spoil a channel's pilots. The air too makes small lags, so those must improve them.
        if moved := look(tried.with_more(more, alive)):
            harmed = moved.snr < np.where(small, _BETTER_PILOTS, _WORSE_PILOTS) * found.snr
            more.lags[harmed] = 0
        else:
            more.lags[:] = 0
    copied, wiring = wiring.copies, tried.with_more(more, alive)
    copies = find_copies(wiring.applied(block), alive & ~wiring.foreign)
    wiring = wiring._replace(copies=copies if found else np.where(copies < 0, copied, copies))
    return (found if wiring.same_as(tried) else look(wiring)), wiring


def _find_miswiring(link: Link, block: np.ndarray, found: Survey | None, alive: np.ndarray) -> Wiring:
    """What is wrong with the `alive` channels of (samples, channels), but for copies.

    Lags count from a sound channel's timing. With no frames `found`, only a majority can be sound.
    """
    wiring = Wiring.sound(link.antennas)
    comparer = _Comparer(link, block, found.starts if found else None)
    if alive.sum() < 2 or len(comparer.starts) < _FEWEST_SEGMENTS:
        return wiring
    # Only a channel that is the right way round shows the pilots well.
    snr = np.where(alive, found.snr if found else 0, -1)
    ranked = [channel for channel in np.argsort(-snr)[:_MOST_REFERENCES] if snr[channel] >= snr.max() / 2]
    if not ranked:
        return wiring
    poor = snr < np.clip(_SLIPPED_SHARE * snr.max(), *_SLIPPED_SNR)
    doubtful = alive & (poor | ~comparer.compare(ranked[0], _GLANCE).in_step)
    doubtful[ranked[0]] = False
    if not doubtful.any():
        return wiring

    segments = max(_CLOSE_LOOK * 8 // max(link.antennas, 8), 2 * _GLANCE)
    reference, plain = ranked[0], comparer.compare(ranked[0], segments)
    for other in ranked[1:]:
        if 2 * plain.in_step.sum() <= alive.sum():
            rival = comparer.compare(other, segments)
            if rival.in_step.sum() > plain.in_step.sum():
                reference, plain = other, rival
    if not found and 2 * plain.in_step.sum() <= alive.sum():
        return wiring
    others = alive & (np.arange(link.antennas) != reference)
    partners = plain.in_step & others
    usual = float(np.median(plain.value[partners])) if partners.any() else _USUAL
    imaged = comparer.compare(reference, segments, block.conj()).clear
    # A channel that is one symbol late matches a little, by its prefixes. Where all are faint, so may any be.
    expected = max(usual, _USUAL * (snr[reference] > _SURE_SNR))
    faint = plain.value + 2 * plain.deviation < _MATCH * expected
    suspects = np.flatnonzero(others & (imaged | faint | plain.clear & ~partners))

    failures = 0
    for channel in suspects[np.argsort(plain.value[suspects])]:
        if failures == _MOST_FAILURES:
            break
        column = block[:, channel]
        if match := comparer.search(reference, column, _MATCH * usual):
            wiring.lags[channel], wiring.q_lags[channel], wiring.mirrored[channel] = match
        else:
            wiring.foreign[channel] = bool(found) and not plain.clear[channel] and _has_frames(link, column)
            failures += 1
    wiring.lags[(abs(wiring.lags) < _LEAST_LAG) & (wiring.q_lags == 0)] = 0
    return wiring


def find_copies(block: np.ndarray, alive: np.ndarray) -> np.ndarray:
    """(channels,) the earlier channel that each of (samples, channels) repeats, noise and all; or -1."""
    copies = np.full(len(alive), -1)
    some = block[:: max(len(block) // _COPY_SAMPLES, 1) | 1][:, alive].astype(complex)
    some = some[np.isfinite(some).all(axis=1)]
    if min(some.shape[1], len(some) - _COPY_SAMPLES // 4) < 2:
        return copies
    centred = some - some.mean(axis=0)
    products = abs(centred.T @ centred.conj()) ** 2
    energies = np.sqrt(products.diagonal())
    same = products > (1 - _COPY_DIFFERENCE) * np.outer(energies, energies)
    # One path without noise makes all antennas alike, as do too few samples with any signal.
    if same.all() and not (len(same) == 2 and np.array_equal(*some.T)):
        return copies
    if np.count_nonzero(some, axis=0).min() >= _COPY_SAMPLES // 4:
        numbers = np.flatnonzero(alive)
        first = numbers[same.argmax(axis=0)]
        copies[numbers] = np.where((first < numbers) & same.any(axis=0), first, -1)
    return copies


class _Comparer:
    """Compares channels over segments that begin with the data symbols of frames at `frame_starts`.

    Without those, it takes the loudest segments.
    """

    def __init__(self, link: Link, block: np.ndarray, frame_starts: np.ndarray | None) -> None:
        self._block = block
        self._least_deviation = _BLIND_DEVIATION if frame_starts is None else 0.0
        self._spread = _spread(link)
        self._size = max(link.subcarriers, _SHORTEST_SEGMENT, 4 * self._spread)
        if frame_starts is None:
            segments = block[: len(block) // self._size * self._size].reshape(-1, self._size, link.antennas)
            powers = np.nan_to_num(np.median(np.var(segments[:, ::4], axis=1), axis=1))
            self.starts = self._size * np.flatnonzero(powers > _LOUD * powers.max(initial=0))
            return
        data = link.format.data_mask.sum(axis=1)
        starts = np.add.outer(frame_starts, link.format.bodies[2 * data > data.max()]).ravel()
        self.starts = starts[(starts >= 0) & (starts + self._size <= len(block))]

    def compare(self, reference: int, count: int, samples: np.ndarray | None = None) -> _Likeness:
        """Each channel of (samples, channels), by default the block, against the `reference` channel."""
        places = self._some(count)[:, None] + np.arange(self._size)
        own = np.fft.fft(_unit(self._block[places, reference]))
        theirs = _unit((self._block if samples is None else samples)[places].swapaxes(1, 2))
        products = np.fft.ifft(np.fft.fft(theirs) * own.conj()[:, None])
        powers = (products.real**2 + products.imag**2).mean(axis=0)
        lags = np.fft.fftfreq(self._size, 1 / self._size)
        near = abs(lags) <= self._spread
        floor = np.median(powers[:, ~near], axis=1)
        excess = powers[:, near] - floor[:, None]
        squares = np.maximum(excess, 0) ** 2 + np.finfo(float).tiny
        deviation = self._deviation(np.maximum(floor, 1 / self._size), len(places))
        return _Likeness(excess.sum(axis=1), deviation, squares @ lags[near] / squares.sum(axis=1))

    def search(self, reference: int, column: np.ndarray, least: float) -> tuple[int, int, bool] | None:
        """The lag, the lag of Q and the mirroring with which `column` is like the reference, by `least`."""
        matches = [self._best_lag(reference, variant) for variant in (column, column.conj())]
        mirrored = matches[1][0] > matches[0][0]
        likeness, lag = matches[mirrored]
        if not likeness:
            return None
        q_lag = 0
        if min(matches)[0]:  # It holds the signal and its image, as when I and Q are out of step.
            tried = [(0, mirrored), *((q, turned) for q in _Q_LAGS for turned in (False, True))]
            q_lags, turns = map(np.array, zip(*tried, strict=True))
            trial = Wiring.sound(len(tried))._replace(lags=lag - q_lags // 2, q_lags=q_lags, mirrored=turns)
            seen = self.compare(reference, _CLOSE_LOOK, trial.applied(np.tile(column[:, None], len(tried))))
            if seen.value[best := seen.value.argmax()] > _IMPROVED * seen.value[0]:
                likeness, lag = seen.value[best], trial.lags[best] + round(seen.lag[best])
                q_lag, mirrored = tried[best]
        return (lag, q_lag, mirrored) if likeness > least else None

    def _best_lag(self, reference: int, column: np.ndarray) -> tuple[float, int]:
        """The greatest clear likeness at any lag, or 0; and that lag."""
        size, spread = self._size, self._spread
        window = max(_SEARCH_WINDOW, 8 * size)
        reach = (window - size) // 2
        starts = self._some(max(_SEARCH_BUDGET // window, 2 * _FEWEST_SEGMENTS))
        own = np.fft.fft(_unit(self._block[starts[:, None] + np.arange(size), reference]), window)
        finite = np.isfinite(column)
        padded = np.pad(np.where(finite, column - column[finite].mean(dtype=complex), 0), window)
        sums = np.append(0, np.cumsum(abs(padded) ** 2))
        energies = sums[size:] - sums[:-size]
        energies[energies <= 1e-9 * energies.max()] = np.inf
        firsts = starts + window - reach
        products = np.fft.ifft(np.fft.fft(sliding_window_view(padded, window)[firsts]) * own.conj())
        energies = sliding_window_view(energies, 2 * reach + 1)[firsts]
        counts = np.isfinite(energies).sum(axis=0)
        powers = (abs(products[:, : 2 * reach + 1]) ** 2 / energies).sum(axis=0) / np.maximum(counts, 1)
        seen = counts >= _FEWEST_SEGMENTS
        if not seen.any():
            return 0.0, 0
        floor = np.median(powers[seen])
        excess = np.where(seen, powers - floor, 0)
        likeness = np.convolve(excess, np.ones(2 * spread + 1), "same")
        as_it_is = likeness[reach]
        likeness[likeness < _CLEAR_IN_SEARCH * self._deviation(floor, np.maximum(counts, 1))] = 0
        if not likeness.any():
            return 0.0, 0
        # A sender that repeats its data matches at many lags, and then the least will do.
        good = np.flatnonzero(likeness > likeness.max() / _IMPROVED)
        at = good[abs(good - reach).argmin()]
        for _ in range(3):
            near = np.arange(max(at - spread, 0), min(at + spread + 1, len(excess)))
            at = round(np.average(near, weights=np.maximum(excess[near], 0) ** 2))
        stays = abs(at - reach) > spread and as_it_is > likeness.max() / _IMPROVED**2
        return float(likeness.max()), 0 if stays else at - reach

    def _some(self, count: int) -> np.ndarray:
        return self.starts[np.linspace(0, len(self.starts) - 1, min(count, len(self.starts))).astype(int)]

    def _deviation(self, floor: np.ndarray, segments: int | np.ndarray) -> np.ndarray:
        # Where the band is not filled the floor is higher, and neighbouring lags are alike in proportion.
        chance = floor * np.sqrt(1.5 * np.maximum(floor * self._size, 1) * (2 * self._spread + 1) / segments)
        return np.maximum(chance, self._least_deviation)


def _spread(link: Link) -> int:
    """The largest lag at which echoes make two antennas alike. A standard's may fill its prefix."""
    return (int(link.format.prefixes.min()) if link.standard else link.taps) + 1


def _unit(segments: np.ndarray) -> np.ndarray:
    """Each segment, along the last axis, without its mean and with unit energy; zeros if it is spoilt."""
    with np.errstate(all="ignore"):
        centred = np.array(segments, complex, order="C")
        centred -= centred.mean(axis=-1, keepdims=True)
        parts = centred.view(float)
        energy = np.einsum("...i,...i->...", parts, parts)
        parts *= (energy**-0.5)[..., None]
    centred[~(energy > 0) | (energy == np.inf)] = 0
    return centred


def _has_frames(link: Link, column: np.ndarray) -> bool:
    alone = link.replace(antennas=1, subarrays=None, positions_m=None, radius_m=None)
    samples = np.where(np.isfinite(column), column, 0)[:, None]
    samples = (samples - samples.mean()) / (abs(samples).max() or 1)
    return any(
        peak.strength > _OWN_SIGNAL
        for variant in (samples, samples.conj())
        for peak in detect_pilots(alone, variant)
    )
