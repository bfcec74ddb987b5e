"""The tracking receiver where the world departs from its model."""

import numpy as np
import pytest
from gnuradio.dopplerbeam import Calibration, Link
from helpers_link import decibels, noise, receive, send

ARRAYS = pytest.mark.parametrize("antennas, snr_db", [(32, 12), (8, 18)])


@ARRAYS
@pytest.mark.parametrize("rice_db", [20, np.inf])
def test_one_dominant_path_decodes_and_the_split_is_said_to_be_uncertain(antennas, snr_db, rice_db):
    outcome = receive(send(Link(antennas=antennas), 100, snr_db=snr_db, rice_db=rice_db))
    estimates = outcome.found.estimates
    assert outcome.excess_db() < 1
    assert "cannot be told apart" in outcome.warnings
    assert abs(estimates["doppler"][-1] - 0.4) < 3 * estimates["doppler_std"][-1]


@ARRAYS
def test_speed_changes_through_zero(antennas, snr_db):
    ramp = {"doppler": 0.2, "final_doppler": -0.2, "ramp_seconds": 0.25}
    outcome = receive(send(Link(antennas=antennas), 500, snr_db=snr_db, **ramp))
    assert outcome.excess_db() < 1
    assert np.median(abs(outcome.found.estimates["doppler"] - outcome.emulation.doppler)) < 0.02
    assert "differ in gain" not in outcome.warnings


@pytest.mark.parametrize("antennas, snr_db", [(4, 27), (16, 21)])
@pytest.mark.parametrize("doppler", [0.005, 0.03, 0.1])
def test_a_slow_uncalibrated_array_with_long_frames(antennas, snr_db, doppler):
    link = Link(antennas=antennas, subarrays=antennas, symbols=14)
    assert receive(send(link, 150, snr_db=snr_db, doppler=doppler, seed=2)).excess_db(slice(30, None)) < 1


@ARRAYS
def test_a_train_passes_a_mast(antennas, snr_db):
    mast = {"rice_db": 10, "mast_distance": 5, "mast_ahead": 25}
    outcome = receive(send(Link(antennas=antennas), 750, snr_db=snr_db, **mast))
    assert len(outcome.found) == 750 and not outcome.wrong().any()
    assert outcome.excess_db() < 1.2
    assert "differ in gain" not in outcome.warnings


@ARRAYS
@pytest.mark.parametrize("angle", [5, 20])
def test_a_turned_array_is_noticed(antennas, snr_db, angle):
    outcome = receive(send(Link(antennas=antennas), 80, snr_db=snr_db, array_angle=angle))
    assert outcome.excess_db() < 2
    assert "turned" in outcome.warnings
    assert outcome.summary["detector"]["array_angle_deg"] == pytest.approx(angle, abs=2)


@ARRAYS
@pytest.mark.parametrize(
    "spacing, changes, excess_db",
    [(0.45, {"true_spacing": 0.4725}, 1), (0.5, {}, 1), (0.45, {"phase_noise_hz": 10}, 2.5)],
    ids=["spacing stated wrong", "half a wavelength", "phase noise"],
)
@pytest.mark.parametrize("calibrated", [True, False])
def test_it_degrades_gently(antennas, snr_db, spacing, changes, excess_db, calibrated):
    link = Link(antennas=antennas, spacing=spacing, subarrays=1 if calibrated else antennas)
    outcome = receive(send(link, 120, snr_db=snr_db, **changes))
    assert outcome.excess_db() < excess_db
    assert outcome.wrong().mean() < 1e-4


@pytest.mark.parametrize(
    "antennas, doppler, most", [(1, 0, 0.02), (1, 0.05, 0.02), (2, 0.1, 1e-3), (2, 0.4, 5e-3)]
)
def test_one_or_two_antennas(antennas, doppler, most):
    outcome = receive(send(Link(antennas=antennas, modulation="qpsk"), 200, snr_db=25, doppler=doppler))
    assert len(outcome.found) == 200
    assert outcome.wrong().mean() < most


def plain_mrc(emulation):
    """Least squares on the link's taps for each antenna, with the offset known."""
    link, count = emulation.link, emulation.link.subcarriers
    turn = np.exp(-2j * np.pi * emulation.scenario.offset * np.arange(len(emulation.samples)) / count)
    symbols = (emulation.samples * turn[:, None]).reshape(
        -1, link.symbols, link.symbol_samples, link.antennas
    )
    spectra = np.fft.fft(symbols[:, :, link.cyclic_prefix :], axis=2)
    taps = np.exp(-2j * np.pi * np.outer(np.arange(count), np.arange(link.taps)) / count)
    channel = (taps @ np.linalg.pinv(link.grid[0][:, None] * taps) @ spectra[:, 0])[:, None]
    return ((channel.conj() * spectra).sum(axis=3) / (abs(channel) ** 2).sum(axis=3))[:, link.data_mask]


