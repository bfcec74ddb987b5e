"""The usual channel estimator: each antenna and each subframe alone, interpolated between its pilots.

Across subcarriers it is a Wiener filter, and across symbols a straight line from pilot to pilot. Where the
channel is short or slow it smooths more, if Stein's unbiased estimate of the error says that this pays.
This file makes the kernel's tables, and `reference.interpolate` shows how they are used.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from ..._native import lte as kernels
from ...dsp.frames import Detections, Frames
from ...model.frame_format import FrameFormat
from ...model.link import Link
from ...support.errors import InputError
from .matched import Matched

# The Wiener filters are for echoes spread evenly over these delays, in symbols: 1.3 µs about the first
# echo, and the normal prefix with 0.5 µs on either side.
_SPANS = _SHORT, _LONG = (0.0, 2.5 / 128), (-1 / 128, 10 / 128)


@lru_cache(64)
def _smoother(
    pilots: tuple[int, ...], wanted: tuple[int, ...], span: tuple[float, float], design: int
) -> np.ndarray:
    """(pilots, wanted) complex64, from the channel at some signed subcarriers to that at others.

    Each `design` is for an SNR a step above the last, from 0 dB.
    """

    def correlation(subcarriers: tuple[int, ...]) -> np.ndarray:
        lags = np.subtract.outer(subcarriers, pilots)
        return np.sinc(lags * (span[1] - span[0])) * np.exp(-1j * np.pi * lags * sum(span))

    noisy = correlation(pilots) + np.eye(len(pilots)) * 10 ** (-design * kernels.DESIGN_STEP_DB / 10)
    return np.linalg.solve(noisy.T, correlation(wanted).T).astype(np.complex64)


class Pilots:
    """The pilots of one port, and the filters that suit them.

    Attributes:
        symbols, bins: (rows,) and (rows, pilots) int32, where they lie.
        inverse: (cycle, rows, pilots) complex64: one over their values.
        lines: (3, symbols, rows) float32: their mean, their best line, and lines from each to the next.
        residual: (rows, pilots, pilots) gives their noise, with `freedom` degrees of freedom in all.
    """

    def __init__(self, format: FrameFormat) -> None:
        size = self._size = format.subcarriers
        signed = np.fft.fftfreq(size, 1 / size).astype(int)
        self.symbols = np.flatnonzero(format.known[0].any(axis=1)).astype(np.int32)
        self.bins = np.array([np.flatnonzero(format.known[0, row]) for row in self.symbols], np.int32)
        self.inverse = np.ascontiguousarray(1 / format.known[:, self.symbols[:, None], self.bins])
        self._pilots = [tuple(row) for row in signed[self.bins].tolist()]
        self._used = np.flatnonzero(format.used)
        self._wanted = tuple(signed[self._used].tolist())
        times, knots = format.times, format.times[self.symbols]
        left = np.clip(np.searchsorted(knots, times) - 1, 0, len(knots) - 2)
        along = ((times - knots[left]) / np.diff(knots)[left])[:, None]
        unit = np.eye(len(knots))
        fits = [np.vander(times, terms) @ np.linalg.pinv(np.vander(knots, terms)) for terms in (1, 2)]
        self.lines = np.array([*fits, (1 - along) * unit[left] + along * unit[left + 1]], np.float32)
        # What the sharpest filter leaves of the pilots is noise.
        kept = np.array([_smoother(row, row, _LONG, kernels.DESIGNS - 1) for row in self._pilots])
        self.residual = (np.eye(kept.shape[1]) - kept).astype(np.complex64)
        self.freedom = float((np.abs(self.residual) ** 2).sum())

    def design(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """(spans, rows, pilots, N) filters, and the (spans, lines) degrees of freedom of their fits."""
        filters = np.zeros((len(_SPANS), *self.bins.shape, self._size), np.complex64)
        filters[..., self._used] = [
            [_smoother(row, self._wanted, span, number) for row in self._pilots] for span in _SPANS
        ]
        traces = np.take_along_axis(filters, self.bins[None, :, :, None], 3).real.sum(
            axis=(2, 3), dtype=float
        )
        return filters, traces @ self.lines[:, self.symbols, np.arange(len(self.symbols))].T


@lru_cache(32)
def _tables(format: FrameFormat) -> tuple[kernels.Interpolator, list[Pilots]]:
    mask, ports = format.data_mask, [Pilots(each) for each in format.ports]
    starts, bins = np.append(0, mask.sum(axis=1).cumsum()), np.nonzero(mask)[1]
    tables = kernels.Interpolator(
        format.subcarriers, starts.astype(np.int32), bins.astype(np.int32), format.cycle
    )
    for port in ports:
        padded = np.pad(port.residual, ((0, 0), (0, 0), (0, -port.bins.shape[1] % kernels.SIZE_MULTIPLE)))
        tables.add_port(port.symbols, port.bins, port.inverse, port.lines, padded, port.freedom)
    return tables, ports


def estimate(samples: np.ndarray, format: FrameFormat, index: np.ndarray) -> tuple[Matched, np.ndarray]:
    """From (subframes, 14, N, antennas) complex64 time samples, and their places in the format's cycle.

    It combines the antennas by maximum ratio, each weighted by its own noise. It also gives the
    (subframes,) SNRs of a cell on one antenna.
    """
    (tables, ports), count = _tables(format), len(samples)
    shape = (count, len(ports), format.data_cells)
    matched, snrs = Matched(np.empty(shape, np.complex64), np.empty(shape, np.float32)), np.empty(count)
    rows: list[np.ndarray] = [
        np.ascontiguousarray(samples, np.complex64),
        index.astype(np.int64),
        *matched,
        snrs,
    ]
    while True:
        done, lacking = tables.run(*rows)
        if done == len(rows[0]):
            return matched, snrs
        for number, port in enumerate(ports):  # Those of a wide cell are too large to make them all.
            tables.add_design(number, lacking, *port.design(lacking))
        rows = [each[done:] for each in rows]


class ConventionalDetector:
    """`estimate` as a detector. It holds no frames, and measures no doppler."""

    def __init__(self, link: Link) -> None:
        if link.standard != "lte":
            raise InputError("the conventional receiver is for standard lte")
        self._link = link

    def process(self, symbols: Frames) -> Detections:
        format, count = symbols.format, len(symbols)
        (cells, variances), snrs = estimate(symbols.data, format, symbols.origin["index"])
        estimates = dict.fromkeys(("doppler", "doppler_std", "offset_std", "evm_db"), np.full(count, np.nan))
        estimates["offset"] = symbols.origin["coarse_offset"]
        estimates["snr_db"] = 10 * np.log10(snrs)
        return Detections(cells.reshape(count, -1), variances.reshape(count, -1), symbols.origin, estimates)

    def flush(self) -> Detections:
        return Detections.join(self._link, [])

    def summary(self) -> dict[str, Any]:
        return {}
