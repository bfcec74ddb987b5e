"""A capture's way through a Receiver, with no flowgraph and so no buffer between them."""

from collections.abc import Callable
from concurrent.futures import Executor, Future, wait
from typing import Any, NamedTuple

import numpy as np

from ..captures import Capture
from ..captures.base import chunk_samples
from ..reception.receiver import Detect
from ..support.errors import Notes
from ..support.tags import Tag
from ..waveforms.base import Received

# A large array's usual chunk holds too few frames to hide the cost of a call.
_WANTED_SAMPLES = 1 << 15


class _Piece(NamedTuple):
    detect: Detect
    warnings: list[tuple[str, str]]
    backlog: bool  # more samples are probably waiting


class Feeder:
    """Reads up to `limit` samples of a capture in pieces, and takes each through a Receiver's steps.

    A thread of the `pool` reads and prepares the next piece and delivers the last, while the caller's detects
    this one. The pool is the detector's too, so a thread that is done joins in that.

    Attributes:
        failure: why the capture could not be read to its end. What came before still counts.
    """

    def __init__(
        self,
        capture: Capture,
        limit: int | None,
        prepare: Callable[[np.ndarray, list[Tag]], Detect],
        notes: Notes,
        pool: Executor | None,
    ) -> None:
        self._capture, self._prepare, self._notes, self._pool = capture, prepare, notes, pool
        self.failure: Exception | None = None
        self._left = np.inf if limit is None else limit
        chunk = chunk_samples(capture.channels)
        # With threads two pieces are under way, and each is twice as long, since its parts need a call each.
        pieces = 2 if pool else 1
        shape = (pieces * min(max(chunk, _WANTED_SAMPLES), 2 * chunk), capture.channels)
        self._spares = [np.empty(shape, np.complex64) for _ in range(pieces)]

    def run(self, deliver: Callable[[list[Received]], None], stop: Callable[[], bool]) -> None:
        """Pass each piece's results to `deliver`, in order. Once `stop` says so, nothing more is read."""
        coming: Future[_Piece] | None = None
        leaving: Future[None] | None = None

        def more() -> bool:
            return self._left > 0 and not (self._capture.ended or self.failure or stop())

        pool = self._pool
        try:
            while coming or more():
                piece = coming.result() if coming else self._next()
                # A live stream that is kept up with gains nothing by it, and its frames would wait longer.
                coming = pool.submit(self._next) if pool and piece.backlog and more() else None
                for warning in piece.warnings:
                    self._notes.warn(*warning)
                batches = list(piece.detect())
                self._capture.check_pieces()
                if leaving:
                    leaving.result()
                leaving = pool.submit(deliver, batches) if pool and coming else None
                if not leaving:
                    deliver(batches)
        finally:
            steps: list[Future[Any] | None] = [coming, leaving]
            wait(filter(None, steps))

    def _next(self) -> _Piece:
        self._spares.reverse()
        spare = self._spares[0][: int(min(self._left, len(self._spares[0])))]
        # Warnings travel with their piece, so that their order does not depend on the threads.
        with self._notes.withheld() as warnings:
            try:
                samples, tags = self._capture.next_piece(spare)
            except Exception as error:
                samples, tags, self.failure = spare[:0], [], error
            self._left -= len(samples)
            detect = self._prepare(samples, tags) if len(samples) else list
        return _Piece(detect, warnings, self._capture.samples is not None or len(samples) == len(spare))
