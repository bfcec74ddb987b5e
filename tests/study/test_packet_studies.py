"""Sweeps with a code or a standard, from Python, and with a user's receiver."""

import csv
import shutil

import numpy as np
import pytest
from gnuradio import dopplerbeam
from gnuradio.dopplerbeam import InputError, Link, Scenario
from gnuradio.dopplerbeam.apps.cli import main
from gnuradio.dopplerbeam.study.statistics import packet_error_rate
from gnuradio.dopplerbeam.waveforms.native import PacketEncoder

FEW = {"max_frames": 8, "trial_frames": 4}


def test_a_code_gives_the_packet_error_rate_and_the_goodput():
    link = Link(antennas=4, code="conv-1/2")
    table = dopplerbeam.sweep(link, Scenario(doppler=0.1), receivers="tracking", snr_db=[-12, 20], **FEW)
    assert table["per"].tolist() == [1, 0]
    assert table["goodput_bps"].tolist() == pytest.approx([0, 8 * PacketEncoder(link).room * 640e3 / 320])
    # With no packet of 8 lost, or none delivered, the other end is that of Clopper and Pearson.
    assert [1 - table["per_low"][0], table["per_high"][1]] == pytest.approx(2 * [1 - 0.025 ** (1 / 8)])
    assert table["goodput_bps_low"][1] == pytest.approx(table["goodput_bps"][1] * 0.025 ** (1 / 8))


@pytest.mark.parametrize(
    ("keys", "usual", "bps"),
    [
        # 8 blocks of 193 bytes in 10 ms
        ({"standard": "lte", "speed_kmh": [0, 1500], "trial_frames": 20}, "conventional", 8 * 193 * 8 / 0.01),
        # 500 bytes in 5 symbols of header, 89 of data and 4 of silence, of 8 µs each
        ({"standard": "802.11p", "speed_kmh": [0, 500], "trial_frames": 4}, "preamble", 4000 / (98 * 8e-6)),
    ],
)
def test_a_standard_is_measured_beside_its_usual_receiver(keys, usual, bps):
    table = dopplerbeam.sweep(snr_db=20, max_frames=1, **keys)
    assert table["receiver"].tolist() == ["tracking", "tracking", usual, usual]
    assert table["per"][:3].tolist() == [0, 0, 0] and table["per"][3] > 0.5
    assert table["goodput_bps"] == pytest.approx(bps * (1 - table["per"]))


def test_the_interval_of_a_high_rate_mirrors_that_of_a_low_one():
    lost = np.array([0, 3, 1, 0, 2, 5])
    low, high = packet_error_rate(lost, 20), packet_error_rate(20 - lost, 20)
    assert (high.value, high.low, high.high) == pytest.approx((1 - low.value, 1 - low.high, 1 - low.low))


def test_python_returns_the_commands_table(tmp_path):
    options = (
        "--receivers no-cobp,bound --antennas 8 --code conv-3/4 --snr-db 6:12:6 --dead 1/2,3 --workers 1"
    )
    assert (
        main(["sweep", *options.split(), "--max-frames", "8", "--trial-frames", "4", "--out", str(tmp_path)])
        == 0
    )
    keys = {"antennas": 8, "code": "conv-3/4", "snr_db": range(6, 13, 6), "dead": [[1], [2, 3]]}
    table = dopplerbeam.sweep(receivers=["no-cobp", "bound"], **keys, **FEW)
    rows = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    assert [*table, "format_version"] == list(rows[0])
    assert table["dead"].tolist() == [row["dead"] for row in rows]
    for name in ("snr_db", "ser", "per", "goodput_bps_high"):
        assert table[name] == pytest.approx([float(row[name] or "nan") for row in rows], nan_ok=True)


def test_a_users_receiver_runs_on_workers_and_an_edit_is_another_study(tmp_path, command):
    source = shutil.copy(dopplerbeam.example_file("own_receiver.py"), tmp_path / "mine.py")
    options = "--antennas 4 --doppler 0 --offset-spread 0 --snr-db 25 --max-frames 8 --out out --workers 2"
    line = ["sweep", "--receivers", "mine:Mine", *options.split()]
    command(*line)
    (row,) = csv.DictReader((tmp_path / "out/sweep.csv").read_text().splitlines())
    assert row["receiver"] == "mine:Mine" and float(row["ser"]) < 0.01
    source.write_text(source.read_text() + "\nMine.detect = lambda *_: 1 / 0\n")
    assert "holds another study" in command(*line, status=2).stderr


def test_a_users_error_is_shown_from_their_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "wrong.py").write_text(
        "class Wrong:\n    def __init__(self, link): pass\n    def detect(self, *_): return 1 / 0\n"
    )
    line = "sweep --receivers wrong:Wrong --antennas 2 --snr-db 0 --workers 2 --out out"
    assert main(line.split()) == 1
    told = capsys.readouterr().err
    assert 'wrong.py", line 3, in detect' in told and "ZeroDivisionError" in told and "trial.py" not in told


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"standard": "lte", "receivers": "bound"}, "the bound is for our own frames"),
        ({"standard": "lte", "front_end": "ideal"}, "front_end ideal is for our own frames"),
        ({"standard": "lte", "receivers": "optimal-cobp"}, "standard lte"),
        ({"standard": "lte", "code": "conv-1/2"}, "fixes the frame"),
        ({"snr": 3}, "snr_db"),
        ({"snr_db": []}, "no values"),
    ],
)
def test_what_cannot_be_measured_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        dopplerbeam.sweep(**keys)


def test_only_a_key_without_effect_is_named(caplog):
    keys = {"receivers": "bound", "antennas": 2, "snr_db": 0, "max_frames": 1, "decay_db": 1}
    dopplerbeam.sweep(**keys, profile=["uniform", "exponential"])
    assert not caplog.records
    dopplerbeam.sweep(**keys, bank="fft", mismatch=0.5)
    assert [record.getMessage().split()[0] for record in caplog.records] == ["decay_db", "mismatch", "bank"]
