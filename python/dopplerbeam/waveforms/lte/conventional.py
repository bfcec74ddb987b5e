"""The usual channel estimator: each antenna and each subframe alone, interpolated between its pilots.

Across subcarriers it is a Wiener filter, and across symbols a straight line from pilot to pilot. Where the
channel is short or slow it smooths more, if Stein's unbiased estimate of the error says that this pays.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.fft import fft

from ...dsp.frames import Detections, Frames
from ...model.frame_format import FrameFormat
from ...model.link import Link
from ...support.errors import InputError
from .matched import Matched

# The Wiener filters are for echoes spread evenly over these delays, in symbols: 1.3 µs about the first
# echo, and the normal prefix with 0.5 µs on either side.
_SPANS = _SHORT, _LONG = (0.0, 2.5 / 128), (-1 / 128, 10 / 128)
# They are designed for the nearest of these SNRs.
_DESIGN_DB = np.array([0, 10, 20, 30, 40])
# No antenna is believed to be cleaner than this, which single precision could hardly tell.
_CLEANEST = 1e-6
_TINY = np.float32(1e-30)


@lru_cache(64)
def _smoother(
    pilots: tuple[int, ...], wanted: tuple[int, ...], span: tuple[float, float], snr_db: int
) -> np.ndarray:
    """(pilots, wanted) complex64, from the channel at some signed subcarriers to that at others."""

    def correlation(subcarriers: tuple[int, ...]) -> np.ndarray:
        lags = np.subtract.outer(subcarriers, pilots)
        return np.sinc(lags * (span[1] - span[0])) * np.exp(-1j * np.pi * lags * sum(span))

    noisy = correlation(pilots) + np.eye(len(pilots)) * 10 ** (-snr_db / 10)
    return np.linalg.solve(noisy.T, correlation(wanted).T).astype(np.complex64)


class _Port:
    """The pilots of one port, and the filters that suit them."""

    def __init__(self, format: FrameFormat) -> None:
        size = self._size = format.subcarriers
        signed = np.fft.fftfreq(size, 1 / size).astype(int)
        self._rows = np.flatnonzero(format.known[0].any(axis=1))
        self._bins = np.array([np.flatnonzero(format.known[0, row]) for row in self._rows])
        self._inverse = 1 / format.known[:, self._rows[:, None], self._bins]
        self._pilots = [tuple(row) for row in signed[self._bins].tolist()]
        self._used = np.flatnonzero(format.used)
        self._wanted = tuple(signed[self._used].tolist())
        self._filters: dict[int, tuple[np.ndarray, ...]] = {}
        # (3, symbols, rows): the pilots' mean, their line of best fit, and lines from each to the next.
        times, knots = format.times, format.times[self._rows]
        left = np.clip(np.searchsorted(knots, times) - 1, 0, len(knots) - 2)
        along = ((times - knots[left]) / np.diff(knots)[left])[:, None]
        unit = np.eye(len(knots))
        fits = [np.vander(times, terms) @ np.linalg.pinv(np.vander(knots, terms)) for terms in (1, 2)]
        self._lines = np.array([*fits, (1 - along) * unit[left] + along * unit[left + 1]], np.float32)
        # What the sharpest filter leaves of the pilots is noise.
        kept = np.array([_smoother(row, row, _LONG, int(_DESIGN_DB[-1])) for row in self._pilots])
        self._residual = (np.eye(kept.shape[1]) - kept).astype(np.complex64)
        self.freedom = float((np.abs(self._residual) ** 2).sum())

    def measure(self, cells: np.ndarray, index: np.ndarray) -> np.ndarray:
        """(subframes, rows, antennas, pilots) the channel, from (subframes, antennas, symbols, N) cells."""
        return (
            (cells[:, :, self._rows[:, None], self._bins] * self._inverse[index, None]).swapaxes(1, 2).copy()
        )

    def noise_energy(self, measured: np.ndarray) -> np.ndarray:
        """(subframes, antennas), with `freedom` degrees of freedom."""
        return (np.abs(measured @ self._residual) ** 2).sum(axis=(1, 3))

    def interpolate(self, measured: np.ndarray, snr_db: int, precisions: np.ndarray) -> np.ndarray:
        """(antennas, symbols, N) from one subframe of `measure`, and each antenna's 1 / noise power."""
        if snr_db not in self._filters:
            self._filters[snr_db] = self._design(snr_db)
        filters, checks, freedoms = self._filters[snr_db]
        # (spans, rows tested, rows used, antennas · pilots): what each filter makes of the pilots themselves.
        at_pilots = (measured @ checks).reshape(len(checks), *measured.shape[:2], *self._bins.shape)
        at_pilots = at_pilots.transpose(0, 3, 1, 2, 4).reshape(len(checks), *2 * [len(measured)], -1)
        fitted = (self._lines[:, self._rows].swapaxes(0, 1) @ at_pilots).swapaxes(1, 2)
        errors = (np.abs(fitted.reshape(*freedoms.shape, *measured.shape) - measured) ** 2).sum(axis=(2, 4))
        risks = errors @ precisions + 2 * np.count_nonzero(precisions) * freedoms
        span, line = divmod(int(risks.argmin()), len(self._lines))
        rows = (measured @ filters[span]).swapaxes(0, 1)
        return (self._lines[line] @ rows.view(np.float32)).view(np.complex64)

    def _design(self, snr_db: int) -> tuple[np.ndarray, ...]:
        """(spans, rows, pilots, N) filters, their columns at the pilots, and (spans, lines) freedoms."""
        filters = np.zeros((len(_SPANS), *self._bins.shape, self._size), np.complex64)
        filters[..., self._used] = [
            [_smoother(row, self._wanted, span, snr_db) for row in self._pilots] for span in _SPANS
        ]
        traces = np.take_along_axis(filters, self._bins[None, :, :, None], 3).real.sum(axis=(2, 3))
        checks = filters.take(self._bins.ravel(), axis=3)
        return filters, checks, traces @ self._lines[:, self._rows, np.arange(len(self._rows))].T


