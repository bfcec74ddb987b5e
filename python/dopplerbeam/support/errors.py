"""Bad input, and the warnings of a run."""

import difflib
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger("dopplerbeam")
_withheld: ContextVar[tuple[object, list[tuple[str, str]]]] = ContextVar("withheld")


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the cause and the key or file."""


class UserCodeError(RuntimeError):
    """A user's own receiver raised an exception. The message ends with its traceback."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to `word`, or else lists them all."""
    choices = list(choices)
    nearest = difflib.get_close_matches(word, choices, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(choices)}."


class Notes:
    """Collects a run's warnings. Each topic is logged once, so the log stays bounded."""

    def __init__(self, *, quiet: bool = False) -> None:
        self._quiet = quiet
        self._by_topic: dict[str, str] = {}

    def warn(self, topic: str, message: str) -> None:
        """Log `message`, unless something was already said about `topic`."""
        notes, withheld = _withheld.get((None, []))
        if notes is self:
            withheld.append((topic, message))
        elif topic not in self._by_topic:
            self._by_topic[topic] = message
            if not self._quiet:
                log.warning("%s", message)

    @contextmanager
    def withheld(self) -> Iterator[list[tuple[str, str]]]:
        """Collect this thread's warnings, for another thread to `warn` of when their turn comes."""
        warnings: list[tuple[str, str]] = []
        token = _withheld.set((self, warnings))
        try:
            yield warnings
        finally:
            _withheld.reset(token)

    def mentions(self, topic: str) -> bool:
        """Whether something was said about `topic`."""
        return topic in self._by_topic

    def withdraw(self, *beginnings: str) -> None:
        """Take the topics that begin so out of `warnings`, once they have proved to be wrong guesses."""
        self._by_topic = {key: text for key, text in self._by_topic.items() if not key.startswith(beginnings)}

    @property
    def warnings(self) -> list[str]:
        """The messages so far, oldest first."""
        return list(self._by_topic.values())
