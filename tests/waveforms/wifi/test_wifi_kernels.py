import numpy as np
import pytest
from gnuradio.dopplerbeam._native import wifi as kernels
from gnuradio.dopplerbeam.waveforms.wifi import coding, ppdu, reference
from gnuradio.dopplerbeam.waveforms.wifi.rates import RATES
from helpers_wifi import REACH, noise, through_air, traffic


@pytest.mark.parametrize(("antennas", "count"), [(1, 1), (1, 300), (3, 37), (4, 129), (17, 20), (64, 9)])
def test_repetition(instruction_set, antennas, count):
    samples = noise(np.random.default_rng(count), 16 * count + 64, antennas) + 2
    samples[32:100, 0] = 0
    samples[:, 2:3] = 5
    view = noise(np.random.default_rng(0), antennas, min(antennas, 16))
    view[2:3] = 0
    plain, viewed = np.empty((2, count, 2), np.complex64)
    kernels.repetition(samples, view, plain, viewed)
    np.testing.assert_allclose(plain, reference.repetition(samples), atol=1e-5)
    np.testing.assert_allclose(viewed, reference.repetition(samples @ view), atol=1e-5)


@pytest.mark.parametrize(("antennas", "jammer"), [(2, 1), (5, 0), (7, 1e4), (19, 10)])
def test_balance(antennas, jammer):
    rng, mixes = np.random.default_rng(0), min(antennas, 16)
    samples = noise(rng, 512, antennas) + jammer * noise(rng, 512, 1) * noise(rng, 1, antennas)
    samples[:, 1] = 0
    live = np.delete(np.arange(mixes), 1)
    both, covariance, view = (
        np.ix_(live, live),
        np.zeros((mixes, mixes), complex),
        noise(rng, antennas, mixes),
    )
    expected = covariance[both]
    for part in (samples[:100], samples[100:]):
        expected, ratio, expected_view = reference.balance(part[:, live], expected)
        assert kernels.balance(part, covariance, view) == pytest.approx(ratio)
    np.testing.assert_allclose(view[both], expected_view, rtol=1e-5)
    assert np.count_nonzero(view) == len(live) ** 2