_port = lru_cache(32)(_Port)


def estimate(samples: np.ndarray, formats: Sequence[FrameFormat], index: np.ndarray) -> Matched:
    """From (subframes, 14, N, antennas) time samples, each port's format, and the places in their cycle.

    It combines the antennas by maximum ratio, each weighted by its own noise.
    """
    cells = fft(np.moveaxis(samples, 3, 1), norm="ortho")
    ports = [_port(format) for format in formats]
    measured = [port.measure(cells, index) for port in ports]
    power = np.mean([(np.abs(each) ** 2).mean(axis=(1, 3)) for each in measured], axis=0, dtype=float)
    noises = sum(port.noise_energy(each) for port, each in zip(ports, measured, strict=True))
    noises = np.maximum(noises / sum(port.freedom for port in ports), _CLEANEST * power)
    noise = noises.mean(axis=1)
    precisions = np.divide(1, noises, out=np.zeros_like(noises), where=noises > 0)
    weights = noise[:, None] * precisions
    snr = np.divide((power * weights).mean(axis=1), noise, out=np.ones_like(noise), where=noise > 0)
    designs = _DESIGN_DB[np.abs(10 * np.log10(snr)[:, None] - _DESIGN_DB).argmin(axis=1)].tolist()

    mask = formats[0].data_mask
    outputs = np.empty((len(cells), len(ports), formats[0].data_cells), np.complex64)
    gains = np.empty(outputs.shape, np.float32)
    for row, design in enumerate(designs):
        for p, (port, each) in enumerate(zip(ports, measured, strict=True)):
            channel = port.interpolate(each[row], design, precisions[row])
            matched = channel.conj() * weights[row, :, None, None].astype(np.float32)
            outputs[row, p] = (matched * cells[row]).sum(axis=0)[mask]
            gains[row, p] = (matched * channel).real.sum(axis=0)[mask]
    gains = np.maximum(gains, _TINY)
    return Matched(outputs / gains, np.maximum(noise, _TINY).astype(np.float32)[:, None, None] / gains)


class ConventionalDetector:
    """`estimate` as a detector. It holds no frames, and measures no doppler."""

    def __init__(self, link: Link) -> None:
        if link.standard != "lte":
            raise InputError("the conventional receiver is for standard lte")
        self._link = link

    def process(self, symbols: Frames) -> Detections:
        format, count = symbols.format, len(symbols)
        cells, variances = estimate(symbols.data, format.ports, symbols.origin["index"])
        estimates = dict.fromkeys(("doppler", "doppler_std", "offset_std", "evm_db"), np.full(count, np.nan))
        estimates["offset"] = symbols.origin["coarse_offset"]
        estimates["snr_db"] = 10 * np.log10((1 / variances).mean(axis=(1, 2)) / symbols.data.shape[3])
        return Detections(cells.reshape(count, -1), variances.reshape(count, -1), symbols.origin, estimates)

    def flush(self) -> Detections:
        return Detections.join(self._link, [])

    def summary(self) -> dict[str, Any]:
        return {}
