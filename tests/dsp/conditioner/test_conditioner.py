import itertools
import threading
import time

import numpy as np
import pytest
from gnuradio.dopplerbeam import Link, example_file
from gnuradio.dopplerbeam.dsp.conditioner import Conditioner
from gnuradio.dopplerbeam.dsp.conditioner.balance import Balance
from gnuradio.dopplerbeam.dsp.conditioner.conditioner import LONGEST_WAIT, block_samples
from gnuradio.dopplerbeam.dsp.conditioner.meter import read_block
from gnuradio.dopplerbeam.dsp.conditioner.skew import skew_to_correct
from gnuradio.dopplerbeam.dsp.conditioner.survey import survey
from helpers_conditioner import condition
from helpers_link import decibels, receive, send

LINK = Link(antennas=8, subarrays=8)
WORLD = {"snr_db": 18, "mismatch": 0.3}
ARRAYS = pytest.mark.parametrize("antennas, snr_db", [(64, 10), (8, 18)])


@pytest.mark.parametrize("antennas", [1, 2, 4, 8, 64])
@pytest.mark.parametrize("frames", [1, 3, 50])
@pytest.mark.parametrize(
    "world",
    [{}, {"doppler": 0, "offset": 0}, {"doppler": 0.02, "fractional_delays": True}, {"rice_db": np.inf}],
    ids=["moving", "at rest", "slow", "one path"],
)
def test_a_clean_stream_is_not_touched(antennas, frames, world):
    link = Link(antennas=antennas)
    for seed in range(4):
        samples = send(
            link, frames, seed=seed, snr_db=5 + 8 * seed, lead_in=500, lead_out=500, **world
        ).samples
        out, _, warnings = condition(link, samples)
        assert not warnings
        np.testing.assert_array_equal(out, samples)


@pytest.mark.parametrize(("antennas", "doppler"), [(4, 0.004), (8, 0.007)])
def test_fading_that_lasts_about_a_block_is_not_taken_for_skew(antennas, doppler):
    link = Link(antennas=antennas)
    for block in send(link, 32 * 16, snr_db=20, doppler=doppler).samples.reshape(16, -1, antennas):
        assert not skew_to_correct(survey(link, block, read_block(block)).skew).any()


@ARRAYS
@pytest.mark.parametrize(
    "fault, cost_db, word",
    [
        ({"dc_db": -10}, 0.2, "DC offset"),
        ({"dc_db": -10, "doppler": 0, "offset": 0}, 0.2, "DC offset"),
        ({"iq_gain_db": 1, "iq_phase": 8}, 0.2, "IQ imbalance"),
        ({"gain_spread_db": 10}, 0.3, "levels"),
        ({"noise_spread_db": 10, "snr_db": 8}, 0.3, ""),
        ({"skew": 2, "unused": "-32..-27,27..31"}, 0.7, "skewed"),
        ({"skew": 2}, 3.0, "skewed"),  # No filter can delay the band's very edge by a fraction.
    ],
    ids=["dc", "dc at rest", "iq", "gain", "noise", "skew", "skew with no guard band"],
)
def test_a_fault_costs_little(antennas, snr_db, fault, cost_db, word):
    fault = dict(fault)
    link = Link(antennas=antennas, unused=fault.pop("unused", ()))
    world = {"snr_db": snr_db} | {k: fault.pop(k) for k in ("doppler", "offset", "snr_db") if k in fault}
    clean, faulty = (receive(send(link, 150, **world, **changes)) for changes in ({}, fault))
    assert len(faulty.found) == 150 and word in faulty.warnings
    assert faulty.excess_db() < clean.excess_db() + cost_db


def test_faults_are_measured():
    emulation = send(LINK, 200, dc_db=-10, iq_phase=10, skew=1.7, **WORLD)
    _, summary, _ = condition(LINK, emulation.samples)
    assert summary["dc_db"] == pytest.approx([-10] * 8, abs=1)
    assert summary["image_db"] == pytest.approx([20 * np.log10(np.tan(np.radians(5)))] * 8, abs=1)
    assert np.ptp(summary["skew"] - emulation.skew) < 0.1


def test_clipping_is_reported():
    samples = send(LINK, 100, clip_db=5, **WORLD).samples
    sizes = np.maximum(abs(samples.real), abs(samples.imag))
    _, summary, warnings = condition(LINK, samples)
    assert summary["clipped"] == pytest.approx((sizes == sizes.max(axis=0)).mean(axis=0), rel=0.01)
    assert any("clipping" in warning for warning in warnings)


@pytest.mark.parametrize("method", ["tracking", "no-cobp"])
@pytest.mark.parametrize("fault", ["dead", "unplugged"])
def test_a_dead_channel_is_named_once_and_left_out(method, fault):
    outcome = receive(send(Link(), 100, snr_db=15, **{fault: (5,)}), method)
    assert outcome.summary["dead_channels"] == [5] and outcome.warnings.count("channel 5 is dead") == 1
    assert outcome.wrong().mean() < 1e-3


