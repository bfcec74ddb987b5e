"""Users' own receivers, named as module:Name."""

import json
import pickle
import shutil
import subprocess
import sys

import numpy as np
import pytest
from gnuradio import dopplerbeam
from gnuradio.dopplerbeam.apps.cli import main
from gnuradio.dopplerbeam.reception.detectors import receiver_name

LINK = dopplerbeam.Link(antennas=32)
FAULTY = """
class Faulty:
    def __init__(self, link):
        pass

    def detect(self, symbols, grid):
        return 1 / 0  # the user's line
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    shutil.copy(dopplerbeam.example_file("own_receiver.py"), tmp_path)


def returning(result):
    class Fixed:
        def __init__(self, link):
            pass

        def detect(self, symbols, grid):
            return result(np.zeros((len(symbols), LINK.data_cells), complex))

    return Fixed


def test_the_example_comes_near_the_papers_receiver_and_not_the_tracking_one():
    emulation = dopplerbeam.emulate(LINK, dopplerbeam.Scenario(doppler=0.3, offset=1.3, snr_db=8), 60)
    ours, papers, own = (
        dopplerbeam.decode(emulation.samples, LINK, method, sent=emulation.sent).summary
        for method in ("tracking", "no-cobp", "own_receiver:Mine")
    )
    assert own["frames"] == 60 and own["receiver"] == "own_receiver:Mine"
    evm = [summary["errors"]["evm_db"] for summary in (ours, papers, own)]
    assert evm[0] + 2 < evm[2] < evm[1] + 3
    assert own["medians"]["doppler"] == pytest.approx(0.3, abs=0.02)
    assert own["medians"]["offset"] == pytest.approx(1.3, abs=0.02)  # with what Frame Sync removed


def test_a_loaded_calibration_is_divided_out_first():
    emulation = dopplerbeam.emulate(LINK, dopplerbeam.Scenario(), 2)
    gains = np.exp(1j * np.arange(32.0) ** 2)
    plain, mended = (
        dopplerbeam.decode(samples, LINK, "own_receiver:Mine", 0, calibration=known, condition=False).symbols
        for samples, known in [
            (emulation.samples, None),
            (emulation.samples * gains, dopplerbeam.Calibration(gains)),
        ]
    )
    np.testing.assert_allclose(mended, plain, atol=1e-3)


def test_receive_runs_it_and_shows_an_error_with_the_users_traceback(capfd, tmp_path):
    np.save("in.npy", dopplerbeam.emulate(LINK, dopplerbeam.Scenario(), 4).samples)
    assert main(["receive", "in.npy", "--receiver", "own_receiver:Mine", "--out", "good"]) == 0
    assert json.loads((tmp_path / "good/summary.json").read_text())["frames"] == 4
    (tmp_path / "faulty.py").write_text(FAULTY)
    assert main(["receive", "in.npy", "--receiver", "faulty:Faulty", "--out", "bad"]) == 1
    shown = capfd.readouterr().err
    assert 'faulty.py", line 7, in detect' in shown and "# the user's line" in shown
    assert shown.count('File "') == 1 and "ZeroDivisionError" in shown


def test_a_name_takes_its_module_to_a_process_that_lacks_it(tmp_path):
    (tmp_path / "travelling.py").write_text(FAULTY)
    sent = pickle.dumps(receiver_name("--receiver", "travelling:Faulty"))
    (tmp_path / "travelling.py").unlink()
    worker = (
        "import pickle, sys; from gnuradio import dopplerbeam as d; link = d.Link(antennas=2);"
        "d.decode(d.emulate(link, frames=1).samples, link, pickle.load(sys.stdin.buffer), 0)"
    )
    done = subprocess.run(
        [sys.executable, "-c", worker], input=sent, capture_output=True, cwd="/", timeout=60
    )
    assert b"the receiver travelling:Faulty failed" in done.stderr and b"# the user's line" in done.stderr


@pytest.mark.parametrize(
    "method, cause",
    [
        ("absent:Mine", "needs a module absent"),
        ("own_receiver:Yours", "has no Yours"),
        ("own_receiver.py:Mine", "not of the form"),
        ("own_receiver:np", "must be a class"),
        (returning(lambda cells: None), "not NoneType"),
        (returning(lambda cells: cells[:, 1:]), r"shape \(2, 192\), not complex128 of shape \(2, 191\)"),
        (returning(lambda cells: {"cells": cells, "doppler": 1j}), "doppler as float64"),
        (returning(lambda cells: {"cells": cells, "sample": 0}), "key 'sample'"),
    ],
)
def test_a_mistake_is_named(method, cause):
    with pytest.raises(dopplerbeam.InputError, match=cause):
        dopplerbeam.decode(np.ones((2 * LINK.frame_samples, 32), complex), LINK, method, 0)


def test_own_columns_are_kept_and_cells_that_are_not_finite_are_erased():
    method = returning(lambda cells: {"cells": cells + np.nan, "rounds": 3})
    result = dopplerbeam.decode(dopplerbeam.emulate(LINK, frames=2).samples, LINK, method, 0)
    assert result.frames["rounds"].tolist() == [3, 3]
    assert not result.symbols.any() and (result.variances > 100).all()
    assert any("not finite" in warning for warning in result.summary["warnings"])
