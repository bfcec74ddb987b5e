"""Interferers that an uncalibrated array nulls, from the cell search on."""

from functools import cache

import numpy as np
import pytest
from gnuradio.dopplerbeam.model.constellation import constellation
from gnuradio.dopplerbeam.waveforms.lte.cell import Cell
from helpers_lte import ECHOES, RATE, Run, air, noise, sent, unknown_gains

ANGLES = (60, 130)
CELL = Cell(301)


@cache
def signal(antennas, doppler_hz, subframes, cell=CELL):
    ports, blocks = sent(cell, subframes)
    return air(ports, RATE, antennas, 20, 23e3, 0, doppler_hz, ECHOES), blocks


def wave(shape, power_db, degrees, seed=50):
    """White noise from `degrees`, which may be (samples, 1)."""
    steering = np.exp(0.9j * np.pi * np.cos(np.radians(degrees)) * np.arange(shape[1])) * unknown_gains(
        shape[1]
    )
    return (noise((shape[0], 1), seed) * 10 ** (power_db / 20) * steering).astype(np.complex64)


def sinr_db(run):
    """Of the data cells, each weighted as the decoder weighs it."""
    attempts = [each.attempt for delivery in run.deliveries for each in delivery.decoded if each.attempt]
    cells, variances = (np.concatenate([each[part] for each in attempts]) for part in (2, 3))
    errors = np.abs(cells - constellation("16qam").nearest(cells)) ** 2
    return -10 * np.log10(np.average(errors, weights=1 / variances))


@pytest.mark.parametrize(
    ("antennas", "doppler_hz", "powers_db"), [(4, 872, [10]), (4, 872, [30]), (8, -1944, [10, 10])]
)
def test_each_interferer_costs_about_one_antenna(antennas, doppler_hz, powers_db):
    """The table of docs/lte.md."""
    clean, blocks = signal(antennas, doppler_hz, 80)
    run = Run(clean + sum(wave(clean.shape, db, ANGLES[n], 50 + n) for n, db in enumerate(powers_db)))
    alone, fewer = Run(clean), Run(clean[:, : -len(powers_db)])
    print(
        f"{len(run.blocks)} blocks at {sinr_db(run):.1f} dB; {sinr_db(alone):.1f} and {sinr_db(fewer):.1f} dB"
    )
    assert run.blocks == blocks and sinr_db(run) > sinr_db(fewer) - 1.5
    assert run["doppler_hz"][-1] == pytest.approx(doppler_hz, rel=0.02)
    listed = sorted(run.detector.summary()["interferers"], key=lambda each: each["angle_deg"])
    assert [each["power_db"] for each in listed] == pytest.approx(powers_db, abs=1.5)
    assert [each["angle_deg"] for each in listed] == pytest.approx(ANGLES[: len(powers_db)], abs=3)
    assert ["interference is suppressed" in each for each in run.warnings] == [True]
    assert not alone.detector.summary()["interferers"] and not alone.warnings


def test_one_that_starts_moves_and_stops_costs_no_block():
    clean, blocks = signal(4, 872, 400)
    added = wave(clean.shape, 15, np.linspace(50, 58, len(clean))[:, None])
    added[: 163 * 1920] = added[330 * 1920 :] = 0
    run = Run(clean + added)
    assert run.blocks == blocks and not run.counts["losses"]


def test_at_rest_it_is_nulled_but_has_no_angle():
    clean, blocks = signal(4, 0, 40, Cell(152, 6, 2))
    run = Run(clean + wave(clean.shape, 10, 60))
    assert run.blocks == blocks and not run["doppler_hz"].any()
    assert [each["angle_deg"] for each in run.detector.summary()["interferers"]] == [None]


def test_two_antennas_that_null_one_claim_no_sign():
    clean, blocks = signal(2, 300, 80)
    run = Run(clean + wave(clean.shape, 10, 60))
    assert run.blocks == blocks and not run["doppler_hz"].any()


@pytest.mark.parametrize("doppler_hz", [0, 4000])
def test_a_strong_line_of_sight_with_a_poor_sender_is_not_nulled(doppler_hz):
    ports, blocks = sent(CELL, 80)
    places = doppler_hz * np.arange(len(ports))[:, None] / RATE + 0.45 * np.arange(4)
    sight = (
        (ports / ports.std() + 0.1 * noise(ports.shape, 3)) * np.exp(2j * np.pi * places) * unknown_gains(4)
    )
    stream = 0.1 * air(ports, RATE, 4, None, 0, 0, doppler_hz, ECHOES) + sight + 0.01 * noise(sight.shape)
    run = Run(stream.astype(np.complex64))
    assert run.blocks == blocks and not run.detector.summary()["interferers"]
