"""Each kernel of lib/paper against its NumPy reference, on every instruction set."""

import numpy as np
import pytest
from gnuradio.dopplerbeam import Link
from gnuradio.dopplerbeam._native import paper as native
from gnuradio.dopplerbeam.dsp.paper import Bank, curves, reference
from gnuradio.dopplerbeam.dsp.paper.costs import BeamCosts, PairCosts
from gnuradio.dopplerbeam.dsp.paper.pilot import PilotSpace
from gnuradio.dopplerbeam.model.constellation import constellation

FRAMES = 2
# Between them: every radix, a direct prime, Bluestein's transform, tails, and pilots with gaps.
LINKS = [
    Link(),
    Link(antennas=1, subcarriers=4, cyclic_prefix=1, taps=1, symbols=2),
    Link(antennas=3, subarrays=3, subcarriers=30, taps=5, unused=[0, 14, -15]),
    Link(antennas=20, subarrays=4, subcarriers=89, taps=3),
    Link(antennas=89, subcarriers=77, taps=6, symbols=2),
    Link(antennas=2, subcarriers=178, taps=13, symbols=2),
    Link(antennas=42, subarrays=6, subcarriers=160, taps=14, unused="-80..-60,61..79"),
]
every_link = pytest.mark.parametrize("link", LINKS, ids=lambda link: f"{link.antennas}x{link.subcarriers}")
pytestmark = pytest.mark.usefixtures("instruction_set")


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


def strided(link, width):
    """Symbols that still lie between their prefixes."""
    return noise(FRAMES, link.symbols, link.symbol_samples, width)[:, :, link.cyclic_prefix :]


def real(*shape):
    return np.full(shape, np.nan, np.float32)


def complex_(*shape):
    return np.full(shape, np.nan, np.complex64)


def model(link):
    pilot = PilotSpace(link)
    return pilot.cells, pilot.whitening, link.taps


def agree(name, inputs, outputs, tolerance=2e-5):
    expected = [array.copy() for array in outputs]
    getattr(reference, name)(*inputs, *expected)
    getattr(native, name)(*inputs, *outputs)
    for got, wanted in zip(outputs, expected, strict=True):
        assert np.abs(got - wanted).max() <= tolerance * np.abs(wanted).max()


def cost_curves(link):
    """The curves of noisy beams that hold the pilot at doppler 0.5 and offset -0.2."""
    bank, times = Bank(link), np.arange(link.subcarriers)[:, None] / link.subcarriers
    tones = np.exp(2j * np.pi * times * (0.5 * bank.cosines - 0.2))
    beams = np.fft.ifft(link.grid[0], norm="ortho")[:, None] * tones * noise(FRAMES, 1, bank.branches)
    beams += 0.3 * noise(*beams.shape, seed=1)
    series = real(FRAMES, curves.TERMS, bank.branches)
    mixing = curves.mixing(link.subcarriers)
    reference.cost_curves(beams, *model(link), mixing, series, real(FRAMES, bank.branches))
    return series, bank.cosines, curves.SPAN


@every_link
@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_levels(link, scale):
    pilots = strided(link, link.antennas)[:, 0]
    pilots *= np.float32(scale)
    agree("levels", [pilots], [real(FRAMES, link.antennas)])


@every_link
@pytest.mark.parametrize("kind", ["fft", "angles"])
def test_beamform(link, kind):
    bank = Bank(link, kind)
    inputs = strided(link, link.antennas), noise(FRAMES, link.antennas, seed=1), bank.steering
    agree("beamform", inputs, [complex_(FRAMES, link.symbols, link.subcarriers, bank.branches)])


