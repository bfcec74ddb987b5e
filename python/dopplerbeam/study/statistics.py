"""Estimates and 95 % confidence intervals from independent trials.

Errors come in bursts: a frame with a poor channel or a wrong estimate holds many. Cells are therefore
never treated as independent; only trials are.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

_TAIL = 0.025


class Estimate(NamedTuple):
    """A value and its confidence interval. NaN where unknown."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan


def positive_mean(samples: Sequence[float] | np.ndarray) -> Estimate:
    """The mean of independent values that are not negative, with Student's interval on its logarithm."""
    mean = float(np.mean(samples)) if len(samples) else math.nan
    if len(samples) < 2 or not 0 < mean < math.inf:
        return Estimate(mean)
    relative_error = np.std(np.divide(samples, mean), ddof=1) / math.sqrt(len(samples))
    factor = math.exp(stdtrit(len(samples) - 1, 1 - _TAIL) * relative_error)
    return Estimate(mean, mean / factor, mean * factor)


def error_rate(errors: Sequence[float] | np.ndarray, frames: int, cells: int) -> Estimate:
    """The rate of cell errors, from each trial's count; a trial has `frames` frames of `cells` cells.

    The interval is Clopper and Pearson's for as many independent cells as would scatter as the trials
    do (the method of Korn and Graubard).
    """
    trials, trial_cells = len(errors), frames * cells
    rates = np.divide(errors, trial_cells)
    rate = float(rates.mean())
    if rate == 0:
        # Nothing shows how large a burst is, so it may be a whole frame.
        return Estimate(0.0, 0.0, 1 - _TAIL ** (1 / (trials * frames)))
    if trials < 2 or rate == 1:
        return Estimate(rate)
    variance = max(rates.var(ddof=1), rate * (1 - rate) / trial_cells) / trials
    # Trials without errors say nothing about the size of bursts, so they add no degrees of freedom.
    freedom = min(trials - 1, np.count_nonzero(rates) + 1)
    independent = rate * (1 - rate) / variance * (ndtri(_TAIL) / stdtrit(freedom, _TAIL)) ** 2
    wrong, right = rate * independent, (1 - rate) * independent
    return Estimate(
        rate, float(betaincinv(wrong, right + 1, _TAIL)), float(betaincinv(wrong + 1, right, 1 - _TAIL))
    )


def packet_error_rate(lost: np.ndarray, packets: int) -> Estimate:
    """The share of lost packets, from each trial's count; a trial has `packets`.

    Above a half it is the few that arrive which tell how the trials scatter.
    """
    if 2 * lost.mean() <= packets:
        return error_rate(lost, packets, 1)
    arrived = error_rate(packets - lost, packets, 1)
    return Estimate(1 - arrived.value, 1 - arrived.high, 1 - arrived.low)


def crossing(x: Sequence[float], y: Sequence[Estimate], level: float) -> Estimate:
    """Where the curve `y` first falls through `level`, between where its interval's ends do.

    Logarithms are interpolated. NaN if the points do not show it.
    """
    return Estimate(*(_crossing(x, part, level) for part in zip(*y, strict=True)))


def _crossing(x: Sequence[float], y: Sequence[float], level: float) -> float:
    for x0, x1, y0, y1 in zip(x, x[1:], y, y[1:], strict=False):
        if y0 >= level > y1 > 0:
            return x0 + (x1 - x0) * math.log(y0 / level) / math.log(y0 / y1)
    return math.nan


def difference(a: Estimate, b: Estimate) -> Estimate:
    """a − b. The interval takes them as independent, which overstates it for paired trials."""
    value = a.value - b.value
    below, above = (
        math.hypot(a.value - a.low, b.high - b.value),
        math.hypot(a.high - a.value, b.value - b.low),
    )
    return Estimate(value, value - below, value + above)


def ratio(a: Estimate, b: Estimate) -> Estimate:
    """a / b, by the `difference` of logarithms."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return Estimate(*np.exp(difference(Estimate(*np.log(a)), Estimate(*np.log(b)))).tolist())
