import numpy as np
import pytest
from gnuradio.dopplerbeam._native import channel as kernels
from gnuradio.dopplerbeam.model.array import Array
from helpers_link import noise

pytestmark = pytest.mark.usefixtures("instruction_set")
SIZES = pytest.mark.parametrize("antennas, taps", [(1, 1), (5, 3), (17, 8), (64, 2)])


@SIZES
@pytest.mark.parametrize("paths", [1, 19, 64])
def test_sum_paths_matches_numpy(antennas, taps, paths):
    rng = np.random.default_rng(0)
    gains, along = noise(rng, 2, taps, paths), rng.uniform(-1, 1, (2, taps, paths))
    across = rng.uniform(-1, 1, along.shape).astype(np.float32)
    positions = rng.uniform(-9, 9, (2, antennas)).astype(np.float32)
    travelled = 1e6 + rng.random((3, kernels.KNOTS))
    knots = np.empty((3, kernels.KNOTS, taps, antennas), np.complex64)
    kernels.sum_paths(gains, along, across, np.array([0, 1, 3]), positions, travelled, knots)
    draw = [0, 1, 1]
    motion = np.exp(2j * np.pi * travelled[..., None, None] * along[draw, None])
    directions = np.stack([along[draw].ravel(), across[draw].ravel()], axis=1)
    array = Array.at(positions.T).steering(directions).T.reshape(3, taps, paths, antennas)
    np.testing.assert_allclose(knots, np.einsum("slp,sklp,slpr->sklr", gains[draw], motion, array), atol=1e-3)


@SIZES
def test_mix_taps_matches_numpy(antennas, taps):
    rng, edges = np.random.default_rng(0), np.array([0, 13, 13, 42])
    knots, gains = noise(rng, 3, kernels.KNOTS, taps, antennas), noise(rng, 3, antennas)
    basis, signals = rng.standard_normal((42, kernels.KNOTS), np.float32), noise(rng, taps, 42)
    stream, segment = np.empty((42, antennas), np.complex64), np.repeat(range(3), np.diff(edges))
    kernels.mix_taps(knots, gains, edges, basis, signals, stream)
    plain = np.einsum("nklr,nk,ln,nr->nr", knots[segment], basis, signals, gains[segment])
    np.testing.assert_allclose(stream, plain, atol=1e-4)


def threefry(key, counters):
    """Threefry-2x32-20, from Salmon, Moraes, Dror and Shaw (2011)."""
    keys = [key & 0xFFFFFFFF, key >> 32]
    keys.append(keys[0] ^ keys[1] ^ 0x1BD11BDA)
    a, b = counters.astype(np.uint32), (counters >> np.uint64(32)).astype(np.uint32)
    for group in range(6):
        for bits in () if group == 0 else [(17, 29, 16, 24), (13, 15, 26, 6)][group % 2]:
            a += b
            b = (b << np.uint32(bits) | b >> np.uint32(32 - bits)) ^ a
        a += np.uint32(keys[group % 3])
        b += np.uint32((keys[(group + 1) % 3] + group) & 0xFFFFFFFF)
    return a, b


@pytest.mark.parametrize("antennas, first", [(1, 0), (7, 333), (64, 2**26 - 5)])
def test_noise_is_box_and_muller_on_threefry(antennas, first):
    key, deviations = 0x0123456789ABCDEF, np.linspace(1, 2, antennas, dtype=np.float32)
    stream = np.ones((700, antennas), np.complex64)
    kernels.add_noise(key, first, deviations, stream)
    a, b = threefry(key, np.arange(first * antennas, (first + 700) * antennas, dtype=np.uint64))
    plain = np.sqrt(-np.log((a >> 1 | 1) / 2**31)) * np.exp(1j * np.pi * b.view(np.int32) / 2**31)
    np.testing.assert_allclose(stream, 1 + deviations * plain.reshape(stream.shape), atol=2e-4)
