import re
from pathlib import Path

import numpy as np
import pytest
from gnuradio.dopplerbeam import Link
from gnuradio.dopplerbeam.dsp.frames import Detections, back_to_back, remove_prefixes
from gnuradio.dopplerbeam.dsp.tracking.detector import TrackingDetector
from gnuradio.dopplerbeam.study import departures, loss
from helpers_link import decibels, noise, receive, send

MANUAL = Path(__file__).parents[3] / "docs/tracking.md"


@pytest.mark.parametrize("case", loss.CASES, ids=lambda case: case.name)
def test_the_loss_is_as_the_manual_says(case):
    """A short run: its 95 % interval must reach the manual's, and be narrow enough to mean something."""
    row = rf"\| {re.escape(case.name)} \| {case.snr_db} \| \S+ \| ([\d.]+) ± ([\d.]+) \|"
    stated, error = map(float, re.search(row, MANUAL.read_text("utf-8")).groups())
    frames = 40 if case.link.antennas == 64 else 250
    rate, db = loss.loss(case.link, [loss.run_trial(case, seed, frames=frames) for seed in range(100, 106)])
    assert 3e-4 < rate < 3e-3
    assert db.low < stated + error
    assert db.value < stated + 0.3


@pytest.mark.parametrize("antennas, snr_db, evm_db", [(64, 30, -46), (8, 35, -40)])
def test_there_is_no_error_floor(antennas, snr_db, evm_db):
    assert receive(send(Link(antennas=antennas), 60, snr_db=snr_db)).evm_db() < evm_db


@pytest.mark.parametrize("antennas, snr_db, doppler", [(64, 0, 0.4), (16, 12, -0.7), (4, 20, 0.2)])
def test_symbols_are_unbiased_and_the_estimates_honest(antennas, snr_db, doppler):
    outcome = receive(send(Link(antennas=antennas), 300, snr_db=snr_db, doppler=doppler, offset=-0.08))
    found, sent = outcome.found, outcome.emulation.sent
    assert np.vdot(sent, found.cells) / np.vdot(sent, sent) == pytest.approx(1, abs=0.01)
    assert decibels(np.mean(abs(outcome.errors) ** 2 / found.variances)) == pytest.approx(0, abs=0.7)
    for name, truth in (("doppler", doppler), ("offset", -0.08)):
        scores = (found.estimates[name] - truth) / found.estimates[f"{name}_std"]
        assert np.sqrt(np.mean(scores**2)) < 3
        assert np.median(found.estimates[f"{name}_std"]) < 0.01
    assert np.median(found.estimates["snr_db"]) == pytest.approx(snr_db, abs=0.7)
    evm_db = decibels(np.mean(10 ** (found.estimates["evm_db"] / 10)))
    assert evm_db == pytest.approx(outcome.evm_db(), abs=0.6)


def test_the_channel_output_is_the_true_channel():
    emulation = send(Link(antennas=16), 40, snr_db=25)
    channel, truth = (
        receive(emulation, start=0, extras=["channel"]).found.extras["channel"],
        emulation.response(),
    )
    assert decibels(np.mean(abs(channel - truth) ** 2) / np.mean(abs(truth) ** 2)) < -27


@pytest.mark.parametrize("piece, threads", [(97, 1), (5000, 3)])
def test_results_do_not_depend_on_pieces_or_threads(piece, threads):
    emulation = send(Link(antennas=8, subarrays=8), 200, snr_db=14, mismatch_jumps=(90,), lead_in=77)
    whole, cut = receive(emulation).found, receive(emulation, piece=piece, threads=threads).found
    np.testing.assert_array_equal(whole.cells, cut.cells)
    np.testing.assert_allclose(whole.estimates["doppler"], cut.estimates["doppler"], rtol=1e-6)


def test_the_table_of_departures_measures_an_excess(capsys):
    departures.main(["--trials", "1", "Spacing", "stated"])
    figures = re.findall(r"(-?[\d.]+) dB", capsys.readouterr().out)
    assert len(figures) == len(departures.ARRAYS) and all(0 < float(figure) < 1 for figure in figures)


def test_a_long_run_of_bad_frames_comes_out_the_same_in_any_pieces():
    link = Link(antennas=4)
    samples = send(link, 700, snr_db=20, doppler=0.1).samples.copy()
    spoilt = samples[60 * link.frame_samples : 560 * link.frame_samples]
    spoilt[:] = noise(np.random.default_rng(0), *spoilt.shape)
    frames, outcomes = remove_prefixes(back_to_back(link, samples)), []
    for size in (1, 700):
        detector = TrackingDetector(link)
        batches = [detector.process(frames[first : first + size]) for first in range(0, 700, size)]
        outcomes.append((Detections.join(link, [*batches, detector.flush()]).cells, detector.summary()))
    np.testing.assert_array_equal(outcomes[0][0], outcomes[1][0])
    assert outcomes[0][1]["bad_frames"] == outcomes[1][1]["bad_frames"] == 500
