"""Checks of single parameters, as people type them in files, options and Companion."""

import math
import numbers
import re
from collections.abc import Iterable
from typing import Any

from .errors import InputError, suggestion


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite float from `low` to `high`."""
    try:
        if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
            raise ValueError
        result = float(value.replace("−", "-") if isinstance(value, str) else value)
    except (ValueError, OverflowError):
        raise InputError(f"{name} must be a number, not {value!r}") from None
    if not math.isfinite(result):
        raise InputError(f"{name} must be finite, not {value}")
    if result < low:
        raise InputError(f"{name} must be at least {low:.10g}, not {value}")
    if result > high:
        raise InputError(f"{name} must be at most {high:.10g}, not {value}")
    return result


def positive(name: str, value: Any, high: float = math.inf) -> float:
    """`value` as a float above zero and at most `high`."""
    result = number(name, value, high=high)
    if result <= 0:
        raise InputError(f"{name} must be above zero, not {value}")
    return result


def whole(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> int:
    """`value` as an int from `low` to `high`; 64.0 and "64" count as 64."""
    result = number(name, value, low, high)
    if not result.is_integer():
        raise InputError(f"{name} must be a whole number, not {value}")
    exact = isinstance(value, numbers.Integral) or (isinstance(value, str) and value.isdecimal())
    return int(value if exact else result)


def choice(name: str, value: Any, choices: Iterable[str]) -> str:
    """The one of `choices` that `value` spells, whatever its case, spaces and dashes."""
    by_spelling = {_squeeze(option): option for option in choices}
    if isinstance(value, str) and _squeeze(value) in by_spelling:
        return by_spelling[_squeeze(value)]
    raise InputError(f"{name} cannot be {value!r}. Choose from: {', '.join(by_spelling.values())}.")


def known_key(what: str, key: str, keys: Iterable[str]) -> str:
    """The one of `keys` that `key` spells; otherwise an error that suggests the nearest."""
    by_spelling = {_squeeze(option): option for option in keys}
    if _squeeze(key) not in by_spelling:
        raise InputError(f"unknown {what} {key!r}. {suggestion(key.lower(), by_spelling.values())}")
    return by_spelling[_squeeze(key)]


def entries(value: Any) -> list[Any]:
    """The entries of a list, an array, or text such as "[22, 18, 18]". Anything else is one entry."""
    if isinstance(value, str):
        return [part for part in re.split(r"[,;\s\[\]()'\"]+", value) if part]
    if hasattr(value, "tolist"):
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple | range) else [value]


def _squeeze(text: str) -> str:
    return re.sub(r"[\s_\-–]", "", text.lower())
