"""What is measured, and its tables. They read as plain text and as Markdown."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class Figure:
    """One result, with its target if it has one. Only the JSON shows targets.

    Attributes:
        frame_us: the time for a frame, or for whatever else the unit names, in microseconds.
        real_time: how many times faster than the link's sample rate that is.
        column: its heading. The figures of one name share a row.
    """

    name: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None
    frame_us: float | None = None
    real_time: float | None = None
    column: str | None = None

    @property
    def met(self) -> bool | None:
        """Whether the target is met; None without one."""
        if self.at_most is not None:
            return bool(self.value <= self.at_most)
        return None if self.at_least is None else bool(self.value >= self.at_least)

    def data(self) -> dict[str, Any]:
        """Its fields that apply, as plain data."""
        return {key: value for key, value in (asdict(self) | {"met": self.met}).items() if value is not None}

    def cells(self) -> dict[str, str]:
        """Its cells of a table, by heading."""
        return {
            "Measurement": self.name,
            self.column or "Result": f"{_rounded(self.value)} {self.unit}",
            "× real time": _rounded(self.real_time),
        }


@dataclass(frozen=True)
class Size:
    """By receiver, a frame's `cost` in F and the highest `sample_rate` in Hz on one core."""

    antennas: int
    subcarriers: int
    cost: dict[str, float]
    sample_rate: dict[str, float]

    def data(self) -> dict[str, Any]:
        """Its fields, as plain data."""
        return asdict(self)

    def cells(self) -> dict[str, str]:
        """Its row of a table, by heading."""
        return {
            "Antennas": str(self.antennas),
            "Subcarriers": str(self.subcarriers),
            **{
                f"`{method}`": f"{_rounded(self.sample_rate[method] / 1e6)} ({_rounded(cost)})"
                for method, cost in self.cost.items()
            },
        }


def tables(results: Sequence[Figure | Size]) -> str:
    """A table for each kind of result."""
    sizes = [result.cells() for result in results if isinstance(result, Size)]
    named: dict[str, dict[str, str]] = {}
    for result in results:
        if isinstance(result, Figure):
            named.setdefault(result.name, {}).update(item for item in result.cells().items() if item[1])
    return "\n\n".join(_table(rows) for rows in (sizes, list(named.values())) if rows)


def _table(rows: list[dict[str, str]]) -> str:
    headings = dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row)
    columns = [[key, *(row.get(key, "") for row in rows)] for key in headings]
    widths = [max(map(len, column)) for column in columns]
    lines = [list(map(str.ljust, cells, widths)) for cells in zip(*columns, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _rounded(value: float | None) -> str:
    if value is None:
        return ""
    whole = isinstance(value, int) or abs(value) >= 100
    return f"{value:,.{0 if whole else 1 if abs(value) >= 10 else 2}f}"
