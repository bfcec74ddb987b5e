"""Writing results without losing what was there."""

import fcntl
import json
import math
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError


@contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn a failure to write `path` into an error that names it."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


def claim_outputs(
    outputs: Iterable[Path], overwrite: bool, inputs: Iterable[str | os.PathLike[str]] = ()
) -> None:
    """Make the folders of `outputs`, and refuse those that may not be written.

    An existing file is refused unless `overwrite` is set; one of `inputs` is always refused.
    """
    outputs = list(outputs)
    sources = [source for source in inputs if os.path.exists(source)]
    for path in outputs:
        with writing(path):
            if any(path.exists() and path.samefile(source) for source in sources):
                raise InputError(f"{path} is an input of this command; choose another output")
            if path.is_dir():
                raise InputError(f"cannot write {path}: it is a folder")
            if os.path.lexists(path) and not overwrite:
                raise InputError(f"{path} exists; choose another output, or give --overwrite")
    for folder in {path.parent for path in outputs}:
        with writing(folder):
            if folder.exists() and not folder.is_dir():
                raise InputError(f"cannot write into {folder}: it is not a folder")
            folder.mkdir(parents=True, exist_ok=True)
            if not os.access(folder, os.W_OK):
                raise InputError(f"cannot write into {folder}: permission denied")


@contextmanager
def holding_folder(folder: Path) -> Iterator[None]:
    """Make `folder`, and refuse it if another run holds it. The hold ends with the process at the latest."""
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another run is writing into {folder}; wait for it, or choose another"
            ) from None
        except OSError:
            pass  # Some network file systems have no locks, and `claim_outputs` names any other cause.
        yield


def write_whole(path: Path, content: str | bytes) -> None:
    """Replace `path` in one step, so that a crash leaves the old file or the new one."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    with writing(path):
        try:
            partial.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def strict_json(value: Any, indent: int | None = 2) -> str:
    """JSON text of plain or NumPy data, with null for NaN and infinity."""
    return json.dumps(_plain(value), indent=indent, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
