"""GNU Radio Companion's own compiler and model, with the installed blocks on their path."""

import inspect
import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

from gnuradio import gr
from gnuradio.dopplerbeam.support.installation import blocks_folder, examples_folder

EXAMPLES = sorted(path.stem for path in examples_folder().glob("*.grc"))
RADIOS = ("usrp", "soapy")


def program(name):
    return shutil.which(name, path=os.pathsep.join([str(Path(sys.base_prefix, "bin")), os.environ["PATH"]]))


def environment(home):
    return os.environ | {"GRC_BLOCKS_PATH": str(blocks_folder()), "HOME": str(home), "PYTHONUNBUFFERED": "1"}


@cache
def platform():
    from gnuradio.grc.core.platform import Platform

    newer = "install_prefix" in inspect.signature(Platform.Config).parameters
    loaded = Platform(
        version=gr.version(), prefs=gr.prefs(), **{"install_prefix": gr.prefix()} if newer else {}
    )
    loaded.build_library([*loaded.config.block_paths, str(blocks_folder())])
    return loaded


def errors_of(flowgraph):
    flowgraph.rewrite()
    flowgraph.validate()
    return [f"{element}: {message}" for element, message in flowgraph.iter_error_messages()]


def compile_example(name, folder):
    """The path of the program that grcc makes."""
    command = [sys.executable, program("grcc"), "-o", folder, examples_folder() / f"{name}.grc"]
    done = subprocess.run(command, env=environment(folder), capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stdout + done.stderr
    return folder / f"{name}.py"
