"""One independent trial of a point. Its result depends on the point and the trial's number alone."""

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..channel import Emulation, Scenario
from ..channel.payload import new_emulator, random_messages
from ..dsp.frames import Detections
from ..support.errors import log
from ..waveforms.base import Received
from .packets import PacketCounts, count_packets
from .pilot import with_random_pilot
from .point import BOUND, Point
from .reception import batches_of, frames_of, true_frequencies

_CHANNEL, _PILOT, _NOISE = 1, 2, 3
_RADIO_KEYS = [key for key in fields(Scenario) if key.metadata["group"] == "radio"]


class Tally(NamedTuple):
    """A trial's counts, and the mean square errors of its estimates. NaN for what a receiver lacks."""

    errors: float
    bit_errors: float = math.nan
    doppler_mse: float = math.nan
    offset_mse: float = math.nan
    lost_frames: float = 0.0
    packets: float = 0.0
    lost_packets: float = 0.0
    offered_bps: float = 0.0

    @property
    def failures(self) -> float:
        """What a point's effort counts: lost packets if there are packets, else wrong cells."""
        return self.lost_packets if self.packets or math.isnan(self.errors) else self.errors

    def stored(self) -> list[float]:
        """Its numbers in a journal. Trials without packets keep the form that they always had."""
        return list(self if self.packets else self[:CELL_COUNTS])


CELL_COUNTS = len(Tally._fields) - len(PacketCounts._fields)


def channel_of(point: Point) -> tuple[Any, ...]:
    """Equal for points whose trials can share one emulation, which costs more than most receivers."""
    scenario = point.scenario.replace(snr_db=math.inf) if _takes_noise_later(point) else point.scenario
    return point.link, point.frame, scenario, point.pilot, point.remembers, point.settling, point.frames


def run_trials(task: tuple[Sequence[Point], int]) -> list[Tally]:
    """Trial number `task[1]` of each point in `task[0]`. They have the same `channel_of`."""
    points, number = task
    first = points[0]
    if not _takes_noise_later(first):
        emulation = emulate_trial(first, number)
        return [_tally(point, emulation) for point in points]
    emulation = emulate_trial(replace(first, scenario=first.scenario.replace(snr_db=math.inf)), number)
    clean, tallies = emulation.samples, []
    rng = np.random.default_rng([_NOISE, number, first.scenario.seed])
    noise = rng.standard_normal((len(clean), 2 * first.link.antennas), np.float32).view(np.complex64)
    emulation.samples = np.empty_like(clean)
    for point in points:
        deviation = math.sqrt(emulation.signal_power / 2) * 10 ** (-point.scenario.snr_db / 20)
        np.multiply(noise.view(np.float32), deviation, out=emulation.samples.view(np.float32))
        emulation.samples += clean
        tallies.append(_tally(point, emulation))
    return tallies


def _takes_noise_later(point: Point) -> bool:
    """Whether the radio is ideal, so that white noise may be added to what it gives."""
    ideal = all(getattr(point.scenario, key.name) == key.default for key in _RADIO_KEYS)
    return ideal and point.receiver != BOUND


def _tally(point: Point, emulation: Emulation) -> Tally:
    link, mapping = emulation.link, emulation.link.format.mapping
    if point.receiver == BOUND:
        return Tally(float(mapping.symbol_error_rate(emulation.bound_snr()[point.settling :]).sum()))
    with _without_warnings():
        batches = batches_of(emulation, point.receiver, find=point.front_end == "full", **point.options)
    tally = (_tally_estimates if link.standard else _tally_cells)(point, emulation, batches)
    if not point.has_packets:
        return tally
    payloads = emulation.payloads
    if not link.standard:
        payloads = list(islice(random_messages(link, emulation.scenario), len(payloads)))
    return tally._replace(**count_packets(emulation, payloads, batches, point.settling)._asdict())


