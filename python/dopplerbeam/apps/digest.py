"""A bounded extract of a run, for its report."""

import numpy as np

from ..dsp.angle_doppler import AngleDoppler, angle_doppler
from ..dsp.frames import Columns, Detections, Frames
from ..model.link import Link
from ..support.thinning import Thinned
from ..waveforms import waveform_of

_MOST_CELLS = 1 << 13
_SNAPSHOT_FRAMES = 8
_SNAPSHOT_BYTES = 1 << 24


class Digest:
    """What a report shows, in memory that does not grow with the run.

    Attributes:
        link: the link used.
        format: that of every frame; None if they differ.
        frames: how many frames came out.
        table, gains, sample_rate, headlines: the receiver's and its waveform's, at the end.
    """

    def __init__(self, link: Link) -> None:
        self.link = link
        self.format = waveform_of(link).format_of(link)
        self.frames = 0
        self.sample_rate = link.sample_rate
        self.table: Columns = {}
        self.gains: np.ndarray | None = None
        self.headlines: dict[str, str] = {}
        self._cells = Thinned(2 * max(1, _MOST_CELLS // 2 // (self.format.data_cells if self.format else 1)))
        self._snapshots: list[np.ndarray] = []
        self._first: list[Detections] = []
        room = _SNAPSHOT_BYTES // (8 * link.antennas * link.frame_samples)
        self._most_snapshots = min(max(room, 1), _SNAPSHOT_FRAMES) if self.format else 0

    def add_symbols(self, symbols: Frames) -> None:
        """Note frames on their way into the detector."""
        self._snapshots.extend(symbols.data[: self._most_snapshots - len(self._snapshots)].copy())

    def add(self, detections: Detections) -> None:
        """Note the detector's results."""
        if self.frames < self._most_snapshots:
            self._first.append(detections)
        cells = detections.cells if self.format else detections.cells.ravel()
        self._cells.add({"cells": cells}, len(cells))
        self.frames += len(detections)

    @property
    def cells(self) -> np.ndarray:
        """Up to 8,192 detected data cells, from frames spread evenly over the run."""
        cells = self._cells.columns().get("cells", np.empty(0, np.complex64)).ravel()
        return cells[:: max(1, -(-len(cells) // _MOST_CELLS))]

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
        removed, index = (first.origin[name][:count] for name in ("coarse_offset", "index"))
        return angle_doppler(self.link, symbols, first.cells[:count], removed, doppler, offset, index)
