"""The order in which a frame's symbols are decided, and the symbols that each channel estimate rests on.

The first pass begins at the anchor, where the known cells show the channel best. It goes back to the
frame's start and then on to its end, and predicts each symbol from its decided neighbours.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...model.frame_format import FrameFormat
from ...model.known_cells import KnownCells

NO_ESTIMATE = (0, 0, -1)


class Span(NamedTuple):
    """Consecutive symbols, oldest first.

    Attributes:
        ages: how long before the last each one lies, in lengths of a symbol without its prefix.
        shares: the power of each one's certain cells, relative to a symbol that is all decided.
    """

    ages: tuple[float, ...]
    shares: tuple[float, ...]


class Route:
    """The route through frames of one format.

    An estimate is written (first symbol, last symbol, window), where the window indexes `windows`.

    Args:
        block: the most symbols that share an estimate.
        careful: whether the first pass allows for ICI.
        stride: how many symbols in a row share a prediction.

    Attributes:
        spans: the different spans of decided symbols that estimates rest on.
        seed: the span of known cells that gives the anchor's channel; None if the anchor holds no data.
        predictions: for weighting 1, 2, ...: a span, and how long after its last symbol it predicts.
        steps: (symbols, 10) int32, a row for each step of the first pass: the symbol, its decided
            neighbour, the estimate that predicts it, whether that builds on the estimate before, the
            antennas' weighting, and the estimate that refines it.
        blocks: (blocks, 3) int32: the estimates of the later passes. The last may overlap the one before.
    """

    def __init__(self, known: KnownCells, block: int, careful: bool, stride: int) -> None:
        self._format = format = known.format
        # A long frame has few different spans, which their symbols' spacings tell apart quickly.
        self._bodies, self._spacings = format.bodies.tolist(), tuple(np.diff(format.bodies).tolist())
        self._span_places: dict[tuple[int, ...], int] = {}
        self._weightings: dict[tuple[int, float], int] = {}
        self.spans: list[Span] = []
        self.predictions: list[tuple[Span, float]] = []
        self.seed: Span | None = None
        block, anchor, final = min(block, format.symbols), known.anchor, format.symbols - 1

        def reach(symbol: int, length: int, back: bool) -> tuple[int, int]:
            """Up to `length` decided symbols, from `symbol` towards the anchor."""
            return (
                (symbol, min(anchor, symbol + length - 1)) if back else (max(0, symbol - length + 1), symbol)
            )

        order, steps = [anchor, *range(anchor - 1, -1, -1), *range(anchor + 1, final + 1)], []
        for symbol in order:
            back = symbol <= anchor
            neighbour = symbol - (symbol > anchor) + (symbol < anchor)
            prediction, weighting = NO_ESTIMATE, 0
            if symbol != anchor:
                stale = (abs(symbol - anchor) - 1) % stride
                prediction = self._estimate(*reach(neighbour + (stale if back else -stale), block - 1, back))
                weighting = self._weighting(prediction, symbol) if careful else 0
            refined = careful and symbol != order[-1]
            refinement = self._estimate(*reach(symbol, block, back)) if refined else NO_ESTIMATE
            # The way back may have led out of the anchor's sight.
            carried = symbol != anchor + 1 or anchor < block
            steps.append([symbol, neighbour, *prediction, carried, weighting, *refinement])
        ends = sorted({*range(block - 1, final, block), final})
        self.blocks = np.array([self._estimate(end - block + 1, end) for end in ends], np.int32)
        if not known.is_preamble:
            first, last = known.reference[0], known.reference[-1]
            if first < last:  # Each subcarrier was seen only once: let later and earlier cells add to that.
                first = max(0, min(first, anchor - block // 2, format.symbols - block))
                last = max(last, first + block - 1)
            self.seed = known_span(format, first, last)
            steps[0][2:5] = first, last, len(self.spans)
        self.steps = np.array(steps, np.int32)

    @property
    def windows(self) -> list[Span]:
        return self.spans + ([self.seed] if self.seed else [])

    def _estimate(self, first: int, last: int) -> tuple[int, int, int]:
        spacings = self._spacings[first:last]
        if spacings not in self._span_places:
            self._span_places[spacings] = len(self.spans)
            self.spans.append(span_of(self._format, first, last))
        return first, last, self._span_places[spacings]

    def _weighting(self, estimate: tuple[int, int, int], symbol: int) -> int:
        lead = (self._bodies[symbol] - self._bodies[estimate[1]]) / self._format.subcarriers
        if (estimate[2], lead) not in self._weightings:
            self.predictions.append((self.spans[estimate[2]], lead))
            self._weightings[estimate[2], lead] = len(self.predictions)
        return self._weightings[estimate[2], lead]


def span_of(format: FrameFormat, first: int, last: int) -> Span:
    """The symbols `first` to `last`, all decided."""
    ages = (format.bodies[last] - format.bodies[first : last + 1]) / format.subcarriers
    return Span(tuple(ages.tolist()), (1.0,) * len(ages))


def known_span(format: FrameFormat, first: int, last: int) -> Span:
    """The symbols `first` to `last`, of which only the known cells count."""
    powers = (abs(format.known[:, first : last + 1]) ** 2).sum(axis=2).mean(axis=0)
    return span_of(format, first, last)._replace(shares=tuple(powers / format.used.sum()))


@lru_cache(maxsize=256)
def route_for(format: FrameFormat, taps: int, block: int, careful: bool, stride: int) -> Route:
    """The shared route of a format whose echoes arrive within `taps` samples."""
    return Route(KnownCells(format, taps), block, careful, stride)
