"""The compiled matched filter of an opaque format, for one state of the survey."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._native import opaque as native
from ...model.frame_format import FrameFormat
from ...support.sharing import Threads, share
from ..frames import Frames
from .delays import Taps
from .soundings import Comb
from .wiener import Estimator, Field, Scores

UNSHAPED = 0.002  # the share of the noise by which a stretch's shapes may miss the channel


class Matches(NamedTuple):
    """Each has a row a frame. Powers are those of the scaled samples, whose noise is expected to be 1.

    Attributes:
        cells, variances: (ports · data cells,) as in `Detections`.
        powers: (2, antennas) all the power in a known cell, and its noise.
        misfits: the known cells' squared distance from the model, a dimension: up to about 1 if it is right.
        scores: (4,) for `Scores.shifts`.
        taps: (symbols, taps, antennas) of the first port, or nothing.
    """

    cells: np.ndarray
    variances: np.ndarray
    powers: np.ndarray
    misfits: np.ndarray
    scores: np.ndarray
    taps: np.ndarray


class Matcher:
    """Each frame stands alone, so batches and threads do not change the results.

    Args:
        scales: (antennas,) what brings each one's noise to 1; 0 for an absent one.
        combs, estimators: for each port.

    Attributes:
        weights: (symbols, antennas) one over the noise and the estimates' error.
        responses: of the taps, as `_shapes` gives them.
    """

    def __init__(
        self,
        format: FrameFormat,
        taps: Taps,
        scales: np.ndarray,
        field: Field,
        combs: Sequence[Comb],
        estimators: Sequence[Estimator],
        scores: Scores,
    ) -> None:
        self.format, self.taps, self.scales, self.scores = format, taps, scales, scores
        self.field, self.combs, self.estimators = field, combs, estimators
        # The ports share cells, and cancel in each other's filter only if the antennas' weights are the same.
        self.weights = 1 / (1 + np.mean([each.errors for each in estimators], axis=0))
        vectors, mixers = _shapes(taps, UNSHAPED / max(field.strength.max(), 1))
        self.responses = vectors, mixers
        self._tables = native.Tables(
            _padded(format.times),
            _padded(self.weights.T),
            scales.astype(np.float32),
            np.ascontiguousarray(field.steadier, np.complex64),
            field.windows(format.subcarriers).astype(np.float32),
            mixers,
            vectors,
            taps.phase.astype(np.complex64),
            np.append(0, format.data_mask.sum(axis=1).cumsum()).astype(np.int32),
            np.nonzero(format.data_mask)[1].astype(np.int32),
            format.cycle,
        )
        for comb, estimator in zip(combs, estimators, strict=True):
            self._tables.add_port(
                comb.symbols.astype(np.int32),
                comb.bins.astype(np.int32),
                comb.inverse,
                _parts(np.concatenate([estimator.analysis, comb.quiet], axis=2)),
                _parts(estimator.solver.transpose(1, 2, 0)),
                _parts(estimator.spreader.transpose(2, 1, 3, 0)),
                comb.quiet.shape[2],
            )
        self._tables.set_scores(
            np.ascontiguousarray(self.scores.forms, np.complex64), _padded(self.scores.shares)
        )

    def match(
        self, frames: Frames, offsets: np.ndarray, with_taps: bool = False, threads: Threads | None = None
    ) -> Matches:
        """`offsets` are the (frames,) float64 frequencies that are left in the samples."""
        count, antennas = len(frames), len(self.scales)
        shape = (count, len(self.combs) * self.format.data_cells)
        matches = Matches(
            np.empty(shape, np.complex64),
            np.empty(shape, np.float32),
            np.empty((count, 2, antennas), np.float32),
            np.empty(count, np.float32),
            np.empty((count, len(self.scores.forms)), np.float32),
            np.empty((count, self.format.symbols * with_taps, len(self.taps.power), antennas), np.complex64),
        )
        arrays = [np.ascontiguousarray(frames.data), frames.origin["index"].copy(), offsets, *matches]
        share(threads, self._tables.match, (), arrays, frames.data.size)
        return matches


def _shapes(taps: Taps, error: float) -> tuple[np.ndarray, np.ndarray]:
    """The taps' responses as a product of (stretches, subcarriers, shapes) and (stretches, shapes, taps).

    It misses a channel of unit power by `error` at most. A stretch needs few shapes, which saves work.
    """
    responses = taps.respond(np.eye(len(taps.power))).reshape(-1, native.STRETCH, len(taps.power))
    shapes, sizes, _ = np.linalg.svd(responses * np.sqrt(taps.power), full_matrices=False)
    missed = (sizes[:, ::-1] ** 2).cumsum(axis=1).max(axis=0) / native.STRETCH
    shapes = shapes[..., : max(1, np.count_nonzero(missed > error))]
    return np.ascontiguousarray(shapes, np.float32), (shapes.swapaxes(1, 2) @ responses).astype(np.float32)


def _padded(values: np.ndarray) -> np.ndarray:
    """In single precision, with zeros up to whole vectors along the last axis."""
    count = values.shape[-1]
    padded = np.zeros((*values.shape[:-1], count + -count % native.PADDING), np.float32)
    padded[..., :count] = values
    return padded


def _parts(values: np.ndarray) -> np.ndarray:
    return _padded(np.stack([values.real, values.imag], axis=-2))
