from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from gnuradio.dopplerbeam import InputError, Link
from gnuradio.dopplerbeam._native import resampler as kernels
from gnuradio.dopplerbeam.dsp.resampler import Resampler
from gnuradio.dopplerbeam.support.errors import Notes
from gnuradio.dopplerbeam.support.tags import Tag
from helpers_captures import signal

RATE = 1e6


def convert(resampler, samples, tags=(), cuts=()):
    edges = [0, *cuts, len(samples)]
    pieces = [
        resampler.process(samples[start:stop], [tag for tag in tags if start <= tag.sample < stop])
        for start, stop in pairwise(edges)
    ] + [resampler.flush()]
    return np.concatenate([out for out, _ in pieces]), [tag for _, new in pieces for tag in new]


def tones(seconds, hertz):
    """A tone a channel."""
    return np.exp(2j * np.pi * np.outer(seconds, hertz)).astype(np.complex64)


@pytest.mark.parametrize("channels", [1, 5, 6, 13, 40])
@pytest.mark.parametrize(
    ("step", "unit", "phases"),
    [(5, 4, 4), (3, 7, 7), (128, 125, 125), (31, 1, 1), (1009, 3001, 7), (90_001, 7001, 1)],
)
def test_the_kernel_is_its_plain_sum(instruction_set, channels, step, unit, phases):
    rng, first, count = np.random.default_rng(0), 2 * unit + 3, 301
    weights = rng.normal(size=(phases + 1, 24)).astype(np.float32)
    whole, rest = np.divmod(first + step * np.arange(count), unit)
    window, phasors = signal(whole[-1] + 24, channels), signal(whole[-1] + 24, 1, 1)[:, 0].copy()
    row, share = np.divmod(rest * phases / unit, 1)
    blended = (1 - share[:, None]) * weights[row.astype(int)] + share[:, None] * weights[row.astype(int) + 1]
    expected = np.einsum("ki,kic->kc", blended, (window * phasors[:, None])[whole[:, None] + np.arange(24)])
    out = np.empty((count, channels), np.complex64)
    kernels.resample(window, phasors, weights, first, step, unit, out)
    np.testing.assert_allclose(out, expected, atol=2e-6)
    with pytest.raises(ValueError, match="too short"):
        kernels.resample(window[:-1], None, weights, first, step, unit, out)


@pytest.mark.parametrize(
    ("rate", "shift"),
    [(1.25e6, 0), (1.024e6, 0), (np.pi * 1e6, 712_345.6), (20e6, -8e6), (1e6, 3e4), (0.7e6, 0)],
)
def test_tones_in_the_band_come_out_as_if_sampled_at_the_new_rate(rate, shift):
    hertz = np.linspace(-0.45, 0.45, 7) * min(rate, RATE)
    samples = tones(np.arange(int(rate / 200)) / rate, hertz - shift)
    resampler = Resampler(7, RATE, 1e9, capture_rate=rate, capture_carrier=1e9 + shift)
    out, _ = convert(resampler, samples)
    assert len(out) == np.ceil(len(samples) * RATE / rate)
    most = 2 * 10 ** (-70 / 20) + 10 ** (-82 / 20)  # the ripple, an image, and the blending of phases
    assert abs(out - tones(np.arange(len(out)) / RATE, hertz))[50:-50].max() < most
    np.testing.assert_allclose(resampler.capture_samples(np.array([0, 10.5])), [0, 10.5 * rate / RATE])


@pytest.mark.parametrize("rate", [2.5e6, np.pi * 1e6])
def test_what_would_alias_into_the_band_is_stopped(rate):
    hertz = np.linspace(0.55 * RATE, rate / 2, 40)
    out, _ = convert(Resampler(40, RATE, capture_rate=rate), tones(np.arange(2000) / rate, hertz))
    assert abs(out[50:-50]).max() < 10 ** (-68 / 20)


@pytest.mark.parametrize(("unused", "cost_db"), [("-32..-27,27..31", 0.01), ((), 0.1)])
def test_the_used_subcarriers_gain_little_noise(unused, cost_db):
    """An impulse at each of the ratio's five phases stands for white noise."""
    link, impulses = Link(antennas=5, unused=unused, sample_rate=RATE), np.zeros((1280, 5), np.complex64)
    impulses[640 + np.arange(5), np.arange(5)] = 1
    out, _ = convert(Resampler.for_link(link, capture_rate=1.25e6), impulses)
    power = (abs(np.fft.fft(out, axis=0)) ** 2).mean(axis=1) * 1.25**2
    used = link.format.used[np.round(np.arange(1024) / 16).astype(int) % 64]
    assert power[used].min() > 0.999 and 10 * np.log10(power[used].mean()) < cost_db


