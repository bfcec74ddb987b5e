import atexit
import os
import shutil
import signal
import site
import subprocess
import sys
import tempfile
from pathlib import Path

# GNU Radio, VOLK and Matplotlib read and write files in the home folder, from their import on.
if "PYTEST_XDIST_WORKER" not in os.environ:  # Workers inherit it.
    os.environ["PYTHONUSERBASE"] = site.getuserbase()
    os.environ["HOME"] = tempfile.mkdtemp(prefix="dopplerbeam-home-")
    atexit.register(shutil.rmtree, os.environ["HOME"], ignore_errors=True)
    for name in ("CACHE", "CONFIG", "DATA", "STATE"):
        os.environ.pop(f"XDG_{name}_HOME", None)
    os.environ.pop("GR_PREFS_PATH", None)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

import pytest
from gnuradio.dopplerbeam._native import simd
from hypothesis import settings

# Under nohup or in the background these are ignored, which the commands that tests interrupt would inherit.
for number, handler in ((signal.SIGINT, signal.default_int_handler), (signal.SIGHUP, signal.SIG_DFL)):
    if signal.getsignal(number) is signal.SIG_IGN:
        signal.signal(number, handler)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(params=simd.instruction_sets())
def instruction_set(request):
    """Runs a test once on each instruction set that this machine has."""
    simd.use_instruction_set(request.param)
    yield request.param
    simd.use_instruction_set("")


@pytest.fixture
def captures():
    """The folder of outside recordings, which are not part of the repository."""
    folder = os.environ.get("DOPPLERBEAM_CAPTURES")
    if not folder:
        pytest.skip("DOPPLERBEAM_CAPTURES is not set")
    return Path(folder)


@pytest.fixture
def command(tmp_path):
    """Runs the installed command in a scratch folder, and checks its exit status."""

    def run(*args, status=0, timeout=200):
        program = Path(sys.executable).with_name("dopplerbeam")
        done = subprocess.run(
            [program, *map(str, args)], cwd=tmp_path, capture_output=True, text=True, timeout=timeout
        )
        assert done.returncode == status, done.stdout + done.stderr
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return run
