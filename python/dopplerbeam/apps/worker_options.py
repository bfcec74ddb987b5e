"""The options that say where independent tasks run."""

import argparse

from ..support.workers import Workers, open_workers


def add_worker_options(parser: argparse.ArgumentParser) -> None:
    """Add --workers and --scheduler."""
    group = parser.add_argument_group("workers", "Results do not depend on these.")
    group.add_argument("--workers", metavar="N", help="local processes (default: one a core)")
    group.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on this Dask scheduler, such as tcp://127.0.0.1:8786"
    )


def workers_from_options(args: argparse.Namespace) -> Workers:
    """The workers that the options name, as a context manager."""
    return open_workers(args.workers, args.scheduler)
