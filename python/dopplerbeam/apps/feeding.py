"""A capture's way into a Receiver, with no flowgraph and so no buffer between them."""

from collections.abc import Callable, Generator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ..captures import Capture
from ..captures.base import chunk_samples
from ..reception.receiver import Conditioned
from ..support.errors import Notes
from ..support.tags import Tag


class _Piece(NamedTuple):
    conditioned: Conditioned | None
    warnings: list[tuple[str, str]]
    full: bool  # so more samples are probably waiting


class Feeder:
    """Reads up to `limit` samples of a capture in pieces, and passes each through `condition`.

    With `ahead`, another thread does so for the next piece while the caller works on this one.

    Attributes:
        failure: why the capture could not be read to its end. What came before still counts.
    """

    def __init__(
        self,
        capture: Capture,
        limit: int | None,
        condition: Callable[[np.ndarray, list[Tag]], Conditioned],
        notes: Notes,
        ahead: bool,
    ) -> None:
        self._capture, self._condition, self._notes, self._ahead = capture, condition, notes, ahead
        self.failure: Exception | None = None
        self._left = np.inf if limit is None else limit
        shape = (chunk_samples(capture.channels), capture.channels)
        self._spares = [np.empty(shape, np.complex64) for _ in range(1 + ahead)]

    def pieces(self, stop: Callable[[], bool]) -> Generator[Conditioned, None, None]:
        """Each is valid until the next is asked for. Once `stop` says so, nothing more is read."""
        coming: Future[_Piece] | None = None

        def more() -> bool:
            return self._left > 0 and not (self._capture.ended or self.failure or stop())

        with ThreadPoolExecutor(1, "front end") as helper:
            while coming or more():
                piece = coming.result() if coming else self._next()
                # Reading ahead of a live stream would only make its frames wait for a second call.
                coming = helper.submit(self._next) if self._ahead and piece.full and more() else None
                for warning in piece.warnings:
                    self._notes.warn(*warning)
                if piece.conditioned:
                    yield piece.conditioned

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
            conditioned = self._condition(samples, tags) if len(samples) else None
        return _Piece(conditioned, warnings, len(samples) == len(spare))
