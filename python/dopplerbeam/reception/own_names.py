"""`module:Name`: finding a user's class here and on workers, and showing its errors as the user's."""

import hashlib
import importlib
import linecache
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType

from ..support.errors import InputError, UserCodeError

_classes: dict[tuple[str, str], type] = {}


class OwnName(str):
    """ "module:Name", with what another process needs to find the class.

    Attributes:
        folder: the working directory in which it was named.
        file, source: of its module. They are empty if that has no source, as in a notebook.
        alone: whether the module is outside any package, so that `source` can stand in for it.
    """

    folder = file = source = ""
    alone = False

    @property
    def source_digest(self) -> str:
        """Changes whenever the module's text does."""
        return hashlib.sha256(self.source.encode()).hexdigest()[:16]


def own_name(value: str | type) -> OwnName:
    """The name of a class, or of the one that "module:Name" means. The working directory is searched last."""
    if isinstance(value, OwnName):
        return value
    if isinstance(value, type):
        name, module = OwnName(f"{value.__module__}:{value.__qualname__}"), sys.modules.get(value.__module__)
    else:
        name = OwnName(value)
        module = _imported(name, os.getcwd())
    made = _checked(name, value if isinstance(value, type) else _member(name, module))
    name.folder, name.file = os.getcwd(), getattr(module, "__file__", None) or ""
    with suppress(OSError, UnicodeError):
        name.source = Path(name.file).read_text("utf-8-sig") if name.file.endswith(".py") else ""
    name.alone = bool(name.source) and not getattr(module, "__package__", "")
    _classes[name, name.source] = made
    return name


def own_class(value: str) -> type:
    """The class that a name stands for. A worker builds a lone module from the source that came along."""
    name = own_name(value)
    if (name, name.source) not in _classes:
        module = _built(name) if name.alone else _imported(name, name.folder)
        _classes[name, name.source] = _checked(name, _member(name, module))
    return _classes[name, name.source]


@contextmanager
def users_code(name: str) -> Iterator[None]:
    """Turn an exception into a `UserCodeError` whose traceback begins in the user's file."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        told = traceback.TracebackException.from_exception(error)
        ours = (str(Path(__file__).parent), "<frozen ", str(Path(importlib.__file__).parent))
        while told.stack and told.stack[0].filename.startswith((*ours, _CONTEXTLIB)):
            del told.stack[0]
        raise UserCodeError(f"the receiver {name} failed:\n{''.join(told.format()).rstrip()}") from error


_CONTEXTLIB = contextmanager.__code__.co_filename


def _imported(name: str, folder: str) -> ModuleType:
    module, _, member = name.partition(":")
    if module.endswith(".py") or not all(part.isidentifier() for part in f"{module}.{member}".split(".")):
        raise InputError(f"{name!r} is not of the form module:Name; for class Mine in mine.py, say mine:Mine")
    _search_too(folder)
    with users_code(name):
        try:
            return importlib.import_module(module)
        except ModuleNotFoundError as error:
            if not f"{module}.".startswith(f"{error.name}."):
                raise
    raise InputError(
        f"the receiver {name} needs a module {module}, which is not in {folder} or on Python's path"
    )


def _built(name: OwnName) -> ModuleType:
    # Under a name of its own, so that a script's `if __name__ == "__main__"` part does not run.
    module = ModuleType(f"{Path(name.file).stem}_{name.source_digest}")
    module.__file__ = name.file
    sys.modules[module.__name__] = module
    linecache.cache[name.file] = (len(name.source), None, name.source.splitlines(True), name.file)
    _search_too(os.path.dirname(name.file))
    with users_code(name):
        exec(compile(name.source, name.file, "exec"), vars(module))
    return module


def _search_too(folder: str) -> None:
    if folder not in sys.path:
        sys.path.append(folder)
    importlib.invalidate_caches()


def _member(name: str, module: ModuleType | None) -> object:
    found: object = module
    for part in name.partition(":")[2].split("."):
        if not hasattr(found, part):
            raise InputError(f"the receiver {name} was not found: {module!r} has no {part}")
        found = getattr(found, part)
    return found


def _checked(name: str, found: object) -> type:
    if not isinstance(found, type) or not callable(getattr(found, "detect", None)):
        raise InputError(f"the receiver {name} must be a class with a method detect(symbols, grid)")
    return found
