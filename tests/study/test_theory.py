import numpy as np
import pytest
from gnuradio.dopplerbeam import InputError, Link
from gnuradio.dopplerbeam.study import theory
from gnuradio.dopplerbeam.study.crb import cramer_rao_bound
from scipy.special import j0

# With one tap and a constant envelope, the paper's approximations of the pilot are exact.
CHIRP = np.array([np.exp(1j * np.pi * np.arange(64) ** 2 / 64), np.full(64, np.nan)])


def dense_bound(link, doppler, offset, noise, gains):
    """Section V as printed, with derivatives by central differences."""
    n, groups = link.subcarriers, link.subarrays
    dft = np.fft.fft(np.eye(n), norm="ortho")
    pilot = np.sqrt(n) * dft.conj().T @ np.diag(link.grid[0]) @ dft[:, : link.taps]
    antenna, sample = np.divmod(np.arange(link.antennas * n), n)
    taps = (pilot @ pilot.conj().T / link.taps)[np.ix_(sample, sample)]

    def covariance(p):
        alpha = p[3 : 3 + groups] + 1j * p[3 + groups :] if groups > 1 else np.ones(1)
        turn = alpha[antenna * groups // link.antennas] * np.exp(2j * np.pi * p[1] * sample / n)
        x = link.spacing * antenna + p[0] * sample / n
        return j0(2 * np.pi * (x[:, None] - x)) * np.outer(turn, turn.conj()) * taps + p[2] * np.eye(len(x))

    p = np.r_[doppler, offset, noise, gains.real, gains.imag][: None if groups > 1 else 3]
    inverse = np.linalg.inv(covariance(p))
    slopes = [inverse @ (covariance(p + d) - covariance(p - d)) / 2e-6 for d in 1e-6 * np.eye(len(p))]
    fisher = np.array([[np.sum(a * b.T).real for a in slopes] for b in slopes])
    return np.diag(np.linalg.pinv(fisher, 1e-12))[:2]


@pytest.mark.parametrize(
    ("keys", "doppler"),
    [
        ({"antennas": 8}, 0.4),
        ({"antennas": 8}, 0.0),
        ({"antennas": 8, "subarrays": 4}, -0.7),
        ({"antennas": 5, "subarrays": 5, "spacing": 0.3}, 0.2),
        ({"antennas": 12, "subarrays": 2, "spacing": 1.1, "unused": [-8, 0, 7]}, 1.5),
    ],
)
def test_the_structured_bound_equals_the_dense_formula(keys, doppler, monkeypatch):
    monkeypatch.setattr("gnuradio.dopplerbeam.study.crb._BLOCK_ELEMENTS", 2000)
    link = Link(subcarriers=16, cyclic_prefix=4, taps=3, **keys)
    gains = theory.random_gains(link.subarrays, 1, np.random.default_rng(1))[0]
    expected = [dense_bound(link, doppler, 0.07, noise, gains) for noise in (2.0, 0.01)]
    np.testing.assert_allclose(cramer_rao_bound(link, doppler, [2.0, 0.01], gains), expected, rtol=1e-5)


def test_one_antenna_at_rest_cannot_know_doppler():
    ((doppler, offset),) = cramer_rao_bound(Link(antennas=1), 0, [0.1])
    assert doppler == np.inf
    assert 0 < offset < 0.01


def test_a_bound_that_would_exhaust_memory_is_refused():
    with pytest.raises(InputError, match="memory"):
        cramer_rao_bound(Link(antennas=256, subcarriers=4096, cyclic_prefix=256, taps=200), 0.1, [1])


def test_the_analytical_mse_equals_the_papers_integrals():
    link, doppler, noise = Link(antennas=12, subarrays=3, taps=1, grid=CHIRP), 0.3, 0.2
    alpha = theory.random_gains(3, 1, np.random.default_rng(2))[0]
    step = np.pi / 500
    beam = step * (np.arange(500)[:, None] + 0.5)
    x = np.cos(beam) - np.cos(step * (np.arange(501) + 0.5) * 500 / 501)
    chi = np.pi * link.spacing
    pattern = (4 * np.sinc(4 * link.spacing * x) / np.sinc(link.spacing * x)) ** 2 * sum(
        alpha[p] * alpha[q].conj() * np.exp(8j * chi * x * (q - p)) for p in range(3) for q in range(3)
    ).real

    def integral(f):
        return np.mean(f * pattern) * np.pi**2

    pull = (1 / 3 - (np.pi * doppler * x) ** 2 / 30) * np.sin(np.pi * doppler * x)
    a0 = 64 * np.array([integral(pull * np.sin(2 * beam)), 2 * integral(pull * np.sin(beam))])
    a2 = 2 * np.pi * 64 / 3 * np.array([integral(np.cos(beam) ** 2 * np.sin(beam)), integral(np.sin(beam))])
    mse = theory.analytical_mse(link, doppler, alpha)
    np.testing.assert_allclose(mse.floor, (a0 / a2) ** 2, rtol=2e-3)
    # The paper takes the variance of N sample times as N²/12. It is (N² − 1)/12, which we use.
    discrete = 1 - 1 / 64**2
    np.testing.assert_allclose(noise * mse.per_noise, noise / link.spacing / a2 / discrete, rtol=1e-4)


def test_a_growing_array_approaches_proposition_1():
    excess = []
    for antennas in (16, 64, 256):
        link = Link(antennas=antennas, taps=1, grid=CHIRP)
        excess.append(theory.analytical_mse(link, 0.1).total(0.1) / theory.asymptotic_mse(link, 0.1) - 1)
    assert np.all(np.diff(excess, axis=0) < 0)
    assert np.all(np.abs(excess[-1]) < 0.1)
    np.testing.assert_allclose(theory.asymptotic_mse(Link(), 1), [7.421e-5, 3.7105e-5], rtol=1e-3)


def test_the_appendices_constants():
    constants = theory.appendix_constants(Link(subarrays=4))
    printed = {"zeta_21^0": 55.85, "zeta_23^0": 111.7, "zeta_22^1 / j": 1.65, "zeta_22^3 / j": 0.047}
    for name, value in printed.items():
        assert constants[name][0] == pytest.approx(value, rel=3e-3)
    angle = np.pi * (np.arange(600) + 0.5) / 600
    x = np.cos(angle[:, None]) - np.cos(angle)
    weight = np.sin(angle[:, None]) * (16 * np.sinc(16 * 0.45 * x) / np.sinc(0.45 * x)) ** 2 * np.pi**2
    crossed = np.mean(2 * np.cos(angle[:, None]) * weight * np.sin(2 * np.pi * 0.45 * 16 * x))
    assert constants["zeta_23^0"][1] == pytest.approx(weight.mean(), rel=1e-3)
    assert constants["zeta_22^1 / j"][1] == pytest.approx(crossed, rel=1e-3)
