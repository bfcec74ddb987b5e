from functools import cache

import numpy as np
import pytest
from gnuradio.dopplerbeam import Link
from gnuradio.dopplerbeam._native import sync as native
from gnuradio.dopplerbeam.dsp.sync import reference
from gnuradio.dopplerbeam.dsp.sync.correlator import CONFIRMING, Correlator
from helpers_link import noise
from helpers_sync import FORMATS, stream

pytestmark = pytest.mark.usefixtures("instruction_set")

LINKS = {
    "one antenna": Link(antennas=1, symbols=2),
    "prime": Link(antennas=19, subcarriers=67, symbols=2),
    "narrow": Link(antennas=5, subcarriers=60, symbols=2, taps=12, unused="-30..-22,0,22..29"),
    **{
        name: FORMATS[name]
        for name in ("lte", "diagonal", "uneven", "equal values", "value twice in the cycle")
    },
}
EVERY_LINK = pytest.mark.parametrize("name", LINKS)
OFFSET, FRAMES = 1.3, 12


@cache
def case(name):
    """The kernel, its reference, and frames whose echoes slip by a sample, change, and slip by three."""
    link = LINKS[name]
    correlator, length = Correlator(link), link.frame_samples
    plain = reference.PlainCorrelator(**correlator.arguments(range(len(correlator.pattern.groups))))
    first, second = (stream(link, FRAMES + 1, snr_db=18, offset=OFFSET, seed=seed)[0] for seed in (1, 2))
    parts = first[: 2 * length], first[2 * length - 1 : 4 * length], second[4 * length : 10 * length]
    return correlator.kernel, plain, np.concatenate([*parts, second[10 * length - 3 :]])


@pytest.mark.parametrize("samples, antennas", [(1, 1), (333, 3), (80, 17), (2000, 64)])
def test_rotate(samples, antennas):
    frames, turns = noise(np.random.default_rng(0), 2, samples, antennas), np.array([0.0123, -0.06])
    plain = reference.rotate(frames, turns)
    native.rotate(frames, turns, frames)
    np.testing.assert_allclose(frames, plain, atol=1e-4)


@pytest.mark.parametrize("block, antennas", [(64, 1), (256, 5), (128, 19)])
def test_scan(block, antennas):
    rng, sizes = np.random.default_rng(0), {"cell": block // 7, "cells": 4, "taps": 5}
    filters, samples = noise(rng, block, native.FREQUENCIES), noise(rng, 2 * block, antennas)
    scanner = native.Scanner(filters, antennas=antennas, used=antennas, **sizes)
    np.testing.assert_array_equal(scanner.scan(samples, 2), reference.scan(filters, samples, 2, **sizes))


@EVERY_LINK
def test_profiles_and_scores(name):
    kernel, plain, samples = case(name)
    samples, index = samples + 5, plain.cycle - 1  # DC, for the limiter
    starts, frequencies = np.arange(19) * 3, np.linspace(OFFSET, -4, 19, dtype=np.float32)
    for start, frequency, score, profile, trials in zip(
        starts, frequencies, *kernel.measure(samples, starts, frequencies, index), strict=True
    ):
        expected = plain.measure(samples[start:], frequency, index, plain.few)
        np.testing.assert_allclose(profile, expected[0], atol=1e-5)
        assert (trials, score) == pytest.approx((expected[1], plain.score(*expected)), rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("antennas", [1, 5, 13, 40])
def test_beams_and_their_profiles(antennas):
    link = FORMATS["scattered"].replace(antennas=antennas)
    correlator, samples = Correlator(link), stream(link, 1, doppler=0.3, snr_db=10)[0] + 1
    kernel, plain = correlator.kernel, reference.PlainCorrelator(**correlator.arguments([0, 1]))
    profile = kernel.measure(samples, np.zeros(1, np.int64), np.zeros(1, np.float32), 0)[1][0]
    np.testing.assert_allclose(profile, plain.measure(samples, 0, 0, plain.few)[0], atol=1e-5)
    (weights, frequencies), expected = kernel.beams(samples), plain.beams(samples, plain.few)
    np.testing.assert_allclose(weights, expected[0], atol=1e-6)
    np.testing.assert_allclose(2 * np.pi * frequencies, np.angle(expected[1]), atol=1e-4)


def test_beams_part_waves_by_their_frequency():
    link, rng = FORMATS["scattered"], np.random.default_rng(0)
    shifts, sent = np.array([-0.4, -0.1, 0.15, 0.35]), noise(rng, 4, link.symbols, link.subcarriers)
    waves = link.format.add_prefixes(sent).reshape(4, -1).T
    waves = waves * np.exp(2j * np.pi * np.outer(np.arange(len(waves)), shifts) / link.subcarriers)
    responses = np.fft.fft(np.eye(4)) * noise(rng, 4)  # on antennas of any gain
    weights, frequencies = Correlator(link).kernel.beams((waves @ responses).astype(np.complex64))
    seen = np.abs(weights @ responses.T).argmax(axis=1)
    assert sorted(seen) == [0, 1, 2, 3] and frequencies == pytest.approx(shifts[seen], abs=0.02)


@cache
def plain_survey(name, start, thorough):
    _, plain, samples = case(name)
    return plain.survey(samples[start:], 0.7, 0, plain.many if thorough else plain.few)


@EVERY_LINK
@pytest.mark.parametrize("start, thorough", [(0, False), (3, True), (41, False)])
def test_surveys_and_their_placement_of_the_echoes(name, start, thorough):
    kernel, _, samples = case(name)
    seen, plain = kernel.survey(samples[start:], 0.7, 0, thorough), plain_survey(name, start, thorough)
    assert (seen.score, seen.strength, seen.shift, seen.frequency, seen.tuning) == pytest.approx(
        plain[:5], rel=1e-3, abs=1e-3
    )
    np.testing.assert_allclose(seen.profile, plain.profile, atol=1e-4)


@cache
def plain_track(name):
    """Each frame's start, earliest echo, offset and tuning, and whether it was followed."""
    _, plain, samples = case(name)
    track, rows = reference.PlainTrack(plain, anchor=-plain.frame, index=-1, tuning=OFFSET), []
    for frame in range(FRAMES):
        followed = frame > 0 and track.follow(samples, CONFIRMING)
        if not followed:
            position = max(track.anchor + plain.frame, 0)
            track.acquire(plain.survey(samples[position:], OFFSET, frame % plain.cycle, plain.few), position)
        rows.append((track.start, track.sample, track.offset, track.tuning, followed))
    return np.array(rows)


@EVERY_LINK
def test_tracks(name):
    kernel, plain, samples = case(name)
    track, rows = native.Track(), []
    while len(rows) < FRAMES:
        position = track.next(kernel) if rows else 0
        seen = kernel.survey(samples[position:], OFFSET, len(rows) % plain.cycle, False)
        track, locked, acquired = track.after(kernel, seen, position), True, len(rows)
        rows.append((track.start, track.sample, track.offset, track.tuning, False))
        while locked and len(rows) < FRAMES:
            found, locked = track.follow(kernel, samples[track.next(kernel) :], CONFIRMING)
            rows += [(*frame, True) for frame in found[1:].tolist()]
    assert acquired > 0, "the slips must end a run, or half of the kernel goes untested"
    np.testing.assert_allclose(rows[:FRAMES], plain_track(name), atol=1e-3)
