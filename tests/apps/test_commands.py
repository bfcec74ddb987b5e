"""info, doctor, transmit and the report, through the installed command."""

import json
import os
import pty
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from gnuradio.dopplerbeam import Link, decode
from gnuradio.dopplerbeam.apps.cli import COMMANDS
from gnuradio.dopplerbeam.support.installation import blocks_folder
from helpers_link import send


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help_and_refuses_an_unknown_option(command, name):
    assert f"usage: dopplerbeam {name}" in command(name, "--help").stdout
    assert command(name, "--no-such-option", status=2).stderr.count("\n") == 1


def test_info_measures_each_channel(command, tmp_path):
    emulation = send(Link(antennas=4), 100, dc_db=-12, skew=1.5, gain_spread_db=8, dead=(2,))
    np.save(tmp_path / "radio.npy", emulation.samples)
    told, alive = json.loads(command("info", "radio.npy", "--json").stdout), [0, 1, 3]
    column = {key: np.array([told["health"][channel][key] for channel in alive]) for key in told["health"][0]}
    assert told["dead_channels"] == [2] and told["samples"] == 32_000
    powers = 10 * np.log10(emulation.samples[:, alive].var(axis=0))
    assert column["power_db"] == pytest.approx(powers, abs=0.3)
    assert column["dc_db"] == pytest.approx(-12, abs=1)
    assert np.ptp(column["skew"] - emulation.skew[alive]) < 0.2
    assert "dead" in command("info", "radio.npy").stdout


def test_a_real_valued_capture_is_described_but_not_received(command, captures):
    logo = captures / "formats" / "sigmf_logo.sigmf-meta"
    assert json.loads(command("info", logo, "--json").stdout)["complex"] is False
    assert "real" in command("receive", logo, "--out", "out", status=2).stderr


def test_transmit_writes_a_waveform_that_decodes_and_cannot_clip(command, tmp_path):
    payload = np.random.default_rng(0).bytes(3000)
    (tmp_path / "file").write_bytes(payload)
    command("transmit", "wave", "--payload", "file", "--code", "conv-3/4")
    waveform = np.fromfile(tmp_path / "wave.sigmf-data", "<c8")
    assert abs(waveform).max() < 0.951
    assert decode(waveform, Link(code="conv-3/4")).payload == payload


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_stands_alone_and_metadata_stays_text(command, tmp_path):
    words = '</p><script>alert("x")</script> & <img src=x>'
    command("simulate", "capture", "--antennas", 8, "--frames", 40)
    path = tmp_path / "capture.sigmf-meta"
    metadata = json.loads(path.read_text())
    metadata["global"]["core:description"] = words
    path.write_text(json.dumps(metadata))
    command("receive", path, "--out", "out")
    page = Page((tmp_path / "out" / "report.html").read_text())
    assert words in page.text and "script" not in page.tags
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert page.tags.count("svg") >= 9
    for title in ("Constellation", "Power by angle", "Angle and Doppler", "Speed", "EVM", "Calibration"):
        assert title in page.text


def test_a_progress_bar_shows_on_a_terminal_and_not_in_a_pipe(command, tmp_path):
    arguments = ["demo", "--antennas", "4", "--duration", "1", "--out", "out", "--overwrite"]
    assert command(*arguments).stderr == ""
    ours, theirs = pty.openpty()
    program, shown = Path(sys.executable).with_name("dopplerbeam"), b""
    options = {"stdout": subprocess.DEVNULL, "stderr": theirs, "env": os.environ | {"TERM": "xterm"}}
    with subprocess.Popen([program, *arguments], cwd=tmp_path, **options), open(ours, "rb", 0) as terminal:
        os.close(theirs)
        with pytest.raises(OSError):  # The other end has closed.
            while True:
                shown += terminal.read(4096)
    assert b"Receiving" in shown


@pytest.mark.parametrize("on_path", [True, False])
def test_doctor_finds_a_missing_block_path(command, monkeypatch, on_path):
    monkeypatch.setenv("GRC_BLOCKS_PATH", str(blocks_folder()) if on_path else "")
    report = command("doctor").stdout
    assert "FAULT" not in report and ("export GRC_BLOCKS_PATH=" in report) != on_path


@pytest.mark.parametrize(
    "module, error, cure",
    [
        ("pmt", "AttributeError('_ARRAY_API not found')", "numpy<2"),
        ("pmt", "ImportError('pmt')", "wrong Python"),
    ],
)
def test_doctor_says_the_cure(command, tmp_path, monkeypatch, module, error, cure):
    (tmp_path / f"{module}.py").write_text(f"raise {error}")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert cure in command("doctor", status=1).stdout
