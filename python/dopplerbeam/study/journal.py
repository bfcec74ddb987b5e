"""The finished trials of a study, on disk as they arrive, so that it can resume."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ..support.errors import InputError
from ..support.files import writing

FORMAT_VERSION = 1
NAME = "trials.jsonl"


def study_in(path: Path) -> str | None:
    """The fingerprint of the study whose journal is at `path`; None if there is none."""
    try:
        with path.open("rb") as file:
            header = json.loads(file.readline())
        newer, study = header["format_version"] > FORMAT_VERSION, header["study"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if newer:
        raise InputError(f"{path} has format_version {header['format_version']}; it needs a newer release")
    return study


class Journal:
    """Lists of numbers by name: a header line, then a JSON line for each. A context manager.

    With `keep`, the entries that the file already holds are taken over. The file stays as it is until
    `begin`, which the first new entry calls.

    Args:
        outdated: files that must not pass for this study's results, once it has begun.
    """

    def __init__(self, path: Path, study: str, *, keep: bool, outdated: Sequence[Path] = ()) -> None:
        self._path, self._study, self._outdated = path, study, outdated
        self._entries: dict[str, list[float]] = {}
        self._kept_bytes = 0
        self.begun = False
        with writing(path):
            path.touch()
            self._file = path.open("r+b")
            if keep:
                self._read()

    def begin(self) -> None:
        """Make the folder this study's, if it is not yet."""
        if self.begun:
            return
        self.begun = True
        with writing(self._path):
            for file in self._outdated:
                file.unlink(missing_ok=True)
            self._file.truncate(self._kept_bytes)
            self._file.seek(0)
            # Every header has the same length, so this replaces the old one and nothing else.
            self._write({"format_version": FORMAT_VERSION, "study": self._study})
            self._file.seek(0, 2)

    def get(self, name: str) -> list[float] | None:
        """The entry, if there is one."""
        return self._entries.get(name)

    def add(self, name: str, numbers: list[float]) -> None:
        """Record an entry. NaN and infinity are kept."""
        self.begin()
        self._entries[name] = numbers
        with writing(self._path):
            self._write(
                [name, *(number if abs(number) < float("inf") else str(number) for number in numbers)]
            )

    def __enter__(self) -> "Journal":
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):  # A failed write has been reported already.
            self._file.close()
            if not self._path.stat().st_size:
                self._path.unlink()

    def _read(self) -> None:
        content = self._file.read()
        whole_lines = content[: content.rfind(b"\n") + 1]
        self._kept_bytes = len(whole_lines)
        for line in whole_lines.splitlines()[1:]:
            with suppress(ValueError, TypeError):  # A damaged trial is simply run again.
                name, *numbers = json.loads(line)
                self._entries[name] = [float(number) for number in numbers]

    def _write(self, line: object) -> None:
        self._file.write(json.dumps(line, separators=(",", ":")).encode() + b"\n")
        self._file.flush()
