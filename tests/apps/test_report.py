"""What the report measures and draws."""

import re
from itertools import pairwise

import numpy as np
import pytest
from gnuradio import dopplerbeam
from gnuradio.dopplerbeam.apps.digest import Digest
from gnuradio.dopplerbeam.apps.numbers import with_uncertainty
from gnuradio.dopplerbeam.apps.report.svg import Plot
from gnuradio.dopplerbeam.reception.receiver import Receiver


def test_the_digest_covers_the_whole_run_and_finds_a_tone_and_its_subcarrier():
    link, rng = dopplerbeam.Link(antennas=8, modulation="qpsk"), np.random.default_rng(0)
    signal = link.format.modulate(link.format.mapping.random(200, rng)).ravel()
    cosine = np.repeat(np.cos(np.radians([50, 120])), len(signal) // 2)
    tone = 0.04 * np.exp(2j * np.pi * (10 / 64 * np.arange(len(signal)) + rng.random(800).repeat(80)))
    samples = (signal + tone)[:, None] * np.exp(2j * np.pi * link.spacing * np.outer(cosine, np.arange(8)))
    samples = (samples + 0.01 * rng.standard_normal((len(signal), 16)).view(complex)).astype(np.complex64)
    digest = Digest(link)
    receiver = Receiver(link, "no-cobp", 0, condition=False, observe=digest.observe)
    loud = np.exp(-2j * np.pi * 0.25 * np.arange(len(signal)))[:, None].astype(np.complex64)
    for piece, more in zip(np.array_split(samples, 150), np.array_split(loud, 150), strict=True):
        digest.add_samples(piece + more)
        receiver.process(piece)
    assert digest.angle_power()[[50, 120]] == pytest.approx(0.5, abs=0.08)
    assert digest.error_by_subcarrier().argmax() - 32 == 10
    assert digest.spectrum().argmax() / 512 - 0.5 == -0.25


def test_an_uncertainty_never_reads_as_zero():
    assert with_uncertainty({"offset_hz": 78.2, "offset_hz_std": 90.3}, "offset_hz", 0) == "78 ± 91"
    assert with_uncertainty({"offset": -1e-5, "offset_std": 1e-5}, "offset", 3) == "0.000 ± 0.001"
    assert with_uncertainty({"offset": 0.5}, "offset", 1) == "0.5"


@pytest.mark.parametrize("span", [(0, 1), (-0.30012, -0.30001), (-12_345_678, -12_345_600)])
def test_labels_keep_clear_of_ticks(span):
    drawn, digit = Plot(span, span, "x", "y").svg("title"), 7.7  # pixels, in DejaVu Sans
    label = float(re.search(r"translate\((\S+) ", drawn)[1])
    assert all(-8 - digit * len(tick) > label + 3 for tick in re.findall(r'class="end"[^>]*>([^<]*)', drawn))
    along = [
        (float(x), digit * len(tick) / 2) for x, tick in re.findall(r'"middle" x="(\S+)"[^>]*>([^<]*)', drawn)
    ]
    assert len(along) >= 2 and all(a + half < b - other for (a, half), (b, other) in pairwise(along))
