"""Counting errors against what was sent, even when frames go missing."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..model.link import Link

# sent(first, count): up to `count` frames of sent cells from number `first` on; none past the end.
Sent = Callable[[int, int], np.ndarray]

LOOK_BACK = 8
_LOOK_AHEAD = 256
# A long outage needs a wide search, which is too slow to make for every bad frame.
_FAR_CELLS = 1 << 23
_FAR_EVERY = 32
_STEP = 64
_ONES = np.array([label.bit_count() for label in range(256)], np.uint8)


class ErrorCounter:
    """Compares detected frames with sent ones, in order.

    A frame that does not resemble the next sent one, but clearly matches a later one, shows that
    the frames between were missed. They are counted apart and add nothing to the rates.
    """

    def __init__(self, link: Link, sent: Sent) -> None:
        self._mapping = link.format.mapping
        self._cells = link.data_cells
        self._sent = sent
        # Unrelated frames of n cells exceed a squared correlation of 20/n with chance exp(-20).
        self._alike = max(0.25, 20 / link.data_cells)
        self._unlike_in_a_row = 0
        self.position = 0
        self.reset()

    def reset(self) -> None:
        """Start counting afresh, keeping the place in what was sent."""
        self._frames = self._missed = self._beyond = self._symbol_errors = self._bit_errors = 0
        self._error_power = self._sent_power = 0.0

    def update(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Count (frames, data cells). Returns each frame's symbol error rate and mean error power.

        Both are NaN for frames beyond the end of what was sent.
        """
        sent = self._align(cells)
        count = len(sent)
        wrong_bits = _ONES[self._mapping.labels(cells[:count]) ^ self._mapping.labels(sent)]
        wrong = np.count_nonzero(wrong_bits, axis=1)
        power = _energy(cells[:count] - sent)
        self._frames += count
        self._beyond += len(cells) - count
        self._symbol_errors += int(wrong.sum())
        self._bit_errors += int(wrong_bits.sum())
        self._error_power += float(power.sum())
        self._sent_power += float(_energy(sent).sum())
        rates = np.full((2, len(cells)), np.nan)
        rates[:, :count] = wrong / self._cells, power / self._cells
        return rates[0], rates[1]

    def summary(self) -> dict[str, Any]:
        """Counts and rates so far. The rates are None before the first frame."""
        symbols = self._frames * self._cells
        return {
            "frames": self._frames,
            "missed_frames": self._missed,
            "frames_beyond_sent": self._beyond,
            "symbols": symbols,
            "symbol_errors": self._symbol_errors,
            "bit_errors": self._bit_errors,
            "ser": self._symbol_errors / symbols if symbols else None,
            "ber": self._bit_errors / (self._frames * int(self._mapping.bits.sum())) if symbols else None,
            "evm_db": float(decibels(self._error_power / self._sent_power)) if self._sent_power else None,
        }

    def _align(self, cells: np.ndarray) -> np.ndarray:
        """The sent frames that belong to the first of `cells`."""
        matched = [cells[:0]]
        while len(cells) and len(expected := self._sent(self.position, min(_STEP, len(cells)))):
            alike = _likeness(cells[: len(expected)], expected) > self._alike
            count = len(alike) if alike.all() or self._alike >= 1 else int(alike.argmin())
            if count:
                self._unlike_in_a_row = 0
            else:
                self._find(cells[0])
                expected, count = self._sent(self.position, 1), 1
            matched.append(expected[:count])
            self.position += count
            cells = cells[count:]
        return np.concatenate(matched)

    def _find(self, frame: np.ndarray) -> None:
        far = self._unlike_in_a_row % _FAR_EVERY == 0
        self._unlike_in_a_row += 1
        first = max(0, self.position - LOOK_BACK)
        for reach in (_LOOK_AHEAD, _FAR_CELLS // self._cells) if far else (_LOOK_AHEAD,):
            likeness = _likeness(frame, self._sent(first, LOOK_BACK + reach))
            if likeness.max() > self._alike:
                found = first + int(likeness.argmax())
                self._missed += max(0, found - self.position)
                self.position = found
                return


def decibels(power: np.ndarray | float) -> np.ndarray:
    """A power ratio in dB, with a floor that keeps zero finite."""
    return 10 * np.log10(np.maximum(power, 1e-30))


def _energy(cells: np.ndarray) -> np.ndarray:
    return (cells.real.astype(float) ** 2 + cells.imag.astype(float) ** 2).sum(axis=-1)


def _likeness(cells: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """The squared correlation of each frame with its counterpart, from 0 to 1."""
    inner = abs((cells.conj() * sent).sum(axis=-1)).astype(float)
    return inner**2 / np.maximum(_energy(cells) * _energy(sent), 1e-300)
