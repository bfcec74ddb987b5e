"""What `sweep` and `reproduce` share: a folder of results that can be resumed."""

import argparse
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import astuple
from pathlib import Path

from ..study import journal as journals
from ..study.journal import Journal
from ..study.point import fingerprint
from ..study.runner import Measurement, measure
from ..support.errors import InputError, log
from ..support.files import claim_outputs, holding_folder
from ..support.workers import Workers
from .progress import progress_bar
from .worker_options import add_worker_options, workers_from_options

VARIANT_HELP = (
    "live: the paper's receivers as they run live, and baselines with the same corrections; "
    "printed: the paper's equations, with no refinement"
)


def add_study_options(parser: argparse.ArgumentParser) -> None:
    """Add --out, --overwrite, --extend and the workers' options."""
    parser.add_argument(
        "--out",
        required=True,
        type=Path,
        metavar="DIR",
        help="folder of results; the same command resumes it",
    )
    either = parser.add_mutually_exclusive_group()
    either.add_argument(
        "--overwrite", action="store_true", help="discard the results in DIR and start afresh"
    )
    either.add_argument(
        "--extend",
        action="store_true",
        help="run a changed study in DIR, reusing the trials that still apply",
    )
    add_worker_options(parser)


@contextmanager
def open_study(
    args: argparse.Namespace, measurements: Sequence[Measurement], outputs: Iterable[str]
) -> Iterator[tuple[Journal, Workers]]:
    """Claim the files named `outputs` in the folder, and yield its journal and the workers."""
    study = fingerprint([(each.point.name, astuple(each.effort)) for each in measurements])
    path = args.out / journals.NAME
    files = [args.out / name for name in outputs]
    with workers_from_options(args) as workers, holding_folder(args.out):
        found = None if args.overwrite else journals.study_in(path)
        if found not in (None, study) and not args.extend:
            raise InputError(
                f"{args.out} holds another study, or one from another release; choose another folder, "
                "or give --extend to reuse its trials or --overwrite to discard them"
            )
        claim_outputs([*files, path], args.overwrite or found is not None)
        with Journal(path, study, keep=found is not None, outdated=files * (found != study)) as journal:
            try:
                yield journal, workers
            except KeyboardInterrupt:
                if journal.begun:
                    log.warning("finished trials are kept; the same command, without --overwrite, resumes")
                raise


def measure_with_progress(measurements: Sequence[Measurement], journal: Journal, workers: Workers) -> None:
    """Finish `measurements` under a progress bar."""
    with progress_bar("trials", len(measurements)) as show:
        measure(measurements, journal, workers, lambda done: show(done, f"{len(measurements)} points"))
    journal.begin()  # Every trial may have been there already.
