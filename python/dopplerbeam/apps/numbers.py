"""Numbers as text."""

import math
from collections.abc import Mapping


def format_number(value: float, layout: str) -> str:
    """As `format`, but what rounds to zero has no minus sign."""
    text = format(value, layout)
    return format(abs(value), layout) if text.startswith("-") and not text.strip("-0.") else text


def with_uncertainty(medians: Mapping[str, float], key: str, decimals: int, sign: str = "") -> str:
    """A median of the frames' table, such as `speed_kmh`, with a frame's standard deviation if it is known.

    The deviation is rounded up, so it never reads as zero.
    """
    if key not in medians:
        return ""
    value = format_number(medians[key], f"{sign}.{decimals}f")
    if (deviation := medians.get(f"{key}_std")) is None:
        return value
    return f"{value} ± {max(math.ceil(deviation * 10**decimals), 1) / 10**decimals:.{decimals}f}"
