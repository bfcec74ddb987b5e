import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
from gnuradio.dopplerbeam import Link, Scenario, emulate
from gnuradio.dopplerbeam.captures import SigmfWriter
from helpers_chain import evm_db

PROGRAM = Path(sys.executable).with_name("dopplerbeam")


def refuse_constant(name):
    raise AssertionError(f"{name} is not strict JSON")


def results(folder):
    rows = [
        json.loads(line, parse_constant=refuse_constant)
        for line in (folder / "frames.jsonl").read_text().splitlines()
    ]
    summary = json.loads((folder / "summary.json").read_text(), parse_constant=refuse_constant)
    symbols = np.load(folder / "symbols.npy")
    assert symbols.dtype == np.complex64
    assert len(symbols) == len(rows) == summary["frames"]
    assert (folder / "report.html").stat().st_size
    return symbols, rows, summary


@pytest.fixture
def emulation(tmp_path):
    """Writes 40 frames on 8 antennas as a.sigmf-*, and sent.npy."""
    emulation = emulate(Link(antennas=8), Scenario(snr_db=20, offset=-0.05), 40)
    writer = SigmfWriter(tmp_path / "a", 8, sample_rate=640e3, carrier=9e9)
    writer.write(emulation.samples, [])
    writer.close()
    np.save(tmp_path / "sent.npy", emulation.sent)
    return emulation


def test_the_outputs_describe_what_was_sent(command, tmp_path, emulation):
    done = command("receive", "a.sigmf-meta", "--out", "out", "--sent", "sent.npy")
    symbols, rows, summary = results(tmp_path / "out")
    assert done.stderr == ""
    assert [row["sample"] for row in rows] == emulation.starts.tolist()
    assert summary["errors"]["evm_db"] == pytest.approx(evm_db(symbols, emulation.sent), abs=0.01)
    assert summary["errors"]["evm_db"] < -24
    assert summary["medians"]["speed_kmh"] == pytest.approx(480, abs=10)
    assert summary["medians"]["offset_hz"] == pytest.approx(-500, abs=50)
    assert summary["medians"]["snr_db"] == pytest.approx(20, abs=1)
    assert (summary["format_version"], summary["dead_channels"], summary["link"]["antennas"]) == (1, [], 8)


def test_a_stated_radio_wins_over_the_capture_with_a_warning(command, tmp_path, emulation):
    done = command("receive", "a.sigmf-meta", "--out", "out", "--carrier", "4.5e9", "--duration", "0.015")
    _, _, summary = results(tmp_path / "out")
    assert "carrier" in done.stderr
    assert summary["frames"] == 30
    assert summary["medians"]["speed_kmh"] == pytest.approx(960, abs=20)


def test_no_frames_is_explained_and_no_failure(command, tmp_path, emulation):
    done = command("receive", "a.sigmf-meta", "--out", "out", "--subcarriers", "128")
    symbols, _, summary = results(tmp_path / "out")
    assert symbols.shape == (0, 384)
    assert "no frame was found" in done.stderr
    assert any("subcarriers" in warning and "64" in warning for warning in summary["warnings"])


def test_bad_decoding_names_the_likely_setting(command, emulation):
    done = command("receive", "a.sigmf-meta", "--out", "out", "--modulation", "64qam")
    assert "decode badly" in done.stderr
    assert "modulation" in done.stderr


def test_clean_cells_without_packets_blame_the_code_alone(command, emulation):
    done = command("receive", "a.sigmf-meta", "--out", "out", "--code", "conv-1/2")
    assert "conv-1/2" in done.stderr and "decode badly" not in done.stderr