def _tally_estimates(point: Point, emulation: Emulation, batches: list[Received]) -> Tally:
    """For a standard, whose cells are not counted."""
    starts, tables = emulation.starts, [batch.columns for batch in batches if len(batch.detections)]
    found = {
        name: np.concatenate([[], *(each[name] for each in tables)])
        for name in ("sample", "doppler", "offset")
    }
    number = np.maximum(np.searchsorted(starts, found["sample"] + emulation.link.dft_samples) - 1, 0)
    counted = (number >= point.settling) & (
        abs(starts[number] - found["sample"]) <= emulation.link.dft_samples
    )
    doppler, offset = (
        _mean_square((found[name] - getattr(emulation, name)[number])[counted])
        for name in ("doppler", "offset")
    )
    return Tally(math.nan, math.nan, doppler, offset, point.frames - len(np.unique(number[counted])))


def _tally_cells(point: Point, emulation: Emulation, batches: list[Received]) -> Tally:
    link, mapping = emulation.link, emulation.link.format.mapping
    found, index = frames_of(emulation, batches)
    sent, counted = np.unique(index, return_index=True)
    counted = counted[sent >= point.settling]
    errors, bit_errors = _count_errors(emulation, index[counted], found.cells[counted])
    lost = point.frames - len(counted)
    return Tally(
        errors + lost * link.data_cells,
        bit_errors + lost * int(mapping.bits.sum()) / 2,
        *(_frequency_errors(emulation, found, counted) if len(counted) else (math.nan, math.nan)),
        lost,
    )


def emulate_trial(point: Point, number: int) -> Emulation:
    """The trial's frames. Points of one seed share their draws, so that comparisons are paired."""
    seed = point.scenario.seed
    channel_rng, pilot_rng = (np.random.default_rng([use, number, seed]) for use in (_CHANNEL, _PILOT))
    link = with_random_pilot(point.link, pilot_rng) if point.pilot == "random" else point.link
    scenario = _trial_scenario(point, channel_rng)
    return Emulation(new_emulator(point.frame(link), scenario, point.settling + point.frames))


def _trial_scenario(point: Point, rng: np.random.Generator) -> Scenario:
    scenario = point.scenario
    changes: dict[str, float] = {"seed": int(rng.integers(1 << 62))}
    place, detuning = rng.uniform(-1, 1, 2)
    if scenario.mast_spacing is not None and scenario.mast_ahead == Scenario.mast_ahead:
        # A trial lasts centimetres, so the trials together must cover the track, unless a place is stated.
        changes["mast_ahead"] = scenario.mast_spacing * place
    if point.remembers and not point.link.standard:
        # Oscillators and cables do not change from frame to frame, and a receiver may rely on that.
        offset = scenario.offset + scenario.offset_spread * detuning
        changes |= {"offset": offset, "offset_spread": 0, "mismatch_per_frame": False}
    return scenario.replace(**changes)


def _count_errors(emulation: Emulation, index: np.ndarray, cells: np.ndarray) -> tuple[int, int]:
    labels = emulation.link.format.mapping.labels
    flipped = (labels(np.nan_to_num(cells)) ^ labels(emulation.sent[index])).astype(np.uint8)
    return int(np.count_nonzero(flipped)), int(np.unpackbits(flipped).sum())


def _frequency_errors(emulation: Emulation, found: Detections, counted: np.ndarray) -> tuple[float, float]:
    doppler, offset = true_frequencies(emulation, found.origin).T
    left = found.estimates["offset"] - found.origin["coarse_offset"]
    return _mean_square((found.estimates["doppler"] - doppler)[counted]), _mean_square(
        (left - offset)[counted]
    )


def _mean_square(errors: np.ndarray) -> float:
    squares = errors**2
    squares = squares[np.isfinite(squares)]
    return float(squares.mean()) if len(squares) else math.nan


@contextmanager
def _without_warnings() -> Iterator[None]:
    """A study drives receivers to failure on purpose, and each trial would repeat their advice."""
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        with np.errstate(divide="ignore", invalid="ignore"):  # A silent frame gives NaN: wrong cells.
            yield
    finally:
        log.setLevel(level)
