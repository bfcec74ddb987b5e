"""What the diagnosis says of frames with data between their known cells."""

import numpy as np
import pytest
from gnuradio.dopplerbeam import Link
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
