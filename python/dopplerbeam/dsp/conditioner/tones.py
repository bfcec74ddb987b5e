"""Finds steady tones in a run of samples, and takes them out.

A tone is a carrier times a polynomial in time, fitted to each channel by least squares. A pure tone
needs one term, which takes 1/samples of the signal with it. One that drifts or fades gets more.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...model.link import Link

MOST_TONES = 8  # in one run
# A run is cut into pieces of at most this many samples, and must span this many symbols.
_LONGEST_PIECE, _FEWEST_SYMBOLS = 1 << 15, 8
# Tones are looked for in this many mixtures of the channels.
_MIXTURES = 4
# The spectrum is judged in cells of one symbol rate, so that each holds a line of whatever the sender
# repeats. A tone must tower over the peaks of this many cells on each side.
_NEIGHBOURS = 5
_OVER_PEAKS = 8.0
# A spectrum whose median is below this share of its mean is made of lines. That of noise is at ln 2.
_BETWEEN_LINES = 0.3
# The same for a tone that motion has spread, once the spectrum is smoothed over this share of a cell.
_SPREAD, _OVER_SMOOTH_PEAKS = 0.2, 3.0
_FEWEST_SMOOTHED = 24  # bins
# A peak in the very bin of a tone just seen counts this many times, so that loud packets do not hide it.
_EXPECTED = 3.0
# A tone is narrow: this far over the median of its own cell.
_OVER_MEDIAN = 6.0
# It is this much stronger than the strongest line that the known cells can make.
_OVER_KNOWN_LINES = 2.5
# Over spans of this many symbols, its median power is at least this share of its mean.
_SPAN_SYMBOLS, _LASTING = 4, 0.25
# Below this share of the power a tone harms no constellation.
_LEAST_SHARE = 10 ** (-38 / 10)
# Terms are added in groups, while a group holds this many times what the spectrum around would give it.
_GROUP, _WORTHWHILE, _MOST_TERMS = 4, 2.5, 128


class Tone(NamedTuple):
    """`frequency` in cycles a sample, and `power` relative to the rest of the stream."""

    frequency: float
    power: float


class ToneFinder:
    """Tells tones from the lines that a link's own frames have."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._expected: list[float] = []  # the frequencies of the last run's tones

    def sees_any(self, samples: np.ndarray) -> bool:
        """Whether there is a tone in (samples, channels)."""
        return any(self._strongest(_mixtures(piece)[0]) is not None for piece in self._pieces(samples)[:1])

    def remove(self, samples: np.ndarray) -> list[Tone]:
        """Take the tones out of (samples, channels) complex64, in place. Each channel keeps its mean."""
        return [tone for piece in self._pieces(samples) for tone in self._remove(piece)]

    def _pieces(self, samples: np.ndarray) -> list[np.ndarray]:
        shortest = _FEWEST_SYMBOLS * self._link.subcarriers
        if len(samples) < shortest:
            return []
        count = min(-(-len(samples) // _LONGEST_PIECE), max(len(samples) // (4 * shortest), 1))
        return np.array_split(samples, count) if count > 1 else [samples]

    def _remove(self, samples: np.ndarray) -> list[Tone]:
        mixed, present = _mixtures(samples)
        cell = len(mixed) // self._link.subcarriers
        waves: list[_Wave] = []
        left = mixed.copy()
        while len(waves) < MOST_TONES and (frequency := self._strongest(left)) is not None:
            waves.append(_follow(left, present, frequency, cell))
        self._expected = [wave.frequency for wave in waves]
        if not waves:
            return []
        if len(waves) > 1:  # Each is followed again without the others, which it may have spent terms on.
            steady = []
            for wave in waves:
                steady.append(mixed.copy())
                _take_out(mixed, present, wave.frequency, 1)
                steady[-1] -= mixed
            for number, part in enumerate(steady):
                mixed += part
                waves[number] = _follow(mixed, present, waves[number].frequency, cell)

        finite = np.isfinite(samples)
        rest = np.where(finite, samples, 0)
        mean = (rest.sum(axis=0, dtype=complex) / np.maximum(finite.sum(axis=0), 1)).astype(np.complex64)
        rest -= mean
        amounts = [np.zeros((len(wave.terms), samples.shape[1]), np.complex64) for wave in waves]
        # One tone's fit takes a little of the others, and misses what lay in gaps: rounds put that right.
        for _ in range(1 + (len(waves) > 1) + 2 * (not finite.all())):
            for wave, amount in zip(waves, amounts, strict=True):
                rest *= finite
                amount += wave.subtract_from(rest)
        np.copyto(samples, rest + mean, where=finite)
        others = _power(rest * finite).sum() + np.finfo(np.float32).tiny
        return [
            Tone(wave.frequency, float(_power(amount).sum() / others))
            for wave, amount in zip(waves, amounts, strict=True)
        ]

    def _strongest(self, mixed: np.ndarray) -> float | None:
        """The frequency of the strongest tone in (samples, mixtures), to a bin."""
        count, link = len(mixed), self._link
        # The plain mean holds a share of any burst, which the window would leave standing as a line.
        level = mixed.T - (_window(count) @ mixed)[:, None]
        spectrum = _power(np.fft.fft(level * _window(count))).mean(axis=0)
        least = spectrum.sum() / _WINDOW_BINS * _least_share(link)
        cell = -(-count // link.subcarriers)
        width = int(_SPREAD * cell)
        shape = (-(-count // cell), cell)
        cells = np.resize(spectrum, shape)
        tops = cells.max(axis=1)
        if width < _FEWEST_SMOOTHED and not self._expected and not (tops > _OVER_PEAKS * _beside(tops)).any():
            return None  # as for nearly every run
        subcarriers = _beside(cells.sum(axis=1)) / _WINDOW_BINS
        # A sender that repeats its data leaves nothing but lines, whose heights vary widely.
        repeats = _beside(np.sort(cells, axis=1)[:, cell // 2]) * cell < _BETWEEN_LINES * subcarriers
        views = [(cells, 1, _OVER_PEAKS * (1 + repeats))]
        if width >= _FEWEST_SMOOTHED:
            sums = np.cumsum(np.concatenate([spectrum[-(width // 2) - 1 :], spectrum, spectrum[:width]]))
            smooth = np.resize((sums[width:] - sums[:-width])[:count], shape)
            views.append((smooth, width, _OVER_SMOOTH_PEAKS * np.where(repeats, _OVER_PEAKS, 1)))
        found: list[int] = []
        expected = np.rint(np.array(self._expected) * count).astype(int)
        for heights, bins, margins in views:
            peaks = heights.max(axis=1)
            if bins == 1:
                nearby = (expected[:, None] + np.arange(-1, 2)) % count
                peaks[nearby[spectrum[nearby] == peaks[nearby // cell]] // cell] *= _EXPECTED
            for row in np.flatnonzero((peaks > margins * _beside(peaks)) & (peaks > least)):
                at = row * cell + heights[row].argmax()
                near = spectrum.take(at + np.arange(-max(cell, 12), max(cell, 12)), mode="wrap")
                narrow = peaks[row] / bins > _OVER_MEDIAN * np.median(near)
                if narrow and peaks[row] > _OVER_KNOWN_LINES * _known_line(link) * subcarriers[row]:
                    found.append(at % count)
        frequencies = np.fft.fftfreq(count, 1)[sorted(found, key=spectrum.item, reverse=True)].tolist()
        return next((each for each in frequencies if _lasts(level, each, link.subcarriers)), None)


class _Wave:
    """A carrier times the first orthonormal polynomials."""

    def __init__(self, frequency: float, samples: int, terms: int) -> None:
        self.frequency = frequency
        self.terms = _polynomials(samples, max(terms, 2 * _GROUP))[:terms]
        turns = frequency * np.arange(samples)
        angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
        self._carrier = np.stack([np.cos(angles), np.sin(angles)], axis=-1).view(np.complex64)

    def amounts(self, samples: np.ndarray) -> np.ndarray:
        """(terms, channels) complex64: how much of each term (samples, channels) complex64 hold."""
        return (self.terms @ (samples * self._carrier.conj()).view(np.float32)).view(np.complex64)

    def subtract_from(self, samples: np.ndarray) -> np.ndarray:
        """Take those `amounts` out in place, and return them."""
        amounts = self.amounts(samples)
        samples -= (self.terms.T @ amounts.view(np.float32)).view(np.complex64) * self._carrier
        return amounts


def _lasts(mixed: np.ndarray, frequency: float, symbol: int) -> bool:
    """Whether (mixtures, samples) hold that frequency most of the time. A lone frame has peaks too."""
    span = min(_SPAN_SYMBOLS * symbol, mixed.shape[1] // _FEWEST_SYMBOLS)
    spans = mixed[:, : mixed.shape[1] // span * span].reshape(len(mixed), -1, span)
    powers = _power(spans @ (_window(span) * np.exp(-2j * np.pi * frequency * np.arange(span)))).sum(axis=0)
    return bool(np.median(powers) > _LASTING * powers.mean())


def _follow(mixed: np.ndarray, present: np.ndarray, frequency: float, cell: int) -> _Wave:
    """The wave that fits the tone near `frequency`, which is taken out of `mixed`."""
    count = len(mixed)
    for _ in range(3):  # Newton's steps: an error of frequency shows as a slope in quadrature.
        level, slope = _Wave(frequency, count, 2).amounts(mixed).astype(complex)
        step = np.vdot(level, slope).imag / (np.vdot(level, level).real + np.finfo(np.float32).tiny)
        frequency += float(np.clip(step * np.sqrt(3) / np.pi, -0.3, 0.3)) / count

    _take_out(mixed, present, frequency, 1)
    near = round(frequency * count) + np.arange(-max(cell // 2, 12), max(cell // 2, 12))
    around = mixed.copy()  # without the skirts of a tone that drifts
    _Wave(frequency, count, 2 * _GROUP).subtract_from(around)
    floor = _power(np.fft.fft(around.T, norm="ortho").take(near, axis=1, mode="wrap")).mean(axis=0)
    floor = _WORTHWHILE * np.median(floor) / np.log(2)
    # The recurrence for the polynomials is stable only up to about twice the root of the count.
    most = min(_MOST_TERMS, int(2 * np.sqrt(count)), max(cell, 2 * _GROUP))
    for tried in (2 * _GROUP + 1, most):
        gains = _power(_Wave(frequency, count, tried).amounts(mixed)).mean(axis=1)[1:] - floor
        idle = np.flatnonzero(sliding_window_view(gains, _GROUP).sum(axis=1) < 0)
        if len(idle):
            gains = gains[: idle[0] + _GROUP]
            break
    return _take_out(mixed, present, frequency, 1 + int(np.append(0, np.cumsum(gains)).argmax()))


def _take_out(mixed: np.ndarray, present: np.ndarray, frequency: float, terms: int) -> _Wave:
    wave = _Wave(frequency, len(mixed), terms)
    for _ in range(1 if present.all() else 3):
        wave.subtract_from(mixed)
        mixed[~present] = 0
    return wave


def _mixtures(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(samples, mixtures) without DC, in which the channels count alike; and (samples,) which are finite."""
    channels = samples.shape[1]
    some = samples[:: max(len(samples) // 256, 1) | 1].astype(complex)
    some[~np.isfinite(some)] = 0
    spread = some.std(axis=0)
    weights = np.divide(1, spread, out=np.zeros(channels), where=spread > 1e-6 * abs(some).max(axis=0))
    with np.errstate(all="ignore"):
        if channels > _MIXTURES:
            phases = np.random.default_rng(0).random((channels, _MIXTURES))
            mixed = samples @ (weights[:, None] * np.exp(2j * np.pi * phases)).astype(np.complex64)
        else:
            mixed = samples * weights.astype(np.float32)
        present = np.isfinite(_power(mixed).sum(axis=1))
    if not present.all():
        mixed[~present] = 0
    mixed -= (mixed.sum(axis=0, dtype=complex) / max(present.sum(), 1)).astype(np.complex64)
    mixed[~present] = 0
    return mixed, present


def _beside(cells: np.ndarray) -> np.ndarray:
    """The median of each cell's neighbours on the higher side, which at a band's edge is the inner."""
    neighbours = cells[_neighbours(len(cells))]
    neighbours.sort()
    return np.maximum(*neighbours[..., _NEIGHBOURS // 2])


@lru_cache(maxsize=8)
def _neighbours(count: int) -> np.ndarray:
    """(2, count, neighbours): the cells above each, and those below."""
    steps = np.arange(1, _NEIGHBOURS + 1)
    return (np.arange(count)[:, None] + np.array([[steps], [-steps]])) % count


@lru_cache(maxsize=8)
def _least_share(link: Link) -> float:
    """Of the stream's power. A subcarrier with no neighbours towers as a tone does, so it sets a limit."""
    used = link.format.used
    lone = used & (_beside(used.astype(float)) == 0)
    return _OVER_SMOOTH_PEAKS / int(used.sum()) if lone.any() else _LEAST_SHARE


@lru_cache(maxsize=8)
def _known_line(link: Link) -> float:
    """The power of the strongest line that known cells make, in that of a subcarrier."""
    if link.standard:
        return 1.0
    format = link.format
    known = format.modulate(np.zeros((format.cycle, link.data_cells), np.complex64))
    lines = _power(np.fft.fft(known) / link.frame_samples)
    return float(lines.max() / format.power * format.used.sum())


# A Hann window's equivalent noise bandwidth.
_WINDOW_BINS = 1.5


@lru_cache(maxsize=8)
def _window(count: int) -> np.ndarray:
    """Hann's, scaled so that a tone's bin holds its power."""
    return (2 / count * np.sin(np.pi * np.arange(count) / count) ** 2).astype(np.float32)


@lru_cache(maxsize=4)
def _polynomials(count: int, terms: int) -> np.ndarray:
    """(terms, count) float32: Gram's polynomials, which are orthonormal on evenly spaced points."""
    times = np.arange(count) - (count - 1) / 2
    rows = np.empty((terms, count), np.float32)
    before, row, norm = np.zeros(count), np.full(count, count**-0.5), 0.0
    for order in range(terms):
        rows[order] = row
        after = times * row - norm * before
        norm = float(np.linalg.norm(after))
        before, row = row, after / norm
    return rows


def _power(values: np.ndarray) -> np.ndarray:
    return np.square(values.real, dtype=float) + np.square(values.imag, dtype=float)
