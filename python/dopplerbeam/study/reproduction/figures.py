"""What each figure shows, and how much work each of its points gets."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ...channel import Scenario
from ...dsp.paper import METHODS
from ...model.link import Link
from ..point import LABELS, Point, remembers
from ..runner import Effort, Measurement
from .figure import Figure, Line, Plot
from .series import MSES, Computed, Simulated

SLOW, FAST = 0.1, 0.4
SPACINGS = (0.1, 0.2, 0.3, 0.4, 0.45, 0.48, 0.5)
# (subarrays, SNR): the paper's, and lower ones, at which the best spacings still show errors.
SPACING_CASES = ((1, 11), (4, 14))
LOW_SPACING_CASES = ((1, 5), (4, 6))
ANTENNA_SNR_DB, ARRAY_SNR_DB = 3, 19


class Budget(NamedTuple):
    """The efforts for points of each kind, and the theory's draws."""

    mse: Effort
    costly_mse: Effort
    ser: Effort
    fine_ser: Effort
    costly_ser: Effort
    trial_frames: int
    tracking_frames: int
    settle_frames: int
    bound_draws: int
    formula_draws: int
    mse_snrs_db: range


FULL = Budget(
    mse=Effort(1, 1024, 1024),
    costly_mse=Effort(1, 384, 384),
    ser=Effort(1000, 1024, 4096),
    fine_ser=Effort(2000, 4096, 8192),
    costly_ser=Effort(400, 768, 1536),
    trial_frames=32,
    tracking_frames=64,
    settle_frames=64,
    bound_draws=8,
    formula_draws=64,
    mse_snrs_db=range(-10, 31, 5),
)
QUICK = Budget(
    mse=Effort(1, 48, 48),
    costly_mse=Effort(1, 32, 32),
    ser=Effort(100, 32, 64),
    fine_ser=Effort(100, 32, 64),
    costly_ser=Effort(100, 32, 32),
    trial_frames=16,
    tracking_frames=16,
    settle_frames=16,
    bound_draws=2,
    formula_draws=4,
    mse_snrs_db=range(0, 31, 10),
)


def plan(budget: Budget, seed: int, variants: Sequence[str]) -> dict[str, dict[str, Figure]]:
    """Every figure by the name of its files, and then by variant. Our own two are always live."""
    planners = {variant: _Planner(budget, seed, variant) for variant in variants}
    figures = {
        name: {variant: make(planner) for variant, planner in planners.items()}
        for name, make in (
            ("fig04", _Planner.theory),
            ("fig05", _Planner.baselines_mse),
            ("fig06", _Planner.baselines_ser),
            ("fig07", _Planner.subarrays_mse),
            ("fig08", _Planner.subarrays_ser),
            ("fig09", _Planner.antennas_mse),
            ("fig10", _Planner.antennas_ser),
            ("fig11", _Planner.spacing_mse),
            ("fig12", _Planner.spacing_ser),
        )
    }
    live = _Planner(budget, seed, "live")
    return figures | {"tracking": {"live": live.tracking()}, "antennas": {"live": live.array_size()}}


