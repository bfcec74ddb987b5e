"""The kernels that judge and describe tracked frames, beside their references."""

import numpy as np
import pytest
from gnuradio.dopplerbeam._native import verdicts as kernels
from gnuradio.dopplerbeam.dsp.tracking import verdict_reference as reference
from gnuradio.dopplerbeam.dsp.tracking.fit import Total

FRAMES = 2000
WEIGHING = reference.Weighing(900, 700, 1100, 50, 0.01, -0.004, 0.3, 0.05, 11)
USUAL = reference.Usual(4, 0.05, 0.01, 0.004, 15, 0.03, 0.1, 0.02, 0.002)
LEVELS = reference.Levels(0.9, 0.8, 1.1, 1e-9, 1e6)


@pytest.fixture
def totals():
    """Frames of every kind, and then each total zero, negative, infinite or NaN."""
    rng = np.random.default_rng(0)
    totals = rng.normal(0, 0.3, (FRAMES, len(Total)))
    for column, usual in ((Total.ENERGY, 2), (Total.RESIDUAL, 0.05), (Total.ERROR, 0.01)):
        totals[:, column] = usual * rng.lognormal(0, 1.5, FRAMES)
    totals[:, Total.PHASE_DRIFT] /= 20
    totals[:, Total.SECOND_MOMENT], totals[:, Total.POWER] = rng.uniform(1, 2, (2, FRAMES))
    for row, value in enumerate([0, -1, np.inf, np.nan]):
        np.fill_diagonal(totals[row * len(Total) :], value)
    with np.errstate(all="ignore"):
        yield totals.astype(np.float32)


def test_weigh(totals):
    found, expected = (each.weigh(WEIGHING, totals) for each in (kernels, reference))
    finite = np.isfinite(expected).all(axis=1)
    np.testing.assert_array_equal(np.isfinite(found).all(axis=1), finite)
    np.testing.assert_allclose(found[finite], expected[finite], 1e-9)


def test_judge(totals):
    powers = np.random.default_rng(1).lognormal(0, 1, (FRAMES, 3, 5)).astype(np.float32)
    powers[::2] = 0
    arguments = (
        USUAL,
        totals,
        kernels.weigh(WEIGHING, totals),
        powers[:, 2],
        np.array([0, 0.3, 0, 0, 0.2]),
    )
    verdicts = kernels.judge(*arguments)
    np.testing.assert_array_equal(verdicts, reference.judge(*arguments))
    assert verdicts.any(axis=0).all() and not verdicts.all(axis=0).any()


@pytest.mark.parametrize("own_drift", [0.015, -1])
@pytest.mark.parametrize("first", [0, 100])
def test_describe(totals, own_drift, first):
    past, totals = reference.Past(0.4, 0.05, 9e5, 1e5, 2e6, 11, own_drift, 1.3, 1e-3, 2e-3), totals[first:]
    variances = np.random.default_rng(2).lognormal(10, 3, (len(totals), 7)).astype(np.float32)
    limited = variances.copy()
    arguments = (past, LEVELS, totals, kernels.weigh(WEIGHING, totals))
    columns, erased = kernels.describe(*arguments, variances)
    expected, to_erase = reference.describe(*arguments, limited)
    np.testing.assert_allclose(columns, expected, 1e-9)
    np.testing.assert_array_equal(erased, to_erase)
    np.testing.assert_array_equal(variances, limited)
    assert (erased is None) == bool(first) and variances.max() == LEVELS.erased_variance


def test_wrong_shapes_are_refused(totals):
    evidence = kernels.weigh(WEIGHING, totals)
    with pytest.raises(ValueError, match="wrong length"):
        kernels.weigh(WEIGHING[1:], totals)
    with pytest.raises(ValueError, match="evidence"):
        kernels.judge(USUAL, totals, evidence[1:], np.zeros((FRAMES, 2), np.float32), np.zeros(2))
    with pytest.raises(ValueError, match="residuals"):
        kernels.judge(USUAL, totals, evidence, np.zeros((FRAMES, 2), np.float32), np.zeros(3))
