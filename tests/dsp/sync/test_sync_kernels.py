import numpy as np
import pytest
from gnuradio.dopplerbeam._native import sync as native
from helpers_link import noise

pytestmark = pytest.mark.usefixtures("instruction_set")


@pytest.mark.parametrize("samples, antennas", [(1, 1), (333, 3), (80, 17), (2000, 64)])
def test_rotate_matches_numpy(samples, antennas):
    frames, turns = noise(np.random.default_rng(0), 2, samples, antennas), np.array([0.0123, -0.06])
    plain = frames * np.exp(2j * np.pi * np.outer(turns, np.arange(samples)))[..., None]
    native.rotate(frames, turns, frames)
    np.testing.assert_allclose(frames, plain, atol=1e-4)


@pytest.mark.parametrize("block, antennas", [(64, 1), (256, 5), (128, 19)])
def test_scan_matches_numpy(block, antennas):
    rng, cell, cells, taps = np.random.default_rng(0), block // 7, 4, 5
    filters, samples = noise(rng, block, native.FREQUENCIES), noise(rng, block + cell * cells, antennas)
    scanner = native.Scanner(filters, cell=cell, cells=cells, taps=taps, antennas=antennas, used=antennas)
    plain = []
    for first in (0, cell * cells):
        part = samples[first : first + block]
        spectra = np.fft.fft(part / np.linalg.norm(part, axis=0), axis=0)
        powers = (abs(np.fft.ifft(spectra[:, None] * filters[..., None], axis=0)) ** 2).sum(axis=2)
        sums = sum(powers[tap : tap + cell * cells] for tap in range(taps)).reshape(cells, -1)
        lags, best = np.divmod(sums.argmax(axis=1), native.FREQUENCIES)
        plain.append((first + cell * np.arange(cells) + lags, best))
    np.testing.assert_array_equal(scanner.scan(samples, 2), np.concatenate(plain, axis=1))


@pytest.mark.parametrize("count, antennas", [(64, 1), (60, 5), (67, 19)])
def test_delay_profiles_match_numpy(count, antennas):
    rng = np.random.default_rng(0)
    weights = np.exp(2j * np.pi * rng.random(count)).astype(np.complex64)
    sizes = {"antennas": antennas, "few": antennas, "many": antennas}
    sizes |= {"subcarriers": count, "cycle": 1, "prefix": 0, "spare": 0, "pull_in": 9, "aliased": False}
    groups = [(weights[None, None], np.zeros(1, int))]
    pilot = native.Correlator(groups, taps=4, reach=8, period=count, max_offset=4, frame=400, **sizes)
    starts, frequencies = np.arange(21) * 3, rng.uniform(-4, 4, 21).astype(np.float32)
    samples = noise(rng, 200, antennas) + 1
    for start, frequency, profile in zip(
        starts, frequencies, pilot.measure(samples, starts, frequencies, 0)[1], strict=True
    ):
        turn = np.exp(-2j * np.pi * frequency * np.arange(count) / count)
        cells = np.fft.fft(samples[start : start + count].T * turn) * weights
        cells /= np.linalg.norm(cells, axis=1, keepdims=True)
        power = (abs(cells) ** 2).sum(axis=0)
        limit = 16 * power[power <= power.mean()].mean()
        plain = (abs(np.fft.ifft(cells * np.sqrt(np.minimum(limit / power, 1)))) ** 2).sum(axis=0)
        np.testing.assert_allclose(profile, plain / plain.sum(), atol=1e-5)
