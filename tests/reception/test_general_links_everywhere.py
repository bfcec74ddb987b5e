"""A circle, and frames with cycling combs, uneven prefixes and mixed modulations, on every way in."""

import csv
import json

import numpy as np
import pmt
import pytest
from gnuradio import blocks, dopplerbeam, gr
from gnuradio.dopplerbeam import Calibration, Link, decode
from gnuradio.dopplerbeam.apps.cli import main
from helpers_chain import array_source, connect_stages, evm_db, run_chain
from helpers_link import send

GRID = np.full((3, 6, 64), np.nan, complex)
GRID[:, 1::3, ::2] = np.exp(2j * np.pi * np.random.default_rng(1).random((3, 2, 32)))
KEYS = {
    "antennas": 5,
    "radius_m": 0.0127,
    "carrier": 9e9,
    "cyclic_prefix": "[20,16,16,16,18,16]",
    "modulation": "[bpsk,qpsk,16qam,16qam,qpsk,16qam]",
}
LINK = Link(grid=GRID, **KEYS)
OPTIONS = ["--grid", "grid.npy", *(f"--{key.replace('_', '-')}={value}" for key, value in KEYS.items())]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("grid.npy", GRID)


@pytest.fixture(scope="module")
def joined():
    """Samples that begin inside the cycle's first frame, and all that was sent."""
    emulation = send(LINK, 41, doppler=0.15, snr_db=25)
    return emulation.samples[300:], emulation.sent


def read(name):
    with open(f"out/{name}") as file:
        return [json.loads(line) for line in file] if name.endswith("jsonl") else json.load(file)


def test_receive_counts_errors_from_the_middle_of_a_cycle(joined):
    for name, array in zip(("in", "sent"), joined, strict=True):
        np.save(name, array)
    assert main(["receive", "in.npy", "--out", "out", "--sent", "sent.npy", *OPTIONS]) == 0
    summary, errors = read("summary.json"), read("summary.json")["errors"]
    assert [row["index"] for row in read("frames.jsonl")] == [n % 3 for n in range(1, 41)]
    assert (errors["frames"], errors["missed_frames"], errors["ser"], summary["warnings"]) == (40, 1, 0, [])
    assert errors["evm_db"] == pytest.approx(evm_db(np.load("out/symbols.npy"), joined[1][1:]), abs=0.01)
    assert (
        summary["medians"]["doppler"] == pytest.approx(0.15, rel=0.05) and "index" not in summary["medians"]
    )


def test_the_blocks_give_what_decode_gives(joined):
    decoded = decode(joined[0], LINK)
    assert decoded.frames["index"].tolist() == [n % 3 for n in range(1, 41)]
    cells, _ = run_chain(connect_stages, LINK, array_source(joined[0]), "tracking")
    np.testing.assert_array_equal(cells, decoded.symbols)

    top, receiver, messages = gr.top_block(), dopplerbeam.receiver(LINK), blocks.message_debug()
    top.connect(array_source(joined[0]), receiver, blocks.null_sink(8 * LINK.data_cells))
    top.msg_connect(receiver, "estimates", messages, "store")
    dopplerbeam.run(top, timeout=60)
    indices = [pmt.to_python(messages.get_message(n))["index"] for n in range(messages.num_messages())]
    assert indices == decoded.frames["index"].tolist()


def test_calibrate_finds_the_circles_gains():
    emulation = send(LINK.replace(subarrays=5), 150, doppler=0.2, snr_db=25)
    np.save("in", emulation.samples)
    assert main(["calibrate", "in.npy", "--out", "array.json", *OPTIONS]) == 0
    ratios = Calibration.load("array.json").gains / emulation.gains[0]
    assert abs(np.angle(ratios / ratios.mean(), deg=True)).max() < 6


def test_the_demo_runs():
    assert (
        main(["demo", "--frames", "40", "--doppler", "0.15", "--snr-db", "25", "--out", "out", *OPTIONS]) == 0
    )
    summary = read("summary.json")
    assert (summary["frames"], summary["errors"]["ser"], summary["warnings"]) == (40, 0, [])


def test_a_sweep_stays_near_its_bound():
    study = "--receivers tracking,bound --doppler 0.15 --snr-db 6,8 --front-end ideal,full --max-frames 32"
    assert (
        main(["sweep", *study.split(), "--settle-frames", "31", "--workers", "1", "--out", "out", *OPTIONS])
        == 0
    )
    with open("out/sweep.csv") as file:
        rates = {
            (row["receiver"], row["front_end"], float(row["snr_db"])): float(row["ser"])
            for row in csv.DictReader(file)
        }
    for front_end in ("ideal", "full"):
        assert rates["bound", front_end, 8] < rates["tracking", front_end, 8] < rates["bound", front_end, 6]
