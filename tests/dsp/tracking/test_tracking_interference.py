"""Interferers, added here by the plain formula and not by the emulator."""

import numpy as np
import pytest
from gnuradio.dopplerbeam import Link
from gnuradio.dopplerbeam.dsp.interference import Whitener, principal_factors
from helpers_frames import CIRCLE, FORMATS
from helpers_link import decibels, noise, receive, send


def jam(emulation, angles, power_db=10, during=slice(None)):
    """The samples with plane waves of noise, through the array's own gains, and the excess over a genie."""
    link, rng = emulation.link, np.random.default_rng(1)
    directions = np.array([np.cos(np.radians(angles)), np.sin(np.radians(angles))])
    vectors = np.exp(2j * np.pi * link.array.positions[:, :2] @ directions) * emulation.gains[0][:, None]
    vectors *= np.sqrt(link.format.power * 10 ** (power_db / 10))
    samples = emulation.samples.copy()
    samples[during] += noise(rng, len(samples[during]), len(angles)) @ vectors.T
    outcome = receive(emulation, start=0, samples=samples, condition=False)
    precision = np.linalg.inv(vectors @ vectors.conj().T + np.diag(emulation.noise_powers))
    channel = emulation.response()[:, link.data_mask]
    snr = (channel.conj() @ precision * channel).real.sum(axis=2)
    return outcome, abs(outcome.errors) ** 2 * snr


@pytest.mark.parametrize(
    "keys, snr_db, angles",
    [
        ({"antennas": 32}, 8, [40, 95, 130]),
        ({"antennas": 8}, 16, [60, 115]),
        ({"antennas": 4, "subarrays": 4}, 22, [70]),
        ({"antennas": 8, "subarrays": 8, **FORMATS["combs"]}, 18, [120]),
        ({**CIRCLE, "modulation": "qpsk"}, 16, [-100]),
    ],
)
def test_interferers_above_the_signal_cost_little_and_are_listed(keys, snr_db, angles):
    outcome, excess = jam(send(Link(**keys), 50, snr_db=snr_db, doppler=0.2), angles)
    assert decibels(excess.mean()) < 1 and outcome.warnings.startswith("interference is suppressed")
    assert np.median(outcome.found.estimates["doppler"]) == pytest.approx(0.2, abs=0.005)
    assert np.median(outcome.found.estimates["snr_db"]) == pytest.approx(snr_db, abs=1.5)
    listed = outcome.summary["interferers"]
    assert [each["power_db"] for each in listed] == pytest.approx([10] * len(angles), abs=1.5)
    if "subarrays" not in keys:
        assert sorted(each["angle_deg"] for each in listed) == pytest.approx(angles, abs=1)


def test_an_interferer_that_comes_and_goes_costs_at_most_the_frame_that_it_enters():
    link = Link(antennas=8, subarrays=8)
    during = slice(40 * link.frame_samples + 150, 60 * link.frame_samples)
    outcome, excess = jam(send(link, 130, snr_db=20, doppler=0.2), [50], during=during)
    assert decibels(excess[41:60].mean()) < 1 and outcome.excess_db(slice(110, None)) < 0.5
    assert len(outcome.found) == 130 and not np.delete(outcome.wrong(), 40, axis=0).any()


def test_a_moving_interferer_is_followed():
    emulation = send(Link(antennas=8), 150, snr_db=18, doppler=0.2, interferers_db=(10,), interferer_turn=60)
    outcome = receive(emulation, start=0, condition=False)
    assert outcome.excess_db(slice(50, None)) < 1 and outcome.wrong().mean() < 1e-3


def test_a_line_of_sight_beside_an_interferer_is_kept():
    outcome, excess = jam(send(Link(antennas=8), 50, snr_db=20, rice_db=20, los_angle=80), [120])
    assert decibels(excess.mean()) < 1 and len(outcome.summary["interferers"]) == 1


@pytest.mark.parametrize(
    "keys, world",
    [
        ({}, {"rice_db": np.inf, "snr_db": 45, "phase_noise_hz": 20}),
        ({"taps": 16}, {"doppler": 1.0, "snr_db": 35, "offset": 0.3, "rice_db": 10, "los_angle": 5}),
        ({}, {"noise_spread_db": 20, "snr_db": 20}),
        (FORMATS["combs"], {"rice_db": 20, "snr_db": 35, "doppler": 0.3, "offset": 0.3, "los_angle": 20}),
    ],
    ids=["noisy line of sight", "fast", "unequal noise", "combs"],
)
def test_the_signal_itself_is_no_interferer(keys, world):
    outcome = receive(send(Link(antennas=8, **keys), 30, **world), start=0, condition=False)
    assert outcome.summary["interferers"] == [] and "interference" not in outcome.warnings


@pytest.mark.parametrize("antennas, snapshots", [(2, 20), (4, 20), (8, 400), (64, 20), (64, 160)])
def test_noise_alone_has_no_factors(antennas, snapshots):
    rng = np.random.default_rng(0)
    for _ in range(100):
        scales = 10 ** rng.uniform(-1, 1, antennas)
        assert principal_factors(noise(rng, snapshots, antennas) * scales)[0].shape == (antennas, 0)


def test_the_whitener_leaves_each_antennas_own_noise():
    rng = np.random.default_rng(0)
    vectors, powers = 30 * noise(rng, 6, 2).astype(complex), rng.uniform(0.5, 2, 6)
    matrix = Whitener.of(vectors, powers)(np.eye(6, dtype=complex)).T
    covariance = matrix @ (vectors @ vectors.conj().T + np.diag(powers)) @ matrix.conj().T
    np.testing.assert_allclose(covariance, np.diag(powers), atol=1e-9)


@pytest.mark.parametrize("antennas, doppler", [(1, 0.01), (8, 0.2), (16, 0.45)])
@pytest.mark.parametrize("kind", ["neighbour", "leak"])
def test_power_on_empty_subcarriers_is_not_noise(antennas, doppler, kind):
    link = Link(antennas=antennas, unused="-32..-21,0,21..31", modulation="qpsk")
    leak = {"leak_db": -15} if kind == "leak" else {}
    emulation = send(link, 50, snr_db=20, doppler=doppler, offset=0.2, **leak)
    samples = emulation.samples
    if kind == "neighbour":
        spectrum = np.fft.fft(noise(np.random.default_rng(0), *samples.shape), axis=0)
        beside = abs(np.fft.fftfreq(len(samples)))[:, None] > 27 / 64
        # It has 8 times the noise's power. Its sidelobes in the band are noise indeed, of about 1 dB.
        samples = samples + 0.55 * np.fft.ifft(spectrum * beside, axis=0).astype(np.complex64)
    outcome = receive(emulation, start=0, samples=samples, condition=False)
    sound = receive(send(link, 50, snr_db=20, doppler=doppler, offset=0.2), start=0, condition=False)
    assert outcome.summary["medians"]["snr_db"] == pytest.approx(sound.summary["medians"]["snr_db"], abs=2)
    assert outcome.wrong().mean() < 0.02 / antennas**2 and "interference" not in outcome.warnings
