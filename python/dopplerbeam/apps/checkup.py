"""Checks of an installation.

Each import is tried in a process of its own, because a broken one may crash rather than raise.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..support.installation import blocks_folder, package_folder

OK, NOTE, FAULT = "ok", "note", "FAULT"

_TIMEOUT_SECONDS = 120
_GNU_RADIO = (3, 10)
_LIBRARIES = {"scipy": "scipy", "matplotlib": "matplotlib", "h5py": "h5py", "rich": "rich", "zmq": "pyzmq"}
_NUMPY_MISMATCH_SIGNS = ("_ARRAY_API", "numpy.core.multiarray", "NumPy 1.x", "numpy.dtype size changed")
# Some releases of GNU Radio touch NumPy's C interface only when an array is first passed.
_IMPORT_GNU_RADIO = "from gnuradio import gr; import pmt; pmt.to_pmt(1); print(gr.version())"
_PRINT_BLOCK_PATHS = """
import inspect, os
from gnuradio import gr
from gnuradio.grc.core.Config import Config
prefix = {"install_prefix": gr.prefix()} if "install_prefix" in inspect.signature(Config).parameters else {}
print(os.pathsep.join(Config(gr.version(), prefs=gr.prefs(), **prefix).block_paths))
"""
_IMPORT_TOOLKIT = "import gi; gi.require_version('Gtk', '3.0'); gi.require_version('PangoCairo', '1.0')"
_LOOP_BACK = """
from gnuradio import blocks, dopplerbeam, gr
link = dopplerbeam.Link(antennas=8, code="conv-1/2")
sender = dopplerbeam.transmitter(link, idle="burst")
sender.send(bytes(1000))
sender.finish()
graph, decoder = gr.top_block(), dopplerbeam.packet_decoder(link)
channel = dopplerbeam.array_channel(link, snr_db=30)
graph.connect(sender, channel, dopplerbeam.receiver(link), decoder)
dopplerbeam.run(graph, timeout=60)
assert decoder.summary()["messages"] == 1, decoder.summary()
"""


class Finding(NamedTuple):
    """The result of one check. A NOTE limits a use of the module; a FAULT stops it."""

    level: str
    topic: str
    text: str
    cure: str = ""


class _Outcome(NamedTuple):
    worked: bool
    line: str  # the last that it printed, or its error
    errors: str


def companion_program() -> str | None:
    """The path of gnuradio-companion, looking first beside this Python."""
    folders = [os.path.dirname(sys.executable), os.environ.get("PATH", os.defpath)]
    return shutil.which("gnuradio-companion", path=os.pathsep.join(folders))


def examine() -> Iterator[Finding]:
    """Each check's finding, leaving out those that an earlier fault makes pointless."""
    yield Finding(OK, "Python", f"{sys.version.split()[0]} at {sys.executable}")
    for check in (_numpy, _gnu_radio, _kernels):
        finding = check()
        yield finding
        if finding.level == FAULT:
            return
    yield _libraries()
    yield _loop_back()
    yield _block_path()
    yield _companion()


def _numpy() -> Finding:
    outcome = _attempt("import numpy; print(numpy.__version__, 'at', numpy.__path__[0])")
    if outcome.worked:
        return Finding(OK, "NumPy", outcome.line)
    cure = _other_python() or "Install the NumPy that comes with GNU Radio (on Debian: python3-numpy)."
    return Finding(FAULT, "NumPy", outcome.line, cure)


def _gnu_radio() -> Finding:
    outcome = _attempt(_IMPORT_GNU_RADIO)
    if any(sign in outcome.errors for sign in _NUMPY_MISMATCH_SIGNS):
        cure = f"Install the NumPy that GNU Radio was built for: {_pip_install('numpy<2')}"
        return Finding(FAULT, "GNU Radio", "it was built for another version of NumPy", cure)
    if not outcome.worked:
        cure = _other_python() or "Install GNU Radio 3.10 (on Debian: apt install gnuradio)."
        return Finding(FAULT, "GNU Radio", f"this Python cannot import it ({outcome.line})", cure)
    release = tuple(int(number) for number in re.findall(r"\d+", outcome.line)[:2])
    if release and release < _GNU_RADIO:
        cure = "Install GNU Radio 3.10, from conda-forge or a newer system, and build the module for it."
        return Finding(FAULT, "GNU Radio", f"{outcome.line} is too old", cure)
    if release != _GNU_RADIO:
        return Finding(NOTE, "GNU Radio", outcome.line, "The module is tested with GNU Radio 3.10 only.")
    return Finding(OK, "GNU Radio", outcome.line)


