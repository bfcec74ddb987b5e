"""A bounded extract of a run, for its report."""

import numpy as np

from ..dsp.angle_doppler import AngleDoppler, Snapshot, angle_doppler, angle_power
from ..dsp.frames import Columns, Detections, Frames
from ..model.link import Link
from ..support.thinning import Thinned
from ..waveforms import waveform_of

_MOST_CELLS = 1 << 13
_MOST_SNAPSHOTS = 64
_SNAPSHOT_BYTES = 1 << 24
_MAP_FRAMES = 8
_SPECTRUM_BINS = 512
_SPECTRUM_CHANNELS = 4
_MOST_SEGMENTS = 64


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
        self._segments = Thinned(_MOST_SEGMENTS)
        self._rest = np.empty((0, 0), np.complex64)
        self._shots: list[Snapshot] = []
        self._shots_link, self._observed, self._stride = link, 0, 1
        self._largest = 1  # bytes in a frame

    def add_samples(self, samples: np.ndarray) -> None:
        """Note the next (samples, antennas) of the stream as it comes in."""
        some = samples[:, :: -(-samples.shape[1] // _SPECTRUM_CHANNELS)]
        if len(self._rest):
            missing = _SPECTRUM_BINS - len(self._rest)
            self._add_segments(np.concatenate([self._rest, some[:missing]]))
            some = some[missing:]
        if len(some):
            self._add_segments(some)

    def observe(self, link: Link, symbols: Frames, found: Detections) -> None:
        """Note frames with what a detector for `link` found. Some are kept, evenly from all over the run."""
        first, self._observed, self._shots_link = self._observed, self._observed + len(found), link
        size = self._largest = max(self._largest, symbols.data[0].nbytes)
        while self._observed > self._stride * min(max(_SNAPSHOT_BYTES // size, 2), _MOST_SNAPSHOTS):
            self._shots, self._stride = self._shots[::2], 2 * self._stride
        for frame in range(-first % self._stride, len(found), self._stride):
            self._shots.append(Snapshot.of(symbols, found, frame))

    def add(self, detections: Detections) -> None:
        """Note the receiver's results."""
        cells = detections.cells if self.format else detections.cells.ravel()
        self._cells.add({"cells": cells}, len(cells))
        self.frames += len(detections)

    @property
    def cells(self) -> np.ndarray:
        """Up to 8,192 detected data cells, from frames spread evenly over the run."""
        cells = self._cells.columns().get("cells", np.empty(0, np.complex64)).ravel()
        return cells[:: max(1, -(-len(cells) // _MOST_CELLS))]

    def spectrum(self) -> np.ndarray | None:
        """(bins,) power of the stream by Welch's method, the lowest frequency first; None if it is silent."""
        segments = self._segments.columns().get("samples", np.empty((0, _SPECTRUM_BINS, 1)))
        segments = segments[np.isfinite(segments).all(axis=(1, 2))]
        if not segments.any():
            return None
        spectra = np.fft.fft(segments * np.hanning(_SPECTRUM_BINS)[:, None], axis=1)
        return np.fft.fftshift((abs(spectra) ** 2).mean(axis=(0, 2)))

    def error_by_subcarrier(self) -> np.ndarray | None:
        """(subcarriers,) mean squared distance to the nearest point, the lowest first; NaN without data."""
        shots = [shot for shot in self._live_shots() if shot.format.decidable and shot.cells.any()]
        if not shots:
            return None
        size = shots[0].format.subcarriers
        where = np.concatenate([np.nonzero(shot.format.data_mask)[1] for shot in shots])
        errors = np.concatenate(
            [shot.cells - shot.format.mapping.nearest(shot.cells[None])[0] for shot in shots]
        )
        with np.errstate(all="ignore"):
            mean = np.bincount(where, abs(errors) ** 2, size) / np.bincount(where, minlength=size)
        return np.fft.fftshift(mean)

    def angle_power(self) -> np.ndarray | None:
        """(`ANGLES_DEG`,) the mean share of the power that each beam gathers; None without frames."""
        shares = [angle_power(self._shots_link, shot.calibrated(self.gains)) for shot in self._live_shots()]
        return np.mean(shares, axis=0) if shares else None

    def angle_doppler(self) -> AngleDoppler | None:
        """Power by angle and frequency, in long frames at the run's usual speed; None without any."""
        shots = self._live_shots()
        if not shots:
            return None
        frequencies = np.array([(shot.doppler, shot.offset) for shot in shots])
        unusual = abs(frequencies - np.median(frequencies, axis=0)).sum(axis=1)
        short = 2 * np.array([shot.format.symbols for shot in shots]) < max(s.format.symbols for s in shots)
        chosen = np.lexsort((unusual, short))[: min(_MAP_FRAMES, np.count_nonzero(~short))]
        return angle_doppler(self._shots_link, [shots[at].calibrated(self.gains) for at in chosen])

    def _live_shots(self) -> list[Snapshot]:
        """Those that are not silent, nor of a part of the band alone."""
        widest = max((shot.format.subcarriers for shot in self._shots), default=0)
        return [shot for shot in self._shots if shot.format.subcarriers == widest and shot.data.any()]

    def _add_segments(self, samples: np.ndarray) -> None:
        count = len(samples) // _SPECTRUM_BINS
        whole, rest = samples[: count * _SPECTRUM_BINS], samples[count * _SPECTRUM_BINS :]
        self._segments.add({"samples": whole.reshape(count, _SPECTRUM_BINS, samples.shape[1])}, count)
        self._rest = rest.copy()
