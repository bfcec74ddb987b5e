"""The commands with a standard."""

import json
from pathlib import Path

import numpy as np
import pytest
from gnuradio.dopplerbeam import Calibration
from gnuradio.dopplerbeam.apps.cli import main
from gnuradio.dopplerbeam.captures import SigmfWriter

DATA = np.random.default_rng(0).bytes(2000)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").write_bytes(DATA)


def run(line):
    return main(line.split())


def summary():
    return json.loads(Path("out/summary.json").read_text())


@pytest.mark.parametrize(
    "making",
    [
        "simulate c --standard 802.11p --snr-db 16",
        "transmit c --standard 802.11g --rate-mbps 54 --sample-rate 25e6",
        "transmit c --standard lte --rnti 0x46 --resource-blocks 15 --ports 2 --mcs 5",
    ],
)
def test_a_file_crosses(making):
    assert run(f"{making} --payload data") == 0
    assert run(f"receive c.sigmf-meta --standard {making.split()[3]} --out out") == 0
    assert Path("out/payload.bin").read_bytes().rstrip(b"\0") == DATA


def test_simulate_writes_the_bytes_that_lte_sent_and_a_raw_copy_needs_its_rate(capsys):
    assert run("simulate c --standard lte --antennas 1 --speed-kmh 10 --snr-db 30 --frames 20") == 0
    Path("c.sigmf-data").rename("raw.fc32")
    assert run("receive raw.fc32 --standard lte --out out") == 2
    assert "nothing states the capture's sample rate" in capsys.readouterr().err
    assert run("receive raw.fc32 --standard lte --sample-rate 2e6 --capture-rate 1.92e6 --out out") == 2
    assert run("receive raw.fc32 --standard lte --sample-rate 1.92e6 --rnti 0x1234 --out out") == 0
    assert Path("out/payload.bin").read_bytes() == Path("c.payload").read_bytes()
    assert Path("c.payload").stat().st_size == 16 * 193


@pytest.mark.parametrize("command", ["simulate", "transmit"])
@pytest.mark.parametrize("failure", [KeyboardInterrupt, MemoryError])
def test_overwrite_keeps_the_old_files_until_the_new_ones_are_whole(command, failure, monkeypatch):
    def contents():
        return {path.name: path.read_bytes() for path in Path().iterdir()}

    def fail(*_):
        raise failure

    line = f"{command} c --payload data --antennas 2 --overwrite --code"
    assert run(f"{line} conv-1/2") == 0
    before = contents()
    with monkeypatch.context() as patch:
        patch.setattr(SigmfWriter, "write", fail)
        assert run(f"{line} conv-3/4") != 0
    assert contents() == before
    assert run(f"{line} conv-3/4") == 0
    assert contents().keys() == before.keys()
    assert len(contents()["c.sigmf-data"]) < len(before["c.sigmf-data"])


def test_info_names_the_cell_of_a_real_recording(captures, capsys):
    path = captures / "lte/f796_s1.92_bw1.2_0.08s_rtlsdr.bin"
    assert run(f"info {path} --format cu8 --standard lte --sample-rate 1.92e6 --json") == 0
    station = json.loads(capsys.readouterr().out)["signal"]["stations"][0]
    assert (station["pci"], station["resource_blocks"], station["ports"]) == (360, 50, 2)


@pytest.mark.parametrize(("standard", "frames"), [("lte", 20), ("802.11p", 3)])
def test_calibrate_finds_the_mismatches_from_one_path(standard, frames):
    scenario = "--doppler 0 --rice-db inf --los-angle 70 --snr-db 30"
    assert run(f"simulate c --standard {standard} --frames {frames} {scenario}") == 0
    assert run("calibrate c.sigmf-meta --reference-angle 70 --out c.json") == 0
    truth = np.exp(1j * np.radians(json.loads(Path("c.truth.json").read_text())["mismatch_deg"]))
    assert abs(np.angle(Calibration.load("c.json").gains * truth[0] / truth, deg=True)).max() < 1


def test_the_demo_needs_only_the_standard():
    assert run("demo --standard 802.11p --frames 5 --out out") == 0
    assert summary()["packets"]["packets"] == 5
