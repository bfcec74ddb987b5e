"""A user's study: every combination of some keys' values, for each receiver."""

import dataclasses
import itertools
import math
import re
from collections.abc import Collection
from decimal import Decimal
from typing import Any

import numpy as np

from ..channel import Scenario
from ..channel.idle_keys import warn_of_idle_keys
from ..channel.setting import link_and_scenario
from ..model.link_keys import KEYS
from ..support import values
from ..support.errors import InputError, log
from .plots import Curve, Panel, picture, table
from .point import BOUND, LABELS, TRIAL_KEYS, Point, fingerprint
from .runner import Effort, Measurement

MAX_POINTS = 10_000
SCENARIO_KEYS = {key.name: key for key in dataclasses.fields(Scenario)}
LISTS = {"unused", "positions_m", *(name for name, key in SCENARIO_KEYS.items() if key.default == ())}
_COUNTS = ("trials", "frames", "lost_frames", "cells", "errors")
_ESTIMATES = ("ser", "ber", "mse_doppler", "mse_offset")
_PACKET_COUNTS = ("packets", "lost_packets")
_PACKET_ESTIMATES = ("per", "goodput_bps")
_ENDS = ("", "_low", "_high")


def parse_values(key: str, text: str) -> list[Any]:
    """The values of an option: "A,B,C", where each may be a range "START:STOP:STEP" that includes STOP.

    A key whose one value is always a list has "/" between its alternatives. One that may be a list
    has it in brackets: "16,[20,16,16,16]".
    """
    if key in LISTS:
        return text.split("/")
    if key == "grid":
        return text.split(",")
    parts = [part.strip() for part in re.split(r",(?![^\[]*\])", text)]
    return [value for part in parts for value in (_range(key, part) if ":" in part else [_single(key, part)])]


def _single(key: str, text: str) -> Any:
    if key in SCENARIO_KEYS and isinstance(SCENARIO_KEYS[key].default, bool):
        return values.choice(key, text, ("true", "false")) == "true"
    if key in SCENARIO_KEYS and SCENARIO_KEYS[key].default is None and text.lower() == "none":
        return None
    return text


def _range(key: str, text: str) -> list[str]:
    if text.count(":") != 2:
        raise InputError(f"a range of {key} is START:STOP:STEP, not {text!r}")
    # In decimal, so that 0:0.3:0.1 ends at 0.3.
    start, stop, step = (Decimal(repr(values.number(key, part))) for part in text.split(":"))
    if not step or (stop - start) / step < 1:
        raise InputError(f"the range {text} of {key} never takes a step; it is START:STOP:STEP")
    if (stop - start) / step > MAX_POINTS:
        raise InputError(f"the range {text} of {key} has more than {MAX_POINTS} values")
    return [str(start + index * step) for index in range(int((stop - start) / step) + 1)]


