"""Frames and arrays unlike the built-in ones, through a channel that is not the emulator's."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.dopplerbeam import Link, decode
from gnuradio.dopplerbeam.dsp.frames import Priors, back_to_back, remove_prefixes
from gnuradio.dopplerbeam.dsp.tracking import TrackingDetector
from helpers_frames import CIRCLE, FORMATS, GAPPED, PANEL, send_apart
from helpers_link import decibels, receive, send


def run(link, frames=40, **channel):
    """What `decode` gives, its EVM, and its error power over that of a receiver that knows the channel."""
    samples, sent, snr = send_apart(link, frames, **channel)
    decoded = decode(samples, link)
    assert len(decoded.symbols) == frames
    errors = abs(decoded.symbols - sent) ** 2
    return decoded, decibels(errors.mean()), decibels(np.mean(errors * snr))


@pytest.mark.parametrize("name", FORMATS)
def test_any_format_on_an_uncalibrated_array(name):
    link = Link(antennas=6, subarrays=6, **FORMATS[name])
    doppler = -0.2
    decoded, _, excess_db = run(link, doppler=doppler, snr_db=24, offset=0.25, first=3)
    assert excess_db < 1 and not decoded.summary["warnings"]
    assert np.median(decoded.frames["doppler"]) == pytest.approx(doppler, rel=0.02)


def test_combs_with_three_modulations_reach_27_db():
    assert run(Link(antennas=8, **FORMATS["combs"]), doppler=0.2, snr_db=20)[1] < -27


def test_a_bpsk_header_does_not_turn_the_payload():
    emulation = send(Link(antennas=8, **FORMATS["header"]), 40, doppler=0.2, snr_db=25)
    products = (receive(emulation).found.cells * emulation.sent.conj()).reshape(40, 3, -1).sum(axis=2)
    assert abs(np.angle(products, deg=True)).max() < 1


@pytest.mark.parametrize("doppler, elevation", [(0.2, 0), (-0.2, 15)])
@pytest.mark.parametrize("keys", [CIRCLE, GAPPED, PANEL], ids=["circle", "gaps", "panel"])
def test_any_uncalibrated_array_gives_the_signed_speed(keys, doppler, elevation):
    link = Link(**keys, subarrays=Link(**keys).antennas)
    decoded, _, excess_db = run(link, doppler=doppler, snr_db=20, elevation=elevation)
    assert excess_db < 1 and not decoded.summary["warnings"]
    assert np.median(decoded.frames["doppler"]) == pytest.approx(doppler, rel=0.02)


@pytest.mark.parametrize("heading", [-30, 15])
def test_a_turned_circle_has_a_signed_heading(heading):
    decoded, _, excess_db = run(Link(**CIRCLE, subarrays=5), doppler=0.2, snr_db=22, heading=heading)
    assert decoded.summary["detector"]["array_angle_deg"] == pytest.approx(heading, abs=3)
    assert excess_db < 1 and "turned" in decoded.summary["warnings"][0]


def test_at_rest_a_stated_circle_may_be_anything():
    samples, sent, snr = send_apart(Link(antennas=5, subarrays=5, spacing=1.3), 30, doppler=0, snr_db=18)
    errors = abs(decode(samples, Link(**CIRCLE)).symbols - sent) ** 2
    assert decibels(np.mean(errors * snr)) < 0.7


def test_nr_slots_entered_in_mid_cycle(captures):
    folder = captures / "nr-slots"
    link = Link.load(folder / "link.toml", antennas=4, subarrays=4)
    waveform, sent = np.fromfile(folder / "waveform.sigmf-data", np.complex64), np.load(folder / "sent.npy")
    rng, entry = np.random.default_rng(0), 7 * link.frame_samples + 1234
    signal = np.tile(waveform / np.sqrt(np.mean(abs(waveform) ** 2)), 2)[entry:]
    time, samples = np.arange(len(signal))[:, None] / link.subcarriers, 0
    for delay in (0, 3, 5, 9):
        cosines = np.cos(rng.uniform(0, 2 * np.pi, 12))
        phases = np.exp(2j * np.pi * (0.45 * np.outer(cosines, np.arange(4)) + rng.random((12, 1))))
        fading = np.exp(2j * np.pi * (0.1 * cosines + 0.03) * time) @ phases / np.sqrt(48)
        samples = samples + np.roll(signal, delay)[:, None] * fading
    noise = rng.normal(0, np.sqrt(0.005), (*samples.shape, 2)) @ [1, 1j]
    decoded = decode((samples + noise) * np.exp(2j * np.pi * rng.random(4)), link)
    assert decoded.frames["index"].tolist() == [n % 20 for n in range(8, 40)]
    assert decibels(np.mean(abs(decoded.symbols - sent[decoded.frames["index"]]) ** 2)) < -25
    assert not decoded.summary["warnings"]


def test_priors_mend_frames_whose_own_decisions_fail():
    link = Link(antennas=2, modulation="64qam")
    emulation = send(link, 40, doppler=0.15, snr_db=24)
    frames = remove_prefixes(back_to_back(link, emulation.samples))
    told = replace(frames, priors=Priors(emulation.sent, np.zeros(emulation.sent.shape, np.float32)))
    alone, helped = (
        decibels(np.mean(abs(cells - emulation.sent) ** 2 * emulation.bound_snr()))
        for cells in (
            TrackingDetector(link).process(replace(each, pause=True)).cells for each in (frames, told)
        )
    )
    # Each cell is left out of its own estimate, so its prior cannot carry it past the genie.
    assert -0.3 < helped < 1 < alone - 1


def test_a_long_channel_is_tracked_band_by_band():
    link = Link(
        antennas=4, subcarriers=1024, cyclic_prefix=256, taps=200, symbols=3, unused="-512..-470,470..511"
    )
    outcome = receive(send(link, 6, doppler=0.1, snr_db=22), start=0)
    assert outcome.excess_db() < 1.5 and outcome.wrong().mean() < 1e-3


@pytest.mark.parametrize("doppler", [0.01, -0.015])
@pytest.mark.parametrize("keys", [{"antennas": 4}, {"antennas": 8}, CIRCLE], ids=["4", "8", "circle"])
def test_a_creeping_uncalibrated_array_gives_the_signed_speed_at_once(keys, doppler):
    link = Link(**keys, subarrays=Link(**keys).antennas)
    decoded, _, excess_db = run(link, doppler=doppler, snr_db=22)
    assert excess_db < 0.5 and not decoded.summary["warnings"]
    assert np.median(decoded.frames["doppler"]) == pytest.approx(doppler, rel=0.2)


@pytest.mark.parametrize("spoil", [np.conj, lambda channel: np.roll(channel, 300)], ids=["mirrored", "late"])
def test_a_channel_that_goes_bad_in_mid_stream_is_named_and_does_no_harm(spoil):
    link = Link(antennas=6, subarrays=6, subcarriers=128, symbols=5, unused="-64..-51,0,51..63")
    samples, sent, _ = send_apart(link, 200, doppler=0.15, snr_db=22)
    samples[60 * link.frame_samples :, 4] = spoil(samples[:, 4])[60 * link.frame_samples :]
    decoded = decode(samples, link)
    assert np.mean(abs(decoded.symbols - sent) ** 2, axis=1)[62:].max() < 0.02
    (warning,) = decoded.summary["warnings"]
    assert warning.startswith("channel 4 shows little of the signal")
