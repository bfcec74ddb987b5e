"""Runs the trials of many points until each has enough.

A point's result is that of its first n trials, for the least n that satisfies its effort. Trials that
finish early or in excess do not count, so the number of workers cannot matter.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..workers import Workers
from .journal import Journal
from .point import Point
from .statistics import Estimate, error_rate, positive_mean
from .trial import Tally, run_trial

# One bad frame can hold the whole target of errors, and would say little about how often it happens.
LEAST_TRIALS_WITH_ERRORS = 8
_TASKS_PER_SLOT = 2


@dataclass(frozen=True)
class Effort:
    """A point stops at `errors` wrong cells, but between `min_frames` and `max_frames`, in whole trials."""

    errors: int
    min_frames: int
    max_frames: int


class Result(NamedTuple):
    """A finished point. The bound's `errors` are an expectation, so they need not be whole."""

    trials: int
    frames: int
    lost_frames: int
    cells: int
    errors: float
    ser: Estimate
    ber: Estimate
    mse_doppler: Estimate
    mse_offset: Estimate


class Measurement:
    """A point on its way to a result."""

    def __init__(self, point: Point, effort: Effort) -> None:
        self.point, self.effort = point, effort
        self._tallies: list[Tally] = []
        self._errors = 0.0
        self._trials_with_errors = 0

    @property
    def progress(self) -> float:
        """From 0 to 1, which it reaches when the point is finished."""
        effort, frames = self.effort, len(self._tallies) * self.point.frames
        enough = min(
            self._errors / effort.errors,
            self._trials_with_errors / LEAST_TRIALS_WITH_ERRORS,
            frames / effort.min_frames,
        )
        return min(max(enough, frames / effort.max_frames), 1.0)

    @property
    def finished(self) -> bool:
        return self.progress == 1

    def take_from(self, journal: Journal) -> None:
        """Count the next trials, in order, as far as the journal has them."""
        while not self.finished and (tally := _recorded(journal, self.point, len(self._tallies))):
            self._tallies.append(tally)
            self._errors += tally.errors
            self._trials_with_errors += tally.errors > 0

    def trials_left(self) -> range:
        """The numbers of the trials that it may still need."""
        return range(
            len(self._tallies), 0 if self.finished else -(-self.effort.max_frames // self.point.frames)
        )

    def result(self) -> Result:
        """The estimates from the trials so far."""
        point, trials = self.point, len(self._tallies)
        errors, bit_errors, doppler, offset, lost = np.array(self._tallies).T
        if point.receiver == "bound":
            ser, ber = positive_mean(errors / (point.frames * point.cells)), Estimate()
        else:
            ser = error_rate(errors, point.frames, point.cells)
            ber = error_rate(bit_errors, point.frames, point.cells * point.link.constellation.bits)
        frames = trials * point.frames
        mse = (positive_mean(part[~np.isnan(part)]) for part in (doppler, offset))
        return Result(trials, frames, int(lost.sum()), frames * point.cells, self._errors, ser, ber, *mse)


def measure(
    measurements: Sequence[Measurement],
    journal: Journal,
    workers: Workers,
    report: Callable[[float], None] = lambda done: None,
) -> None:
    """Finish `measurements`, roughly in order. `report` is told how many points' worth is done."""
    queue = _Queue(measurements, journal, workers)
    report(queue.refill())
    for (point, number), tally in workers.finished():
        journal.add(_entry(point, number), list(tally))
        queue.running.remove((point.name, number))
        report(queue.refill())


class _Queue:
    """Keeps the workers busy with the first unfinished points, running as few spare trials as it can."""

    def __init__(self, measurements: Sequence[Measurement], journal: Journal, workers: Workers) -> None:
        self._journal, self._workers, self._total = journal, workers, len(measurements)
        for measurement in measurements:
            measurement.take_from(journal)
        self.waiting = [measurement for measurement in measurements if not measurement.finished]
        self.running: set[tuple[str, int]] = set()

    def refill(self) -> float:
        """Count what has arrived and submit more. Returns how many points' worth is done."""
        room = _TASKS_PER_SLOT * self._workers.slots
        front: list[Measurement] = []
        seen = 0
        for measurement in self.waiting:
            if len(front) == room:
                break
            seen += 1
            measurement.take_from(self._journal)
            if not measurement.finished:
                front.append(measurement)
        self.waiting[:seen] = front
        # Each point's next trial is certainly needed; later ones only fill workers that would idle.
        for ahead in range(room // max(len(front), 1)):
            for measurement in front:
                for number in measurement.trials_left()[ahead : ahead + 1]:
                    self._submit(measurement.point, number, room if ahead == 0 else self._workers.slots)
        return self._total - len(self.waiting) + math.fsum(measurement.progress for measurement in front)

    def _submit(self, point: Point, number: int, room: int) -> None:
        wanted = len(self.running) < room and (point.name, number) not in self.running
        if wanted and not _recorded(self._journal, point, number):
            self.running.add((point.name, number))
            self._workers.submit(run_trial, (point, number))


def _entry(point: Point, number: int) -> str:
    return f"{point.name}/{number}"


def _recorded(journal: Journal, point: Point, number: int) -> Tally | None:
    numbers = journal.get(_entry(point, number))
    return Tally(*numbers) if numbers and len(numbers) == len(Tally._fields) else None