@pytest.mark.parametrize("antennas", [4, 16])
def test_at_rest_any_geometry_is_as_good_as_plain_mrc(antennas):
    odd = {"shuffle": True, "true_spacing": 1.7, "true_subarrays": antennas}
    emulation = send(Link(antennas=antennas), 80, doppler=0, snr_db=15, **odd)
    assert (
        receive(emulation).evm_db() < decibels(np.mean(abs(plain_mrc(emulation) - emulation.sent) ** 2)) + 0.5
    )


@pytest.mark.parametrize("spoil", ["noise", "zeros", "huge", "one channel"])
def test_a_run_of_bad_frames_does_not_poison_the_state(spoil):
    link = Link(antennas=8, subarrays=8)
    emulation = send(link, 260, snr_db=18)
    samples = emulation.samples.copy()
    run = samples[100 * link.frame_samples : 160 * link.frame_samples]
    random = noise(np.random.default_rng(0), *run.shape)
    jammed = np.where(np.arange(8) == 3, 30 * random, run)
    run[:] = {"noise": random, "zeros": 0, "huge": 1e30 * random, "one channel": jammed}[spoil]
    outcome = receive(emulation, start=0, samples=samples, condition=False)
    assert len(outcome.found) == 260 and np.isfinite(outcome.found.cells).all()
    assert (
        outcome.excess_db(slice(190 if spoil == "one channel" else 160, None))
        < outcome.excess_db(slice(100)) + 0.3
        < 1.5
    )


@ARRAYS
@pytest.mark.parametrize(
    "change", [{"mismatch_jumps": (100,)}, {"mismatch_drift": 60}], ids=["jump", "drift"]
)
def test_calibration_follows_the_phases_from_the_first_frame(antennas, snr_db, change):
    outcome = receive(send(Link(antennas=antennas, subarrays=antennas), 300, snr_db=snr_db, **change))
    assert len(outcome.found) == 300 and not outcome.wrong().any()
    assert outcome.excess_db() < 1.2


@pytest.mark.parametrize("fits", [True, False])
def test_a_stale_calibration_is_reported(fits):
    link = Link(antennas=8, subarrays=8)
    emulation = send(link, 80, snr_db=18)
    gains = (emulation if fits else send(link, 1, seed=9)).gains[0]
    outcome = receive(emulation, calibration=Calibration(gains))
    assert outcome.excess_db() < 1.2
    assert ("no longer fits" in outcome.warnings) != fits


@pytest.mark.parametrize("antennas, snr_db, rice_db", [(8, 15, 15), (16, 22, 15), (64, 15, 7)])
@pytest.mark.parametrize("los_angle", [25, 80, 140])
def test_weak_echoes_show_the_speed_of_an_uncalibrated_array(antennas, snr_db, rice_db, los_angle):
    link = Link(antennas=antennas, subarrays=antennas)
    outcome = receive(send(link, 50, snr_db=snr_db, rice_db=rice_db, los_angle=los_angle))
    assert np.median(outcome.found.estimates["doppler"]) == pytest.approx(0.4, abs=0.02)
    assert outcome.excess_db() < 1.3
    assert "turned" not in outcome.warnings


def test_a_doppler_beyond_the_range_is_not_stated():
    outcome = receive(send(Link(antennas=16), 24, snr_db=20, doppler=2))
    assert np.isnan(outcome.found.estimates["doppler"]).all()
    assert "more than the receiver can measure" in outcome.warnings and "turned" not in outcome.warnings


@pytest.mark.parametrize("doppler", [-0.04, 0.04])
def test_one_antenna_claims_no_direction(doppler):
    estimates = receive(
        send(Link(antennas=1, modulation="qpsk"), 60, snr_db=25, doppler=doppler)
    ).found.estimates
    assert np.median(estimates["doppler"]) == pytest.approx(0.04, abs=0.008)
    assert (abs(estimates["doppler"] - doppler) < 3 * estimates["doppler_std"]).all()


def test_frames_that_fit_badly_claim_no_high_snr():
    assert (
        np.nanmedian(receive(send(Link(antennas=2), 24, snr_db=20, doppler=0.8)).found.estimates["snr_db"])
        < 22
    )


@pytest.mark.parametrize("spacing, ends", [(0.45, (1, -1)), (0.5, (1, -1)), (0.5, (1,))])
def test_masts_ahead_and_behind_decode_or_are_named(spacing, ends):
    emulation = send(Link(antennas=8, spacing=spacing), 30, doppler=0.2, snr_db=10, offset=0)
    waveform = emulation.link.format.modulate(emulation.sent).ravel()
    places = spacing * np.arange(8) + 0.2 * np.arange(len(waveform))[:, None] / 64
    direct = sum(np.roll(waveform, 1 - end)[:, None] * np.exp(2j * np.pi * end * places) for end in ends)
    outcome = receive(emulation, samples=(direct + 0.1 * emulation.samples).astype(np.complex64))
    alike = (spacing, len(ends)) == (0.5, 2)
    assert ("ahead and behind" in outcome.warnings) == alike
    assert alike or outcome.evm_db() < -25
