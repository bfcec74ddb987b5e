"""`dopplerbeam reproduce`: the paper's figures and tables, and two of our own."""

import argparse
import math

from ... import values
from ...files import write_whole
from ...study.reproduction.claims import Claim, claims, claims_csv
from ...study.reproduction.complexity import table_csv
from ...study.reproduction.figures import FULL, QUICK, Figures
from ...study.reproduction.series import Computed, Simulated, compute
from ..progress import progress_bar
from ..study_options import VARIANT_HELP, add_study_options, measure_with_progress, open_study


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--quick", action="store_true", help="few frames: the curves' shapes, not their values"
    )
    parser.add_argument(
        "--figures", metavar="A,B,...", help="only some of 4 to 12, tracking and antennas (default: all)"
    )
    parser.add_argument("--variant", default="live", metavar="X", help=VARIANT_HELP)
    parser.add_argument("--seed", default=0, metavar="N", help="seed of the simulations (default: 0)")
    add_study_options(parser)


def run(args: argparse.Namespace) -> int:
    budget = QUICK if args.quick else FULL
    figures = Figures(budget, values.whole("seed", args.seed, 0), args.variant).all()
    if args.figures is not None:
        short = {name.removeprefix("fig").lstrip("0"): name for name in figures}
        typed = (name.strip().removeprefix("fig").lstrip("0") for name in args.figures.split(","))
        chosen = [short[values.choice("figures", name, short)] for name in typed]
        figures = {name: figures[name] for name in chosen}
    series = [each for figure in figures.values() for each in figure.series()]
    measurements = [point for each in series if isinstance(each, Simulated) for point in each.measurements]
    outputs = [f"{name}.{kind}" for name in figures for kind in ("png", "csv")] + ["claims.csv", "table2.csv"]

    with open_study(args, measurements, outputs) as (journal, workers):
        with progress_bar("theory", 1) as show:
            compute([each for each in series if isinstance(each, Computed)], journal, workers, show)
        measure_with_progress(measurements, journal, workers)
        for name, figure in figures.items():
            write_whole(args.out / f"{name}.csv", figure.csv())
            write_whole(args.out / f"{name}.png", figure.png())
        found = claims(figures)
        write_whole(args.out / "claims.csv", claims_csv(found))
        write_whole(args.out / "table2.csv", table_csv(budget.trial_frames))
    print(_summary(found))
    if args.quick:
        print("A quick run has too few frames to judge these claims.")
    print(f"Wrote {', '.join(figures)}, claims.csv and table2.csv in {args.out}")
    return 0


def _summary(found: list[tuple[str, Claim]]) -> str:
    width = max(len(claim.quantity) for _, claim in found)
    lines = [f"{'':{width + 10}}  {'paper':16}measured (95 % interval)"]
    for source, (quantity, paper, (value, low, high)) in found:
        measured = "not seen" if math.isnan(value) else f"{value:.3g}"
        interval = "" if math.isnan(low + high) else f" ({low:.3g} to {high:.3g})"
        lines.append(f"{source:10}{quantity:{width}}  {paper:16}{measured}{interval}")
    return "\n".join(lines)
