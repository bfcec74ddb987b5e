"""The tracking detector on reference signals alone, through a channel of the tests' own."""

import numpy as np
import pytest
from gnuradio.dopplerbeam.waveforms.lte.cell import Cell
from helpers_lte import CIRCLE, ECHOES, RATE, ROUND, Run, air, noise, sent, unknown_gains

CELL = Cell(301)


def moving(doppler_hz, antennas=4, snr_db=15, subframes=80, cell=CELL, mcs=14, **more):
    ports, blocks = sent(cell, subframes, 0, mcs)
    return air(ports, RATE, antennas, snr_db, 23e3, 0, doppler_hz, ECHOES, **more), blocks


def assert_most_arrive(run, blocks):
    assert run.blocks.items() <= blocks.items() and len(run.blocks) >= 0.95 * len(blocks)


def assert_reads(run, doppler_hz):
    errors = np.abs(run["doppler_hz"] - doppler_hz)[40:]
    assert errors.max() < 0.05 * abs(doppler_hz) + 15 and (errors < 3 * run["doppler_std_hz"][40:]).all()


@pytest.mark.parametrize(
    ("ports", "mcs", "antennas", "doppler_hz", "snr_db"),
    [
        (1, 14, 4, 1944, 15),
        (1, 14, 2, -1340, 20),
        (1, 14, 8, 4000, 15),
        (1, 22, 4, 1340, 20),
        (2, 14, 4, -1944, 18),
        (4, 12, 4, 1944, 18),
    ],
)
def test_an_uncalibrated_array_delivers_at_speed(ports, mcs, antennas, doppler_hz, snr_db):
    stream, blocks = moving(doppler_hz, antennas, snr_db, 60, Cell(301, 6, ports), mcs)
    run = Run(stream)
    assert_most_arrive(run, blocks)
    assert_reads(run, doppler_hz)
    assert not run.warnings
    estimate = run.detector.gain_estimate()
    errors = estimate.gains / unknown_gains(antennas)
    errors /= errors.mean()
    assert estimate.identifiable and np.abs(np.abs(errors) - 1).max() < 0.05
    assert (np.abs(np.angle(errors)) < 3 * estimate.phase_std).all() and estimate.phase_std.max() < 0.35


def test_the_conventional_receiver_does_not():
    stream, blocks = moving(1944, subframes=30)
    assert len(Run(stream, method="conventional").blocks) < len(blocks) / 2


@pytest.mark.parametrize("doppler_hz", [100, -100])
def test_a_slow_circle_finds_its_speed_and_its_sign(doppler_hz):
    stream, blocks = moving(doppler_hz, 5, 12, cell=Cell(301, 6, 2), places=ROUND)
    run = Run(stream, **CIRCLE)
    assert_most_arrive(run, blocks)
    assert_reads(run, doppler_hz)


def test_at_rest_it_reads_zero_and_claims_no_calibration():
    run = Run(moving(0, subframes=40)[0])
    assert not run["doppler_hz"].any() and run["doppler_std_hz"].max() < 30
    assert not run.detector.gain_estimate().identifiable and not run.warnings


def test_one_antenna_gives_the_size_of_its_doppler_but_no_sign():
    run = Run(moving(-500, 1, 20)[0])
    assert not run["doppler_hz"].any() and run["doppler_std_hz"][-1] == pytest.approx(500, rel=0.1)


def test_a_line_of_sight_does_not_slow_the_reading():
    ports, blocks = sent(CELL, 80)
    places = 1944 * np.arange(len(ports))[:, None] / RATE + 0.45 * np.arange(4)
    sight = ports / ports.std() * np.exp(0.4j * np.pi * places) * unknown_gains(4)
    stream = 0.3 * air(ports, RATE, 4, None, 0, 0, 1944, ECHOES) + sight + 0.18 * noise(sight.shape)
    run = Run(stream.astype(np.complex64), gains=unknown_gains(4))
    assert run.blocks == blocks and not run.warnings
    assert_reads(run, 1944)


def test_channels_out_of_order_are_named_and_tracked_apart():
    stream, blocks = moving(1000)
    run = Run(stream[:, [2, 0, 3, 1]])
    assert_most_arrive(run, blocks)
    assert not run["doppler_hz"].any()
    assert ["order of the channels" in each for each in run.warnings] == [True]


def test_a_stale_calibration_is_named_and_a_jump_of_phases_is_followed():
    stream, blocks = moving(1944, subframes=130)
    stream[60 * 1920 :] *= np.exp(2j * np.arange(4) ** 2).astype(np.complex64)
    run = Run(stream, gains=unknown_gains(4))
    assert {n: data for n, data in blocks.items() if not 40 <= n < 80}.items() <= run.blocks.items()
    assert run["doppler_hz"][-1] == pytest.approx(1944, rel=0.02)
    assert ["no longer fits" in each for each in run.warnings] == [True]


def test_the_calibration_outlasts_a_stop():
    ports, gains = sent(CELL, 160)[0], unknown_gains(4)
    drive, stop = (
        air(part, RATE, 4, 15, 0, 0, doppler_hz, ECHOES)
        for part, doppler_hz in zip(np.split(ports, 2), (1000, 0), strict=True)
    )
    run = Run(np.concatenate([drive, stop]))
    estimate = run.detector.gain_estimate()
    assert run["doppler_hz"][-1] == 0 and estimate.identifiable
    assert np.abs(estimate.gains / gains / np.mean(estimate.gains / gains) - 1).max() < 0.15


def test_two_masts_without_echoes_claim_no_speed():
    ports, blocks = sent(CELL, 80)
    places = 872 * np.arange(len(ports))[:, None] / RATE + 0.45 * np.arange(4)
    masts = np.exp(1.9j * np.pi * places) * ports + np.exp(-2j * np.pi * places) * np.roll(ports, 3) / 2
    stream = (masts / masts.std() + 0.18 * noise(masts.shape)) * unknown_gains(4)
    run = Run(stream.astype(np.complex64))
    assert run.blocks == blocks and (np.abs(run["doppler_hz"] - 872) < run["doppler_std_hz"]).all()
    assert ["a direction or two" in each for each in run.warnings] == [True]
