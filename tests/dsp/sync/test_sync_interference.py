"""Frame search under senders that are stronger than the link."""

import numpy as np
import pytest
from gnuradio.dopplerbeam import Link
from helpers_link import noise
from helpers_sync import FORMATS, find, matched, stream

LINKS = {"built-in": Link(antennas=4), "lte": FORMATS["lte"], "scattered": FORMATS["scattered"]}


def jammed(samples, senders, first=0, last=None):
    """With white plane waves, each 10 dB over the samples and turning by a twentieth of a beam meanwhile."""
    rng, (count, antennas) = np.random.default_rng(1), samples.shape
    level, result = np.sqrt(10 * np.mean(abs(samples) ** 2)), samples.copy()
    for cosine in (0.3, -0.55, 0.8)[:senders]:
        cosines = cosine + np.linspace(0, 0.1 / antennas, count)
        wave = level * noise(rng, count, 1) * np.exp(1j * np.pi * np.outer(cosines, np.arange(antennas)))
        result[first:last] += wave[first:last]
    return result


@pytest.mark.parametrize("name", LINKS)
@pytest.mark.parametrize(
    "antennas, senders, gaps, start", [(4, 1, 0, None), (8, 2, 300, None), (64, 3, 0, None), (8, 1, 0, 0)]
)
def test_every_frame_is_found(name, antennas, senders, gaps, start):
    link = LINKS[name].replace(antennas=antennas)
    samples, starts, indices = stream(link, 8, first=3, gaps=gaps, doppler=0.2, offset=-2.2)
    origin, _, summary = find(link, jammed(samples, senders), start=start)
    assert matched(origin, starts, link.taps // 2 + 1) == 8 and not summary["lost_frames"]
    np.testing.assert_array_equal(origin["index"], indices)
    assert origin["coarse_offset"] == pytest.approx(-2.2, abs=0.35)


def test_a_sender_comes_and_goes_wherever_the_stream_is_cut():
    link, rng = LINKS["built-in"], np.random.default_rng(0)
    samples, starts, _ = stream(link, 60)
    samples = jammed(samples, 1, 3100, 14_000)
    whole, cut = (find(link, samples, cuts=cuts) for cuts in ((), rng.integers(len(samples), size=60)))
    assert matched(whole[0], starts, 3) == 60 and whole[0].tobytes() == cut[0].tobytes()


def test_senders_alone_give_no_frames():
    for link in LINKS.values():
        assert not len(find(link, jammed(noise(np.random.default_rng(0), 20_000, 4), 1))[0])
