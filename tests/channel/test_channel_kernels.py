import numpy as np
import pytest
from gnuradio.dopplerbeam._native import channel as kernels
from gnuradio.dopplerbeam.channel.mixing import shares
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
@pytest.mark.parametrize("add", [False, True])
def test_mix_taps_matches_numpy(antennas, taps, add):
    rng, edges = np.random.default_rng(0), np.array([-30, -9, 13, 13, 150, 200])
    knots, gains = noise(rng, 5, kernels.KNOTS, taps, antennas), noise(rng, 5, antennas)
    signals, turns, stream = noise(rng, taps, 171), noise(rng, 171), noise(rng, 171, antennas)
    segment = np.searchsorted(edges, np.arange(171), "right") - 1
    basis = shares((np.arange(171) - edges[segment]) / np.diff(edges)[segment])
    plain = (
        np.einsum("nklr,nk,ln,nr,n->nr", knots[segment], basis, signals, gains[segment], turns) + add * stream
    )
    kernels.mix_taps(knots, gains, edges, list(signals), turns, add, stream)
    np.testing.assert_allclose(stream, plain, atol=1e-4)


def test_oscillate_matches_numpy():
    edges, phases = np.array([0, 5, 5, 69, 9000]), 1e7 + np.array([0.3, 0.1, 0.1, 20, -3000.7])
    turns = np.empty(9000, np.complex64)
    kernels.oscillate(edges, phases, turns)
    np.testing.assert_allclose(turns, np.exp(2j * np.pi * np.interp(range(9000), edges, phases)), atol=2e-6)


@pytest.mark.parametrize("count", [1, 64, 333])
def test_interpolate_matches_numpy(count):
    rng, delayed = np.random.default_rng(0), np.empty(count, np.complex64)
    signal, weights = noise(rng, count + 47), rng.standard_normal(48, np.float32)
    signal[100:101] = complex(np.nan, np.nan)
    kernels.interpolate(signal, weights, delayed)
    np.testing.assert_allclose(delayed, np.nan_to_num(np.correlate(signal, weights)), atol=1e-5)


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
