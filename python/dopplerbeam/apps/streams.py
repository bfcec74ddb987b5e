"""Standard output for results alone, and streams whose reader may leave without ending the run."""

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any


class _Outlet(io.FileIO):
    """Drops what it is given once the pipe is closed, or the terminal is gone."""

    def write(self, content: Any) -> int:
        try:
            return super().write(content)
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EIO):
                raise
            return len(content)


@contextmanager
def own_streams() -> Iterator[None]:
    """Keep standard output for `sys.stdout`. What libraries write there themselves goes to standard error.

    GNU Radio logs to descriptor 1 from C++, so only the descriptor can be redirected.
    """
    if sys.stdout is not sys.__stdout__ or sys.stdout is None or sys.stderr is None:
        yield  # A caller has taken charge of the streams.
        return
    sys.stdout.flush()
    results = os.dup(1)
    with ExitStack() as stack:
        stack.callback(os.close, results)
        stack.callback(os.dup2, results, 1)
        os.dup2(2, 1)
        stack.enter_context(redirect_stdout(stack.enter_context(_text(results))))
        stack.enter_context(redirect_stderr(stack.enter_context(_text(2))))
        yield


@contextmanager
def _text(descriptor: int) -> Iterator[io.TextIOWrapper]:
    raw = io.BufferedWriter(_Outlet(descriptor, "w", closefd=False))
    # Names and metadata may not fit the locale.
    stream = io.TextIOWrapper(raw, sys.stdout.encoding, "backslashreplace", line_buffering=True)
    try:
        yield stream
    finally:
        with suppress(OSError):  # A failed write has been reported already.
            stream.close()