class _Planner:
    """Plans one variant's figures. K is the paper's symbol for subarrays, and M for antennas."""

    def __init__(self, budget: Budget, seed: int, variant: str) -> None:
        self._budget, self._seed, self._variant = budget, seed, variant

    def _measurement(
        self, receiver: str, link: Link, doppler: float, snr_db: float, effort: Effort, pilot: str = "random"
    ) -> Measurement:
        budget = self._budget
        scenario = Scenario.paper(doppler=doppler, snr_db=snr_db, seed=self._seed)
        frames = budget.tracking_frames if remembers(receiver) else budget.trial_frames
        point = Point(
            receiver,
            link,
            scenario,
            pilot,
            variant=self._variant,
            trial_frames=frames,
            settle_frames=budget.settle_frames,
        )
        return Measurement(point, effort)

    def _against_snr(
        self,
        receiver: str,
        link: Link,
        doppler: float,
        snrs: Sequence[int],
        effort: Effort,
        pilot: str = "random",
    ) -> Simulated:
        return Simulated(
            snrs, [self._measurement(receiver, link, doppler, snr, effort, pilot) for snr in snrs]
        )

    def _mse(self, receiver: str, link: Link, doppler: float, note: str = "", dash: int = 0) -> Line:
        budget, planner = self._budget, self
        if receiver not in METHODS:  # A baseline's variants differ only after its estimate.
            planner = _Planner(budget, self._seed, "live")
        effort = budget.costly_mse if receiver.endswith("bem") else budget.mse
        series = planner._against_snr(receiver, link, doppler, budget.mse_snrs_db, effort)
        return _line(receiver, series, note, dash)

    def theory(self) -> Figure:
        lines, snrs, draws = [], self._budget.mse_snrs_db, self._budget.formula_draws
        for dash, k in enumerate((1, 4)):
            analytical = Computed("analytical", Link(subarrays=k), SLOW, snrs, draws)
            lines.append(self._mse("no-cobp", Link(subarrays=k), SLOW, f"K={k}", dash))
            lines.append(Line("theory", f"Analytical, K={k}", analytical, dash))
        lines.append(
            Line("asymptotic", "Proposition 1", Computed("asymptotic", Link(), SLOW, snrs, draws), 2)
        )
        return _figure("Fig. 4: No-COBP and its analysis, doppler 0.1", MSES, lines)

    def baselines_mse(self) -> Figure:
        lines = [self._mse(name, Link(), SLOW) for name in ("no-cobp", "pilot-halves", "gce-bem", "p-bem")]
        return _figure("Fig. 5: estimates of No-COBP and the baselines, doppler 0.1", MSES, lines)

    def baselines_ser(self) -> Figure:
        budget, lines = self._budget, []
        last_bem = 8 if self._variant == "live" else 14
        for name, last, effort in (
            ("no-cobp", 10, budget.fine_ser),
            ("pilot-halves", 10, budget.fine_ser),
            ("ideal", 6, budget.ser),
            ("gce-bem", last_bem, budget.costly_ser),
            ("p-bem", last_bem, budget.costly_ser),
        ):
            snrs = _snrs(-2, last)
            lines.append(_line(name, self._against_snr(name, Link(), SLOW, snrs, effort)))
        return _figure("Fig. 6: No-COBP and the baselines, doppler 0.1", ("ser",), lines)

    def subarrays_mse(self) -> Figure:
        lines = []
        for dash, k in enumerate((1, 2, 4)):
            link = Link(subarrays=k)
            lines += [self._mse(name, link, FAST, f"K={k}", dash) for name in (*_methods(k), "gce-bem")]
            bound = Computed("bound", link, FAST, self._budget.mse_snrs_db, self._budget.bound_draws)
            lines.append(Line("theory", f"Cramér-Rao bound, K={k}", bound, dash))
        return _figure("Fig. 7: estimates with K subarrays, doppler 0.4", MSES, lines)

    def _partly_calibrated(self, link: Link, last: int, note: str, dash: int) -> list[Line]:
        """The paper's methods and their benchmark. `last` is an SNR at which Optimal-COBP seldom errs."""
        lines = []
        if self._variant == "live":
            last -= 4
        for name in (*_methods(link.subarrays), "ideal"):
            has_floor = name == "no-cobp" and link.subarrays > 1
            snrs = range(0, 21, 4) if has_floor else _snrs(-2, last - 4 * (name == "ideal"))
            lines.append(_line(name, self._against_snr(name, link, FAST, snrs, self._budget.ser), note, dash))
        return lines

    def subarrays_ser(self) -> Figure:
        lines = []
        for dash, (k, last) in enumerate(((1, 14), (2, 14), (4, 16))):
            link = Link(subarrays=k)
            bem = self._against_snr("gce-bem", link, FAST, (0, 10, 20), self._budget.costly_mse)
            lines += [
                *self._partly_calibrated(link, last, f"K={k}", dash),
                _line("gce-bem", bem, f"K={k}", dash),
            ]
        return _figure("Fig. 8: error rate with K subarrays, doppler 0.4", ("ser",), lines)

    def antennas_mse(self) -> Figure:
        lines = [
            self._mse(name, Link(antennas=m, subarrays=4), FAST, f"M={m}", dash)
            for dash, m in enumerate((64, 128))
            for name in _methods(4)
        ]
        return _figure("Fig. 9: estimates with M antennas in 4 subarrays, doppler 0.4", MSES, lines)

    def antennas_ser(self) -> Figure:
        lines = []
        for dash, (m, last) in enumerate(((64, 16), (128, 12))):
            lines += self._partly_calibrated(Link(antennas=m, subarrays=4), last, f"M={m}", dash)
        return _figure("Fig. 10: M antennas in 4 subarrays, doppler 0.4", ("ser",), lines)

    def _spacing(self, cases: Sequence[tuple[int, int]], effort: Effort) -> list[Line]:
        lines = []
        for dash, (k, snr) in enumerate(cases):
            links = [Link(subarrays=k, spacing=spacing) for spacing in SPACINGS]
            for name in _methods(k):
                points = [self._measurement(name, link, FAST, snr, effort) for link in links]
                lines.append(_line(name, Simulated(SPACINGS, points), f"K={k}", dash))
        return lines

    def spacing_mse(self) -> Figure:
        lines = self._spacing(SPACING_CASES, self._budget.mse)
        return _figure(
            f"Fig. 11: estimates against spacing, {_snr_note(SPACING_CASES)}", MSES, lines, "spacing"
        )

    def spacing_ser(self) -> Figure:
        plots = [
            Plot("ser", self._spacing(cases, self._budget.ser), _snr_note(cases))
            for cases in (SPACING_CASES, LOW_SPACING_CASES)
        ]
        return Figure(
            "Fig. 12: error rate against spacing, at the paper's SNR and below it", "spacing", plots
        )

    def tracking(self) -> Figure:
        """With the built-in pilot, since this is about the product and not the paper."""
        plots, effort = [], self._budget.costly_ser
        near_bound, wide = range(-4, 3), _snrs(-4, 12)
        for k, doppler in ((1, SLOW), (1, FAST), (4, FAST)):
            lines = []
            for name in LABELS:
                snrs = near_bound if name in ("tracking", "bound") else wide
                series = self._against_snr(name, Link(subarrays=k), doppler, snrs, effort, "link")
                lines.append(_line(name, series, dash=int(name == "no-cobp")))
            plots.append(Plot("ser", lines, f"doppler {doppler}, K={k}"))
        return Figure(
            "The tracking receiver beside all the others, 64 antennas", "snr_db", plots, in_paper=False
        )

    def array_size(self) -> Figure:
        plots, effort, sizes = [], self._budget.costly_ser, (4, 8, 16, 32, 64, 128)
        for title, snrs in (
            (f"{ANTENNA_SNR_DB} dB at each antenna", [ANTENNA_SNR_DB] * len(sizes)),
            (f"{ARRAY_SNR_DB} dB over the whole array", [ARRAY_SNR_DB - 10 * math.log10(m) for m in sizes]),
        ):
            lines = []
            for name in ("tracking", "no-cobp", "ideal", "mrc", "bound"):
                measurements = [
                    self._measurement(name, Link(antennas=m), FAST, snr, effort, "link")
                    for m, snr in zip(sizes, snrs, strict=True)
                ]
                lines.append(_line(name, Simulated(sizes, measurements)))
            plots.append(Plot("ser", lines, title))
        return Figure(
            "Error rate against the size of a calibrated array, doppler 0.4",
            "antennas",
            plots,
            in_paper=False,
        )


def _snrs(first: int, last: int) -> range:
    return range(first, last + 1, 2)


def _methods(subarrays: int) -> tuple[str, ...]:
    """The paper's methods, which are one and the same on a calibrated array."""
    return ("no-cobp",) if subarrays == 1 else METHODS


def _snr_note(cases: Sequence[tuple[int, int]]) -> str:
    return " and ".join(f"{snr} dB for K={k}" for k, snr in cases)


def _line(receiver: str, series: Simulated, note: str = "", dash: int = 0) -> Line:
    return Line(receiver, ", ".join(filter(None, (LABELS[receiver], note))), series, dash)


def _figure(title: str, quantities: Sequence[str], lines: list[Line], x: str = "snr_db") -> Figure:
    return Figure(title, x, [Plot(quantity, lines) for quantity in quantities])
