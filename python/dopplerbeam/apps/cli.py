"""The `dopplerbeam` command: finds the subcommand, and turns errors into exit statuses."""

import argparse
import logging
import os
import re
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from .. import __version__
from ..support.errors import InputError, UserCodeError, log
from .interrupts import INTERRUPTED, prompt_interrupts
from .streams import own_streams

COMMANDS = {
    "demo": "run the emulator into the receiver, live, and summarise",
    "receive": "decode a recorded or live capture",
    "info": "say how a capture is read, and each channel's health",
    "calibrate": "measure the array's calibration from a capture",
    "simulate": "write an emulated array capture as SigMF",
    "transmit": "write the one-antenna waveform that carries a file",
    "bound": "print the Cramér-Rao bound and the analytical MSE",
    "sweep": "run a Monte Carlo study",
    "reproduce": "redraw the figures of the paper",
    "bench": "measure speed beside FFTW and other yardsticks",
    "companion": "open GNU Radio Companion with the blocks on its path",
    "doctor": "check the installation",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later release adds an option.
        super().__init__(allow_abbrev=False, **options)
        # Values such as -1e-2 and -32..-27,0 are not options.
        self._negative_number_matcher = re.compile(r"^-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        # Messages quote captures, whose text must not drive the terminal.
        text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", record.getMessage())
        return f"dopplerbeam: {record.levelname.lower()}: {text}"


class _StandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, because a progress bar redirects it.
        print(self.format(record), file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0 when done, 2 for bad input, 130 if interrupted and otherwise 1."""
    # Our matrices are small: BLAS threads would only fight the flowgraph for the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    handler = _StandardError()
    handler.setFormatter(_Formatter())
    log.addHandler(handler)
    try:
        with own_streams(), prompt_interrupts():
            return _status(list(sys.argv[1:] if argv is None else argv))
    finally:
        log.removeHandler(handler)


def _status(argv: list[str]) -> int:
    try:
        status = _dispatch(argv)
        print(end="", flush=True)
        return status
    except InputError as error:
        log.error("%s", error)
        return 2
    except UserCodeError as error:
        log.error("%s", error)
        return 1
    except KeyboardInterrupt:
        log.warning("interrupted")
        return INTERRUPTED
    except Exception as error:
        if os.environ.get("DOPPLERBEAM_DEBUG"):
            raise
        cure = (
            "'dopplerbeam doctor' may say why"
            if isinstance(error, ImportError)
            else "set DOPPLERBEAM_DEBUG=1 for details"
        )
        log.error("%s: %s (%s)", type(error).__name__, error, cure)
        return 1


def _dispatch(argv: list[str]) -> int:
    parser = _Parser(prog="dopplerbeam", description="An array receiver for OFDM at high speed.")
    parser.add_argument("--version", action="version", version=f"gr-dopplerbeam {__version__}")
    subparsers = parser.add_subparsers(metavar="COMMAND", title="commands")
    for name, purpose in COMMANDS.items():
        subparser = subparsers.add_parser(
            name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}."
        )
        if argv[:1] == [name]:  # Importing every command would make --help slow.
            command = import_module(f".commands.{name}", __package__)
            command.configure(subparser)
            return command.run(subparser.parse_intermixed_args(argv[1:]))
    parser.parse_args(argv)
    parser.print_help()
    return 0
