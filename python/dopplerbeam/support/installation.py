"""Where the installation keeps what is not Python. It imports nothing heavy, so `doctor` can use it."""

import os
from pathlib import Path

from .errors import InputError, suggestion

_BLOCKS = Path("share/gnuradio/grc/blocks")
_EXAMPLES = Path("share/gnuradio/examples/dopplerbeam")
_LINK_DEFINITION = "dopplerbeam_link.block.yml"


def package_folder() -> Path:
    """This package's folder. Links are not followed, because they may lead out of the installation."""
    return Path(os.path.abspath(__file__)).parents[1]


def blocks_folder() -> Path:
    """The folder of the Companion definitions."""
    return _prefix() / _BLOCKS


def examples_folder() -> Path:
    """The folder of the example flowgraphs and link files."""
    return _prefix() / _EXAMPLES


def example_file(name: str) -> str:
    """The path of an installed example file, such as "hardware.toml"."""
    files = {path.name: path for path in sorted(examples_folder().iterdir()) if path.is_file()}
    if name not in files:
        raise InputError(f"there is no example file {name!r}. {suggestion(name, files)}")
    return str(files[name])


def _prefix() -> Path:
    for folder in package_folder().parents:
        if (folder / _BLOCKS / _LINK_DEFINITION).is_file():
            return folder
    raise FileNotFoundError(
        f"no folder above {package_folder()} holds {_BLOCKS / _LINK_DEFINITION}; install gr-dopplerbeam again"
    )
