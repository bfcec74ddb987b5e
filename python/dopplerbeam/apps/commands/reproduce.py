"""`dopplerbeam reproduce`: the paper's figures and tables, and two of our own."""

import argparse
import math

from ...study.reproduction.claims import Finding, claims_csv, findings
from ...study.reproduction.complexity import table_csv
from ...study.reproduction.figure import figure_csv, figure_png
from ...study.reproduction.figures import FULL, QUICK, plan
from ...study.reproduction.series import Computed, Simulated, compute
from ...study.statistics import Estimate
from ...support import values
from ...support.files import write_whole
from ..progress import progress_bar
from ..study_options import VARIANT_HELP, add_study_options, measure_with_progress, open_study

_VARIANTS = ("printed", "live")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--quick", action="store_true", help="few frames: the curves' shapes, not their values"
    )
    parser.add_argument(
        "--figures", metavar="A,B,...", help="only some of 4 to 12, tracking and antennas (default: all)"
    )
    parser.add_argument("--variant", default="both", metavar="X", help=f"{VARIANT_HELP}; both (the default)")
    parser.add_argument("--seed", default=0, metavar="N", help="seed of the simulations (default: 0)")
    add_study_options(parser)


def run(args: argparse.Namespace) -> int:
    budget = QUICK if args.quick else FULL
    variant = values.choice("variant", args.variant, (*_VARIANTS, "both"))
    figures = plan(budget, values.whole("seed", args.seed, 0), _VARIANTS if variant == "both" else (variant,))
    if args.figures is not None:
        short = {name.removeprefix("fig").lstrip("0"): name for name in figures}
        typed = (name.strip().removeprefix("fig").lstrip("0") for name in args.figures.split(","))
        chosen = [short[values.choice("figures", name, short)] for name in typed]
        figures = {name: figures[name] for name in chosen}
    series = [each for variants in figures.values() for one in variants.values() for each in one.series()]
    measurements = [point for each in series if isinstance(each, Simulated) for point in each.measurements]
    outputs = [f"{name}.{kind}" for name in figures for kind in ("png", "csv")] + ["claims.csv", "table2.csv"]

    with open_study(args, measurements, outputs) as (journal, workers):
        with progress_bar("theory", 1) as show:
            compute([each for each in series if isinstance(each, Computed)], journal, workers, show)
        measure_with_progress(measurements, journal, workers)
        for name, variants in figures.items():
            write_whole(args.out / f"{name}.csv", figure_csv(variants))
            write_whole(args.out / f"{name}.png", figure_png(variants))
        found = findings(figures)
        write_whole(args.out / "claims.csv", claims_csv(found))
        write_whole(args.out / "table2.csv", table_csv(budget.trial_frames))
    print(_summary(found))
    if args.quick:
        print("A quick run has too few frames to judge these claims.")
    print(f"Wrote {', '.join(figures)}, claims.csv and table2.csv in {args.out}")
    return 0


def _summary(found: list[Finding]) -> str:
    """Each claim on a line, and under it the paper's value and ours with their 95 % intervals."""
    lines = []
    for source, quantity, paper, measured in found:
        ours = (f"{variant}: {_text(estimate)}" for variant, estimate in measured.items())
        cells = [f"paper: {paper}" if paper else "", *ours]
        lines += [f"{source:10}{quantity}", f"{'':12}{cells[0]:24}" + "".join(f"{c:41}" for c in cells[1:])]
    return "\n".join(line.rstrip() for line in lines)


def _text(estimate: Estimate) -> str:
    value, low, high = estimate
    if math.isnan(value):
        return "not seen"
    return f"{value:.3g}" + ("" if math.isnan(low + high) else f" ({low:.3g} to {high:.3g})")
