import numpy as np
import pytest
from gnuradio.dopplerbeam._native import wifi as kernels
from gnuradio.dopplerbeam.waveforms.wifi import ppdu, reference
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
    kernels.clocks(stream, pilots, np.array([317, 317]), np.array([0 * view, view]), clocks)
    samples = stream[317:][: 80 * len(pilots)]
    for found, seen in zip(clocks, (samples, samples @ view), strict=True):
        assert found == pytest.approx(reference.clocks(seen, pilots, 1.29), abs=6e-7)


@pytest.mark.parametrize(("antennas", "symbols"), [(1, 1), (3, 7), (4, 240), (19, 3)])
def test_cut(instruction_set, antennas, symbols):
    samples = noise(np.random.default_rng(symbols), 20_000, antennas)
    bodies, length = 16 + 80 * np.arange(symbols), 80 * symbols
    starts, clocks = np.array([0, 20_000 - length, 77]), np.array([[-2.1, -80e-6], [1.3, 77e-6], [0.7, 0]])
    out = np.empty((3, symbols, 64, antennas), np.complex64)
    kernels.cut(samples, bodies, length, starts, clocks, out)
    expected = [
        reference.cut(samples[at:][:length], bodies, *two) for at, two in zip(starts, clocks, strict=True)
    ]
    np.testing.assert_allclose(out, expected, atol=1e-4)


@pytest.mark.parametrize("start", [-1, 21])
def test_frames_stay_inside_the_samples(start):
    samples, starts, clocks = np.zeros((100, 1), np.complex64), np.array([start]), np.zeros((1, 2))
    with pytest.raises(ValueError, match="outside"):
        kernels.cut(samples, np.array([16]), 80, starts, clocks, np.empty((1, 1, 64, 1), np.complex64))
    with pytest.raises(ValueError, match="outside"):
        kernels.clocks(samples, ppdu.pilots(1), starts, np.empty((1, 1, 0), np.complex64), clocks)
