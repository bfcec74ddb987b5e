import numpy as np
import pytest
from gnuradio.dopplerbeam._native import wifi as kernels
from gnuradio.dopplerbeam.waveforms.wifi import reference
from helpers_wifi import noise, traffic


@pytest.mark.parametrize(("antennas", "count"), [(1, 1), (1, 300), (3, 37), (4, 129), (17, 20), (64, 9)])
def test_repetition(instruction_set, antennas, count):
    samples = noise(np.random.default_rng(count), 16 * count + 64, antennas) + 2
    samples[32:100, 0] = 0
    samples[:, 2:3] = 5
    coefficients = np.empty((count, 2), np.complex64)
    kernels.repetition(samples, coefficients)
    np.testing.assert_allclose(coefficients, reference.repetition(samples), atol=1e-5)


def test_onsets():
    stream, _ = traffic(np.random.default_rng(0), [(2, 50)] * 4, 2, 10)
    coefficients = reference.repetition(stream[: len(stream) // 16 * 16]).astype(np.complex64, order="C")
    expected_scores, expected_means = reference.onsets(coefficients, 1 / 30)
    scores, means = np.empty(expected_scores.shape, np.float32), np.empty(expected_means.shape, np.complex64)
    kernels.onsets(coefficients, 1 / 30, scores, means)
    assert (expected_scores > [4, 0.6]).sum(axis=0).tolist() == [4, 4]
    np.testing.assert_allclose(scores, expected_scores, atol=1e-4)
    np.testing.assert_allclose(means, expected_means, atol=1e-6)


@pytest.mark.parametrize(("antennas", "symbols"), [(1, 1), (3, 7), (4, 8), (19, 3)])
def test_cut(instruction_set, antennas, symbols):
    rng = np.random.default_rng(symbols)
    samples = noise(rng, 20_000, antennas)
    firsts, advances = rng.integers(0, 20_000 - 63, symbols), rng.uniform(-5, 5, symbols).astype(np.float32)
    out = np.empty((symbols, 64, antennas), np.complex64)
    kernels.cut(samples, firsts, advances, -0.031, out)
    np.testing.assert_allclose(out, reference.cut(samples, firsts, advances, -0.031), atol=1e-4)


@pytest.mark.parametrize("first", [-1, 37])
def test_cut_stays_inside_the_samples(first):
    samples, out = np.zeros((100, 1), np.complex64), np.empty((1, 64, 1), np.complex64)
    with pytest.raises(ValueError, match="outside"):
        kernels.cut(samples, np.array([first]), np.zeros(1, np.float32), 0, out)
