"""From the link's keys `spacing`, `positions_m` and `radius_m` to the antennas' positions."""

import json
import re
from typing import Any

import numpy as np

from ..support import values
from ..support.errors import InputError
from .array import horizontal

GEOMETRY_KEYS = ("spacing", "positions_m", "radius_m")
MAX_METRES = 1e4


def overlay(lower: dict[str, Any], upper: dict[str, Any]) -> dict[str, Any]:
    """The keys of both, where `upper` wins. Its geometry replaces the other's, however each is stated."""
    if any(upper.get(key) is not None for key in GEOMETRY_KEYS):
        lower = {key: value for key, value in lower.items() if key not in GEOMETRY_KEYS}
    return lower | upper


def parse_positions(value: Any) -> tuple[tuple[float, ...], ...]:
    """[x, y] or [x, y, z] of each antenna, from lists or from text such as "0,0; 0.05,0.02"."""
    if isinstance(value, str):
        try:
            value = json.loads(value.replace("(", "[").replace(")", "]"))
        except (ValueError, RecursionError):
            rows = re.split(r";|[\])]\s*,?\s*[\[(]", value)
            value = [values.entries(row) for row in rows if row.strip()]
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not (
        isinstance(value, list | tuple)
        and value
        and all(isinstance(row, list | tuple | np.ndarray) and len(row) in (2, 3) for row in value)
    ):
        raise InputError(
            "positions_m must list [x, y] or [x, y, z] in metres for each antenna, such as "
            "[[0, 0], [0.05, 0.02]]"
        )
    axes = max(map(len, value))
    return tuple(
        tuple(values.number(f"positions_m of antenna {r}", part, -MAX_METRES, MAX_METRES) for part in row)
        + (0.0,) * (axes - len(row))
        for r, row in enumerate(value)
    )


def circle(antennas: int, radius: float) -> np.ndarray:
    """(antennas, 2) positions evenly on a circle: antenna 0 in front, and the next towards +y."""
    return radius * horizontal(2 * np.pi * np.arange(antennas) / antennas)
