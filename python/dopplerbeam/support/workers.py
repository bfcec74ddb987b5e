"""Runs independent tasks in this process, on local processes, or on a Dask cluster."""

import logging
import multiprocessing
import os
import pickle
import queue
import signal
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from typing import Any

from .. import __version__
from . import values
from .errors import InputError, log

MAX_WORKERS = 1024
CONNECT_SECONDS = 10.0
SECONDS_WITHOUT_WORKERS = 120.0
_POLL_SECONDS = 2.0
_ATTEMPTS = 2


@dataclass
class _Job:
    function: Callable[[Any], Any]
    task: Any
    attempts: int = 0


class Workers(ABC):
    """A context manager that runs tasks. Leaving it abandons those that are unfinished.

    A function must be importable by name, and tasks and results must pickle.
    """

    @property
    @abstractmethod
    def slots(self) -> int:
        """How many tasks can run at once, at least 1."""

    @abstractmethod
    def submit(self, function: Callable[[Any], Any], task: Any) -> None:
        """Queue `function(task)`. May be called while `finished` is being iterated."""

    @abstractmethod
    def finished(self) -> Iterator[tuple[Any, Any]]:
        """(task, result) as each finishes, until none is left. Raises what a task raises."""

    @abstractmethod
    def close(self) -> None:
        """Stop whatever is still running."""

    def map(self, function: Callable[[Any], Any], tasks: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        """(task, function(task)) for each task, in the order in which they finish."""
        for task in tasks:
            self.submit(function, task)
        return self.finished()

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def open_workers(count: Any = None, scheduler: str | None = None) -> Workers:
    """The Dask cluster at `scheduler`, or else `count` local processes: by default, one a core.

    A count of 1 runs the tasks in this process.
    """
    if scheduler is not None:
        if count is not None:
            raise InputError("--workers counts local processes, so it cannot be given with --scheduler")
        return _Cluster(scheduler)
    count = _cores() if count is None else values.whole("workers", count, 1, MAX_WORKERS)
    return _ThisProcess() if count == 1 else _Processes(count)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _ThisProcess(Workers):
    def __init__(self) -> None:
        self._waiting: deque[_Job] = deque()

    @property
    def slots(self) -> int:
        return 1

    def submit(self, function: Callable[[Any], Any], task: Any) -> None:
        self._waiting.append(_Job(function, task))

    def finished(self) -> Iterator[tuple[Any, Any]]:
        while self._waiting:
            job = self._waiting.popleft()
            yield job.task, job.function(job.task)

    def close(self) -> None:
        self._waiting.clear()


class _Processes(_ThisProcess):
    """A pipe to each process. The standard pools hang, or lose every task, when one process dies."""

    def __init__(self, count: int) -> None:
        super().__init__()
        self._count = count
        self._processes: dict[Connection, Any] = {}
        self._running: dict[Connection, _Job] = {}

    @property
    def slots(self) -> int:
        return self._count

    def finished(self) -> Iterator[tuple[Any, Any]]:
        while self._waiting or self._running:
            self._hand_out()
            pipe: Any = wait(list(self._running))[0]
            job = self._running.pop(pipe)
            try:
                result, error = pipe.recv()
            except (EOFError, OSError):
                self._retry(job, self._stop(pipe))
                continue
            if error is not None:
                raise error
            yield job.task, result

    def close(self) -> None:
        super().close()
        self._running.clear()
        for pipe in list(self._processes):
            self._stop(pipe)

    def _hand_out(self) -> None:
        while self._waiting and len(self._running) < self._count:
            pipe = (
                next((pipe for pipe in self._processes if pipe not in self._running), None) or self._start()
            )
            job = self._running[pipe] = self._waiting.popleft()
            job.attempts += 1
            with suppress(OSError):  # A dead process shows when its answer is read.
                pipe.send((job.function, job.task))

    def _start(self) -> Connection:
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs,), daemon=True)
        resource_tracker.ensure_running()  # Starting it later would unblock the signal.
        # Ctrl-C reaches the whole process group. Workers inherit this mask, so only we see it.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            process.start()
            self._processes[ours] = process
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        theirs.close()
        return ours

    def _stop(self, pipe: Connection) -> int:
        process = self._processes.pop(pipe)
        process.kill()
        process.join()
        pipe.close()
        return process.exitcode

    def _retry(self, job: _Job, status: int) -> None:
        if job.attempts == _ATTEMPTS:
            raise RuntimeError(
                f"a task ended its worker process {_ATTEMPTS} times (status {status}); "
                "if memory ran out, try fewer --workers"
            )
        self._waiting.appendleft(job)


