"""Runs the trials of many points until each has enough.

A point's result is that of its first n trials, for the least n that satisfies its effort. Trials that
finish early or in excess do not count, so the number of workers cannot matter.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..support.workers import Workers
from .journal import Journal
from .point import Point
from .statistics import Estimate, error_rate, packet_error_rate, positive_mean
from .trial import CELL_COUNTS, Tally, channel_of, run_trials

# One bad frame can hold the whole target of errors, and would say little about how often it happens.
LEAST_TRIALS_WITH_ERRORS = 8
_TASKS_PER_SLOT = 2
# More would save little emulation, and an interruption would lose more work.
_POINTS_PER_TASK = 32


@dataclass(frozen=True)
class Effort:
    """A point stops at `errors` wrong cells or lost packets, but between `min_frames` and `max_frames`."""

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
    packets: int
    lost_packets: int
    per: Estimate
    goodput_bps: Estimate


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
            self._errors += tally.failures
            self._trials_with_errors += tally.failures > 0

    def trials_left(self) -> range:
        """The numbers of the trials that it may still need."""
        return range(
            len(self._tallies), 0 if self.finished else -(-self.effort.max_frames // self.point.frames)
        )

    def result(self) -> Result:
        """The estimates from the trials so far."""
        point, trials = self.point, len(self._tallies)
        errors, bit_errors, doppler, offset, lost, packets, lost_packets, offered = np.array(self._tallies).T
        if point.receiver == "bound":
            ser, ber = positive_mean(errors / (point.frames * point.cells)), Estimate()
        elif not point.cells:
            ser = ber = Estimate()
        else:
            ser = error_rate(errors, point.frames, point.cells)
            ber = error_rate(bit_errors, point.frames, point.bits)
        frames = trials * point.frames
        mse = [positive_mean(part[~np.isnan(part)]) for part in (doppler, offset)]
        per = goodput = Estimate()
        if (coded := packets > 0).any():  # An earlier release's trials have no packets.
            per = packet_error_rate(lost_packets[coded], int(packets.max()))
            goodput = Estimate(
                *(float(offered.max()) * (1 - rate) for rate in (per.value, per.high, per.low))
            )
        counts = trials, frames, int(lost.sum()), frames * point.cells, sum(errors.tolist())
        return Result(
            *counts, ser, ber, mse[0], mse[1], int(packets.sum()), int(lost_packets.sum()), per, goodput
        )


def measure(
    measurements: Sequence[Measurement],
    journal: Journal,
    workers: Workers,
    report: Callable[[float], None] = lambda done: None,
) -> None:
    """Finish `measurements`, roughly in order. `report` is told how many points' worth is done."""
    queue = _Queue(measurements, journal, workers)
    report(queue.refill())
    for (points, number), tallies in workers.finished():
        for point, tally in zip(points, tallies, strict=True):
            journal.add(_entry(point, number), tally.stored())
        queue.running.remove((points[0].name, number))
        report(queue.refill())


class _Group:
    """Unfinished measurements whose trials share an emulation, and so run in one task."""

    def __init__(self, members: list[Measurement]) -> None:
        self.members = members
        self.names = {member.point.name for member in members}

    def take_from(self, journal: Journal) -> None:
        for member in self.members:
            member.take_from(journal)
        self.members = [member for member in self.members if not member.finished]

    def task(self, ahead: int, journal: Journal) -> tuple[list[Point], int]:
        """The points that lack the trial `ahead` of the first that any needs, and that trial's number."""
        number = min(member.trials_left().start for member in self.members) + ahead
        points = {each.point.name: each.point for each in self.members if number in each.trials_left()}
        return [point for point in points.values() if not _recorded(journal, point, number)], number


class _Queue:
    """Keeps the workers busy with the first unfinished groups, running as few spare trials as it can."""

    def __init__(self, measurements: Sequence[Measurement], journal: Journal, workers: Workers) -> None:
        self._journal, self._workers, self._total = journal, workers, len(measurements)
        self._waiting = _groups(measurements)
        for group in self._waiting:
            group.take_from(journal)
        self.running: set[tuple[str, int]] = set()

    def refill(self) -> float:
        """Count what has arrived and submit more. Returns how many points' worth is done."""
        room = _TASKS_PER_SLOT * self._workers.slots
        front: list[_Group] = []
        seen = 0
        for group in self._waiting:
            if len(front) == room:
                break
            seen += 1
            group.take_from(self._journal)
            if group.members:
                front.append(group)
        self._waiting[:seen] = front
        # Each group's next trial is certainly needed; later ones only fill workers that would idle.
        for ahead in range(room // max(len(front), 1)):
            for group in front:
                self._submit(group, ahead, room if ahead == 0 else self._workers.slots)
        begun = math.fsum(member.progress for group in front for member in group.members)
        return self._total - sum(len(group.members) for group in self._waiting) + begun

    def _submit(self, group: _Group, ahead: int, room: int) -> None:
        if len(self.running) >= room:
            return
        points, number = group.task(ahead, self._journal)
        if points and not any((name, number) in self.running for name in group.names):
            self.running.add((points[0].name, number))
            self._workers.submit(run_trials, (points, number))


def _groups(measurements: Sequence[Measurement]) -> list[_Group]:
    """Measurements of one point, with whatever efforts, stay together, so that no trial runs twice."""
    channels: dict[object, dict[str, list[Measurement]]] = {}
    for each in measurements:
        channels.setdefault(channel_of(each.point), {}).setdefault(each.point.name, []).append(each)
    return [
        _Group([each for alike in points[first : first + _POINTS_PER_TASK] for each in alike])
        for points in (list(by_name.values()) for by_name in channels.values())
        for first in range(0, len(points), _POINTS_PER_TASK)
    ]


def _entry(point: Point, number: int) -> str:
    return f"{point.name}/{number}"


def _recorded(journal: Journal, point: Point, number: int) -> Tally | None:
    numbers = journal.get(_entry(point, number))
    return Tally(*numbers) if numbers and len(numbers) in (CELL_COUNTS, len(Tally._fields)) else None
