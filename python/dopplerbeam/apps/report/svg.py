"""Plots as inline SVG. Importing Matplotlib would take longer than most runs."""

import math
from html import escape

import numpy as np

from ...support.colours import COLOUR_MAP
from .raster import png_uri

_LEFT, _TOP, _BOTTOM = 60, 10, 44
# The widest digit of the fonts in use, at 12 px, and the room left of the ticks for the label and gaps.
_CHARACTER, _LABEL_ROOM = 8.5, 28
_RIGHT, _RIGHT_WITH_SCALE = 16, 76
_PIXELS_A_TICK = (85, 48)
# A path is painted as one shape, so its dots darken only where several paths overlap.
_LAYERS = 8

Range = tuple[float, float]


def padded(values: np.ndarray, least_span: float) -> Range:
    """A range around the finite `values`, with a margin, and at least `least_span` wide."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    half = max(1.12 * (high - low), least_span, 1e-6 * abs(high)) / 2
    return (low + high) / 2 - half, (low + high) / 2 + half


def ticks(low: float, high: float, about: float) -> list[tuple[float, str]]:
    """Round values from `low` to `high`, and their labels."""
    rough = (high - low) / max(about, 2)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(factor * power for factor in (1, 2, 5, 10) if 1.4 * factor * power >= rough)
    decimals = max(0, -math.floor(math.log10(step) + 1e-9))
    values = [
        index * step for index in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    ]
    return [(value, minus(f"{value:.{decimals}f}")) for value in values]


def minus(text: str) -> str:
    """`text` with a proper minus sign."""
    return text.replace("-", "−")


class Plot:
    """A pair of linear axes. Marks take a CSS class, and leave out what is not finite."""

    def __init__(
        self,
        x: Range,
        y: Range,
        x_label: str,
        y_label: str,
        *,
        size: tuple[int, int] = (444, 190),
        x_ticks: list[tuple[float, str]] | None = None,
    ) -> None:
        self._x, self._y = x, y
        self._labels = (x_label, y_label)
        self._width, self._height = size
        self._x_ticks = x_ticks or ticks(*x, self._width / _PIXELS_A_TICK[0])
        room = self._width / max(len(self._x_ticks), 1)
        self._x_ticks = self._x_ticks[:: math.ceil((_widest(self._x_ticks) + _CHARACTER) / room)]
        self._y_ticks = ticks(*y, self._height / _PIXELS_A_TICK[1])
        self._left = max(_LEFT, _widest(self._y_ticks) + _LABEL_ROOM)
        self._marks: list[str] = []
        self._scale = ""

    def dots(self, x: np.ndarray, y: np.ndarray, style: str) -> None:
        """A dot at each point."""
        points = self._points(x, y)
        layers = _LAYERS if style == "cloud" else 1
        for layer in range(layers):
            self._path("".join(f"M{point}h0" for point in points[layer::layers]), f"dots {style}")

    def line(self, x: np.ndarray, y: np.ndarray, style: str) -> None:
        """A line through the points, broken where one is missing."""
        self._path(
            "".join(f"M{'L'.join(self._points(x[run], y[run]))}h0" for run in _runs(y)), f"line {style}"
        )

    def band(self, x: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        """The area between two lines."""
        outlines = (
            self._points(x[run], low[run]) + self._points(x[run], high[run])[::-1] for run in _runs(low)
        )
        self._path("".join(f"M{'L'.join(outline)}Z" for outline in outlines), "band")

    def rug(self, x: np.ndarray, style: str) -> None:
        """A short stroke on the horizontal axis at each of `x`."""
        points = dict.fromkeys(self._points(x, np.full(len(x), self._y[0]), decimals=0))
        self._path("".join(f"M{point}v-9" for point in points), f"line {style}")

    def image(self, values: np.ndarray, span: Range, label: str) -> None:
        """Fill the axes with (x, y) `values`, coloured over `span`, and add a colour scale."""
        levels = np.nan_to_num((values.T[::-1] - span[0]) / (span[1] - span[0]))
        self._marks.append(_image(levels, 0, self._width, self._height))
        left = self._width + 12
        self._scale = _image(np.linspace(1, 0, len(COLOUR_MAP))[:, None], left, 10, self._height)
        for value, text in ticks(*span, 4):
            height = self._height * (span[1] - value) / (span[1] - span[0])
            self._scale += f'<text x="{left + 15}" y="{height + 4:.0f}">{text}</text>'
        self._scale += _upright(label, left + 58, self._height / 2)

    def svg(self, title: str) -> str:
        """The finished element. `title` is for those who cannot see it."""
        width, height = self._width, self._height
        right = _RIGHT_WITH_SCALE if self._scale else max(_RIGHT, _widest(self._x_ticks) // 2)
        box = f"{-self._left} {-_TOP} {self._left + width + right} {_TOP + height + _BOTTOM}"
        return (
            f'<svg viewBox="{box}" role="img" aria-label="{escape(title)}">{self._axes()}'
            f'<svg width="{width}" height="{height}">{"".join(self._marks)}</svg>'
            f'<rect class="frame" width="{width}" height="{height}"/>{self._scale}</svg>'
        )

    def _axes(self) -> str:
        width, height = self._width, self._height
        grid, texts = "", ""
        for value, text in self._x_ticks:
            x = width * (value - self._x[0]) / (self._x[1] - self._x[0])
            grid += f"M{x:.1f} 0V{height + 4}"
            texts += f'<text class="middle" x="{x:.1f}" y="{height + 18}">{text}</text>'
        for value, text in self._y_ticks:
            y = height * (self._y[1] - value) / (self._y[1] - self._y[0])
            grid += f"M-4 {y:.1f}H{width}"
            texts += f'<text class="end" x="-8" y="{y + 4:.1f}">{text}</text>'
        texts += (
            f'<text class="middle label" x="{width / 2}" y="{height + 38}">{escape(self._labels[0])}</text>'
        )
        return (
            f'<path class="grid" d="{grid}"/>{texts}{_upright(self._labels[1], 12 - self._left, height / 2)}'
        )

    def _points(self, x: np.ndarray, y: np.ndarray, decimals: int = 1) -> list[str]:
        known = np.isfinite(x) & np.isfinite(y)
        across = (x[known].astype(float) - self._x[0]) / (self._x[1] - self._x[0])
        down = (self._y[1] - y[known].astype(float)) / (self._y[1] - self._y[0])
        columns = (np.clip(across, -1, 2) * self._width).tolist()
        rows = (np.clip(down, -1, 2) * self._height).tolist()
        return list(map(f"%.{decimals}f %.{decimals}f".__mod__, zip(columns, rows, strict=True)))

    def _path(self, steps: str, style: str) -> None:
        if steps:
            self._marks.append(f'<path class="{style}" d="{steps}"/>')


def _widest(marks: list[tuple[float, str]]) -> int:
    """The pixels that the longest of the ticks' labels may take."""
    return math.ceil(_CHARACTER * max((len(text) for _, text in marks), default=0))


def _runs(values: np.ndarray) -> list[slice]:
    """The stretches of finite values."""
    edges = np.flatnonzero(np.diff(np.isfinite(values), prepend=False, append=False)).tolist()
    return [slice(*pair) for pair in zip(edges[::2], edges[1::2], strict=True)]


def _upright(label: str, x: float, y: float) -> str:
    return f'<text class="middle label" transform="translate({x} {y}) rotate(-90)">{escape(label)}</text>'


def _image(levels: np.ndarray, x: int, width: int, height: int) -> str:
    place = f'x="{x}" width="{width}" height="{height}"'
    return f'<image {place} preserveAspectRatio="none" href="{png_uri(levels)}"/>'
