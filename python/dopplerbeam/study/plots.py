"""Curves with confidence intervals, as a picture and as CSV."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .statistics import Estimate

FORMAT_VERSION = 1
AXIS_LABELS = {
    "snr_db": "SNR per antenna (dB)",
    "spacing": "antenna spacing (wavelengths)",
    "ser": "symbol error rate",
    "speed_kmh": "speed (km/h)",
    "per": "packet error rate",
    "goodput_bps": "goodput (bit/s)",
    "mse_doppler": "MSE of doppler (spacings²)",
    "mse_offset": "MSE of offset (spacings²)",
}
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#8c564b", "#7f7f7f", "#000000")
_MARKERS = "osD^hP<X>"
_DASHES = ("-", "--", ":", "-.")
_LEAST_SHOWN_SER = 1e-7
_LEGEND_COLUMNS_PER_PANEL = 2


@dataclass(frozen=True)
class Curve:
    """Estimates at each of `x`. Curves of one `colour` or one `dash`, both indices, belong together."""

    label: str
    x: Sequence[Any]
    y: Sequence[Estimate]
    colour: int = 0
    dash: int = 0
    marked: bool = True


@dataclass(frozen=True)
class Panel:
    """Curves of the quantity `y` against the key `x`."""

    x: str
    y: str
    curves: list[Curve] = field(default_factory=list)
    title: str = ""


def table(rows: Iterable[dict[str, Any]], columns: Sequence[str]) -> str:
    """CSV text with a `format_version` column. Unknown numbers are left empty."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*columns, "format_version"])
    writer.writerows([*(_cell(row.get(column)) for column in columns), FORMAT_VERSION] for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.8g}"
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"  # A spreadsheet would run it as a formula.
    return value


def picture(title: str, panels: Sequence[Panel], columns: int | None = None) -> bytes:
    """A PNG of the panels in rows of `columns`, above one legend. Panels of one quantity share a scale."""
    from matplotlib import rc_context  # Slow to import, and workers never need it.
    from matplotlib.figure import Figure

    labels = list(dict.fromkeys(curve.label for panel in panels for curve in panel.curves))
    columns = columns or len(panels)
    rows, legend_columns = len(panels) // columns, _LEGEND_COLUMNS_PER_PANEL * columns
    legend_inches = 0.2 * math.ceil(len(labels) / legend_columns) + 0.15
    width, height = 1 + 4.4 * columns, 0.6 + 3.4 * rows + legend_inches
    with rc_context({"text.parse_math": False, "font.size": 9}):
        figure = Figure((width, height), dpi=100)
        figure.suptitle(title)
        handles: dict[str, Any] = {}
        for axes, panel in zip(figure.subplots(rows, columns, squeeze=False).flat, panels, strict=True):
            alike = [curve for other in panels if other.y == panel.y for curve in other.curves]
            handles |= _draw(axes, panel, [y.value for curve in alike for y in curve.y])
        figure.tight_layout(rect=(0, legend_inches / height, 1, 1))
        figure.legend(
            [handles[name] for name in labels], labels, loc="lower center", ncol=legend_columns, frameon=False
        )
        png = io.BytesIO()
        figure.savefig(png, format="png")
    return png.getvalue()


def _draw(axes: Any, panel: Panel, to_fit: Sequence[float]) -> dict[str, Any]:
    axes.set(xlabel=AXIS_LABELS.get(panel.x, panel.x), ylabel=AXIS_LABELS[panel.y], title=panel.title)
    axes.grid(alpha=0.3)
    (_linear_axis if panel.y == "goodput_bps" else _logarithmic_axis)(axes, panel, to_fit)
    handles = {curve.label: _line(axes, curve) for curve in panel.curves}
    ticks = sorted({x for curve in panel.curves for x in curve.x})
    if panel.x in ("antennas", "subarrays", "subcarriers"):
        axes.set_xscale("log")
        axes.set_xticks(ticks, [str(tick) for tick in ticks])
        axes.set_xticks([], minor=True)
    return handles


def _linear_axis(axes: Any, panel: Panel, to_fit: Sequence[float]) -> None:
    from matplotlib.ticker import EngFormatter

    top = 1.08 * max((value for value in to_fit if value > 0), default=1)
    axes.set_ylim(-0.03 * top, top)
    axes.yaxis.set_major_formatter(EngFormatter())


def _logarithmic_axis(axes: Any, panel: Panel, to_fit: Sequence[float]) -> None:
    from matplotlib.ticker import FuncFormatter, NullFormatter

    least = _LEAST_SHOWN_SER if panel.y == "ser" else 0
    shown = [value for value in to_fit if least < value < math.inf]
    axes.set_yscale("log")
    axes.set_ylim(min(shown, default=1e-6) / 3, min(2 * max(shown, default=1), math.inf if least == 0 else 1))
    if panel.y == "per":  # Two decades at least, so that "none lost" does not sit beside "a third".
        axes.set_ylim(min([*shown, 0.02]) / 3, 1.3)
    # Matplotlib's own labels are mathematical text, which is off so that users' labels stay text.
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"1e{math.log10(value):.0f}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    if len(axes.get_yticks()) and np.ptp(np.log10(axes.get_ylim())) < 1.5:
        axes.yaxis.set_minor_formatter(FuncFormatter(lambda value, _: f"{value:.0e}".replace("e-0", "e-")))
    if not shown:
        axes.text(0.5, 0.5, "no errors were seen", ha="center", transform=axes.transAxes)


def _line(axes: Any, curve: Curve) -> Any:
    """A point without errors has no place on a logarithmic axis, so it is a triangle on the lower edge."""
    value, low, high = np.array(curve.y, float).reshape(-1, 3).T
    placed = (value != 0) | (axes.get_yscale() == "linear")
    none = [x for x, shown in zip(curve.x, placed, strict=True) if not shown]
    value = np.where(placed & np.isfinite(value), value, np.nan)
    colour = _COLOURS[curve.colour % len(_COLOURS)]
    if none:
        axes.plot(
            none, [0.015] * len(none), "v", color=colour, alpha=0.5, transform=axes.get_xaxis_transform()
        )
    known = np.isfinite(value + low + high)
    at = [x for x, shown in zip(curve.x, known, strict=True) if shown]
    if at:
        axes.vlines(at, low[known], high[known], color=colour, linewidth=0.8, alpha=0.6)
    return axes.plot(
        curve.x,
        value,
        color=colour,
        linestyle=_DASHES[curve.dash % len(_DASHES)],
        linewidth=1.2,
        marker=_MARKERS[curve.colour % len(_MARKERS)] if curve.marked else "",
        markersize=4,
        markerfacecolor=colour if curve.dash == 0 else "white",
    )[0]
