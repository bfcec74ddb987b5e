"""What `cmake --install` gives, and what `uninstall` takes back. They use the build folder of ./run."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from gnuradio.dopplerbeam._native import simd

BUILD = Path(sys.prefix, "build")
pytestmark = pytest.mark.skipif(not (BUILD / "CMakeCache.txt").exists(), reason="./run did not build this")


def run(*command, **variables):
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_a_program_links_the_installed_kernels(tmp_path):
    source = Path(__file__).with_name("program")
    run("cmake", "-S", source, "-B", tmp_path, "-G", "Ninja", f"-DCMAKE_PREFIX_PATH={sys.prefix}")
    run("cmake", "--build", tmp_path)
    assert run(tmp_path / "program") == f"{int.from_bytes(b'array', 'big'):040b} {simd.instruction_sets()[0]}"
    assert "fftw" not in (tmp_path / "build.ninja").read_text()


def test_the_installed_headers_need_no_others(tmp_path):
    headers = sorted(Path(sys.prefix, "include/gnuradio/dopplerbeam").rglob("*.h"))
    assert len(headers) == len(list((Path(__file__).parents[2] / "include").rglob("*.h")))
    run("c++", "-std=c++17", "-M", "-I", Path(sys.prefix, "include"), *headers)


def test_the_manifest_has_the_form_that_catalogues_read():
    head, description = (
        Path(sys.prefix, "share/gnuradio/manifests/dopplerbeam/MANIFEST.md").read_text().split("---")
    )
    assert {"title", "brief", "tags", "author", "license", "gr_supported_version"} <= yaml.safe_load(
        head
    ).keys()
    assert description.strip()


def test_uninstall_removes_what_was_installed_and_nothing_else(tmp_path):
    stage = tmp_path / "a stage"
    prefix = stage / Path(sys.prefix).relative_to("/")
    others = {
        prefix / "share/gnuradio" / name for name in ("grc/blocks/other.yml", "examples/dopplerbeam/mine.grc")
    }
    for path in others:
        path.parent.mkdir(parents=True)
        path.touch()
    run("cmake", "--install", BUILD, DESTDIR=str(stage))
    assert list(prefix.rglob("*.pyc")) and (prefix / "bin/dopplerbeam").exists()

    run("cmake", "--build", BUILD, "--target", "uninstall", DESTDIR=str(stage))
    assert {path for path in stage.rglob("*") if path.is_file()} == others
    assert list(prefix.rglob("*dopplerbeam*")) == [prefix / "share/gnuradio/examples/dopplerbeam"]
