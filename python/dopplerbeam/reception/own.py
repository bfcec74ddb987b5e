"""A user's own receiver as a detector. docs/own-algorithm.md describes what they write."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..dsp.frames import Columns, Detections, Frames
from ..dsp.paper.combiner import NOISE_FLOOR, UNKNOWN_VARIANCE
from ..model.link import Link
from ..support.errors import InputError, Notes
from .own_names import users_code

_ESTIMATES = ("doppler", "offset", "doppler_std", "offset_std", "snr_db", "evm_db")
# Columns of frames.jsonl that the receiver fills itself.
_TAKEN = ("sample", "index", "time", "lost_before", "doppler_hz", "offset_hz", "speed_kmh", "ser")


class OwnDetector:
    """Calls `made(link).detect(symbols, grid)`, checks what it returns, and fills in the rest.

    Args:
        gains: (antennas,) a loaded calibration, which is divided out first.
    """

    def __init__(self, name: str, made: type, link: Link, gains: np.ndarray | None, notes: Notes) -> None:
        self._name, self._link, self._notes = name, link, notes
        self._weights = np.ones(link.antennas, np.complex64) if gains is None else 1 / gains
        self._columns: set[str] | None = None
        with users_code(name):
            self._own = made(link)

    def process(self, symbols: Frames) -> Detections:
        if not len(symbols):
            return self.flush()
        format = symbols.format
        if not format.decidable:
            raise InputError(
                f"standard {self._link.standard} cannot take a receiver of your own, such as {self._name}"
            )
        grid = format.fill(np.full((len(symbols), format.data_cells), np.nan), symbols.origin["index"])
        with users_code(self._name):
            returned = self._own.detect(symbols.data * self._weights, grid)
        given = dict(returned) if isinstance(returned, Mapping) else {"cells": returned}
        shape = (len(symbols), format.data_cells)
        cells = self._array("cells", given.pop("cells", None), shape, np.complex64)
        unknown = ~np.isfinite(cells)
        if unknown.any():
            self._notes.warn(
                "own cells", f"{self._name} gave cells that are not finite; they count as erased"
            )
            cells[unknown] = 0
        errors = (abs(cells - format.mapping.nearest(cells)) ** 2).sum(axis=1) / max(shape[1], 1)
        errors = np.maximum(errors, NOISE_FLOOR)
        variances = self._array("variances", given.pop("variances", errors[:, None]), shape, np.float32)
        variances[unknown] = UNKNOWN_VARIANCE
        estimates = self._estimates({"evm_db": 10 * np.log10(errors)} | given, len(symbols))
        estimates["offset"] += symbols.origin["coarse_offset"]
        return Detections(cells, variances, symbols.origin.copy(), estimates)

    def flush(self) -> Detections:
        return Detections.join(self._link, [])

    def summary(self) -> dict[str, Any]:
        return {}

    def _estimates(self, given: dict[str, Any], frames: int) -> Columns:
        for key in given:
            if not (isinstance(key, str) and key.isidentifier() and key.isascii()) or key in _TAKEN:
                raise InputError(
                    f"{self._name} returned the key {key!r}, which cannot name one of its columns"
                )
        self._columns = self._columns or set(given)
        if self._columns != set(given):
            changed = ", ".join(sorted(self._columns ^ set(given)))
            raise InputError(f"{self._name} must return the same keys every time, but {changed} came or went")
        everything = dict.fromkeys(_ESTIMATES, np.nan) | given
        return {key: self._array(key, value, (frames,), np.float64) for key, value in everything.items()}

    def _array(self, key: str, value: Any, shape: tuple[int, ...], dtype: type) -> np.ndarray:
        """A copy of `value`. Cells must have the whole `shape`; the rest may broadcast to it."""
        try:
            array = np.asarray(value)
            if key != "cells" or array.shape == shape:
                with np.errstate(over="ignore"):
                    return np.broadcast_to(array, shape).astype(dtype, "C", "same_kind")
        except (TypeError, ValueError):
            pass
        got = (
            f"{value.dtype} of shape {value.shape}" if isinstance(value, np.ndarray) else type(value).__name__
        )
        raise InputError(f"{self._name} must return {key} as {np.dtype(dtype)} of shape {shape}, not {got}")