@pytest.mark.parametrize("rate", [1.25e6, 0.3e6, 1e6, np.e * 1e6])
def test_cuts_change_no_bit_and_no_tag(rate):
    samples = signal(9000, 3)
    samples[4000, 1] = np.inf
    tags = [Tag(0, "rx_time", (5, 0.0)), Tag(0, "rx_rate", rate), Tag(0, "rx_freq", 1e9 + 777.7)]
    tags += [Tag(1001, "mark", 1), Tag(6003, "rx_time", (6, 0.25)), Tag(7000, "rx_freq", 1e9)]
    whole, whole_tags = convert(Resampler(3, RATE, 1e9), samples, tags)
    cuts = sorted([*np.random.default_rng(1).integers(0, 9000, 60), 1, 2, 2, 6003, 6004])
    out, out_tags = convert(Resampler(3, RATE, 1e9), samples, tags, cuts)
    assert np.array_equal(out, whole, equal_nan=True) and out_tags == whole_tags
    assert Tag(int(np.ceil(1001 * RATE / rate)), "mark", 1) in out_tags
    assert {tag[1:] for tag in out_tags if tag.key[3:] in ("rate", "freq")} == {
        ("rx_rate", RATE),
        ("rx_freq", 1e9),
    }


def test_outputs_keep_their_times_across_a_gap_and_a_new_rate():
    seconds = np.r_[np.arange(1001) / 1.25e6, np.arange(1338, 2000) / 1.25e6, 1.6e-3 + np.arange(3000) / 3e6]
    tags = [Tag(0, "rx_rate", 1.25e6), Tag(0, "rx_time", (7, 0.0)), Tag(1001, "rx_time", (7, seconds[1001]))]
    resampler = Resampler(1, RATE)
    out, new = convert(resampler, tones(seconds, [2e5]), [*tags, Tag(1663, "rx_rate", 3e6)])
    # 1001 samples hold outputs 0 to 800, and sample 1338 lies at output 1070.4.
    assert [tag for tag in new if tag.key == "rx_time"][1] == (801, "rx_time", (7, pytest.approx(1071e-6)))
    times = np.r_[:801, 1071:2600] / RATE
    inner = np.r_[30:770, 830:1300, 1360:2300]
    assert abs(out - tones(times, [2e5]))[inner].max() < 1e-3
    expected = np.interp(times[inner], seconds, np.arange(len(seconds)))
    np.testing.assert_allclose(resampler.capture_samples(inner), expected)


def test_a_start_falls_on_an_output():
    resampler = Resampler(1, RATE, capture_rate=1.024e6)
    start = resampler.start_at(1000)
    samples = tones(np.arange(2000) / 1.024e6, [3e5])
    out, _ = convert(resampler, samples)
    assert start == 1000 // Fraction(128, 125) and abs(out[start] - samples[1000]) < 1e-3
    assert resampler.capture_samples(np.array([start])) == pytest.approx(1000)


@pytest.mark.parametrize(
    ("options", "tags", "warning"),
    [
        ({"capture_rate": 2e6}, [Tag(0, "rx_rate", 2e6)], None),
        ({"capture_rate": 2e6}, [Tag(0, "rx_rate", 3e6)], "taken as 2000000 Hz, though it says 3000000"),
        ({}, [], "give --capture-rate"),
        ({"capture_rate": 2e6}, [Tag(0, "rx_freq", 1e9 + 8e5)], "2.5e+05 Hz past the capture's edge"),
    ],
)
def test_warnings(options, tags, warning):
    notes = Notes()
    convert(Resampler(3, RATE, 1e9, band=0.9, notes=notes, **options), signal(), tags)
    assert [warning in text for text in notes.warnings] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"capture_rate": 2.4}, "4096 times apart"),
        ({"capture_rate": -1}, "capture's rate"),
        ({"capture_rate": 2e6, "capture_carrier": 1.002e9}, "not in the capture"),
    ],
)
def test_what_cannot_be_done_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        Resampler(1, RATE, 1e9, **options)
