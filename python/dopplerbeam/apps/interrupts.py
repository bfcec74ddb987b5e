"""Ctrl-C, SIGTERM and SIGHUP end a command promptly, with its results saved.

Python runs a signal's handler only between the main thread's bytecodes, and a flowgraph stops only
between work calls. One long call into LAPACK holds up either, so a thread of our own keeps the time.
"""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ..support.errors import log

INTERRUPTED = 130
# With the time to save and exit, this stays under two seconds.
_PATIENCE_SECONDS = 1.25

_savers: list[Callable[[], object]] = []
_deferred: list[int] = []


@contextmanager
def saving(save: Callable[[], object]) -> Iterator[None]:
    """Keep KeyboardInterrupt out of the work inside.

    If that work outlasts an interrupt, another thread calls `save` and ends the process.
    """
    _savers.append(save)
    try:
        yield
    finally:
        _savers.remove(save)
        deferred = bool(_deferred)
        _deferred.clear()
    if deferred:
        raise KeyboardInterrupt


@contextmanager
def prompt_interrupts() -> Iterator[None]:
    """Make all three signals raise KeyboardInterrupt, and end the process if nothing takes notice."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    noticed = threading.Event()

    def interrupt(number: int, frame: Any) -> None:
        if _savers:
            _deferred.append(number)
        else:
            noticed.set()
            raise KeyboardInterrupt

    def hang_up(number: int, frame: Any) -> None:
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # A terminal that closes sends two.
        signal.raise_signal(signal.SIGTERM)

    handlers = {signal.SIGINT: interrupt, signal.SIGTERM: interrupt, signal.SIGHUP: hang_up}
    previous = {
        number: signal.signal(number, handler)
        for number, handler in handlers.items()
        if signal.getsignal(number) != signal.SIG_IGN  # as under nohup
    }
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    earlier_writer = signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
    watchdog = threading.Thread(target=_watch, args=(reader, set(handlers), noticed), daemon=True)
    watchdog.start()
    try:
        yield
    finally:
        noticed.set()
        signal.set_wakeup_fd(earlier_writer)
        os.close(writer)
        for number, handler in previous.items():
            signal.signal(number, handler)


def _watch(reader: int, numbers: set[int], noticed: threading.Event) -> None:
    """Wait for one of the signals `numbers` on the pipe `reader`, and then for the command to notice."""
    signal.pthread_sigmask(signal.SIG_BLOCK, numbers)  # They must break into the main thread's waits.
    with open(reader, "rb", buffering=0) as pipe:
        while (received := pipe.read(1)) and received[0] not in numbers:
            pass
        if not received or noticed.wait(_PATIENCE_SECONDS):
            pipe.read()  # Signals are written to it until the command ends.
            return
        try:
            for save in list(_savers):
                save()
            log.warning("interrupted")
            if children := sys.modules.get("multiprocessing"):
                for child in children.active_children():
                    child.kill()
        finally:
            os._exit(INTERRUPTED)