def test_a_name_that_the_locale_cannot_show_is_escaped(command, tmp_path, emulation, monkeypatch):
    np.save(tmp_path / "Zoë.npy", emulation.samples)
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    assert "Zo\\xeb.npy" in command("receive", "Zoë.npy", "--out", "out").stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.npy"], "missing.npy"),
        (["a.sigmf-meta", "--antennas", "4"], "antennas is 4, but 8"),
        (["a.sigmf-meta", "--subarrays", "3"], "subarrays"),
        (["a.sigmf-meta", "--link", "none.toml"], "none.toml"),
        (["a.sigmf-meta", "--start", "-5"], "--start"),
        (["a.sigmf-meta", "--receiver", "best"], "--receiver"),
        (["a.sigmf-meta", "--duration", "nan"], "--duration"),
        (["a.sigmf-meta", "--sent", "sent.npy", "--symbols", "3"], "sent.npy"),
        (["a.sigmf-meta", "--calibration", "a.sigmf-meta"], "not a calibration"),
        (["a.sigmf-meta", "--out", "sent.npy/below"], "sent.npy"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(command, tmp_path, emulation, arguments, cause):
    done = command("receive", "--out", "out", *arguments, status=2)
    assert cause in done.stderr
    assert not (tmp_path / "out").exists()


def test_results_and_inputs_are_never_overwritten_unasked(command, tmp_path, emulation):
    arguments = ("receive", "a.sigmf-meta", "--out", "out", "--receiver", "no-cobp")
    command(*arguments)
    before = (tmp_path / "out/symbols.npy").read_bytes()
    assert "--overwrite" in command(*arguments, status=2).stderr
    assert "is an input" in command(*arguments, "--overwrite", "--sent", "out/symbols.npy", status=2).stderr
    assert (tmp_path / "out/symbols.npy").read_bytes() == before
    command(*arguments, "--overwrite", "--duration", "0.001")
    assert len(results(tmp_path / "out")[0]) == 2


def test_a_batch_goes_on_past_a_bad_capture(command, tmp_path, emulation):
    (tmp_path / "more").mkdir()
    np.save(tmp_path / "more/a.npy", emulation.samples)
    (tmp_path / "bad.npy").write_text("no array")
    done = command(
        "receive",
        "a.sigmf-meta",
        "a.sigmf-data",
        "bad.npy",
        "more/a.npy",
        "--batch",
        "--out",
        "out",
        status=2,
    )
    assert "1 of 3 captures" in done.stderr
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["a", "a-2"]
    np.testing.assert_array_equal(results(tmp_path / "out/a")[0], results(tmp_path / "out/a-2")[0])


def test_ctrl_c_leaves_valid_results(tmp_path):
    arguments = [PROGRAM, "demo", "--antennas", "8", "--duration", "1000", "--out", tmp_path]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            deadline, rows = time.monotonic() + 60, tmp_path / "frames.jsonl"
            while not (rows.exists() and rows.stat().st_size) and time.monotonic() < deadline:
                time.sleep(0.05)
            process.send_signal(signal.SIGINT)
            _, errors = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 130, errors
    symbols, _, summary = results(tmp_path)
    assert len(symbols) > 0
    assert summary["ending"] == "interrupted"


def test_memory_does_not_grow_with_the_capture(tmp_path, emulation):
    """800 MB, nearly all of it a hole in the file."""
    with open(tmp_path / "a.sigmf-data", "r+b") as file:
        file.truncate(800 << 20)
    measure = "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    measure += "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    arguments = [sys.executable, "-c", measure, PROGRAM, "receive", "a.sigmf-meta", "--out", "out"]
    done = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True, check=True, timeout=200)
    assert int(done.stdout.split()[-1]) < 400_000
    assert results(tmp_path / "out")[2]["frames"] == 40


def test_the_demo_needs_no_argument_and_keeps_earlier_results(command, tmp_path):
    (tmp_path / "demo-results").mkdir()
    assert "km/h" in command("demo").stdout
    _, _, summary = results(tmp_path / "demo-results-2")
    assert (summary["frames"], summary["warnings"]) == (4000, [])
    assert summary["errors"]["ser"] < 1e-4


def test_a_capture_at_another_rate_is_resampled_and_keeps_its_own_count(command, tmp_path, emulation):
    np.save(
        tmp_path / "fast.npy", scipy.signal.resample(np.pad(emulation.samples, ((640, 640), (0, 0))), 35200)
    )
    options = ("--capture-rate", 1.6e6, "--sample-rate", 640e3, "--sent", "sent.npy")
    command("receive", "fast.npy", "--out", "out", *options)
    _, rows, summary = results(tmp_path / "out")
    assert [row["sample"] for row in rows] == pytest.approx(2.5 * (640 + emulation.starts), abs=3)
    assert summary["signal_seconds"] == pytest.approx(0.022)
    assert summary["medians"]["doppler_hz"] == pytest.approx(4000, rel=0.03)


# EVM in dB of release 0.1.0, the worse of a fixed start and a search. An independent prototype did worse.
CDL = {
    "cdl-c-64": {"no-cobp": -23.6, "optimal-cobp": -23.6, "tracking": -28.7},
    "cdl-a-64-subarrays": {"no-cobp": -22.7, "optimal-cobp": -26.8, "tracking": -34.0},
    "cdl-d-8-line-of-sight": {"no-cobp": -18.9, "optimal-cobp": -18.9, "tracking": -25.5},
}


@pytest.mark.parametrize("search", [False, True])
@pytest.mark.parametrize(("name", "receiver"), [(name, receiver) for name in CDL for receiver in CDL[name]])
def test_third_party_channels(command, tmp_path, captures, name, receiver, search):
    folder, start = captures / name, [] if search else ["--start", 0]
    command(
        "receive",
        folder / "capture.sigmf-meta",
        "--link",
        folder / "link.toml",
        "--receiver",
        receiver,
        "--out",
        "out",
        *start,
    )
    assert evm_db(results(tmp_path / "out")[0], np.load(folder / "sent.npy")) < CDL[name][receiver] + 0.3


def test_receive_starts_without_the_slow_imports(tmp_path, command):
    command("simulate", "capture", "--antennas", 4, "--frames", 4)
    arguments = [
        "-X",
        "importtime",
        "-m",
        "gnuradio.dopplerbeam",
        "receive",
        "capture.sigmf-meta",
        "--out",
        "out",
    ]
    done = subprocess.run(
        [sys.executable, *arguments], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numpy" in imported and not imported & {"scipy", "matplotlib", "h5py"}