def test_onsets(instruction_set):
    stream, _ = traffic(np.random.default_rng(0), [(2, 50)] * 4, 2, 10)
    coefficients = reference.repetition(stream[: len(stream) // 16 * 16]).astype(np.complex64, order="C")
    scores, means = reference.onsets(coefficients, 1 / 30)
    assert (scores > [4, 0.6]).sum(axis=0).tolist() == [4, 4]
    chosen = scores > [0.1, 0.01]
    found = sorted(kernels.onsets(coefficients, 1 / 30, 0.1, 0.01))
    assert [[place, field] for place, field, _, _ in found] == np.argwhere(chosen).tolist()
    np.testing.assert_allclose([each[2] for each in found], scores[chosen], atol=1e-4)
    np.testing.assert_allclose([each[3] for each in found], means[chosen], atol=1e-6)


@pytest.mark.parametrize("pieces", [1, 7, 700])
def test_the_search_follows_a_stream_in_any_pieces(instruction_set, pieces):
    rng = np.random.default_rng(pieces)
    stream, view = traffic(rng, [(2, 50)] * 4, 3, 10)[0], noise(rng, 3, 2)
    expected = []
    for seen in (stream, stream @ view):
        coefficients = np.pad(
            reference.repetition(seen[: len(seen) // 16 * 16]), ((kernels.BEHIND, 0), (0, 0))
        )
        scores, means = reference.onsets(coefficients, 1 / (15 * seen.shape[1]))
        for place, field in np.argwhere(scores > [2.5, 0.6]):
            expected.append((48 + 16 * place, (16, 64)[field], np.angle(means[place, field]) / (2 * np.pi)))
    search, parts = (
        kernels.Search(3, 2.5, 0.6),
        np.split(stream, np.sort(rng.integers(len(stream), size=pieces - 1))),
    )
    found = [onset for part in parts for onset in search.take(part, view)]
    assert len(expected) >= 12
    np.testing.assert_allclose(sorted(found), sorted(expected), atol=1e-5)


def on_air(antennas, length, **channel):
    """A packet at 15 dB from its first sample on, and a view of its antennas."""
    rng = np.random.default_rng(antennas)
    stream = through_air(rng, ppdu.modulate(rng.bytes(length), RATES[2], 1), antennas, cfo=1.3, **channel)
    return (stream + noise(rng, len(stream), antennas, 0.03))[REACH:], noise(rng, antennas, min(antennas, 16))


@pytest.mark.parametrize(("antennas", "first"), [(1, 100), (3, 141), (4, 170), (19, 120)])
def test_acquire(instruction_set, antennas, first):
    stream, view = on_air(antennas, 20)
    field, training = stream[first:][: kernels.FIELD_SAMPLES], ppdu.LONG_TRAINING.real.copy()
    for through, seen in ((None, field), (view, field @ view)):
        found = kernels.acquire(field, through, training, [-0.7, 1.25, 0.3], 2.5)
        assert found == pytest.approx(reference.acquire(seen, 1.25, 2.5), rel=1e-3)
        assert first + found[0] == pytest.approx(192, abs=2) and found[2] == pytest.approx(1.3, abs=0.02)


@pytest.mark.parametrize(
    ("antennas", "length", "kmh"), [(1, 1, 0), (3, 300, 0), (4, 2000, 300), (17, 800, 30)]
)
def test_clocks(instruction_set, antennas, length, kmh):
    stream, view = on_air(antennas, length, kmh=kmh, clock=30e-6)
    pilots, clocks = ppdu.pilots((len(stream) - 320) // 80), np.array([[1.29, 0]] * 2)
    samples, out = stream[317:][: 80 * len(pilots)], np.empty((2, 0, 64, antennas), np.complex64)
    kernels.cut(np.arange(0), pilots, [samples, stream[: 317 + len(samples)]], [None, view], clocks, out)
    for found, seen in zip(clocks, (samples, samples @ view), strict=True):
        assert found == pytest.approx(reference.clocks(seen, pilots, 1.29), abs=6e-7)


@pytest.mark.parametrize(("antennas", "symbols"), [(1, 1), (3, 7), (4, 240), (19, 3)])
def test_cut(instruction_set, antennas, symbols):
    samples = noise(np.random.default_rng(symbols), 20_000, antennas)
    bodies, length = 16 + 80 * np.arange(symbols), 80 * symbols
    starts, clocks = np.array([0, 20_000 - length, 77]), np.array([[-2.1, -80e-6], [1.3, 77e-6], [0.7, 0]])
    out = np.empty((3, symbols, 64, antennas), np.complex64)
    frames = [samples[at:][:length] for at in starts]
    kernels.cut(bodies, None, frames, [None] * 3, clocks, out)
    expected = [reference.cut(frame, bodies, *two) for frame, two in zip(frames, clocks, strict=True)]
    np.testing.assert_allclose(out, expected, atol=1e-4)


@pytest.mark.parametrize(("samples", "pilots"), [(63, None), (159, ppdu.pilots(2))])
def test_symbols_stay_inside_the_frame(samples, pilots):
    frames, out = [np.zeros((samples, 1), np.complex64)], np.empty((1, 1, 64, 1), np.complex64)
    with pytest.raises(ValueError, match="must hold"):
        kernels.cut(np.array([16]), pilots, frames, [None], np.zeros((1, 2)), out)


@pytest.mark.parametrize(
    ("antennas", "rate", "length", "scale"),
    [(1, 0, 1, 1), (3, 2, 200, 1e-25), (4, 5, 700, 1e25), (19, 7, 90, 1)],
)
def test_equalise(instruction_set, antennas, rate, length, scale):
    rng, format = np.random.default_rng(rate), ppdu.packet_format(coding.Header(RATES[rate], length))
    stream = through_air(rng, ppdu.modulate(rng.bytes(length), RATES[rate], 1), antennas, cfo=0.01)
    stream = (stream + noise(rng, len(stream), antennas, 0.003))[REACH + 157 :] * np.float32(scale)
    stream[:, 1:2] = 0
    samples = format.remove_prefixes(np.array([stream, 0 * stream])).copy()
    expected = reference.equalise(format, samples)
    found = [np.empty(each.shape, kind) for each, kind in zip(expected, ("c8", "f4", "f8"), strict=True)]
    kernels.equalise(format.known, format.bits, samples, *found)
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(("rate", "length"), [(0, 1), (3, 120), (7, 1000)])
def test_modulate(instruction_set, rate, length):
    psdu, format = (
        np.random.default_rng(0).bytes(length),
        ppdu.packet_format(coding.Header(RATES[rate], length)),
    )
    expected = format.modulate(coding.encode_data(psdu, RATES[rate], 9)[None])[0]
    np.testing.assert_allclose(ppdu.modulate(psdu, RATES[rate], 9)[160:], expected, atol=2e-6)


@pytest.mark.parametrize("length", [0, 1, 127, 128, 300])
def test_descramble(length):
    plain = np.random.default_rng(length).integers(2, size=(127, 16 + 8 * length), dtype=np.uint8)
    plain[:, :7] = 0
    masks = [np.resize(coding.scrambler(seed), plain.shape[1]) for seed in range(1, 128)]
    expected = np.packbits(plain[:, 16:], axis=1, bitorder="little")
    assert kernels.descramble(plain ^ masks) == [row.tobytes() for row in expected]
