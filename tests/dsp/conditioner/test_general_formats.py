"""The Conditioner where data lies between the known cells, and on arrays that are no even line."""

import numpy as np
import pytest
from gnuradio.dopplerbeam import Link
from gnuradio.dopplerbeam.dsp.conditioner import Conditioner
from gnuradio.dopplerbeam.support.errors import Notes
from helpers_formats import FORMATS
from helpers_link import decibels, send

WORLDS = {"moving": {"doppler": 0.2}, "at rest": {"doppler": 0, "offset": 0}}
EVERY_FORMAT = pytest.mark.parametrize("name", FORMATS)


def condition(link, samples):
    notes = Notes()
    conditioner = Conditioner(link, notes=notes)
    out = np.concatenate([conditioner.process(samples), conditioner.flush()])
    return out, conditioner.summary(), " ".join(notes.warnings)


@EVERY_FORMAT
@pytest.mark.parametrize("world", WORLDS)
@pytest.mark.parametrize("frames, array", [(3, {"antennas": 4}), (36, {"antennas": 5, "radius_m": 0.015})])
def test_a_sound_stream_is_not_touched(name, world, frames, array):
    link = Link(**array, **FORMATS[name])
    samples = send(link, frames, snr_db=25, fractional_delays=True, **WORLDS[world]).samples[100:]
    out, _, warnings = condition(link, samples)
    assert not warnings
    np.testing.assert_array_equal(out, samples)


@EVERY_FORMAT
@pytest.mark.parametrize("world", WORLDS)
def test_dc_images_and_an_unplugged_channel_are_found(name, world):
    link = Link(antennas=4, **FORMATS[name])
    clean, faulty = (
        send(link, 40, snr_db=25, unplugged=(2,), **WORLDS[world], **faults).samples
        for faults in ({}, {"dc_db": -10, "iq_phase": 10})
    )
    out, summary, warnings = condition(link, faulty)
    assert summary["dead_channels"] == [2] and "DC offset" in warnings and "IQ imbalance" in warnings
    assert decibels(np.mean(abs(out - clean)[:, [0, 1, 3]] ** 2)) < -30  # from -9.7 dB


@EVERY_FORMAT
def test_skew_and_gains_are_measured_in_motion(name):
    link = Link(antennas=4, **FORMATS[name])
    even, uneven = (send(link, 100, doppler=0.15, skew=1.7, gain_spread_db=db) for db in (0, 10))
    _, summary, _ = condition(link, uneven.samples)
    gains_db = decibels(np.mean(abs(uneven.samples) ** 2, axis=0) / np.mean(abs(even.samples) ** 2, axis=0))
    assert np.ptp(summary["skew"] - uneven.skew) < 0.3
    assert np.ptp(summary["scale_db"] + gains_db) < 1.5
