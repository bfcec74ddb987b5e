"""Where a figure's curves come from: simulation, or theory averaged over random pilots and gains."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...model.link import Link
from ...support.workers import Workers
from .. import theory
from ..crb import cramer_rao_bound
from ..journal import Journal
from ..pilot import with_random_pilot
from ..point import fingerprint
from ..runner import Measurement
from ..statistics import Estimate, positive_mean

MSES = ("mse_doppler", "mse_offset")
_MISMATCHES_PER_PILOT = 200


class Simulated:
    """A measurement at each of `x`."""

    def __init__(self, x: Sequence[float], measurements: list[Measurement]) -> None:
        self.x, self.measurements = x, measurements

    def estimates(self, quantity: str) -> list[Estimate]:
        """One of a `Result`'s estimates, at each of `x`."""
        return [getattr(measurement.result(), quantity) for measurement in self.measurements]

    def counts(self) -> list[dict[str, Any]]:
        """What each estimate rests on."""
        return [measurement.result()._asdict() for measurement in self.measurements]


class Draw(NamedTuple):
    """One random pilot and mismatch for one of `FORMULAS`."""

    formula: str
    link: Link
    doppler: float
    snrs_db: tuple[float, ...]
    number: int

    @property
    def name(self) -> str:
        """Its entry in a journal."""
        return fingerprint(self.formula, self.link.to_dict(), self.doppler, self.snrs_db, self.number)


def _bound(link: Link, doppler: float, noises: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return cramer_rao_bound(link, doppler, noises.tolist(), theory.random_gains(link.subarrays, 1, rng)[0])


def _analytical(link: Link, doppler: float, noises: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    mse = theory.analytical_mse(
        link, doppler, theory.random_gains(link.subarrays, _MISMATCHES_PER_PILOT, rng)
    )
    return np.array([mse.total(noise) for noise in noises])


def _asymptotic(link: Link, doppler: float, noises: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.array([theory.asymptotic_mse(link, noise) for noise in noises])


FORMULAS: dict[str, Callable[[Link, float, np.ndarray, np.random.Generator], np.ndarray]] = {
    "bound": _bound,
    "analytical": _analytical,
    "asymptotic": _asymptotic,
}


def evaluate(draw: Draw) -> list[float]:
    """The errors of doppler and of offset at the first SNR, then at the next, and so on."""
    rng = np.random.default_rng(draw.number)
    link = with_random_pilot(draw.link, rng)
    noises = link.format.power / 10 ** (np.array(draw.snrs_db) / 10)
    return FORMULAS[draw.formula](link, draw.doppler, noises, rng).ravel().tolist()


class Computed:
    """A formula's mean over draws, at each SNR in `x`."""

    def __init__(self, formula: str, link: Link, doppler: float, x: Sequence[float], draws: int) -> None:
        self.x = x
        self.draws = [Draw(formula, link, doppler, tuple(x), number) for number in range(draws)]
        self.values = np.empty((0, len(x), len(MSES)))

    def estimates(self, quantity: str) -> list[Estimate]:
        """One of `MSES`, at each of `x`."""
        return [positive_mean(draws) for draws in self.values[..., MSES.index(quantity)].T]

    def counts(self) -> list[dict[str, Any]]:
        """What each estimate rests on."""
        return [{"trials": len(self.draws)}] * len(self.x)


def compute(
    series: Sequence[Computed], journal: Journal, workers: Workers, report: Callable[[float], None]
) -> None:
    """Give each series its values. `report` is told the share that is done."""
    missing = {draw.name: draw for each in series for draw in each.draws if journal.get(draw.name) is None}
    for done, (draw, numbers) in enumerate(workers.map(evaluate, missing.values()), 1):
        journal.add(draw.name, numbers)
        report(done / len(missing))
    for each in series:
        each.values = np.reshape([journal.get(draw.name) or [] for draw in each.draws], (-1, len(each.x), 2))
