"""The report's plots."""

from typing import NamedTuple

import numpy as np

from ...dsp.angle_doppler import ANGLES_DEG, COSINES, AngleDoppler
from ...dsp.frames import Columns
from ...model.frame_format import FrameFormat
from .svg import Plot, minus, padded, ticks

_SQUARE = 280
_FLOOR_DB = -30.0
_MOST_POINTS = 240
_SPREAD = (0.05, 0.5, 0.95)
_FEW_CELLS = 1000
_ANGLE_LABEL = "cos θ (1 is towards +x)"


class Figure(NamedTuple):
    title: str
    plot: Plot
    caption: str = ""


class _Series(NamedTuple):
    column: str
    title: str
    unit: str
    least_span: float


# Of each row, the first that the run has is drawn.
_OVER_TIME = (
    (_Series("speed_kmh", "Speed", "km/h", 5), _Series("doppler", "Doppler", "subcarrier spacings", 0.005)),
    (
        _Series("offset_hz", "Frequency offset", "Hz", 20),
        _Series("offset", "Frequency offset", "subcarrier spacings", 0.005),
    ),
    (_Series("snr_db", "SNR at each antenna", "dB", 3),),
    (_Series("evm_db", "EVM", "dB", 3),),
)


def constellation(format: FrameFormat | None, cells: np.ndarray) -> Figure:
    """The detected (cells,), around the ideal points if all frames have one `format`."""
    in_use = [each for each, _ in format.mapping.groups] if format else []
    points = np.concatenate([np.empty(0), *(each.points for each in in_use)])
    reach = max((abs(each.points.real).max() + max(0.3, min(each.step, 0.7)) for each in in_use), default=1.7)
    plot = Plot((-reach, reach), (-reach, reach), "I", "Q", size=(_SQUARE, _SQUARE))
    plot.dots(cells.real, cells.imag, "cloud" if len(cells) > _FEW_CELLS else "sparse")
    plot.dots(points.real, points.imag, "ideal")
    outside = np.count_nonzero(np.maximum(abs(cells.real), abs(cells.imag)) > reach)
    caption = f"{len(cells):,} cells from all over the run{'; the ideal points are orange' * bool(in_use)}."
    return Figure("Constellation", plot, caption + (f" {outside:,} lie outside." if outside else ""))


def power_by_angle(shares: np.ndarray, interferers: list[float]) -> Figure:
    """Where the echoes come from, on the axis of the blocks' output. `interferers` are angles."""
    marks = [(float(angle), f"{angle}") for angle in range(0, 181, 45)]
    label = "angle from +x, in degrees"
    plot = Plot(
        (0, 180), (_FLOOR_DB, 2), label, "share of the power, in dB", size=(_SQUARE,) * 2, x_ticks=marks
    )
    power = _decibels(shares)
    plot.band(ANGLES_DEG, np.full_like(power, _FLOOR_DB), power)
    plot.line(ANGLES_DEG, power, "data")
    plot.rug(np.degrees(np.arccos(np.cos(np.radians(interferers)))), "loss")
    caption = "What a beam at each angle gathers, over the whole run."
    return Figure("Power by angle", plot, caption + " Red strokes mark interferers." * bool(interferers))


def spectrum(power: np.ndarray, sample_rate: float | None, tones: list[float]) -> Figure:
    """The (bins,) power of the stream. `tones` are in Hz, and need the rate."""
    if sample_rate is None:
        width, scale, label = 1.0, np.nan, "frequency, as a share of the sample rate"
    else:
        scale, unit = (1e6, "MHz") if sample_rate >= 2e6 else (1e3, "kHz")
        width, label = sample_rate / scale, f"frequency from the centre, in {unit}"
    level = 10 * np.log10(np.fmax(power / power.max(), 1e-12))
    plot = Plot((-width / 2, width / 2), padded(level, 20), label, "dB from the peak")
    plot.line(width * (np.arange(len(power)) / len(power) - 0.5), level, "data")
    plot.rug(np.array(tones, float) / scale, "loss")
    caption = "As captured, over the whole run."
    return Figure("Spectrum", plot, caption + " Red strokes mark tones." * bool(tones and sample_rate))


def evm_by_subcarrier(errors: np.ndarray) -> Figure:
    """The (subcarriers,) error power, the lowest subcarrier first."""
    numbers, level = np.arange(len(errors)) - len(errors) // 2, 10 * np.log10(np.maximum(errors, 1e-12))
    plot = Plot(padded(numbers, 2), padded(level, 10), "subcarrier", "dB")
    plot.dots(numbers, level, "data" if len(errors) <= _MOST_POINTS else "sparse")
    return Figure("EVM by subcarrier", plot, "Against the nearest constellation points, over the whole run.")


