"""Too old a GNU Radio or Highway is named, with the cure, before anything is installed or compiled."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
# Each stands in for a program of a system that has the versions in its environment.
STAND_INS = {
    "python3": 'echo "$RADIO"',
    "pkg-config": '[ -n "$HIGHWAY" ] && { [ "$1" = --exists ] || echo "$HIGHWAY"; }',
    "dpkg-query": "exit 1",
    "apt-cache": 'echo "  Candidate: $OFFERED"',
    "apt-get": '[ "$1" = update ] || { echo "apt-get $*"; exit 9; }',
    "sudo": '"$@"',
}


def run_script(folder, **versions):
    for name, script in STAND_INS.items():
        (folder / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / name).chmod(0o755)
    script = shutil.copy(ROOT / "run", folder)
    environment = {"PATH": f"{folder}:{os.defpath}", "RADIO": "3.10.5.1", "HIGHWAY": "", "OFFERED": "1.0.3-3"}
    return subprocess.run(
        [script, "demo"], env=environment | versions, capture_output=True, text=True, timeout=60
    )


def old_radio(folder):
    """The environment of a Python whose GNU Radio is 3.9."""
    (folder / "gnuradio").mkdir()
    (folder / "gnuradio/__init__.py").touch()
    (folder / "gnuradio/gr.py").write_text("def version(): return 'v3.9.8.0-12-gabc'")
    return {"PYTHONPATH": str(folder)}


def old_highway(folder):
    (folder / "libhwy.pc").write_text("Name: libhwy\nDescription: old\nVersion: 0.16.0\n")
    return {"PKG_CONFIG_PATH": str(folder)}


@pytest.mark.parametrize(
    ("versions", "fault"),
    [
        ({"RADIO": "v3.9.8.0-12-gabc"}, "GNU Radio 3.9.8.0"),
        ({"HIGHWAY": "0.17.0"}, "Highway 0.17.0"),
        ({"OFFERED": "0.16.0-2ubuntu1"}, "Highway 0.16.0"),
    ],
)
def test_run_refuses_an_old_version(tmp_path, versions, fault):
    done = run_script(tmp_path, **versions)
    assert done.returncode == 1 and "apt-get install" not in done.stderr
    assert f"{fault} is too old" in done.stderr and "conda create" in done.stderr


@pytest.mark.parametrize(
    "versions", [{}, {"RADIO": "v3.11.0.0git"}, {"HIGHWAY": "1.0.0", "OFFERED": "0.16.0"}]
)
def test_run_goes_on_to_install_with_a_good_version(tmp_path, versions):
    said = run_script(tmp_path, **versions).stderr
    (installing,) = (line for line in said.splitlines() if line.startswith("apt-get install"))
    assert ("libhwy-dev" in installing) == ("HIGHWAY" not in versions)
    assert "tshark" not in installing and "too old" not in said


@pytest.mark.skipif(not shutil.which("cmake"), reason="CMake is not on PATH")
@pytest.mark.parametrize(
    ("old", "fault"), [(old_radio, "GNU Radio 3.9.8.0"), (old_highway, "Highway 0.16.0")]
)
def test_cmake_refuses_an_old_version(tmp_path, old, fault):
    command = [
        "cmake",
        "-S",
        ROOT,
        "-B",
        tmp_path / "build",
        "-GNinja",
        f"-DPython_EXECUTABLE={sys.executable}",
    ]
    done = subprocess.run(
        command, env=os.environ | old(tmp_path), capture_output=True, text=True, timeout=100
    )
    assert done.returncode and f"{fault} is too old" in done.stderr and "conda-forge" in done.stderr


def test_doctor_finds_an_old_gnu_radio(tmp_path, monkeypatch):
    from gnuradio.dopplerbeam.apps.checkup import FAULT, examine

    monkeypatch.setenv("PYTHONPATH", old_radio(tmp_path)["PYTHONPATH"])
    (tmp_path / "pmt.py").write_text("to_pmt = int")
    *_, last = examine()
    assert (last.level, last.topic) == (FAULT, "GNU Radio") and "too old" in last.text and last.cure
