"""From equalised cells to the log-likelihood ratios of their bits."""

import numpy as np

from .._native import packets as kernels
from ..model.constellation import Constellation, Mapping


def soft_bits(constellation: Constellation, cells: np.ndarray, variances: np.ndarray | None) -> np.ndarray:
    """(frames, bits, cells) float32: ln P(1)/P(0) by the max-log rule, a label's highest bit first.

    Args:
        cells: (frames, cells). One that is not finite gives zeros, and so does such a variance.
        variances: the power of each cell's error, in the same shape; None takes 1.
    """
    ratios = np.empty((len(cells), constellation.bits, cells.shape[1]), np.float32)
    kernels.soft_bits(
        np.ascontiguousarray(cells, np.complex64),
        np.ones(cells.shape, np.float32)
        if variances is None
        else np.ascontiguousarray(variances, np.float32),
        constellation.bits,
        constellation.step,
        ratios,
    )
    return ratios


class FrameBits:
    """The bits of a frame's data cells, in the order in which the kernel makes them.

    That is by constellation, then by place in the label, then by cell.

    Attributes:
        count: bits in a frame.
        places: (bits of the densest, data cells) where each bit stands; -1 if a cell has no such bit.
    """

    def __init__(self, mapping: Mapping) -> None:
        self._mapping = mapping
        self.places = np.full((mapping.densest.bits, len(mapping.bits)), -1, np.intp)
        self._spans, self.count = [], 0
        for each, cells in mapping.groups:
            span = slice(self.count, self.count + int(mapping.bits[cells].sum()))
            self.places[: each.bits, cells] = np.arange(span.start, span.stop).reshape(each.bits, -1)
            self._spans.append(span)
            self.count = span.stop

    def cells(self, bits: np.ndarray) -> np.ndarray:
        """(frames, data cells) complex64, from (frames, count) uint8."""
        points = np.empty((len(bits), self.places.shape[1]), np.complex64)
        for (each, cells), span in zip(self._mapping.groups, self._spans, strict=True):
            labels, *lower_bits = np.split(bits[:, span], each.bits, axis=1)
            for bit in lower_bits:
                labels = labels << 1 | bit
            points[:, cells] = each.points.take(labels)
        return points

    def soft(self, cells: np.ndarray, variances: np.ndarray | None) -> np.ndarray:
        """(frames, count) float32: the `soft_bits` of (frames, data cells)."""
        parts = []
        for (each, some), span in zip(self._mapping.groups, self._spans, strict=True):
            ratios = soft_bits(each, cells[:, some], None if variances is None else variances[:, some])
            parts.append(ratios.reshape(len(cells), span.stop - span.start))
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def cell_by_cell(self, bits: np.ndarray) -> np.ndarray:
        """(frames, count) with each cell's bits together, the highest first."""
        return bits.take(self.places.T[self.places.T >= 0], axis=1)
