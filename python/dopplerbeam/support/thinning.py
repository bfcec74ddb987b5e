"""An even sample of an endless table, in bounded memory."""

import numpy as np


class Thinned:
    """Keeps every `stride`-th row as floats, and doubles the stride whenever they exceed `most`."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._rows: dict[str, np.ndarray] = {}
        self._seen = 0
        self._stride = 1

    def add(self, columns: dict[str, np.ndarray], count: int) -> None:
        """Offer the next `count` rows. A column is NaN where it was not given."""
        while self._seen + count > self._most * self._stride:
            self._rows = {name: rows[::2] for name, rows in self._rows.items()}
            self._stride *= 2
        chosen = slice(-self._seen % self._stride, None, self._stride)
        end = -(-(self._seen + count) // self._stride)
        place, kept = slice(self._kept(), end), self._rows
        for name, column in columns.items():
            rows = kept.get(name)
            if rows is None or len(rows) < end:
                rows = kept[name] = _padded(column[:0] if rows is None else rows, min(self._most, 2 * end))
            rows[place] = column[chosen]
        self._seen += count

    def columns(self) -> dict[str, np.ndarray]:
        """A copy of the rows that are kept."""
        kept = self._kept()
        return {name: _padded(rows[:kept], kept) for name, rows in list(self._rows.items())}

    def _kept(self) -> int:
        return -(-self._seen // self._stride)


def _padded(rows: np.ndarray, length: int) -> np.ndarray:
    padded = np.full((length, *rows.shape[1:]), np.nan, np.result_type(rows, np.float32))
    padded[: len(rows)] = rows
    return padded