def angle_doppler(seen: AngleDoppler) -> Figure:
    """Power by angle and frequency, with the line on which the receiver expects it."""
    half_cell = (COSINES[1] - COSINES[0]) / 2, (seen.frequencies[1] - seen.frequencies[0]) / 2
    plot = Plot(
        (-1 - half_cell[0], 1 + half_cell[0]),
        (seen.frequencies[0] - half_cell[1], seen.frequencies[-1] + half_cell[1]),
        _ANGLE_LABEL,
        "frequency, in subcarrier spacings",
        size=(_SQUARE, _SQUARE),
    )
    plot.image(_decibels(seen.power), (_FLOOR_DB / 2, 0), "dB from the peak")
    ends = np.array([-1.0, 1.0])
    plot.line(ends, seen.doppler * ends + seen.offset, "fit")
    line = f"{seen.doppler:.3f} cos θ {seen.offset:+.3f}".replace(" +", " + ").replace(" -", " − ")
    caption = f"In {_frames(seen.frames)}, echoes should lie on the fitted line, {minus(line)}."
    return Figure("Angle and Doppler", plot, caption)


def over_time(table: Columns, sample_rate: float, frame_samples: int) -> list[Figure]:
    """A plot for each of the main estimates in the columns of frames.jsonl."""
    when, label = _time_axis(table, sample_rate)
    span = padded(when, 2 * frame_samples * when[-1] / table["sample"][-1] if when[-1] else 1)
    figures = []
    for choices in _OVER_TIME:
        series = next((s for s in choices if s.column in table and np.isfinite(table[s.column]).any()), None)
        if series is None:
            continue
        values = table[series.column]
        if len(values) <= _MOST_POINTS:
            plot = Plot(span, padded(values, series.least_span), label, series.unit)
            plot.dots(when, values, "data")
        else:
            centres, (low, median, high) = _binned(when, values)
            plot = Plot(span, padded(np.concatenate([low, high]), series.least_span), label, series.unit)
            plot.band(centres, low, high)
            plot.line(centres, median, "data")
        plot.rug(when[table["lost_before"] > 0], "loss")
        figures.append(Figure(series.title, plot))
    return figures


def over_time_caption(table: Columns) -> str:
    """How to read the plots of `over_time`."""
    many = len(table["sample"]) > _MOST_POINTS
    marks = "The line is the median, and the band holds 90% of the frames." if many else "A dot is a frame."
    return marks + (" Red strokes mark lost frames." if (table["lost_before"] > 0).any() else "")


def by_antenna(title: str, values: np.ndarray, unit: str, least_span: float, dead: list[int]) -> Figure:
    """One value for each antenna; the `dead` ones are marked instead."""
    antennas = np.arange(len(values))
    values = np.where(np.isin(antennas, dead), np.nan, values)
    margin = max(0.5, len(values) / 50)
    span = (-margin, len(values) - 1 + margin)
    whole = [(value, f"{value:.0f}") for value, _ in ticks(*span, 8) if value == round(value) >= 0]
    plot = Plot(span, padded(values, least_span), "channel", unit, x_ticks=whole)
    plot.dots(antennas, values, "data")
    plot.rug(np.array(dead, float), "loss")
    return Figure(title, plot)


def _frames(count: int) -> str:
    return "one frame" if count == 1 else f"{count} frames"


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.fmax(power, 10 ** (_FLOOR_DB / 10)))


def _time_axis(table: Columns, sample_rate: float) -> tuple[np.ndarray, str]:
    """Where each frame lies in the stream: in time, if something states the sample rate."""
    if "offset_hz" not in table:
        scale, name = (1e6, "sample, in millions") if table["sample"][-1] >= 1e6 else (1, "sample")
        return table["sample"] / scale, name
    seconds = table["sample"] / sample_rate
    return (seconds, "signal time, in s") if seconds[-1] >= 1 else (1e3 * seconds, "signal time, in ms")


def _binned(when: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(bins,) centres, and (3, bins) quantiles of the finite values; NaN in a bin without any."""
    bins = min(_MOST_POINTS, len(values) // 4)
    edges = np.linspace(when.min(), when.max(), bins + 1)
    known = np.isfinite(values)
    index = np.searchsorted(edges[1:-1], when[known], side="right")
    ordered = values[known][np.lexsort((values[known], index))]
    counts = np.bincount(index, minlength=bins)
    ranks = np.cumsum(counts) - counts + np.rint(np.outer(_SPREAD, counts - 1)).astype(np.intp)
    return (edges[:-1] + edges[1:]) / 2, np.where(counts > 0, ordered.take(ranks, mode="clip"), np.nan)
