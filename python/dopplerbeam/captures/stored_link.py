"""The link that `simulate` and `transmit` store in their SigMF metadata."""

from itertools import groupby
from typing import Any

import numpy as np

from ..model.geometry_keys import GEOMETRY_KEYS
from ..model.link_keys import KEYS
from ..model.standards import STANDARDS
from ..support import values
from ..support.errors import InputError
from .base import Capture
from .recording import FileCapture

# SigMF's own fields state these, and stay true when channels are chosen or another tool edits the file.
_IN_SIGMF = ("antennas", *GEOMETRY_KEYS, "sample_rate", "carrier")
_SET_BY_GRID = ("grid", "subcarriers", "symbols", "unused")


def stored_keys(capture: Capture, stated: dict[str, Any]) -> dict[str, Any]:
    """The stored keys that differ from the defaults, and that the `stated` ones leave open."""
    document = capture._recording.link if isinstance(capture, FileCapture) else None
    if document is None:
        return {}
    standard = stated.get("standard") and values.choice("standard", stated["standard"], STANDARDS)
    if standard and not (isinstance(document, dict) and document.get("standard") == standard):
        return {}
    if not isinstance(document, dict):
        raise InputError("it is not a JSON object")
    settled = {*_IN_SIGMF, *stated, *(_SET_BY_GRID if "grid" in stated else ())}
    keys = {key: value for key, value in document.items() if key not in settled and value not in (None, [])}
    if document.get("standard") and document.get("antennas") != capture._stored_channels:
        keys.pop("subarrays", None)  # A sender's ports; the standard's default then holds.
    if "subarrays" in keys:
        keys["subarrays"] = _subarrays(capture, document)
    if "grid" in keys:
        keys["grid"] = _grid(keys["grid"])
    plain = {key: entry.default for key, entry in KEYS.items() if key != "grid" and not keys.get("standard")}
    return {key: value for key, value in keys.items() if key not in plain or value != plain[key]}


def _subarrays(capture: Capture, document: dict[str, Any]) -> int:
    """Equal groups of the channels that are read, of which none spans two stored subarrays."""
    stored = capture._stored_channels
    if document.get("antennas") != stored:  # The waveform of one transmit antenna.
        return 1
    count = values.whole("subarrays", document["subarrays"], 1, stored)
    chosen = range(stored) if capture._selection is None else capture._selection.tolist()
    runs = [len(list(run)) for _, run in groupby(channel * count // stored for channel in chosen)]
    return capture.channels // int(np.gcd.reduce(runs))


def _grid(cells: Any) -> np.ndarray:
    """From nested lists of [re, im], with None for data cells. Text is refused: it would name a file."""

    def parse(entry: Any, depth: int) -> Any:
        if entry is None:
            return np.nan
        if not isinstance(entry, list) or depth > 3:
            raise ValueError
        is_cell = len(entry) == 2 and all(isinstance(part, int | float) for part in entry)
        return complex(*entry) if is_cell else [parse(part, depth + 1) for part in entry]

    try:
        return np.array(parse(cells, 0), complex)
    except (ValueError, TypeError, OverflowError):
        raise InputError("its grid is not rows of [re, im] and null") from None
