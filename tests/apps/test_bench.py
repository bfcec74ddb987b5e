"""The benchmark's tables and arithmetic. No test asserts a time."""

import json
import subprocess
import sys
from dataclasses import replace

import pytest
from gnuradio.dopplerbeam.apps.bench import Figure, Harness, Size, cases, commands, live, tables
from gnuradio.dopplerbeam.apps.bench.sizes import worst_awkward
from gnuradio.dopplerbeam.apps.bench.timing import settled_seconds


def test_it_gives_tables_and_json_and_leaves_gnu_radios_fftw_wisdom_alone(command, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    stock = "from gnuradio import fft; fft.fft_vcc(8, True, [])"
    subprocess.run([sys.executable, "-c", stock], check=True, timeout=100)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*fftw_wisdom")}
    assert before

    done = command("bench", "--quick", "--cpu-time", "--json", "kernel", "resampling", "stages")
    result = json.loads(done.stdout)
    assert result["machine"]["instruction_set"] in done.stderr and "% of a core" in done.stderr
    assert any("fft_vcc" in figure["name"] and figure["value"] > 0 for figure in result["parts"]["kernel"])
    staged = result["parts"]["stages"][0]
    assert staged["value"] == pytest.approx(staged["frame_us"] / result["f_us"])
    assert staged["met"] == (staged["value"] <= staged["at_most"])
    assert {path: path.read_bytes() for path in tmp_path.rglob("*fftw_wisdom")} == before


def test_a_standard_is_measured_in_its_own_unit_from_a_file_and_from_a_radio(tmp_path, monkeypatch):
    harness, case = Harness(tmp_path, quick=True), replace(cases.WIFI, frames=24)
    (cost,) = commands.costs(harness, case)
    assert cost.unit == "F a symbol" and cost.frame_us * cost.real_time == pytest.approx(8)

    monkeypatch.setattr(live, "LATENCIES", [case])
    loaded = list(live.latency(harness))[-1]
    assert loaded.column == "At 70 % load" and loaded.value > 0  # No packet leaves before it has come.


def test_figures_of_one_name_share_a_row():
    figures = [Figure("a", 1.5, "ms", column="y"), Figure("b", 2, "ms", column="x")]
    assert tables([*figures, Figure("b", 30.0, "ms", column="y")]).splitlines() == [
        "| Measurement | x    | y       |",
        "| ----------- | ---- | ------- |",
        "| a           |      | 1.50 ms |",
        "| b           | 2 ms | 30.0 ms |",
    ]


def test_the_arithmetic():
    assert settled_seconds(0, [(5, 10), (6, 30), (7, 50), (9.5, 100)]) == pytest.approx(0.05)
    assert settled_seconds(0, [(5, 30), (5, 50), (10, 100)]) == pytest.approx(0.1)
    sizes = [Size(antennas, 64, {}, {"a": rate / antennas}) for antennas, rate in ((32, 6), (52, 2), (64, 5))]
    assert worst_awkward(sizes) == pytest.approx(3)
