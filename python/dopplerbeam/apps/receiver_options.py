"""The options that `receive` and `demo` share."""

import argparse
import os
from typing import Any

from ..reception.detectors import METHODS, receiver_name
from ..support import values
from ..support.errors import log


def add_receiver_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that set up a `Receiver`."""
    group = parser.add_argument_group("receiver")
    group.add_argument(
        "--receiver",
        default="tracking",
        metavar="NAME",
        help=f"{', '.join(METHODS)}, or your own as module:Name (default: tracking)",
    )
    add_start_option(group)
    group.add_argument(
        "--calibration", metavar="FILE", help="the array's calibration, from 'dopplerbeam calibrate'"
    )
    group.add_argument(
        "--no-conditioner", action="store_true", help="leave DC, skew and other faults in the samples"
    )
    group.add_argument(
        "--threads", metavar="N", help="threads of the receiver (default: the free cores, up to 4)"
    )
    group.add_argument(
        "--bank", default="fft", metavar="NAME", help="the paper's beams: fft or angles (default: fft)"
    )
    group.add_argument(
        "--search",
        default="scan",
        metavar="NAME",
        help="the paper's frequency search: scan, origin or grid (default: scan)",
    )


def add_start_option(group: argparse._ActionsContainer) -> None:
    """Add --start."""
    group.add_argument(
        "--start", metavar="N", help="frames lie back to back from sample N (default: search for them)"
    )


def start_from_options(args: argparse.Namespace) -> int | None:
    """The value of --start."""
    return None if args.start is None else values.whole("--start", args.start, 0, 2**62)


def settings_from_options(args: argparse.Namespace, busy_cores: int = 0) -> dict[str, Any]:
    """The keywords of a `Receiver`. By default the threads leave `busy_cores` to others."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    free = min(max(cores - busy_cores, 1), 4)
    return {
        "method": receiver_name("--receiver", args.receiver),
        "timing": start_from_options(args),
        "calibration": args.calibration,
        "condition": not args.no_conditioner,
        "bank": args.bank,
        "search": args.search,
        "threads": free if args.threads is None else values.whole("--threads", args.threads, 1, 64),
    }


def warn_of_unused_options(args: argparse.Namespace) -> None:
    """Say what the chosen receiver will not use. It is not refused: scripts give it to every receiver."""
    method = receiver_name("--receiver", args.receiver)
    if (
        args.threads is not None
        and method not in ("tracking", "no-cobp", "optimal-cobp")
        and values.whole("--threads", args.threads, 1, 64) > 1
    ):
        log.warning(
            "--threads has no effect on the detector: only the tracking receiver and the paper's share their "
            "work, and this is %s",
            method,
        )
    if args.calibration and method in ("preamble", "conventional"):
        log.warning(
            "--calibration gives %s only its skew: it treats each antenna alone, and needs no gains", method
        )
