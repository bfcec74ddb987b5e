"""An option changes the results, or else is refused or warned of."""

import json

import numpy as np
import pytest
from gnuradio import dopplerbeam
from gnuradio.dopplerbeam.apps.cli import main


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("options")
    emulation = dopplerbeam.emulate(dopplerbeam.Link(antennas=16), dopplerbeam.Scenario(snr_db=25), 4)
    np.save(folder / "in.npy", emulation.samples + 0.1)
    np.save(folder / "sent.npy", emulation.sent)
    dopplerbeam.Calibration(np.exp(0.02j * np.arange(16))).save(folder / "gains.json")
    return folder


def outcome(folder, options):
    out = folder / "out"
    if main(["receive", "in.npy", "--receiver", "no-cobp", "--out", "out", "--overwrite", *options.split()]):
        return "refused"
    summary = json.loads((out / "summary.json").read_text())
    return (out / "symbols.npy").read_bytes(), (out / "frames.jsonl").read_text(), summary["warnings"]


def test_each_option_of_receive_has_an_effect(folder, monkeypatch, caplog):
    monkeypatch.chdir(folder)
    plain = outcome(folder, "")
    assert plain != "refused" and outcome(folder, "") == plain
    for options in [
        "--start 1", "--calibration gains.json", "--no-conditioner", "--bank angles", "--search grid",
        "--sent sent.npy", "--duration 0.001", "--workers 2", "--format sc16", "--planar",
        "--variable x", "--channels 0,1,2,3", "--capture-rate 650e3", "--capture-carrier 9.00001e9",
        "--resample", "--receiver tracking --bank angles", "--pci 3", "--rnti 70",
    ]:  # fmt: skip
        caplog.clear()
        assert outcome(folder, options) != plain or options.split()[0] in caplog.text, options


@pytest.mark.parametrize("receiver, idle", [("no-cobp", False), ("preamble --standard 802.11p", True)])
def test_threads_are_warned_of_where_the_detector_has_none(folder, monkeypatch, caplog, receiver, idle):
    monkeypatch.chdir(folder)
    assert outcome(folder, f"--threads 2 --receiver {receiver}") != "refused"
    assert ("--threads has no effect" in caplog.text) == idle


@pytest.mark.parametrize(
    "command, idle",
    [
        ("transmit tx --overwrite --payload gains.json --code conv-1/2", "antennas spacing subarrays taps"),
        ("transmit tx --overwrite --payload gains.json --standard 802.11p", "antennas radius-m"),
        ("bound --antennas 8", "symbols cyclic-prefix"),
        ("info in.npy", "subarrays"),
    ],
)
def test_a_links_key_that_a_command_cannot_use_is_named(folder, monkeypatch, caplog, command, idle):
    monkeypatch.chdir(folder)
    (folder / "link.toml").write_text("[array]\nantennas = 16\nspacing = 0.4\nsubarrays = 2\n")
    assert main([*command.split(), "--link", "link.toml"]) == 0 and "no effect" not in caplog.text
    assert main([*command.split(), *(f"--{key}=8" for key in idle.split())]) == 0
    assert all(f"--{key} has no effect" in caplog.text for key in idle.split())
