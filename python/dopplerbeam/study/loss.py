"""The tracking receiver's loss against a genie-aided one, at a symbol error rate near 1e-3.

    python -m gnuradio.dopplerbeam.study.loss [--trials N] [--search] [WORD ...]

The loss is the SNR that the genie can give up, on the very same channels, before it makes as many
errors as the receiver did. Each trial starts a new receiver, with a new offset and new mismatches.
"""

import argparse
import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtrit

from ..channel import Scenario, emulate
from ..model.link import SPEED_OF_LIGHT, Link
from ..support.errors import log
from .reception import receive_emulation
from .statistics import Estimate

SETTLING_FRAMES = 30
TRIAL_FRAMES = 200
LARGEST_OFFSET = 0.1
_BIN_DB = 0.02
_SNR_EDGES_DB = np.arange(-30, 70, _BIN_DB)


class Case(NamedTuple):
    """A row of the table. At `snr_db` the receiver's error rate is near 1e-3."""

    name: str
    link: Link
    snr_db: float
    scenario: Scenario = Scenario(fading="per-frame")


def _paper(**changes: float) -> Scenario:
    return Scenario(fading="per-frame").replace(**changes)


def _jammed(interferers: int) -> Scenario:
    return _paper(doppler=0.2).replace(interferers_db=(10,) * interferers)


def _combs() -> Link:
    """Every second cell of symbols 1 and 4 is known, and three modulations share the six symbols."""
    grid = np.full((6, 64), np.nan, np.complex64)
    grid[1, ::2], grid[4, 1::2] = Link().grid[0].reshape(2, -1)
    return Link(antennas=8, grid=grid, modulation=["bpsk", "qpsk", "16qam", "16qam", "qpsk", "16qam"])


_WAVELENGTH = SPEED_OF_LIGHT / Link().carrier
_CIRCLE = Link(antennas=5, subarrays=5, radius_m=0.38 * _WAVELENGTH)
_GAPS = Link(subarrays=6, positions_m=[[0.45 * _WAVELENGTH * place, 0] for place in (0, 1, 2, 4, 7, 9)])
CASES = (
    Case("64 antennas, calibrated", Link(), 0.3),
    Case("64 antennas, 14 symbols", Link(symbols=14), 0.2),
    Case("64 antennas, 256-QAM", Link(modulation="256qam"), 12.8),
    Case("64 antennas, fractional delays", Link(), 0.4, _paper(fractional_delays=True)),
    Case("64 antennas, doppler 1.0", Link(), 0.6, _paper(doppler=1.0)),
    Case("64 antennas, 4 subarrays", Link(subarrays=4), 0.4),
    Case("64 antennas, not calibrated", Link(subarrays=64), 0.5),
    Case("8 antennas, calibrated", Link(antennas=8), 10.8),
    Case("8 antennas, not calibrated", Link(antennas=8, subarrays=8), 10.9),
    Case("8 antennas, not calibrated, at rest", Link(antennas=8, subarrays=8), 10.9, _paper(doppler=0)),
    Case("4 antennas, calibrated", Link(antennas=4), 15.9),
    Case("4 antennas, not calibrated", Link(antennas=4, subarrays=4), 16.3),
    Case("8 antennas, comb pilots, three modulations, doppler 0.2", _combs(), 10.2, _paper(doppler=0.2)),
    Case("Circle of 5, not calibrated, doppler 0.2", _CIRCLE, 15.0, _paper(doppler=0.2)),
    Case("Line of 6 with gaps, not calibrated, doppler -0.2", _GAPS, 13.0, _paper(doppler=-0.2)),
    Case("64 antennas, three interferers", Link(), 0.6, _jammed(3)),
    Case("8 antennas, one interferer", Link(antennas=8), 11.8, _jammed(1)),
    Case("8 antennas, not calibrated, two interferers", Link(antennas=8, subarrays=8), 13.4, _jammed(2)),
    Case("4 antennas, not calibrated, one interferer", Link(antennas=4, subarrays=4), 20.0, _jammed(1)),
)


