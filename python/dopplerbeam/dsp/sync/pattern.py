"""A format's known cells as the search sees them: in groups, and with what they can be mistaken for."""

from functools import cached_property, lru_cache

import numpy as np

from ...model.grid import subcarrier_numbers
from ...model.link import Link

MAX_OFFSET = 6.0  # subcarrier spacings: an oscillator 4 off, and the Doppler spectrum around that
MOST_GROUPS = 16  # bounds the cost of a frame; an NR or LTE slot has no more than 14 symbols
# Groups add with equal weight, so one must have nearly the reference's cells to be of help.
FULL_GROUP = 0.75
EVEN_COMB = 0.8  # of its gaps are equal: the others lie at DC, or where a cell is left out
# Of the known cells' mean power. Weaker cells are not inverted in full, which would lift their noise.
WEAK_CELL = 0.1
# A correlation, in power, from which a waveform is nearer to another than to noise.
RESEMBLANCE = 0.5
OVERSAMPLING = 4  # of delays, so that a peak between two samples loses under 5 %


class Pattern:
    """The groups of known cells that frames are found on, and their ambiguities.

    Attributes:
        groups: the symbols of each run that shows the channel as the reference does, in order.
        steered: some group has several symbols, which are joined beam by beam.
        equalisers: (cycle, symbols, subcarriers) for each group: they undo its known cells.
        anchor: the reference's symbol with the most known cells.
        head: samples from a frame's start to the end of the first group.
        spare: samples by which a transform precedes its symbol's body.
        period: the delay, in samples, after which a comb's delay profile repeats.
        sparsity: how many places of an even comb there are for each known cell; 1 if they lie evenly.
        offset_alias: the whole spacings by which a frequency can move and the known cells look the
            same, if only the band's empty edges tell; otherwise 0.
        max_offset: the largest frequency that can be told, in subcarrier spacings.
    """

    def __init__(self, link: Link) -> None:
        self._format, self._cells, self._taps = link.format, link.known_cells, link.taps
        run = self._complete(link.known_cells.reference)
        reference = self._symbols(run)
        self.anchor = int(reference[self._cells.mask[reference].sum(axis=1).argmax()])
        self.period = self._period(reference)
        self.groups = self._tile(reference, len(run))
        self.steered = any(len(group) > 1 for group in self.groups)
        self.sparsity = min(self._sparsity(group) for group in self.groups)
        self.equalisers = [self.equaliser(group) for group in self.groups]
        self.head = int(link.format.starts[self.groups[0][-1] + 1])
        self.spare = (int(link.format.prefixes.min()) + 1 - link.taps) // 2
        self.offset_alias, self.max_offset = self._frequency_ambiguity()

    def equaliser(self, symbols: np.ndarray) -> np.ndarray:
        """(cycle, symbols, subcarriers) weights that turn received cells into one channel, if summed."""
        mask = self._cells.mask[symbols]
        cells = self._format.known[:, symbols].astype(np.complex128) * mask
        cells /= np.sqrt(np.mean(np.abs(cells[:, mask]) ** 2))
        return cells.conj() / (np.abs(cells) ** 2 + WEAK_CELL) / np.maximum(mask.sum(axis=0), 1)

    @cached_property
    def distinct(self) -> list[int]:
        """One index of the cycle for each set of values that the groups take."""
        values = self._format.known[:, np.concatenate(self.groups)]
        return sorted({frame.tobytes(): index for index, frame in enumerate(values)}.values())

    @cached_property
    def repeats(self) -> np.ndarray:
        """The distances, in samples within a frame, at which one group resembles another."""
        format, distances = self._format, []
        for group, equaliser in zip(self.groups, self.equalisers, strict=True):
            for other in self.groups:
                comparable = other is not group and len(other) == len(group)
                if comparable and _resemblance([format.known[0, other]], [equaliser[0]]).max() > RESEMBLANCE:
                    distances.append(format.bodies[other[0]] - format.bodies[group[0]])
        return np.unique(np.array(distances, np.int64) % format.samples)

    @cached_property
    def recurrence(self) -> int:
        """The fewest symbols, but no whole frames, after which all known cells recur; 0 if there are none."""
        seen: dict[bytes, int] = {}
        rows = self._format.known.reshape(-1, self._format.subcarriers) + 0  # -0 becomes 0
        names = "".join(chr(seen.setdefault(row.tobytes(), len(seen))) for row in rows)
        period = (2 * names).index(names, 1)
        return period if period % self._format.symbols else 0

    def _complete(self, run: range) -> range:
        """The run, or one under twice as long whose cells form an even comb, which has no sidelobes."""
        mask = self._cells.mask
        for length in range(len(run), 2 * len(run)):
            first = max(run.stop - length, 0)
            covered = mask[first : first + length].any(axis=0)
            gaps = np.diff(np.sort(subcarrier_numbers(len(covered))[covered]))
            if np.mean(gaps == gaps.min()) > EVEN_COMB and first + length <= len(mask):
                return range(first, first + length)
        return run

    def _symbols(self, run: range) -> np.ndarray:
        return np.array([symbol for symbol in run if self._cells.mask[symbol].any()], np.int64)

    def _tile(self, reference: np.ndarray, length: int) -> list[np.ndarray]:
        """The reference, and the runs as long that have as many cells, as closely spaced."""
        mask = self._cells.mask
        enough, counts = FULL_GROUP * mask[reference].any(axis=0).sum(), mask.sum(axis=1)
        groups, free = [reference], 0
        for first in self._cells.symbols.tolist():
            if first >= free and counts[first : first + length].sum() >= enough:
                group = self._symbols(range(first, min(first + length, len(mask))))
                apart = group[-1] < reference[0] or group[0] > reference[-1]
                if apart and mask[group].any(axis=0).sum() >= enough:
                    groups.append(group)
                    free = group[-1] + 1
        groups.sort(key=min)
        spread = np.unique(np.linspace(0, len(groups) - 1, MOST_GROUPS).round().astype(int))
        return [groups[at] for at in spread if self._period(groups[at]) >= self.period] or [reference]

    def _period(self, symbols: np.ndarray) -> int:
        """The first alias beyond the taps in the ambiguity function of the cells' positions."""
        count = self._format.subcarriers
        places = np.zeros(OVERSAMPLING * count)
        places[subcarrier_numbers(count)] = self._cells.mask[symbols].any(axis=0)
        power = np.abs(np.fft.rfft(places) / places.sum()) ** 2
        peaks = (power > RESEMBLANCE) & (power >= np.roll(power, 1)) & (power >= np.append(power[1:], 0))
        delays = np.round(np.flatnonzero(peaks) / OVERSAMPLING)
        return int(delays[delays > self._taps].min(initial=count))

    def _sparsity(self, symbols: np.ndarray) -> int:
        """How much less the power in the taps varies by chance than with as many cells in an even comb."""
        count, chance = self._format.subcarriers, self._taps / self.period
        places = self._cells.mask[symbols].any(axis=0)
        pairs = np.fft.ifft(np.abs(np.fft.fft(places)) ** 2).real  # by their distance
        coupling = np.abs(np.fft.fft(np.ones(self._taps), count) / self.period) ** 2
        even, variance = chance * (1 - chance) * places.sum(), pairs[1:] @ coupling[1:]
        return max(1, int(min(even / max(variance, 1e-9), self.period / places.sum())))

    def _frequency_ambiguity(self) -> tuple[int, float]:
        """A chirp or a plain comb, moved by whole subcarriers, is itself again: half of that can be told."""
        known, weights = self._format.known[0], [equaliser[0] for equaliser in self.equalisers]
        for move in range(1, 2 * int(MAX_OFFSET)):
            alike = _resemblance([np.roll(known[group], move, 1) for group in self.groups], weights)
            if alike.max() > RESEMBLANCE:
                # One empty subcarrier is the one at DC, which a radio fills.
                has_edges = np.count_nonzero(~self._format.used) > 1
                return (move, MAX_OFFSET) if has_edges and alike[0] > RESEMBLANCE else (0, move / 2)
        return 0, MAX_OFFSET


@lru_cache(maxsize=4)
def pattern_of(link: Link) -> Pattern:
    """The link's, which each of the Conditioner's surveys needs again."""
    return Pattern(link)


def _resemblance(groups: list[np.ndarray], weights: list[np.ndarray]) -> np.ndarray:
    """(delays,) from 0 to 1: how much cells, (symbols, subcarriers) a group, are what `weights` undo."""
    channels = np.array([np.sum(cells * undo, axis=0) for cells, undo in zip(groups, weights, strict=True)])
    counts = [np.count_nonzero(undo.any(axis=0)) for undo in weights]
    power = np.abs(np.fft.fft(channels, OVERSAMPLING * channels.shape[1])) ** 2
    return power.sum(axis=0) / max(np.sum(np.abs(channels) ** 2, axis=1) @ counts, np.finfo(float).tiny)
