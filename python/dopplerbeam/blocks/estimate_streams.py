"""The Estimates to Streams block."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from ..support.errors import InputError, Notes
from .base import Block
from .staged import ESTIMATES


class estimate_streams(Block):
    """Turns the messages of an `estimates` port into a float stream for each of `keys`, an item a frame.

    The keys are those of frames.jsonl. One that a message lacks gives NaN, and a warning.
    """

    def __init__(self, keys: Sequence[str] = ("speed_kmh", "offset_hz", "snr_db")) -> None:
        keys = [keys] if isinstance(keys, str) else keys
        if not isinstance(keys, Sequence) or not keys or not all(isinstance(key, str) for key in keys):
            raise InputError(f"keys must be one or more names, such as ['snr_db'], not {keys!r}")
        super().__init__("Estimates to Streams", [], [np.float32] * len(keys))
        self._keys = [pmt.intern(key) for key in keys]
        self._rows: list[list[float]] = []
        self._notes = Notes()
        self._listen(ESTIMATES, self._keep)

    def _keep(self, message: Any) -> None:
        if not pmt.is_dict(message):
            raise InputError("Estimates to Streams needs the dictionaries of an estimates port")
        self._rows.append([self._number(message, key) for key in self._keys])

    def _number(self, message: Any, key: Any) -> float:
        value = pmt.dict_ref(message, key, pmt.PMT_NIL)
        if pmt.is_real(value) or pmt.is_integer(value):
            return pmt.to_double(value)
        if pmt.is_bool(value):
            return pmt.to_bool(value)
        self._notes.warn(str(key), f"the estimates have no number {key}; they hold {pmt.dict_keys(message)}")
        return np.nan

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        # The scheduler may have seen the publisher's end before its last messages.
        while not self.empty_p(port := pmt.intern(ESTIMATES)):
            self._keep(self.delete_head_nowait(port))
        count = min(len(self._rows), *map(len, outputs))
        for out, column in zip(outputs, zip(*self._rows[:count], strict=True), strict=False):
            out[:count] = column
        del self._rows[:count]
        return count
