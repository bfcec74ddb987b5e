"""`dopplerbeam companion`: GNU Radio Companion, with this Python and these blocks."""

import argparse
import os
import shutil
import sys
from pathlib import Path

from ...support.errors import InputError, log, suggestion
from ...support.files import writing
from ...support.installation import blocks_folder, examples_folder
from ..checkup import companion_program


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", metavar="FILE", help="flowgraphs to open")
    parser.add_argument(
        "--example", metavar="NAME", help="copy an example to this folder, unless it is there, and open it"
    )
    parser.add_argument("--list-examples", action="store_true", help="print the examples' names and paths")


def run(args: argparse.Namespace) -> int:
    if args.list_examples:
        if args.files or args.example is not None:
            log.warning("--list-examples only lists them, so nothing is opened")
        for name, path in _examples().items():
            print(f"{name:22}{path}")
        return 0
    for file in args.files:
        if not os.path.isfile(file):
            raise InputError(f"cannot open {file}: there is no such file")
    example = None if args.example is None else _find_example(args.example)
    program = companion_program()
    if program is None:
        raise FileNotFoundError("gnuradio-companion is not on PATH; it comes with GNU Radio")
    if sys.platform == "linux" and not any(
        map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "GDK_BACKEND"))
    ):
        raise InputError("Companion needs a display, but DISPLAY is not set; over SSH, connect with 'ssh -X'")

    files = [*args.files, *([_copy_here(example)] if example else [])]
    folders = [str(blocks_folder()), *os.environ.get("GRC_BLOCKS_PATH", "").split(os.pathsep)]
    os.environ["GRC_BLOCKS_PATH"] = os.pathsep.join(dict.fromkeys(filter(None, folders)))
    # The program's own first line may name a Python that cannot import this package.
    os.execv(sys.executable, [sys.executable, program, *map(os.path.abspath, files)])


def _examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(examples_folder().glob("*.grc"))}


def _find_example(name: str) -> Path:
    examples, name = _examples(), name.removesuffix(".grc")
    if name not in examples:
        raise InputError(f"there is no example {name!r}. {suggestion(name, examples)}")
    return examples[name]


def _copy_here(example: Path) -> str:
    """Companion saves, and writes its program, beside the flowgraph: not in the installation."""
    if not os.path.lexists(example.name):
        with writing(example.name):
            shutil.copyfile(example, example.name)
    return example.name
