"""Each kernel against its plain counterpart."""

from functools import cache

import numpy as np
import pytest
from gnuradio.dopplerbeam import Link
from gnuradio.dopplerbeam._native import lte as kernels
from gnuradio.dopplerbeam.dsp.frames import Frames, origins
from gnuradio.dopplerbeam.dsp.tracking import matching_reference
from gnuradio.dopplerbeam.dsp.tracking.delays import anywhere, centred_taps
from gnuradio.dopplerbeam.dsp.tracking.kernel import Threads
from gnuradio.dopplerbeam.dsp.tracking.matching import Matcher
from gnuradio.dopplerbeam.dsp.tracking.results import ERASED_VARIANCE
from gnuradio.dopplerbeam.dsp.tracking.soundings import Soundings
from gnuradio.dopplerbeam.dsp.tracking.wiener import Field, estimator, scores
from gnuradio.dopplerbeam.waveforms.lte import reference
from gnuradio.dopplerbeam.waveforms.lte.cell import Cell
from gnuradio.dopplerbeam.waveforms.lte.layout import layout_of
from gnuradio.dopplerbeam.waveforms.lte.stream import History
from helpers_lte import noise, unknown_gains


def assert_close(actual, expected, share=1e-4):
    assert np.abs(np.asarray(actual) - expected).max() < share * np.abs(expected).max()


def positive(shape, seed):
    return np.abs(noise(shape, seed)) + np.float32(0.1)


@pytest.mark.parametrize(
    ("antennas", "symbols", "length", "size", "stretch"),
    [(1, 14, 128, 128, 0), (3, 12, 384, 128, 1e-4), (4, 17, 640, 512, -1e-4)],
)
def test_cutting(instruction_set, antennas, symbols, length, size, stretch):
    block, dc = noise((3 * symbols * length, antennas)), noise((antennas,), 1)
    windows = (0.3 + 1.0713 * length * np.arange(2 * symbols)).reshape(2, -1)
    arguments = (
        block,
        dc,
        windows,
        length,
        size,
        12.3,
        -0.031,
        stretch,
        np.arange(5, symbols * size, 97, np.int32),
    )
    for actual, expected in zip(kernels.cut(*arguments), reference.cut(*arguments), strict=True):
        assert_close(actual, expected)
    arguments = (block, dc, positive((antennas,), 2), np.array([[3, 77.2, 499.6]]), -3, 37, length)
    assert_close(kernels.correlate(*arguments), reference.correlate(*arguments))
    cells = noise((2, 3 * 7 + 62, antennas))
    arguments = (noise(cells.shape[:2], 1), positive((antennas,), 2), 3, 7, noise((62, 48), 3), 13)
    for expected, actual in zip(
        reference.hear(cells, *arguments), kernels.hear(cells, *arguments), strict=True
    ):
        assert_close(actual, expected)


@pytest.mark.parametrize(("ports", "depth", "count"), [(1, 2, 5), (1, 6, 259), (2, 4, 130), (4, 6, 302)])
def test_demodulating(instruction_set, ports, depth, count):
    rng = np.random.default_rng(count)
    cells, variances = noise((2, ports, 400)), positive((2, ports, 400), 1)
    places, kinds = rng.permutation(400)[:count].astype(np.int32), rng.integers(0, 2, count, np.uint8)
    outputs, gains = kernels.combine(cells, variances, 1, places)
    assert_close([outputs, gains], reference.combine(cells[1], variances[1], places))
    assert_close(kernels.power_sums(outputs, gains, kinds), reference.power_sums(outputs, gains, kinds))
    expected = reference.equalise(outputs, gains, np.array([0.7, 1.2])[kinds])
    kernels.equalise(outputs, gains, kinds, 0.7, 1.2)
    assert_close([outputs, gains], expected)
    bits = (depth, rng.integers(0, 2, count * depth, np.uint8), rng.integers(0, 600, count * depth, np.int32))
    heard = kernels.demodulate(outputs, gains, *bits, 2, 100)
    assert_close(heard.ravel(), reference.demodulate(outputs, gains, *bits, 600))


