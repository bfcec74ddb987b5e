"""What the release wrote opens whole."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from gnuradio import dopplerbeam


def read_json(path):
    return json.loads(Path(path).read_text())


def lines_of(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def keys_of(tree):
    """The paths to all the values of nested dictionaries."""
    if not isinstance(tree, dict):
        return {""}
    return {f"{key}/{rest}" for key, value in tree.items() for rest in keys_of(value)}


def table(folder):
    with Path(folder, "sweep.csv").open() as file:
        return list(csv.DictReader(file))


def sweep(command, folder, *more):
    command("sweep", *Path(folder, "options.txt").read_text().split(), "--workers", 1, "--out", folder, *more)


def test_the_link_file(stored):
    link, recorded = dopplerbeam.Link.load("link.toml"), read_json("results/summary.json")["link"]
    assert link.to_dict().items() >= recorded.items()
    np.testing.assert_array_equal(link.grid, np.load("grid.npy"))


def test_the_calibration(stored):
    calibration, file = dopplerbeam.Calibration.load("calibration.json"), read_json("calibration.json")
    gains = 10 ** (np.array(file["gain_db"]) / 20) * np.exp(1j * np.radians(file["phase_deg"]))
    np.testing.assert_allclose(calibration.gains, gains, rtol=1e-5)
    np.testing.assert_allclose(calibration.skew, file["skew"])
    assert calibration.carrier == 2.45e9


def test_the_capture(stored):
    with dopplerbeam.open_capture("capture.sigmf-meta") as capture:
        assert (capture.channels, capture.sample_rate, capture.carrier) == (4, 1e6, 2.45e9)
        assert capture.spacing == pytest.approx(0.4)
        np.testing.assert_array_equal(capture.read().ravel(), np.fromfile("capture.sigmf-data", np.complex64))


def test_receive_gives_the_stored_results_again(stored, command):
    options = ["capture.sigmf-meta", "--link", "link.toml", "--calibration", "calibration.json"]
    symbols, rows = np.load("results/symbols.npy"), lines_of("results/frames.jsonl")
    summary = read_json("results/summary.json")
    command("receive", *options, "--out", "results", status=2)
    assert read_json("results/summary.json") == summary
    command("receive", *options, "--out", "results", "--overwrite", "--sent", "capture.sent.npy")

    assert Path("results/payload.bin").read_bytes() == Path("payload.bin").read_bytes()
    assert np.mean(abs(np.load("results/symbols.npy") - symbols) ** 2) < 1e-3  # Their own error is 8e-4.
    now = read_json("results/summary.json")
    assert keys_of(summary) - keys_of(now) == set()
    assert (now["warnings"], now["packets"]["messages"], now["errors"]["ser"]) == ([], 1, 0)
    for old, new in zip(rows, lines_of("results/frames.jsonl"), strict=True):
        assert old.keys() <= new.keys() and new["sample"] == old["sample"]
        assert new["speed_kmh"] == pytest.approx(old["speed_kmh"], rel=0.02)


def test_the_waveform_of_a_payload_is_the_same(stored, command):
    """So that the built-in pilot and the packets of one release are those of any other."""
    command("transmit", "again", "--payload", "payload.bin", "--code", "conv-3/4")
    old, new = (np.fromfile(f"{name}.sigmf-data", np.complex64) for name in ("waveform", "again"))
    np.testing.assert_allclose(new, old, atol=1e-6)


@pytest.mark.parametrize("folder", ["sweep", "sweep-of-link"])
def test_a_sweep_resumes_from_its_journal(stored, command, folder):
    """Each trial's count of errors gets a mark, which a trial that is run again would lose."""
    header, *trials = lines_of(f"{folder}/trials.jsonl")
    marked = [header, *([name, errors + 1, *rest] for name, errors, *rest in trials)]
    Path(folder, "trials.jsonl").write_text(
        "".join(json.dumps(line, separators=(",", ":")) + "\n" for line in marked)
    )
    before = table(folder)
    sweep(command, folder)
    for old, new in zip(before, table(folder), strict=True):
        assert old.keys() <= new.keys()
        assert float(new["errors"]) == pytest.approx(float(old["errors"]) + int(old["trials"]))
        assert all(new[key] == old[key] for key in ("receiver", "snr_db", "frames", "cells", "mse_doppler"))


def test_a_sweep_is_extended_and_keeps_its_trials(stored, command):
    before = lines_of("sweep-of-link/trials.jsonl")[1:]
    sweep(command, "sweep-of-link", "--extend", "--max-frames", 16)
    *kept, _ = lines_of("sweep-of-link/trials.jsonl")[1:]
    assert kept == before
    assert table("sweep-of-link")[0]["frames"] == "16"
