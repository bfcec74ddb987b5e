"""The QT GUI Readout block."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..support.errors import InputError
from .base import Block


class qt_readout(Block):
    """Shows each float input's mean since the last look, with the digits that its format asks for.

    Args:
        formats: one for each input, for `str.format`, such as "Speed {:.0f} km/h".
    """

    def __init__(self, formats: Sequence[str]) -> None:
        try:
            self._formats = [formats] if isinstance(formats, str) else list(formats)
            self._lines = [each.format(0.0) and "–" for each in self._formats]
        except (TypeError, ValueError, LookupError, AttributeError):
            raise InputError(f"formats must be texts such as 'SNR {{:.1f}} dB', not {formats!r}") from None
        super().__init__("Readout", [np.float32] * len(self._formats))
        self._sums = np.zeros((len(self._formats), 2))
        self._summing = threading.Lock()

    def text(self) -> str:
        """A line for each input. One without new values keeps its last."""
        with self._summing:
            sums, self._sums = self._sums, np.zeros_like(self._sums)
        for line, (total, count) in enumerate(sums):
            if count:
                self._lines[line] = self._formats[line].format(total / count)
        return "\n".join(self._lines)

    def qwidget(self) -> Any:
        """A new Qt widget that shows it."""
        from .widgets import Readout

        return Readout(self.text)

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        for port, items in enumerate(inputs):
            known = items[np.isfinite(items)]
            with self._summing:
                self._sums[port] += known.sum(dtype=float), len(known)
            self.consume(port, len(items))
        return 0