def _kernels() -> Finding:
    families = sorted(stub.stem for stub in (package_folder() / "_native").glob("*.pyi"))
    outcome = _attempt(
        f"from gnuradio.dopplerbeam._native import {', '.join(families)}; print(simd.instruction_set())"
    )
    if outcome.worked:
        return Finding(OK, "Kernels", f"instruction set {outcome.line}")
    return Finding(
        FAULT, "Kernels", outcome.line, "Build and install gr-dopplerbeam again, with this Python."
    )


def _libraries() -> Finding:
    broken = [package for module, package in _LIBRARIES.items() if not _attempt(f"import {module}").worked]
    if broken:
        # Without the pin, pip may replace NumPy by one that GNU Radio cannot use.
        pin = _attempt("import numpy; print('numpy==' + numpy.__version__)").line
        return Finding(FAULT, "Libraries", f"cannot import {', '.join(broken)}", _pip_install(*broken, pin))
    return Finding(OK, "Libraries", ", ".join(_LIBRARIES.values()))


def _loop_back() -> Finding:
    outcome = _attempt(_LOOP_BACK)
    if outcome.worked:
        return Finding(OK, "Loopback", "a message passed from transmitter to receiver")
    return Finding(FAULT, "Loopback", outcome.line, "Build and install gr-dopplerbeam again.")


def _block_path() -> Finding:
    try:
        folder = blocks_folder()
    except FileNotFoundError as error:
        return Finding(FAULT, "Block path", "the Companion definitions are missing", str(error))
    outcome = _attempt(_PRINT_BLOCK_PATHS)
    searched = outcome.line.split(os.pathsep) if outcome.worked else []
    if any(path and folder.resolve().is_relative_to(Path(path).resolve()) for path in searched):
        return Finding(OK, "Block path", str(folder))
    return Finding(
        NOTE,
        "Block path",
        "gnuradio-companion and grcc, started by themselves, will not find the blocks",
        f"Use 'dopplerbeam companion', or: export GRC_BLOCKS_PATH={shlex.quote(str(folder))}",
    )


def _companion() -> Finding:
    program = companion_program()
    if program is None:
        return Finding(NOTE, "Companion", "gnuradio-companion is not on PATH", "It comes with GNU Radio.")
    if not (toolkit := _attempt(_IMPORT_TOOLKIT)).worked:
        cure = "Install GTK 3 for Python (on Debian: apt install gir1.2-gtk-3.0 python3-gi-cairo)."
        return Finding(NOTE, "Companion", f"it cannot start ({toolkit.line})", cure)
    with open(program, errors="replace") as script:
        python = script.readline().removeprefix("#!").split()
    if not _attempt("import gnuradio.dopplerbeam", python).worked:
        return Finding(
            NOTE,
            "Companion",
            f"started by itself it runs the wrong Python: {' '.join(python)} cannot import the module",
            f"Use 'dopplerbeam companion', or: {shlex.join([sys.executable, program])}",
        )
    return Finding(OK, "Companion", program)


def _other_python() -> str | None:
    """The cure, if GNU Radio belongs to another Python."""
    for folder in dict.fromkeys([*os.get_exec_path(), "/usr/bin"]):
        python = os.path.join(folder, "python3")
        # -E: what PYTHONPATH breaks here, it would break there too.
        if python != sys.executable and _attempt(_IMPORT_GNU_RADIO, [python, "-E"]).worked:
            return (
                f"This is the wrong Python, or PYTHONPATH hides its packages: GNU Radio works with {python}. "
                f"Install the module into '{python} -m venv --system-site-packages DIR', as ./run does."
            )
    return None


def _pip_install(*packages: str) -> str:
    return shlex.join([sys.executable, "-m", "pip", "install", *packages])


def _attempt(code: str, python: list[str] | None = None) -> _Outcome:
    try:
        done = subprocess.run(
            [*(python or [sys.executable]), "-c", code],
            capture_output=True,
            text=True,
            errors="replace",
            stdin=subprocess.DEVNULL,
            cwd=os.sep,  # The current folder is on the path of `python -c`.
            timeout=_TIMEOUT_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return _Outcome(False, type(error).__name__, "")
    lines = (done.stderr if done.returncode else done.stdout).strip().splitlines()
    return _Outcome(
        not done.returncode, lines[-1] if lines else f"exit status {done.returncode}", done.stderr
    )
