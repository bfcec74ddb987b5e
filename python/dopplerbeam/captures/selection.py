"""Which files and channels the user named, and in which order."""

import glob
import os
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..support import values
from ..support.errors import InputError

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def path_names(paths: Paths) -> list[str]:
    """One path or several, as text."""
    several = isinstance(paths, Iterable) and not isinstance(paths, str | bytes)
    given: list[Any] = list(paths) if several else [paths]  # type: ignore[arg-type]
    if not all(isinstance(path, str | os.PathLike) for path in given):
        raise InputError(f"a capture is named by a path or a list of paths, not {paths!r:.80}")
    names = [os.fspath(path) for path in given]
    if not names or not all(names) or any("\0" in name for name in names):
        raise InputError("no capture is named: a path is empty or not valid")
    return names


def expand(name: str) -> list[str]:
    """The paths that a name with ~, * or ? stands for: in Companion and Python, no shell has done it."""
    name = os.path.expanduser(name)
    if os.path.lexists(name):
        return [name]
    return glob.glob(name.replace("[", "[[]")) or [name]


def natural_key(path: Path | str) -> tuple[list[Any], str]:
    """Sorts usrp.2.dat before usrp.10.dat."""
    parts = re.split(r"([0-9]+)", os.path.abspath(path).casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], str(path)


def beside(path: Path, suffix: str) -> Path | None:
    """The existing file named as `path` followed by `suffix`, whatever the suffix's letter case."""
    exact = Path(f"{path}{suffix}")
    if os.path.lexists(exact):
        return exact
    try:
        names = sorted(os.listdir(exact.parent))
    except OSError:
        return None
    stem = exact.name[: -len(suffix)]
    matches = (name for name in names if name.startswith(stem) and name[len(stem) :].lower() == suffix)
    return next((exact.with_name(name) for name in matches), None)


def parse_channels(channels: Any, stored: int) -> list[int]:
    """Channel numbers, from numbers or from text such as "0, 2, 7..4". None means all `stored`."""
    if channels is None:
        return list(range(stored))
    if isinstance(channels, str):
        ranges = re.sub(r"(?<=\d)\s*(\.\.|-|–)\s*(?=\d)", "..", channels.strip("[]() "))
        channels = [part for part in re.split(r"[,;\s]+", ranges) if part]
    elif not isinstance(channels, list | tuple | range | np.ndarray):
        channels = [channels]
    chosen: list[int] = []
    for entry in channels:
        ends = entry.split("..", 1) if isinstance(entry, str) else [entry]
        first, last = (_channel(ends[end], stored) for end in (0, -1))
        chosen += range(first, last + 1) if first <= last else range(first, last - 1, -1)
    if not chosen:
        raise InputError("channels names no channel")
    channel, times = Counter(chosen).most_common(1)[0]
    if times > 1:
        raise InputError(f"channels names channel {channel} more than once")
    return chosen


def _channel(value: Any, stored: int) -> int:
    channel = values.whole("each of channels (such as 0,2,7..4)", value)
    if not 0 <= channel < stored:
        raise InputError(f"channels names channel {channel}, but the capture has {stored}: 0 to {stored - 1}")
    return channel
