"""A figure's curves, and its files: a picture and a CSV that hold each of its variants."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ..plots import Curve, Panel, picture, table
from ..point import LABELS
from .series import Computed, Simulated

_COLUMNS = (
    *("variant", "panel", "quantity", "curve", "key", "x"),
    *("value", "low", "high", "trials", "frames", "errors"),
)
# The theory takes colours that no receiver in its figures has.
_COLOURS = {name: index for index, name in enumerate(LABELS)} | {"theory": 8, "asymptotic": 7}
_HEADINGS = {"printed": "as printed", "live": "live receivers"}


class Line(NamedTuple):
    """A series in a figure. `kind` is a receiver's name, "theory" or "asymptotic"."""

    kind: str
    label: str
    series: Simulated | Computed
    dash: int = 0


class Plot(NamedTuple):
    """One panel of a figure."""

    quantity: str
    lines: list[Line]
    title: str = ""


@dataclass(frozen=True)
class Figure:
    """Panels against the key `x`."""

    title: str
    x: str
    plots: list[Plot]
    in_paper: bool = True

    def series(self) -> list[Simulated | Computed]:
        """Each series once."""
        return list(dict.fromkeys(line.series for plot in self.plots for line in plot.lines))

    def line(self, label: str) -> Simulated | Computed:
        """The first series with this label."""
        return next(line.series for plot in self.plots for line in plot.lines if line.label == label)


def figure_png(variants: dict[str, Figure]) -> bytes:
    """The picture of a figure's variants, which share their scales."""
    panels = []
    for variant, figure in variants.items():
        for plot in figure.plots:
            title = ": ".join(filter(None, (_HEADINGS[variant] if figure.in_paper else "", plot.title)))
            panels.append(Panel(figure.x, plot.quantity, [curve for _, curve in _curves(plot)], title))
    return picture(figure.title, panels, columns=max(len(figure.plots), len(variants)))


def figure_csv(variants: dict[str, Figure]) -> str:
    """A row for each point of each curve."""
    rows = []
    for variant, figure in variants.items():
        for panel, plot in enumerate(figure.plots, 1):
            names = {"variant": variant, "panel": panel, "quantity": plot.quantity, "key": figure.x}
            errors = {} if plot.quantity == "ser" else {"errors": None}
            for line, curve in _curves(plot):
                for x, y, counts in zip(curve.x, curve.y, line.series.counts(), strict=True):
                    rows.append(counts | errors | names | {"curve": line.label, "x": x} | y._asdict())
    return table(rows, _COLUMNS)


def _curves(plot: Plot) -> list[tuple[Line, Curve]]:
    """The lines that have the plot's quantity: not every receiver estimates doppler."""
    curves = []
    for line in plot.lines:
        y = line.series.estimates(plot.quantity)
        if not all(math.isnan(estimate.value) for estimate in y):
            marked = isinstance(line.series, Simulated) and line.kind != "bound"
            curves.append((line, Curve(line.label, line.series.x, y, _COLOURS[line.kind], line.dash, marked)))
    return curves