class Sweep:
    """Checks every point when it is made. `keys` holds each stated key's one or more values.

    Attributes:
        axes: the keys that vary. The last is the plot's horizontal axis.
        has_cells, has_packets: whether any point counts those.
    """

    def __init__(
        self, receivers: list[str], keys: dict[str, list[Any]], effort: Effort, x: str | None = None
    ) -> None:
        self.axes = _axes(keys, x)
        count = len(receivers) * math.prod(len(keys[axis]) for axis in self.axes)
        if count > MAX_POINTS:
            raise InputError(f"the sweep has {count} points; the most is {MAX_POINTS}")
        fixed = {key: choices[0] for key, choices in keys.items()}
        self.measurements: list[Measurement] = []
        self._labels: list[dict[str, Any]] = []
        for receiver, *combination in itertools.product(receivers, *(keys[axis] for axis in self.axes)):
            varied = dict(zip(self.axes, combination, strict=True))
            point = _point(receiver, fixed, varied)
            labels = {axis: _label(point, axis, varied[axis]) for axis in self.axes}
            self.measurements.append(Measurement(point, effort))
            self._labels.append({"receiver": str(point.receiver)} | labels)
        self._points = [each.point for each in self.measurements]
        self.has_cells = any(point.cells for point in self._points)
        self.has_packets = any(point.has_packets for point in self._points)

    def warn_of_idle_keys(self, stated: Collection[str]) -> None:
        """Name each of the `stated` keys that changes no point."""
        points = self._points
        warn_of_idle_keys(stated, [(point.link, point.scenario) for point in points])
        used = {key for point in points if point.receiver != BOUND for key in (*point.options, "front_end")}
        used |= {"settle_frames"} if any(point.remembers for point in points) else set()
        for key in ("front_end", "bank", "search", "variant", "settle_frames"):
            if key in stated and key not in used:
                log.warning("%s has no effect on these receivers", key)

    def rows(self) -> list[dict[str, Any]]:
        """Each finished point: its receiver, its axes' values, and its `Result`'s fields."""
        pairs = zip(self._labels, self.measurements, strict=True)
        return [
            labels | measurement.result()._asdict() for labels, measurement in pairs if measurement.finished
        ]

    def flat_rows(self) -> list[dict[str, Any]]:
        """As `rows`, with each estimate as a number beside the ends of its interval."""
        rows = self.rows()
        for row, name in itertools.product(rows, _ESTIMATES + _PACKET_ESTIMATES):
            row |= {name + end: part for end, part in zip(_ENDS, row[name], strict=True)}
        return rows

    def columns(self) -> list[str]:
        """Those of `flat_rows` that make its table."""
        groups = [(_COUNTS, _ESTIMATES)] + [(_PACKET_COUNTS, _PACKET_ESTIMATES)] * self.has_packets
        columns = ["receiver", *self.axes]
        for counts, estimates in groups:
            columns += [*counts, *(name + end for name in estimates for end in _ENDS)]
        return columns

    def csv(self) -> str:
        """The finished points."""
        return table(self.flat_rows(), self.columns())

    def png(self, title: str) -> bytes:
        """The error rates, and the goodput or the estimates' errors where there are any."""
        *others, x = self.axes
        families: dict[tuple[str, str], list[dict[str, Any]]] = {}
        for row in self.rows():
            setting = "".join(f", {axis}={_text(row[axis])}" for axis in others)
            families.setdefault((row["receiver"], setting), []).append(row)
        receivers, settings = (list(dict.fromkeys(names)) for names in zip(*families, strict=True))
        numeric = all(type(labels[x]) in (int, float) and labels[x] < math.inf for labels in self._labels)
        shown = (*_PACKET_ESTIMATES, "ser") if self.has_packets else ("ser", "mse_doppler", "mse_offset")
        panels = [Panel(x, name) for name in shown]
        names = {str(point.receiver): point.label for point in self._points}
        # Ours keep their colours from plot to plot; others take those that are left.
        taken = {name: index for index, name in enumerate(LABELS) if name in names}
        free = (index for index in itertools.count() if index not in taken.values())
        colours = taken | dict(zip((name for name in names if name not in taken), free, strict=False))
        for (receiver, setting), rows in families.items():
            rows = sorted(rows, key=lambda row: row[x]) if numeric else rows
            at = [row[x] if numeric else _text(row[x]) for row in rows]
            style = (colours[receiver], settings.index(setting))
            colour, dash = style if len(receivers) > 1 else (style[1], 0)
            for panel in panels:
                y = [row[panel.y] for row in rows]
                if not all(math.isnan(estimate.value) for estimate in y):
                    panel.curves.append(Curve(names[receiver] + setting, at, y, colour, dash))
        return picture(title, [panel for panel in panels if panel.curves])


def _axes(keys: dict[str, list[Any]], x: str | None) -> list[str]:
    axes = [key for key, choices in keys.items() if len(choices) > 1] or ["snr_db"]
    if x is None:
        x = "snr_db" if "snr_db" in axes else max(axes, key=lambda axis: len(keys[axis]))
    x = values.choice("--x-axis, which names a key that varies,", x, axes)
    return [*(axis for axis in axes if axis != x), x]


def _point(receiver: str, fixed: dict[str, Any], varied: dict[str, Any]) -> Point:
    keys = fixed | varied
    try:
        trials = {key: keys.pop(key) for key in TRIAL_KEYS if key in keys}
        link, scenario = link_and_scenario(keys)
        return Point(receiver, link, scenario, **trials)
    except InputError as error:
        where = ", ".join(f"{key}={value}" for key, value in varied.items())
        raise InputError(f"{error} (at {where})") from None


def _label(point: Point, key: str, typed: Any) -> Any:
    """The key's value as it was understood."""
    if key == "grid":
        return (
            f"array {fingerprint(repr(typed.tobytes()))[:6]}" if isinstance(typed, np.ndarray) else str(typed)
        )
    if key == "speed_kmh":
        return values.number(key, typed)
    value = getattr(point.link if key in KEYS else point.scenario if key in SCENARIO_KEYS else point, key)
    if isinstance(value, tuple):
        return _text(value)
    return str(value).lower() if value is None or isinstance(value, bool) else value


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{' '.join(map(_text, value))}]"
    return f"{value:g}" if isinstance(value, float) else str(value)
