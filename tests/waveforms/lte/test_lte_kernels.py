"""Each kernel against its plain counterpart."""

from functools import cache

import numpy as np
import pytest
from gnuradio.dopplerbeam import Link
from gnuradio.dopplerbeam._native import lte as kernels
from gnuradio.dopplerbeam.dsp.frames import Frames, origins
from gnuradio.dopplerbeam.dsp.tracking import matching_reference
from gnuradio.dopplerbeam.dsp.tracking.delays import anywhere, centred_taps
from gnuradio.dopplerbeam.dsp.tracking.matching import Matcher
from gnuradio.dopplerbeam.dsp.tracking.results import ERASED_VARIANCE
from gnuradio.dopplerbeam.dsp.tracking.soundings import Soundings
from gnuradio.dopplerbeam.dsp.tracking.wiener import Field, estimator, scores
from gnuradio.dopplerbeam.fec import tail_biting, turbo
from gnuradio.dopplerbeam.fec.crc import CRC16, CRC24B, to_bits
from gnuradio.dopplerbeam.support.sharing import Threads
from gnuradio.dopplerbeam.waveforms.lte import conventional, reference, transport
from gnuradio.dopplerbeam.waveforms.lte.cell import Cell
from gnuradio.dopplerbeam.waveforms.lte.layout import layout_of
from gnuradio.dopplerbeam.waveforms.lte.stream import History
from helpers_lte import ECHOES, air, noise, sent, unknown_gains


def assert_close(actual, expected, share=1e-4):
    assert np.abs(np.asarray(actual) - expected).max() < share * np.abs(expected).max()


def positive(shape, seed):
    return np.abs(noise(shape, seed)) + np.float32(0.1)


@pytest.mark.parametrize(("antennas", "period", "looks"), [(1, 384, 1), (3, 1152, 7)])
def test_scanning(instruction_set, antennas, period, looks):
    samples, taps = noise((antennas, period * looks + 128)), noise((2, 128), 1)
    filters = (np.fft.fft(taps, kernels.SEGMENT).conj() / kernels.SEGMENT).astype(np.complex64)
    rest = positive((period * looks,), 2), period
    assert_close(kernels.scan(samples, filters, *rest), reference.scan(samples, taps, *rest))


@pytest.mark.parametrize(
    ("antennas", "symbols", "length", "size", "stretch"),
    [(1, 14, 128, 128, 0), (3, 12, 384, 128, 1e-4), (4, 17, 640, 512, -1e-4)],
)
def test_cutting(instruction_set, antennas, symbols, length, size, stretch):
    block, dc = noise((3 * symbols * length, antennas)), noise((antennas,), 1)
    windows = (0.3 + 1.0713 * length * np.arange(2 * symbols)).reshape(2, -1)
    rest = (12.3, -0.031, stretch, np.arange(5, symbols * size, 97, np.int32))
    plain = reference.cut(block, dc, windows, length, size, *rest)
    results = [np.empty(each.shape, np.complex64 if np.iscomplexobj(each) else np.float32) for each in plain]
    kernels.cut(block, dc, windows, length, *rest, *results)
    for actual, expected in zip(results, plain, strict=True):
        assert_close(actual, expected)
    arguments = (block, dc, positive((antennas,), 2), np.array([[3, 77.2, 499.6]]), -3, 37, length)
    assert_close(kernels.correlate(*arguments), reference.correlate(*arguments))
    cells = noise((2, 3 * 7 + 62, antennas))
    arguments = (noise(cells.shape[:2], 1), positive((2, antennas), 2), 3, 7, noise((62, 48), 3), 13)
    for expected, actual in zip(
        reference.hear(cells, *arguments), kernels.hear(cells, *arguments), strict=True
    ):
        assert_close(actual, expected)


@cache
def interpolating(cell, size, antennas):
    """Subframes from slow and weak to fast and clean, with a dead antenna, and what they should give."""
    ports, layout = sent(cell, 3, rate=15e3 * size)[0], layout_of(cell, size)
    streams = [
        air(ports, 15e3 * size, antennas, snr_db, 0, 0, doppler_hz, echoes)
        for snr_db, doppler_hz, echoes in ((0, 0, None), (18, 100, ECHOES), (50, 900, ECHOES))
    ]
    bodies = cell.bodies(size)[:, None] + np.arange(size)
    samples = np.array([stream[15 * size * n + bodies] for n, stream in enumerate(streams)])
    samples[..., 1:2] = 0
    plain = [reference.interpolate(each, layout.formats[0], n) for n, each in enumerate(samples)]
    return samples, layout.formats[0], plain


@pytest.mark.parametrize(("cell", "size", "antennas"), [(Cell(1), 128, 1), (Cell(8, 15, 4), 384, 5)])
def test_interpolating(instruction_set, cell, size, antennas):
    samples, format, plain = interpolating(cell, size, antennas)
    matched, snrs = conventional.estimate(samples, format, np.arange(3))
    for cells, variances, snr, expected in zip(*matched, snrs, plain, strict=True):
        assert_close(cells / variances, np.divide(*expected), 1e-3)
        assert_close(1 / variances, 1 / expected[1], 1e-3)
        assert_close(snr, np.mean(1 / expected[1]) / antennas, 1e-3)
    silent, _ = conventional.estimate(0 * samples, format, np.arange(3))
    assert not silent.cells.any() and np.isfinite(silent.variances).all()