def _serve(pipe: Connection) -> None:
    with suppress(EOFError, OSError):  # The parent has gone.
        while True:
            function, task = pipe.recv()
            answer: tuple[Any, Exception | None]
            try:
                answer = function(task), None
            except Exception as error:
                answer = None, error
            pipe.send(answer)


class _Cluster(Workers):
    """Dask's scheduler reruns the tasks of a worker that stops."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("--scheduler needs Dask: pip install distributed") from None
        self._address, self._run = address, _remote_runner()
        self._pending: dict[Any, Any] = {}
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        # It logs a traceback for each failure that is raised to us anyway.
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        if not address.strip():  # Dask would start a cluster of its own.
            raise InputError("--scheduler needs an address, such as tcp://127.0.0.1:8786")
        try:
            self._client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        self._threads = 0
        self._counted = self._last_worker = time.monotonic()
        self._count_threads()

    @property
    def slots(self) -> int:
        return max(self._threads, 1)

    def submit(self, function: Callable[[Any], Any], task: Any) -> None:
        self._require_scheduler()
        future = self._client.submit(self._run, pickle.dumps((function, task)), __version__, pure=False)
        self._pending[future] = task
        future.add_done_callback(self._done.put)

    def finished(self) -> Iterator[tuple[Any, Any]]:
        import asyncio  # Slow to import, and Dask has done so already.

        while self._pending:
            if time.monotonic() - self._counted > _POLL_SECONDS:
                self._count_threads()
            try:
                future = self._done.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            self._require_scheduler(not future.cancelled())
            try:
                fault, result = future.result(CONNECT_SECONDS)
            except (TimeoutError, asyncio.TimeoutError):  # One and the same from Python 3.11 on.
                if future.status == "error":
                    raise
                future.add_done_callback(self._done.put)  # Its worker has just stopped, so it runs again.
                continue
            if fault:
                raise InputError(fault)
            yield self._pending.pop(future), result

    def close(self) -> None:
        self._pending.clear()
        with suppress(OSError):
            self._client.close(timeout=_POLL_SECONDS)

    def _require_scheduler(self, answers: bool = True) -> None:
        if not answers or self._client.status != "running":
            raise RuntimeError(f"lost the Dask scheduler at {self._address}")

    def _count_threads(self) -> None:
        self._require_scheduler()
        threads = 0
        try:
            threads = sum(self._client.nthreads().values())
        except OSError:
            self._require_scheduler(False)
        if not threads and (self._counted == self._last_worker):
            log.warning("waiting for a worker to join the Dask scheduler at %s", self._address)
        self._threads, self._counted = threads, time.monotonic()
        if threads:
            self._last_worker = self._counted
        elif self._counted - self._last_worker > SECONDS_WITHOUT_WORKERS:
            raise RuntimeError(
                f"the Dask scheduler at {self._address} has had no worker for {SECONDS_WITHOUT_WORKERS:.0f} s"
            )


def _remote_runner() -> Callable[[bytes, str], tuple[str, Any]]:
    """A function that runs a pickled job on a worker, and gives (why that worker cannot, the result).

    Dask waits for ever on a task that a worker cannot unpickle. A local function is sent as code instead
    of by its name, so this one arrives without the module, as long as it uses no name from this file.
    """

    def run(job: bytes, version: str) -> tuple[str, Any]:
        import pickle
        import sys

        from distributed import get_worker

        worker = f"the Dask worker at {get_worker().address}"
        try:
            from gnuradio.dopplerbeam import __version__ as its_version

            if its_version != version:
                return f"{worker} runs gr-dopplerbeam {its_version}, but this is {version}", None
            function, task = pickle.loads(job)
        except ImportError as error:
            return (
                f"{worker} cannot import gr-dopplerbeam ({error}); install it for {sys.executable} there",
                None,
            )
        return "", function(task)

    return run
