"""Steady tones are taken out, and the lines of a link's own frames are not."""

import numpy as np
import pytest
from gnuradio.dopplerbeam import Link
from helpers_conditioner import condition
from helpers_link import decibels, noise, send, wifi_grid

GUARDED = {"unused": "-32..-27,0,27..31"}


def with_tone(samples, hertz, level_db, drift_hz=0.0):
    """On each channel with a phase of its own. Its frequency rises by `drift_hz` in a second."""
    seconds = np.arange(len(samples))[:, None] / 640e3
    turns = hertz * seconds + drift_hz / 2 * seconds**2 + 0.37 * np.arange(samples.shape[1]) ** 2
    level = np.sqrt(np.mean(abs(samples) ** 2) * 10 ** (level_db / 10))
    return samples + (level * np.exp(2j * np.pi * turns)).astype(np.complex64)


def error_db(out, clean):
    return decibels(np.mean(abs(out - clean) ** 2) / np.mean(abs(clean) ** 2))


@pytest.mark.parametrize("antennas", [1, 8])
@pytest.mark.parametrize(
    "hertz, level_db, drift_hz, most_db",
    [(301.3e3, 20, 0, -45), (-77.7e3, 10, 0, -30), (123e3, -12, 0, -30), (-300e3, 20, 5e3, -40)],
)
def test_a_tone_is_removed_and_listed(antennas, hertz, level_db, drift_hz, most_db):
    link = Link(antennas=antennas, **GUARDED)
    clean = send(link, 67, doppler=0.1, snr_db=30).samples
    out, summary, warnings = condition(link, with_tone(clean, hertz, level_db, drift_hz))
    assert error_db(out, clean) < most_db
    (tone,), (warning,) = summary["tones"], warnings
    assert tone["frequency_hz"] == pytest.approx(hertz, abs=150) and "steady tone" in warning
    assert tone["power_db"] == pytest.approx(level_db, abs=1)


def test_several_tones_are_removed_around_a_gap():
    link = Link(antennas=4, **GUARDED)
    clean = send(link, 40, doppler=0.1, snr_db=30).samples
    samples = with_tone(clean, 300e3, 15) + with_tone(clean, 290e3, 10) + with_tone(clean, 5e4, 0) - 2 * clean
    samples[3000:3400], clean[3000:3400] = np.nan, 0
    out, summary, _ = condition(link, samples)
    assert error_db(out, clean) < -30
    assert [round(tone["frequency_hz"], -3) for tone in summary["tones"]] == [300e3, 290e3, 50e3]


def test_a_tone_that_comes_and_goes_is_followed_however_the_stream_is_cut():
    link = Link(antennas=2, **GUARDED)
    clean = send(link, 900, doppler=0.1).samples
    samples, frame = clean.copy(), link.frame_samples
    samples[100 * frame : 500 * frame] = with_tone(clean, 1e5, -5)[100 * frame : 500 * frame]
    out, cut = (condition(link, samples, piece)[0] for piece in (None, 1013))
    np.testing.assert_array_equal(out, cut)
    assert error_db(out[288 * frame : 480 * frame], clean[288 * frame : 480 * frame]) < -30
    np.testing.assert_array_equal(out[512 * frame :], clean[512 * frame :])


@pytest.mark.parametrize(
    "frame",
    [{}, {"grid": wifi_grid()}, {"grid": abs(wifi_grid())}, {"unused": "-32..9,11..19,21..31", "taps": 1}],
)
@pytest.mark.parametrize("repeated", [False, True])
def test_the_lines_of_repeating_cells_are_no_tones(frame, repeated):
    link = Link(antennas=1, **frame)
    samples = send(link, 1 if repeated else 32, doppler=0, offset=0, snr_db=40).samples
    assert not condition(link, np.tile(samples, (32 if repeated else 1, 1)))[1]["tones"]


@pytest.mark.parametrize("standard", ["802.11a", "lte"])
def test_a_standards_stream_loses_its_tone_and_dc(standard):
    link = Link(antennas=2, standard=standard, sample_rate=1.92e6 if standard == "lte" else 20e6)
    clean = noise(np.random.default_rng(0), 40_000, 2)
    clean[np.arange(len(clean)) % 5000 > 900] *= 0.05
    assert np.array_equal(condition(link, clean)[0], clean)
    out, summary, _ = condition(link, with_tone(clean, 1e5, 5) + 0.3)
    assert error_db(out, clean) < -25 and len(summary["tones"]) == 1


@pytest.mark.parametrize("start", [32_100, 288 * 320 - 100])  # amid an epoch, and just before its end
def test_a_strong_tone_is_removed_from_its_start_however_the_stream_is_cut(start):
    link = Link(antennas=3, **GUARDED)
    clean = send(link, start // 320 + 50, doppler=0.1).samples
    samples = np.concatenate([clean[:start], with_tone(clean, 3e5, 20)[start:]])
    out, cut = (condition(link, samples, piece)[0] for piece in (None, 1013))
    np.testing.assert_array_equal(out, cut)
    np.testing.assert_array_equal(out[:start], clean[:start])
    assert error_db(out[start + 1100 :], clean[start + 1100 :]) < -30
