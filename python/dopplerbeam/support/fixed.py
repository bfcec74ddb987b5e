"""What Companion calls when a variable changes a field that has no setter."""

from collections.abc import Callable
from typing import Any

from .errors import Notes

_notes = Notes()


def warn_fixed(flowgraph: str, block: str, field: str, value: Callable[[], Any]) -> None:
    """Say once that a running block keeps its value of `field`.

    `value` is never called. It only shows Companion which variables the field depends on.
    """
    _notes.warn(
        f"{flowgraph} {block} {field}",
        f"{block}: '{field}' cannot change while the flowgraph runs, so it keeps its first value",
    )
