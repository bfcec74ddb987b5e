"""The paper's claims beside what the figures measured."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from ...model.link import Link
from ..plots import table
from ..statistics import Estimate, crossing, difference, ratio
from ..theory import appendix_constants
from .figure import Figure
from .series import Computed, Simulated

# The paper does not say at which error rate it reads its gaps.
REFERENCE_SER = 1e-3


class Claim(NamedTuple):
    """A quantity, what the paper says of it, and our measurement; NaN if the run was too short to tell."""

    quantity: str
    paper: str
    measured: Estimate


class Finding(NamedTuple):
    """A claim, the figure that it is read from, and its measurement in each variant."""

    source: str
    quantity: str
    paper: str
    measured: dict[str, Estimate]


def findings(figures: dict[str, dict[str, Figure]]) -> list[Finding]:
    """The claims of the finished `figures`, and of the appendices."""
    found: dict[tuple[str, str, str], dict[str, Estimate]] = {}
    for name, variants in figures.items():
        for variant, figure in variants.items():
            for claim in _READERS[name](figure) if name in _READERS else ():
                found.setdefault((name, claim.quantity, claim.paper), {})[variant] = claim.measured
    for name, (closed_form, integral) in appendix_constants(Link(subarrays=4)).items():
        found["appendix", name, f"{closed_form:.4g}"] = {"printed": Estimate(round(integral, 9) + 0.0)}
    return [Finding(*key, measured) for key, measured in found.items()]


def claims_csv(found: list[Finding]) -> str:
    """A row for each claim in each variant."""
    rows = (
        each._asdict() | {"variant": variant} | estimate._asdict()
        for each in found
        for variant, estimate in each.measured.items()
    )
    return table(rows, ("source", "quantity", "paper", "variant", "value", "low", "high"))


def _at(figure: Figure, label: str, quantity: str, x: float) -> Estimate:
    series = figure.line(label)
    return series.estimates(quantity)[list(series.x).index(x)]


def _gap(worse: Simulated | Computed, better: Simulated | Computed) -> Estimate:
    return difference(
        *(crossing(series.x, series.estimates("ser"), REFERENCE_SER) for series in (worse, better))
    )


def _analysis(figure: Figure) -> Iterator[Claim]:
    for k in (1, 4):
        for snr, paper in ((10, "about 1"), (30, "1 or more")):
            pair = (_at(figure, f"{name}, K={k}", "mse_doppler", snr) for name in ("No-COBP", "Analytical"))
            yield Claim(f"doppler MSE over the analytical one, K={k}, {snr} dB", paper, ratio(*pair))
    mse = (_at(figure, "No-COBP, K=1", quantity, 10) for quantity in ("mse_doppler", "mse_offset"))
    yield Claim("doppler MSE over offset MSE, K=1, 10 dB", "about 2", ratio(*mse))


def _baselines_mse(figure: Figure) -> Iterator[Claim]:
    pair = (_at(figure, name, "mse_offset", 10) for name in ("Pilot-halves", "No-COBP"))
    yield Claim("offset MSE of Pilot-halves over No-COBP's, 10 dB", "about 1", ratio(*pair))
    for name in ("P-BEM", "GCE-BEM"):
        pair = (_at(figure, label, "mse_offset", 30) for label in (name, "No-COBP"))
        yield Claim(f"offset MSE of {name} over No-COBP's, 30 dB", "a floor", ratio(*pair))


def _baselines_ser(figure: Figure) -> Iterator[Claim]:
    for name, paper in (("Pilot-halves", "about 0.5"), ("P-BEM", "about 6"), ("GCE-BEM", "about 8")):
        yield Claim(f"dB from No-COBP to {name}", paper, _gap(figure.line(name), figure.line("No-COBP")))


def _subarrays_mse(figure: Figure) -> Iterator[Claim]:
    for k, paper in ((1, "no floor"), (2, "a floor"), (4, "a higher floor")):
        yield Claim(
            f"doppler MSE of No-COBP, K={k}, 30 dB", paper, _at(figure, f"No-COBP, K={k}", "mse_doppler", 30)
        )
    yield Claim(
        "doppler MSE of Optimal-COBP, K=4, 30 dB",
        "as at K=1",
        _at(figure, "Optimal-COBP, K=4", "mse_doppler", 30),
    )
    for k in (2, 4):
        optimal, plain = (figure.line(f"{name}, K={k}") for name in ("Optimal-COBP", "No-COBP"))
        ratios = list(map(ratio, optimal.estimates("mse_doppler"), plain.estimates("mse_doppler")))
        quantity = f"SNR above which Optimal-COBP has the lower doppler MSE, K={k}"
        yield Claim(quantity, "a low one", crossing(plain.x, ratios, 1))
        pair = (_at(figure, f"Cramér-Rao bound, K={count}", "mse_doppler", 10) for count in (k, 1))
        yield Claim(f"doppler bound at K={k} over K=1, 10 dB", "about 1", ratio(*pair))


def _subarrays_ser(figure: Figure) -> Iterator[Claim]:
    optimal = {1: figure.line("No-COBP, K=1")} | {k: figure.line(f"Optimal-COBP, K={k}") for k in (2, 4)}
    for k, series in optimal.items():
        ideal = figure.line(f"Ideal frequencies, K={k}")
        yield Claim(f"dB from ideal to Optimal-COBP, K={k}", "2 to 3", _gap(series, ideal))
    yield Claim("dB lost by Optimal-COBP from K=1 to K=4", "about 2", _gap(optimal[4], optimal[1]))
    yield Claim("SER of Optimal-COBP, K=4, 12 dB", "no floor", _at(figure, "Optimal-COBP, K=4", "ser", 12))
    for k in (2, 4):
        yield Claim(f"SER of No-COBP, K={k}, 20 dB", "a floor", _at(figure, f"No-COBP, K={k}", "ser", 20))
    yield Claim("SER of GCE-BEM, K=1, 20 dB", "it fails", _at(figure, "GCE-BEM, K=1", "ser", 20))


def _antennas_ser(figure: Figure) -> Iterator[Claim]:
    for name in ("Optimal-COBP", "Ideal frequencies"):
        gain = _gap(figure.line(f"{name}, M=64"), figure.line(f"{name}, M=128"))
        yield Claim(f"dB gained from 64 to 128 antennas, {name}", "under 3", gain)
    yield Claim("SER of No-COBP, 128 antennas, 20 dB", "a floor", _at(figure, "No-COBP, M=128", "ser", 20))


def _spacing(figure: Figure) -> Iterator[Claim]:
    """The interval spans the spacings whose error rates cannot be told from the least, at the lower SNR."""
    for _, label, series, _ in figure.plots[-1].lines:
        points = list(zip(series.estimates("ser"), series.x, strict=True))
        least, best = min(points)
        alike = [spacing for ser, spacing in points if ser.low <= least.high]
        yield Claim(f"best spacing of {label}", "near 0.45", Estimate(best, min(alike), max(alike)))


def _tracking(figure: Figure) -> Iterator[Claim]:
    for plot in figure.plots:
        series = {line.kind: line.series for line in plot.lines}
        for kind, name in (("tracking", "Tracking"), ("optimal-cobp", "Optimal-COBP")):
            yield Claim(f"dB from the bound to {name}, {plot.title}", "", _gap(series[kind], series["bound"]))


_READERS: dict[str, Callable[[Figure], Iterator[Claim]]] = {
    "fig04": _analysis,
    "fig05": _baselines_mse,
    "fig06": _baselines_ser,
    "fig07": _subarrays_mse,
    "fig08": _subarrays_ser,
    "fig10": _antennas_ser,
    "fig12": _spacing,
    "tracking": _tracking,
}
