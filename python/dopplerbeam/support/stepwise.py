"""Long jobs that a stream's owner does a little at a time, at places that the stream alone decides."""

from collections.abc import Generator
from typing import TypeVar

T = TypeVar("T")
# A job pauses with `yield` after a millisecond or so of work, and returns its result.
Steps = Generator[None, None, T]


def finish(job: Steps[T]) -> T:
    """Does all that is left of it."""
    while True:
        try:
            next(job)
        except StopIteration as end:
            return end.value