def test_the_kernels_refuse_places_outside_their_arrays():
    block, dc, one = noise((300, 2)), noise((2,)), np.zeros(1, np.int32)
    cells, variances = noise((1, 2, 9)), positive((1, 2, 9), 0)
    for call in (
        lambda: kernels.cut(block, dc, np.array([[172.5]]), 128, 128, 0, 0, 0, one),
        lambda: kernels.cut(block, dc, np.array([[np.nan]]), 128, 128, 0, 0, 0, one),
        lambda: kernels.cut(block, dc, np.array([[0.0]]), 128, 256, 0, 0, 0, one),
        lambda: kernels.cut(block, dc, np.array([[0.0]]), 128, 128, 0, 0, 0, one + 128),
        lambda: kernels.correlate(block, dc, abs(dc), np.array([[100.0]]), 1, 100, 100),
        lambda: kernels.combine(cells, variances, 0, one),
        lambda: kernels.combine(cells, variances, 1, one.repeat(2)),
        lambda: kernels.combine(cells, variances, 0, one.repeat(2) - 1),
        lambda: kernels.demodulate(dc, abs(dc), 2, np.zeros(4, np.uint8), one.repeat(4) + 3, 1, 1),
    ):
        with pytest.raises(ValueError):
            call()


@cache
def matching(cell, size, antennas):
    """A matcher whose second antenna is absent, frames and offsets for it, and what the last should give."""
    format = layout_of(cell, size).formats[0]
    soundings, scales = Soundings(format), np.array([2.0, 0, 1, 3, 1])[:antennas]
    taps = centred_taps(soundings.full, anywhere(soundings.full) + 0j, 1e-4)
    array = Link(antennas=antennas).array
    field = Field(array, 0.13, np.diag(3 * scales * unknown_gains(antennas)), format.times)
    estimators = [estimator(comb, taps, field, field.with_known(comb.symbols)) for comb in soundings.combs]
    matcher = Matcher(
        format,
        taps,
        scales,
        field,
        soundings.combs,
        estimators,
        scores(soundings.combs[0], field, estimators[0]),
    )
    frames = Frames(noise((3, 14, size, antennas)), origins(np.arange(3)), format)
    frames.origin["index"] = 9, 0, 7
    return (
        matcher,
        frames,
        np.array([0, 0.01, -0.04]),
        matching_reference.match(matcher, frames.data[2], 7, -0.04),
    )


@pytest.mark.parametrize(
    ("cell", "size", "antennas"), [(Cell(1), 128, 1), (Cell(8, 15, 4), 256, 5), (Cell(3, 50, 2), 1024, 3)]
)
def test_matching(instruction_set, cell, size, antennas):
    matcher, frames, offsets, expected = matching(cell, size, antennas)
    matches = matcher.match(frames, offsets, True)
    assert_close(matches.cells[2] / matches.variances[2], expected.cells / expected.variances, 1e-3)
    assert_close(1 / matches.variances[2], 1 / expected.variances, 1e-3)
    for name in ("powers", "misfits", "scores", "taps"):
        assert_close(getattr(matches, name)[2], getattr(expected, name), 1e-3)
    assert all(map(np.array_equal, matches, matcher.match(frames, offsets, True, Threads(2))))


@pytest.mark.parametrize("value", [0, np.nan, 1e30])
def test_frames_that_say_nothing_are_erased(instruction_set, value):
    matcher, frames, offsets, _ = matching(Cell(1), 128, 1)
    matches = matcher.match(Frames(frames.data * np.float32(value), frames.origin, frames.format), offsets)
    assert not matches.cells.any() and (matches.variances == ERASED_VARIANCE).all()


def test_the_history_reads_what_came_although_its_source_is_reused():
    rng, history, forgotten = np.random.default_rng(0), History(2, 1), 0
    stream = np.pad(noise((20000, 2)), ((0, 600), (0, 0)))
    for piece in np.split(stream[:20000], np.sort(rng.integers(0, 20000, 150))):
        history.append(lent := piece.copy())
        for _ in range(rng.integers(3)):
            start = max(history.end - int(rng.integers(600)), 0)
            expected = stream[start : start + rng.integers(500)].copy()
            expected[: max(forgotten - start, 0)] = expected[history.end - start :] = 0
            assert np.array_equal(history.read(start, start + len(expected)), expected)
            forgotten = max(forgotten, history.end - int(rng.integers(1500)))
            history.forget(forgotten)
        history.keep()
        lent[:] = 0