@pytest.mark.parametrize(("ports", "depth", "count"), [(1, 2, 5), (1, 6, 259), (2, 4, 130), (4, 6, 302)])
def test_demodulating(instruction_set, ports, depth, count):
    rng = np.random.default_rng(count)
    cells, variances = 3 * noise((2, ports, 400)), positive((2, ports, 400), 1)
    places, kinds = rng.permutation(400)[:count].astype(np.int32), rng.integers(0, 2, count, np.uint8)
    outputs, gains = kernels.combine(cells, variances, 1, places)
    assert_close([outputs, gains], reference.combine(cells[1], variances[1], places))
    memory = positive((2, 2), 3).astype(float)
    plain = reference.equalise(outputs, gains, kinds, depth, plain_memory := memory.copy())
    allocation = kernels.Allocation(places, 400, kinds, depth, None)
    outputs, gains, results = kernels.receive(cells, variances, [(1, allocation)], memory)
    assert_close([outputs, gains], plain)
    assert_close(memory, plain_memory)
    assert results == [(count, None)]
    bits = (depth, rng.integers(0, 2, count * depth, np.uint8), rng.integers(0, 600, count * depth, np.int32))
    heard = kernels.demodulate(outputs, gains, *bits, 2, 100)
    assert_close(heard.ravel(), reference.demodulate(outputs, gains, *bits, 600))


@pytest.mark.parametrize("size", [16, 1544, 12960])
def test_decoding_a_transport_block(instruction_set, size):
    data = np.random.default_rng(size).bytes(size // 8)
    words = transport.encode(data)
    for sigma, expected in ((0.7, data), (3, None)):
        heard = 2 * words.astype(np.float32) - 1 + sigma * noise(words.shape).real
        assert transport.coding(size).decode(heard) == reference.decode(heard) == expected


def test_sound_code_blocks_of_two_transport_blocks_make_none():
    words = [transport.encode(bytes([value]) * 1620) for value in (1, 2)]
    heard = 2 * np.concatenate([words[0][:1], words[1][1:]]).astype(np.float32) - 1
    assert all(turbo.decode(soft, CRC24B)[1] for soft in turbo.quantise(heard))
    assert transport.coding(12960).decode(heard) is None


def test_the_search_for_messages_resumes_where_it_stopped():
    messages = (20, 0xABCDE), (20, 0x12345), (9, 0x155)
    words = [tail_biting.encode(CRC16.attach(to_bits(value, bits), 77)).ravel() for bits, value in messages]
    soft = np.concatenate([words[0], np.zeros(108), words[1], words[2], [0]]).astype(np.float32) - 0.5
    soft[108:216] = noise((108,)).real
    signs, cells = np.sign(noise(soft.shape, 1).real), len(soft) // 2
    runs = np.array([[0, 108], [108, 216], [216, 324], [1, 76], [324, 399]], np.int32)
    formats = [(runs[:3], np.arange(108, dtype=np.int32)), (runs[3:], np.arange(75, dtype=np.int32))]
    job = 0, kernels.SearchSpace(np.arange(cells, dtype=np.int32), cells, signs, 77, formats)
    matched = (soft * signs).view(np.complex64)[None, None], np.ones((1, 1, cells), np.float32)
    found = [kernels.find_messages(*matched, [job], skipped)[0] for skipped in (0, 1, 3, 5)]
    assert found == [(1, 0, 0xABCDE), (3, 0, 0x12345), (5, 1, 0x155), None]


def test_the_kernels_refuse_places_outside_their_arrays():
    block, dc, one = noise((300, 2)), noise((2,)), np.zeros(1, np.int32)
    cells, variances = noise((1, 2, 9)), positive((1, 2, 9), 0)

    def cut(window, size, places):
        results = noise((1, 1, size, 2)), noise((1, 1, 2)), noise((1, 2)), positive((1, 2), 0)
        kernels.cut(block, dc, np.array([[window]]), 128, 0, 0, 0, places, *results)

    pair, bits = one.repeat(2), np.zeros(4, np.uint8)
    beyond = kernels.Allocation(pair, 10, bits[:2], 2, None)
    cut(172.0, 128, one + 127)
    for call in (
        lambda: kernels.scan(noise((1, 512)), noise((1, 512)), positive((384,), 0), 100),
        lambda: conventional.estimate(noise((1, 14, 128, 1)), layout_of(Cell(1), 128).formats[0], one + 10),
        lambda: cut(172.5, 128, one),
        lambda: cut(np.nan, 128, one),
        lambda: cut(0.0, 256, one),
        lambda: cut(0.0, 128, one + 128),
        lambda: kernels.correlate(block, dc, abs(dc), np.array([[100.0]]), 1, 100, 100),
        lambda: kernels.combine(cells, variances, 0, one),
        lambda: kernels.combine(cells, variances, 1, one.repeat(2)),
        lambda: kernels.combine(cells, variances, 0, one.repeat(2) - 1),
        lambda: kernels.demodulate(dc, abs(dc), 2, np.zeros(4, np.uint8), one.repeat(4) + 3, 1, 1),
        lambda: kernels.likeliest_words(cells, variances, pair, positive((2, 3, 4), 0), [2]),
        lambda: kernels.SearchSpace(pair, 9, positive((4,), 0), 0, [(pair[None] + 5, one.repeat(60))]),
        lambda: kernels.SearchSpace(pair, 9, positive((4,), 0), 0, [(pair[None], one.repeat(60) + 60)]),
        lambda: kernels.Transport(2, 40, 3, 10, 1, 0, 0, 1),
        lambda: kernels.Allocation(pair + 9, 9, bits[:2], 2, None),
        lambda: kernels.Allocation(pair, 9, bits[:2], 2, (transport.coding(16), bits, one.repeat(4) + 132)),
        lambda: kernels.receive(cells, variances, [(0, beyond)], np.zeros((2, 2))),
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