@pytest.mark.parametrize("method", ["tracking", "no-cobp", "optimal-cobp"])
def test_bursts_of_nan_never_reach_the_output(method):
    outcome = receive(send(Link(subarrays=2), 100, snr_db=20, burst_every=3001, mismatch=0.1), method)
    assert not np.isfinite(outcome.emulation.samples).all() and "NaN" in outcome.warnings
    assert np.isfinite(outcome.found.cells).all() and np.isfinite(outcome.found.variances).all()
    intact = outcome.emulation.intact
    assert set(np.flatnonzero(intact)) <= set(outcome.index)
    assert outcome.wrong()[intact[outcome.index]].mean() < 1e-3


@pytest.mark.parametrize("piece", [61, 9000])
def test_results_do_not_depend_on_the_cuts(piece):
    samples = send(LINK, 350, dc_db=-15, skew=1.3, iq_phase=5, burst_every=20_000, **WORLD).samples
    whole, cut = condition(LINK, samples), condition(LINK, samples, piece)
    assert whole[0].shape == samples.shape and whole[1:] == cut[1:]
    np.testing.assert_array_equal(whole[0], cut[0])


def test_fading_soon_calls_for_no_more_surveys_but_a_step_beyond_it_does():
    balance, even, faded, stepped = Balance(2), np.ones(2), np.array([1, 3.0]), np.array([1, 6.0])
    balance.on_survey(even, in_vain=True)
    for _ in range(2):
        assert balance.has_moved(faded)
        balance.on_survey(even, in_vain=True)
    assert not balance.has_moved(faded) and balance.has_moved(stepped)
    balance.on_survey(even, in_vain=False)
    assert balance.has_moved(faded) and not balance.has_moved(100 * even)


def test_a_survey_beside_the_stream_counts_from_the_same_sample_however_late(monkeypatch):
    link, threads = Link(antennas=4, unused="-32..-27,27..31"), []
    before, after = (send(link, 500, snr_db=20, dc_db=-15, skew=skew) for skew in (0, 1.5))
    samples, prompt_survey = np.concatenate([before.samples, after.samples]), Conditioner._survey

    def late(*arguments):
        threads.append(threading.current_thread())
        time.sleep(0.2 * (threads[-1] is not threading.main_thread()))
        return prompt_survey(*arguments)

    prompt = condition(link, samples)
    monkeypatch.setattr(Conditioner, "_survey", late)
    cut = condition(link, samples, 7000)
    assert len(set(threads)) > 1 and prompt[1:] == cut[1:]
    assert np.ptp(cut[1]["skew"] - after.skew) < 0.1
    np.testing.assert_array_equal(prompt[0], cut[0])


@pytest.mark.parametrize("restart", [False, True])
def test_a_routine_survey_counts_unless_the_radio_restarts_while_it_is_under_way(restart, monkeypatch):
    link, begun, counted = Link(antennas=2), [], []
    block, start, learn = block_samples(link), Conditioner._start_survey, Conditioner._learn

    def starting(self, samples, reading):
        begun.append(reading)
        start(self, samples, reading)

    def learning(self, reading, surveyed):
        counted.extend([reading] if surveyed else [])
        return learn(self, reading, surveyed)

    monkeypatch.setattr(Conditioner, "_start_survey", starting)
    monkeypatch.setattr(Conditioner, "_learn", learning)
    conditioner, blocks = Conditioner(link), send(link, 32 * 16, snr_db=20).samples.reshape(16, block, -1)
    stream = itertools.cycle(blocks)
    for _ in range(LONGEST_WAIT):
        conditioner.process(next(stream))
        if begun:
            break
    for samples in itertools.islice(stream, 64):
        out = conditioner.process(samples + restart)
    assert any(reading is begun[0] for reading in counted) != restart
    assert abs(out.mean(axis=0)).max() < 0.1


@pytest.mark.parametrize("seed", [12, 18, 33])
def test_it_recovers_when_the_radio_restarts_with_other_faults(seed):
    link = Link.load(example_file("hardware.toml"), code="none")  # Random cells hold no packets.
    faults = {"doppler": 0.2, "snr_db": 18, "dc_db": -15, "gain_spread_db": 6, "skew": 1.2}
    before, after = (send(link, 1500, seed=each, **faults) for each in (seed, seed + 1))
    samples, last = np.concatenate([before.samples, after.samples]), slice(-500, None)
    errors = receive(after, samples=samples).found.cells[last] - after.sent[last]
    assert decibels(np.mean(abs(errors) ** 2)) < receive(after).evm_db(last) + 1.5


def test_the_steady_part_of_the_pilots_line_is_not_taken_for_dc():
    link = Link(antennas=16)
    clean = send(link, 1400, doppler=0.4, offset=0, snr_db=20).samples
    assert Conditioner(link).process(clean).tobytes() == clean.tobytes()
    out = condition(link, clean + np.complex64(0.03), 200_000)[0]
    assert np.mean(abs(out - clean)[-100_000:] ** 2) < 0.1 * 0.03**2