@pytest.mark.parametrize("antennas", [*range(1, 36), 63, 64, 65, 83, 127, 128, 169, 178, 255, 256])
def test_beamform_at_any_antenna_count(antennas):
    inputs = noise(1, 2, 19, antennas), noise(1, antennas, seed=1), complex_(0, antennas)
    agree("beamform", inputs, [complex_(1, 2, 19, -(-antennas // 16) * 16)])


@every_link
def test_compensate(link):
    beams = strided(link, Bank(link).branches)
    frequencies = noise(FRAMES, beams.shape[3], seed=1).real.copy()
    agree("compensate", [beams, frequencies, link.cyclic_prefix], [complex_(*beams.shape)])


def test_compensation_does_not_drift_along_a_long_frame():
    beams = np.ones((1, 20, 2048, 16), np.complex64)
    frequencies = np.linspace(-2, 2, 16, dtype=np.float32)[None]
    agree("compensate", [beams, frequencies, 144], [complex_(*beams.shape)], 1e-4)


@every_link
def test_cost_curves(link):
    branches = Bank(link).branches
    inputs = strided(link, branches)[:, 0], *model(link), curves.mixing(link.subcarriers)
    agree("cost_curves", inputs, [real(FRAMES, curves.TERMS, branches), real(FRAMES, branches)], 2e-4)


@every_link
def test_scan(link):
    trials = noise(37, 2).real * np.float32(0.4)
    agree("scan", [*cost_curves(link), trials, 500, 1.0, 1e-5], [np.full((FRAMES, 2), 0.1, np.float32)])


@every_link
@pytest.mark.parametrize("start", [(0.45, -0.1), (-0.6, 0.4)], ids=["near", "not convex"])
def test_newton_step(link, start):
    point = np.array([start] * FRAMES, np.float32)
    outputs = point, real(FRAMES, 2, 2), real(FRAMES), real(FRAMES, Bank(link).branches)
    agree("newton_step", [*cost_curves(link), 500, 1.0, 1e-5, 0.25, 0.7], outputs, 2e-4)


@every_link
@pytest.mark.parametrize("kind", ["fft", "angles"])
def test_subarray_fit(link, kind):
    bank = Bank(link, kind)
    frequencies = noise(FRAMES, bank.branches, seed=2).real.copy()
    pilots, weights = strided(link, link.antennas)[:, 0], noise(FRAMES, link.antennas, seed=1)
    inputs = pilots, weights, bank.steering, frequencies, *model(link)
    agree("subarray_fit", inputs, [complex_(FRAMES, link.subarrays, link.subarrays)])


@every_link
def test_combine(link):
    outputs = complex_(FRAMES, link.symbols, link.subcarriers), real(FRAMES, link.subcarriers), real(FRAMES)
    agree("combine", [strided(link, Bank(link).branches), *model(link)], outputs, 1e-4)


@every_link
@pytest.mark.parametrize("kind", ["fft", "angles"])
def test_steer_and_combine(link, kind):
    bank = Bank(link, kind)
    steps = noise(FRAMES, link.antennas, seed=1), bank.steering, noise(FRAMES, bank.branches).real.copy(), 3
    outputs = complex_(FRAMES, link.symbols, link.subcarriers), real(FRAMES, link.subcarriers), real(FRAMES)
    agree("steer_and_combine", [strided(link, link.antennas), *steps, *model(link)], outputs, 1e-4)


@pytest.mark.parametrize("size", [1, 2, 5, 16])
def test_least_mode(size):
    roots = noise(19, size, size)
    scales = np.logspace(-20, 20, 19, dtype=np.float32)[:, None, None]
    matrices = (roots @ roots.conj().swapaxes(1, 2) - np.eye(size, dtype=np.float32)) * scales
    got, wanted, alone = complex_(19, size), complex_(19, size), complex_(1, size)
    native.least_mode(matrices, got)
    reference.least_mode(matrices.astype(complex), wanted)
    np.testing.assert_allclose(abs((got.conj() * wanted).sum(axis=1)), 1, atol=1e-5)
    matrices[0], matrices[1] = np.nan, 0  # Other frames change no bit.
    native.least_mode(matrices, wanted), native.least_mode(matrices[7:8], alone)
    assert (wanted[2:] == got[2:]).all() and (alone == got[7]).all() and np.linalg.norm(wanted[1]) == 1


@pytest.mark.parametrize("kind", ["fft", "angles"])
@pytest.mark.parametrize("link", [LINKS[2], Link(antennas=8, subarrays=4)], ids=["3", "8"])
def test_the_pairs_of_antennas_give_the_costs_of_the_beams(link, kind):
    bank, weights = Bank(link, kind), noise(FRAMES, link.antennas, seed=1)
    symbols = strided(link, link.antennas) * np.logspace(0, -3, link.antennas, dtype=np.float32)
    levels = np.sqrt((abs(symbols[:, 0]) ** 2).mean(axis=1))
    weights /= levels
    weights[0, 1] = 0
    frequencies = np.clip(noise(FRAMES, bank.branches, seed=2).real, -1.9, 1.9)
    answers = []
    for way, kernels in ((BeamCosts, reference), (PairCosts, reference), (PairCosts, native)):
        costs = way(bank, PilotSpace(link), kernels)
        costs.load(symbols, levels, weights)
        answers.append([*costs.curves(weights * noise(link.antennas, seed=3)), costs.form(frequencies)])
    for wanted, *got in zip(*answers, strict=True):
        assert np.abs(got - wanted).max() <= 1e-4 * np.abs(wanted).max()


@every_link
def test_match_known(link):
    branches = Bank(link).branches
    known = noise(link.symbols, link.subcarriers, seed=1) * (np.arange(link.subcarriers) % 3 == 0)
    known[0] = 0
    inputs = strided(link, branches), *model(link), known
    agree("match_known", inputs, [complex_(FRAMES, link.symbols, branches)])


@every_link
@pytest.mark.parametrize("modulation", ["bpsk", "16qam", "256qam"])
def test_equalise(link, modulation):
    points, shape = constellation(modulation), (FRAMES, link.symbols, link.subcarriers)
    sums = 0.9 * points.nearest(noise(*shape)) + 0.05 * noise(*shape, seed=1)
    sums[0, 1, 1] = np.nan
    scales = np.full((FRAMES, link.subcarriers), 0.98, np.float32)
    predicted = np.abs(noise(FRAMES, link.subcarriers, seed=2)) / 1000
    phasors = np.full((FRAMES, link.symbols), np.exp(0.01j), np.complex64)
    inputs = (
        sums,
        scales,
        predicted,
        phasors,
        link.data_mask,
        points.step,
        points.levels,
        points.axes,
        0.5,
        9.0,
    )
    outputs = complex_(FRAMES, link.data_cells), real(FRAMES, link.data_cells), real(FRAMES)
    agree("equalise", inputs, outputs)


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_unit_weights(scale):
    levels = np.abs(noise(4, 7)) * np.float32(scale)
    levels[0], levels[1, 2], levels[2] = 0, 0, 1e-36
    weights = complex_(4, 7)
    agree("unit_weights", [levels, noise(7, seed=1), 1e-34], [weights])
    assert np.count_nonzero(weights, axis=1).tolist() == [0, 6, 0, 7]


@pytest.mark.parametrize("count", [1, 2, 4, 9])
def test_even_form_and_taper(count):
    frames, weights = 40, noise(40, 3 * count)
    weights[0], weights[1, :3], weights[2, 1] = 0, 0, 0
    roots = noise(frames, count, 3 * count, seed=1)
    form, scales, mode = complex_(frames, count, count), np.empty((frames, count)), complex_(frames, count)
    agree("even_form", [roots @ roots.conj().swapaxes(1, 2), weights], [form, scales])
    native.least_mode(form, mode)
    tapered = complex_(*weights.shape)
    agree("taper", [mode, form, scales, weights, np.linspace(0, 1, 4), 5.0], [tapered])
    np.testing.assert_allclose(*(np.linalg.norm(each, axis=1) for each in (tapered, weights)), 1e-5)


def test_deviations():
    roots, ring = noise(40, 2, 3).real * 30, np.exp(0.4j * np.arange(16)) * (np.arange(16) < 13)
    costs, energies = np.abs(noise(40, 16, seed=1)), np.abs(noise(40, 16, seed=2)) ** 6
    fit = (noise(40, 2, seed=3).real / 8, roots @ roots.swapaxes(1, 2), np.abs(noise(40)) / 50, costs)
    agree("deviations", [*fit, energies, ring, 8, 1.0, 8, 0.1, 0.15, 0.6], [real(40, 2)])


@every_link
def test_unbias(link):
    pilot, shape = PilotSpace(link), (3, link.subcarriers)
    residual = np.array([0, 0.01, 3], np.float32) * pilot.spare
    inputs = (np.abs(noise(*shape)) + 0.1, residual, pilot.leverage, np.abs(pilot.cells) ** 2)
    outputs = [real(3), real(*shape), real(*shape), np.empty(3)]
    agree("unbias", [*inputs, pilot.spare, link.antennas, 0.1, 1e-4], outputs)


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({0: noise(1, 2, 8, 20).astype(complex)}, TypeError),
        ({0: noise(1, 2, 8, 40)[..., ::2]}, ValueError),
        ({1: noise(1, 19)}, ValueError),
        ({2: noise(19, 20)}, ValueError),
        ({3: complex_(1, 2, 8, 16)}, ValueError),
        ({3: complex_(1, 2, 8, 20)}, ValueError),
        ({3: complex_(1, 2, 7, 32)}, ValueError),
    ],
)
def test_beamform_refuses_arrays_that_do_not_fit(change, error):
    fitting = dict(enumerate([noise(1, 2, 8, 20), noise(1, 20), complex_(0, 20), complex_(1, 2, 8, 32)]))
    native.beamform(*fitting.values())
    with pytest.raises(error):
        native.beamform(*(fitting | change).values())
