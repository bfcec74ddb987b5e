"""`dopplerbeam bench`: speed beside the yardsticks, in one run."""

import argparse
import sys
import tempfile
from functools import partial
from pathlib import Path

from ...support import values
from ...support.files import strict_json
from ..bench import PARTS, Harness, machine, tables

FORMAT_VERSION = 1


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)} (default: all)")
    parser.add_argument("--quick", action="store_true", help="shorter runs, each once, and fewer sizes")
    parser.add_argument("--cpu-time", action="store_true", help="count processor time, as costs always do")
    parser.add_argument(
        "--runs", metavar="N", help="take the best of N runs (default: 2, or 1 if they are long)"
    )
    parser.add_argument("--json", action="store_true", help="print JSON; the tables go to standard error")
    parser.epilog = (
        "Everything takes a few minutes, and up to 6 GB in the temporary folder (TMPDIR). "
        "Keep the machine otherwise idle."
    )


def run(args: argparse.Namespace) -> int:
    names = dict.fromkeys(values.choice("PART", name, PARTS) for name in args.parts or PARTS)
    runs = None if args.runs is None else values.whole("--runs", args.runs, 1, 100)
    show = partial(print, file=sys.stderr if args.json else sys.stdout, flush=True)
    facts, parts = machine(), {}
    with tempfile.TemporaryDirectory(prefix="dopplerbeam-bench-") as folder:
        harness = Harness(Path(folder), args.quick, runs)
        show(
            "gr-dopplerbeam {version} on {processor}, {cores} cores, {instruction_set}, {system}, "
            "GNU Radio {gnuradio}.".format(**facts),
            f"F = {1e6 * harness.f_seconds:.1f} µs: FFTW's time for a frame's 512 transforms of 64 points.",
            sep="\n",
        )
        for name in names:
            heading, measure = PARTS[name]
            show(f"\n### {heading}\n")
            results = list(measure(harness))
            show(tables(results) or "This machine cannot measure it.")
            parts[name] = [result.data() for result in results]
    if args.json:
        header = {
            "format_version": FORMAT_VERSION,
            "machine": facts,
            "quick": args.quick,
            "cpu_time": True,
        }
        print(strict_json(header | {"f_us": 1e6 * harness.f_seconds, "parts": parts}), end="")
    return 0
