"""Running a flowgraph so that errors and Ctrl-C reach the caller.

GNU Radio alone would hang on an exception in a block, and return from Ctrl-C as if all were done.
"""

import atexit
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ..support.errors import log

_POLL_SECONDS = 0.05
# How long a flowgraph gets to drain after Ctrl-C, before it is stopped.
_GRACE_SECONDS = 5.0

_failures: list[Exception] = []
_supervisors: list[object] = []

# What blocks stopped in mid-stream still have to do, unless they start again: stop() looks like lock().
unfinished: dict[object, Callable[[], None]] = {}


@atexit.register
def _conclude() -> None:
    while unfinished:
        unfinished.popitem()[1]()


def report_failure(block_name: str, error: Exception) -> None:
    """Keep a block's error for `raise_errors`, and log it unless `run` is about to raise it."""
    _failures.append(error)
    if not _supervisors:
        log.error("%s stopped: %s", block_name, error)


def raise_errors() -> None:
    """Raise the first error that stopped a Doppler Beam block since the last call, if any."""
    if _failures:
        error = _failures[0]
        _failures.clear()
        raise error


def run(
    flowgraph: Any,
    *,
    timeout: float | None = None,
    max_noutput_items: int = 10_000_000,
    on_interrupt: Callable[[], None] | None = None,
    on_tick: Callable[[], None] | None = None,
) -> None:
    """Run a `gr.top_block` to its end.

    Args:
        timeout: seconds after which it is stopped and TimeoutError is raised.
        max_noutput_items: as for `top_block.run`.
        on_interrupt: ends the sources at the first Ctrl-C, so that the flowgraph can drain.
        on_tick: called some twenty times a second, for showing progress.

    Raises:
        The first error of any Doppler Beam block in this process, or KeyboardInterrupt,
        in both cases once the flowgraph has stopped.
    """
    _failures.clear()
    _supervisors.append(flowgraph)
    deadline = float("inf") if timeout is None else time.monotonic() + timeout
    try:
        with counting_interrupts() as interrupts:
            flowgraph.start(max_noutput_items)
            waiter = threading.Thread(target=flowgraph.wait, daemon=True)
            waiter.start()
            try:
                while waiter.is_alive() and not (_failures or interrupts) and time.monotonic() < deadline:
                    waiter.join(_POLL_SECONDS)
                    if on_tick:
                        on_tick()
                if interrupts and on_interrupt:
                    on_interrupt()
                    deadline = time.monotonic() + _GRACE_SECONDS
                    while waiter.is_alive() and len(interrupts) == 1 and time.monotonic() < deadline:
                        waiter.join(_POLL_SECONDS)
            finally:
                cut_short = waiter.is_alive()
                if cut_short:
                    flowgraph.stop()
                    waiter.join()
                _conclude()
    finally:
        _supervisors.remove(flowgraph)
    raise_errors()
    if interrupts:
        raise KeyboardInterrupt
    if cut_short:
        raise TimeoutError(f"the flowgraph was still running after {timeout} s")


@contextmanager
def counting_interrupts() -> Iterator[list[int]]:
    """Collect Ctrl-C, SIGTERM and SIGHUP instead of letting them break into the main thread."""
    received: list[int] = []
    in_main = threading.current_thread() is threading.main_thread()
    hangup = [signal.SIGHUP] * (signal.getsignal(signal.SIGHUP) == signal.SIG_DFL)  # not under nohup
    numbers = [signal.SIGINT, signal.SIGTERM, *hangup] if in_main else []
    previous = {
        number: signal.signal(number, lambda number, _: received.append(number)) for number in numbers
    }
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