class Trial(NamedTuple):
    """The receiver's errors, and the (constellations, bins) cells in each bin of the genie's SNR."""

    errors: int
    cells: np.ndarray


class Loss(NamedTuple):
    """The receiver's error rate, and its loss in dB with a 95 % interval."""

    error_rate: float
    db: Estimate


def run_trial(case: Case, seed: int, *, frames: int = TRIAL_FRAMES, search: bool = False) -> Trial:
    """Count `frames` frames after the settling ones. With `search`, a frame that is missed is all errors."""
    link, offset = case.link, np.random.default_rng(seed).uniform(-LARGEST_OFFSET, LARGEST_OFFSET)
    scenario = case.scenario.replace(snr_db=case.snr_db, seed=seed, offset=offset)
    emulation = emulate(link, scenario, SETTLING_FRAMES + frames)
    detections, index = receive_emulation(emulation, find=search)
    counted, labels = index >= SETTLING_FRAMES, link.format.mapping.labels
    wrong = np.ones(emulation.sent.shape, bool)
    wrong[index[counted]] = labels(detections.cells[counted]) != labels(emulation.sent[index[counted]])
    snr_db = 10 * np.log10(emulation.bound_snr()[SETTLING_FRAMES:])
    snr_db = snr_db.clip(*_SNR_EDGES_DB[[0, -1]])
    cells = np.array(
        [np.histogram(snr_db[:, own], _SNR_EDGES_DB)[0] for _, own in link.format.mapping.groups]
    )
    return Trial(int(wrong[SETTLING_FRAMES:].sum()), cells)


def loss(link: Link, trials: Sequence[Trial]) -> Loss:
    """The loss over two or more trials. Errors come in bursts, so the interval is a jackknife."""

    def shift(errors: float, cells: np.ndarray) -> float:
        seen = np.flatnonzero(cells.any(axis=0))
        snr = 10 ** ((_SNR_EDGES_DB[seen] + _BIN_DB / 2) / 10)

        def surplus(db: float) -> float:
            rates = [
                points.symbol_error_rate(snr * 10 ** (-db / 10)) for points, _ in link.format.mapping.groups
            ]
            return np.vdot(cells[:, seen], rates) - errors

        return brentq(surplus, -40, 80, xtol=1e-4) if surplus(-40) < 0 < surplus(80) else np.nan

    count = len(trials)
    errors, cells = sum(trial.errors for trial in trials), np.sum([trial.cells for trial in trials], axis=0)
    value = shift(errors, cells)
    without_one = [shift(errors - trial.errors, cells - trial.cells) for trial in trials]
    margin = float(stdtrit(count - 1, 0.975) * np.std(without_one) * np.sqrt(count - 1))
    return Loss(errors / cells.sum(), Estimate(value, value - margin, value + margin))


def main(arguments: Sequence[str] | None = None) -> None:
    """Print the table in Markdown."""
    parser = argparse.ArgumentParser(
        description="Measure the tracking receiver's loss against a genie-aided one."
    )
    parser.add_argument("words", nargs="*", metavar="WORD", help="only the cases whose names have them all")
    parser.add_argument("--trials", type=int, default=24, help=f"of {TRIAL_FRAMES} frames (default: 24)")
    parser.add_argument("--search", action="store_true", help="run the Conditioner and Frame Sync first")
    args = parser.parse_args(arguments)
    if args.trials < 2:
        parser.error("--trials must be at least 2")
    print("| Case | SNR (dB) | SER | Loss (dB) |\n|---|---|---|---|")
    for case in CASES:
        if all(word in case.name for word in args.words):
            trials = [run_trial(case, seed, search=args.search) for seed in range(args.trials)]
            rate, db = loss(case.link, trials)
            figures = f"{rate:.1e} | {db.value:.2f} ± {db.high - db.value:.2f}"
            print(f"| {case.name} | {case.snr_db} | {figures} |", flush=True)


if __name__ == "__main__":
    log.setLevel(logging.ERROR)
    main()
