"""A bounded extract of a run, for its summary and its report."""

import numpy as np

from ..dsp.angle_doppler import AngleDoppler, angle_doppler
from ..dsp.frames import Columns, Detections, Frames
from ..model.link import Link

_MOST_ROWS = 1 << 15
_MOST_CELLS = 1 << 13
_SNAPSHOT_FRAMES = 8
_SNAPSHOT_BYTES = 1 << 24


class _Thinned:
    """Keeps every `stride`-th row, and doubles the stride whenever they become too many."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._rows: Columns = {}
        self._seen = 0
        self._stride = 1

    def add(self, columns: Columns, count: int) -> None:
        while self._seen + count > self._most * self._stride:
            for rows in self._rows.values():
                rows[: (self._most + 1) // 2] = rows[::2].copy()
            self._stride *= 2
        first = self._kept()
        for name, column in columns.items():
            if name not in self._rows:
                self._rows[name] = np.full(
                    (self._most, *column.shape[1:]), np.nan, np.result_type(column, np.float32)
                )
            chosen = column[-self._seen % self._stride :: self._stride]
            self._rows[name][first : first + len(chosen)] = chosen
        self._seen += count

    def columns(self) -> Columns:
        return {name: rows[: self._kept()] for name, rows in self._rows.items()}

    def _kept(self) -> int:
        return -(-self._seen // self._stride)


class Digest:
    """What a report shows, in memory that does not grow with the run.

    Attributes:
        link: the link used.
        frames: how many frames came out.
        gains: (antennas,) complex, the calibration in use at the end; None if there is none.
    """

    def __init__(self, link: Link) -> None:
        self.link = link
        self.frames = 0
        self.gains: np.ndarray | None = None
        self._table = _Thinned(_MOST_ROWS)
        self._cells = _Thinned(2 * max(1, _MOST_CELLS // 2 // link.data_cells))
        self._snapshots: list[np.ndarray] = []
        self._first: list[Detections] = []
        self._most_snapshots = int(
            np.clip(_SNAPSHOT_BYTES // (8 * link.antennas * link.frame_samples), 1, _SNAPSHOT_FRAMES)
        )

    def add_symbols(self, symbols: Frames) -> None:
        """Note frames on their way into the detector."""
        self._snapshots.extend(symbols.data[: self._most_snapshots - len(self._snapshots)].copy())

    def add(self, detections: Detections, table: Columns) -> None:
        """Note the detector's results, and their rows of frames.jsonl."""
        if self.frames < self._most_snapshots:
            self._first.append(detections)
        self._table.add(table, len(detections))
        self._cells.add({"cells": detections.cells}, len(detections))
        self.frames += len(detections)

    @property
    def table(self) -> Columns:
        """The columns of frames.jsonl as floats: every frame, or up to 32,768 evenly spread ones."""
        return self._table.columns()

    @property
    def cells(self) -> np.ndarray:
        """Up to 8,192 detected data cells, from frames spread evenly over the run."""
        cells = self._cells.columns().get("cells", np.empty(0, np.complex64)).ravel()
        return cells[:: max(1, -(-len(cells) // _MOST_CELLS))]

    def medians(self) -> dict[str, float]:
        """The median of each estimate that is known."""
        skipped = ("sample", "time", "lost_before")
        finite = {
            name: column[np.isfinite(column)] for name, column in self.table.items() if name not in skipped
        }
        return {name: float(np.median(column)) for name, column in finite.items() if len(column)}

    def angle_doppler(self) -> AngleDoppler | None:
        """Power by angle and frequency in the run's first frames; None without any."""
        first = Detections.join(self.link, self._first)
        count = min(len(first), len(self._snapshots))
        if not count:
            return None
        symbols = np.array(self._snapshots[:count])
        if self.gains is not None:
            symbols *= np.exp(-1j * np.angle(self.gains)).astype(np.complex64)
        doppler, offset = (
            float(np.median(np.nan_to_num(first.estimates[name][:count]))) for name in ("doppler", "offset")
        )
        return angle_doppler(
            self.link, symbols, first.cells[:count], first.origin["coarse_offset"][:count], doppler, offset
        )
