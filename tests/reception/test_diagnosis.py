"""What the diagnosis says of frames with data between their known cells."""

import numpy as np
import pytest
from gnuradio.dopplerbeam import Link, decode
from gnuradio.dopplerbeam.reception.diagnosis import diagnose
from helpers_formats import FORMATS
from helpers_link import noise, send
from scipy.signal import resample


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("doppler", [0, 0.1])
def test_nothing_is_said_of_the_links_own_frames(name, doppler):
    link = Link(antennas=5, radius_m=0.015, **FORMATS[name])
    assert diagnose(link, send(link, 20, doppler=doppler, fractional_delays=True).samples[77:]) == []


@pytest.mark.parametrize(
    "mistake, words",
    [
        (np.conj, "I and Q are swapped"),
        (lambda samples: noise(np.random.default_rng(0), *samples.shape), "looks like noise"),
    ],
)
def test_a_mistake_is_named(mistake, words):
    link = Link(antennas=3, radius_m=0.015, **FORMATS["cycle"])
    sentences = diagnose(link, mistake(send(link, 8, doppler=0.05).samples))
    assert len(sentences) == 1 and words in sentences[0]


def test_a_rate_that_is_a_little_off_is_told_from_longer_prefixes():
    link = Link(antennas=4, unused="-32..-27,27..31")
    stretched = resample(send(link, 40, doppler=0.1).samples, 40 * 328)
    [sentence] = diagnose(link, stretched)
    assert "--resample" in sentence and "1.025 times" in sentence
    [sentence] = diagnose(link, send(link.replace(cyclic_prefix=18), 40, doppler=0.1).samples)
    assert "--resample" not in sentence and "18" in sentence


def test_a_foreign_signal_is_not_taken_for_a_built_in_pilot_of_its_size():
    grid = Link(subcarriers=1024).grid.copy()
    grid[0, 300:] *= 1j ** np.random.default_rng(0).integers(4, size=724)  # The rest alone scores clearly.
    foreign = send(Link(antennas=2, grid=grid, cyclic_prefix=72), 8, doppler=0, snr_db=30).samples
    [sentence] = diagnose(Link(antennas=2), foreign)
    assert "OFDM symbols of 1024 samples" in sentence and "pilot of" not in sentence
    ours = send(Link(antennas=2, subcarriers=1024, cyclic_prefix=72), 8, doppler=0, snr_db=30).samples
    assert "built-in pilot of 1024 subcarriers is there" in diagnose(Link(antennas=2), ours)[0]


def test_the_gain_is_blamed_for_clipping_only_where_frames_show_that_the_type_is_right():
    link = Link(antennas=2)
    frames = send(link, 8, doppler=0, snr_db=30).samples
    for samples, advice in [
        (frames, "lower the radio's gain"),
        (noise(np.random.default_rng(0), *frames.shape), "check the sample format, then"),
    ]:
        parts = samples.astype(np.complex64).view(np.float32)
        warnings = decode(parts.clip(-2 * parts.std(), 2 * parts.std()).view(np.complex64), link).summary[
            "warnings"
        ]
        assert advice in next(text for text in warnings if text.startswith("clipping"))


def test_a_smaller_modulation_is_the_only_cause_that_stays():
    link = Link(antennas=6, subarrays=6, subcarriers=128, symbols=5)
    samples = send(link.replace(modulation="qpsk"), 60, doppler=0.15, snr_db=22).samples
    [warning] = decode(samples, link).summary["warnings"]
    assert "modulation is a smaller one" in warning


def test_too_few_antennas_for_the_speed_do_not_blame_the_modulation():
    link = Link(antennas=2)
    warnings = decode(send(link, 40, doppler=0.8, snr_db=25).samples, link).summary["warnings"]
    assert "so few antennas" in warnings[-1] and "check modulation" not in warnings[-1]
