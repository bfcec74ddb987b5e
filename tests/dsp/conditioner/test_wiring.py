"""Channels that are late, mirrored, copied or filled are named, and mended or left out."""

import numpy as np
import pytest
from gnuradio.dopplerbeam import Link
from helpers_conditioner import condition
from helpers_formats import FORMATS
from helpers_link import send

LINK = Link(antennas=4, subarrays=4)
WORLD = {"doppler": 0.3, "snr_db": 20}
FAULTS = {
    "late by whole frames": ({"late": 2, "late_samples": 960}, "channel 2 is 960 samples late"),
    "late by a symbol's body": ({"late": 1, "late_samples": 64}, "channel 1 is 64 samples late"),
    "late by a little": ({"late": 0, "late_samples": 7}, "channel 0 is 7 samples late"),
    "early": ({"late": (0, 1, 3), "late_samples": 45}, "channel 2 is 45 samples early"),
    "most mirrored": ({"mirrored": (0, 1, 2)}, "mirrored on channels 0, 1, 2"),
    "late Q": ({"late_q": 3}, "out of step on channel 3"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_miswired_channel_is_restored_exactly(name):
    keys, words = FAULTS[name]
    clean = send(LINK, 45, **WORLD).samples
    out, _, warnings = condition(LINK, send(LINK, 45, **WORLD, **keys).samples, piece=777)
    assert len(out) == len(clean) and len(warnings) == 1 and words in warnings[0]
    first = 45 * (name == "early")
    np.testing.assert_array_equal(out[first : first + 13_000], clean[:13_000])


def test_a_mirrored_channel_is_found_under_an_interferer():
    samples = send(LINK, 40, interferers_db=10, mirrored=2, **WORLD).samples
    assert condition(LINK, samples)[1]["mirrored_channels"] == [2]


@pytest.mark.parametrize("name", FORMATS)
def test_a_channel_that_is_late_and_mirrored_is_found_in_any_format(name):
    link = Link(antennas=3, **FORMATS[name])
    _, summary, _ = condition(link, send(link, 20, doppler=0.1, late=1, late_samples=333, mirrored=1).samples)
    assert summary["mirrored_channels"] == [1] and summary["lag"] == pytest.approx([0, 333, 0], abs=1)


def test_every_channel_may_have_its_own_lag():
    link, lags = Link(antennas=5), [0, 2100, 50, 731, 3000]
    clean = send(link, 50, **WORLD).samples
    samples = np.stack([clean[3000 - lag :][:12_000, channel] for channel, lag in enumerate(lags)], axis=1)
    assert condition(link, samples)[1]["lag"] == lags


@pytest.mark.parametrize("fault, key", [("copy", "copied_channels"), ("far too late", "foreign_channels")])
def test_what_cannot_be_mended_is_left_out(fault, key):
    clean = send(LINK, 140, **WORLD).samples
    samples = clean[:12_800].copy()
    samples[:, 1] = 0.5j * samples[:, 0] if fault == "copy" else clean[32_000:, 1]
    out, summary, warnings = condition(LINK, samples)
    assert summary[key] == [1] and not out[:, 1].any() and len(warnings) == 1 and fault in warnings[0]


@pytest.mark.parametrize("piece", [None, 7, 3005])
def test_a_fill_value_is_neither_clipping_nor_dc(piece):
    samples = send(LINK, 12, scale=0.1, **WORLD).samples
    expected = samples.copy()
    samples[3000:3500], expected[3000:3500] = -1 - 1j, 0
    out, summary, warnings = condition(LINK, samples, piece)
    assert summary["filled"] == 500 and len(warnings) == 1 and "missing samples" in warnings[0]
    np.testing.assert_array_equal(out, expected)


@pytest.mark.parametrize("antennas", [2, 8, 64])
@pytest.mark.parametrize("doppler", [0, 0.2])
@pytest.mark.parametrize(
    "world", [{"interferers_db": 10}, {"gain_steps": 3200, "gain_steps_db": -40, "gain_steps_apart": True}]
)
def test_interferers_and_gain_steps_are_taken_for_no_other_fault(antennas, doppler, world):
    link = Link(antennas=antennas, subarrays=antennas)
    assert not condition(link, send(link, 30, doppler=doppler, **world).samples)[2]


@pytest.mark.parametrize("seed", [3, 6, 12])
def test_lone_frames_show_neither_skew_nor_tones(seed):
    world = {"doppler": 0.4, "offset": 0, "snr_db": 22 + seed, "gap_spread": 40_000, "lead_in": 20_000}
    samples = send(LINK, 8, seed=seed, **world).samples
    out, _, warnings = condition(LINK, samples)
    assert not warnings and np.array_equal(out, samples)


@pytest.mark.parametrize("fault", ["none", "late", "mirrored"])
def test_without_pilots_the_majority_of_channels_is_taken_for_sound(fault):
    clean = send(Link(antennas=4), 30, doppler=0.05).samples
    samples = clean.copy()
    samples[:, 0] = {"none": clean, "late": np.roll(clean, 500, axis=0), "mirrored": clean.conj()}[fault][
        :, 0
    ]
    out, summary, warnings = condition(Link(antennas=4, standard="802.11a"), samples)
    assert [fault in warning for warning in warnings] == [True] * (fault != "none")
    assert summary["lag"] == pytest.approx([500 * (fault == "late"), 0, 0, 0], abs=2)
    np.testing.assert_array_equal(out[:, fault == "late" :], clean[:, fault == "late" :])
