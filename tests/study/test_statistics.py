import math

import numpy as np
import pytest
from gnuradio.dopplerbeam.study import statistics
from gnuradio.dopplerbeam.study.statistics import Estimate
from scipy.stats import binomtest


def coverage(intervals, truth):
    return np.mean([each.low <= truth <= each.high for each in intervals])


@pytest.mark.parametrize("trials", [8, 32, 128])
def test_the_interval_covers_the_rate_when_errors_come_in_bursts(trials):
    rng = np.random.default_rng(0)
    bad = rng.random((400, trials, 32)) < 0.02
    errors = (bad * rng.integers(1, 100, bad.shape)).sum(axis=2)
    assert coverage([statistics.error_rate(run, 32, 192) for run in errors], 0.02 * 50 / 192) > 0.92


def test_independent_errors_give_the_binomial_interval():
    errors = np.random.default_rng(1).binomial(1000, 0.01, 2000)
    exact = binomtest(errors.sum(), 2_000_000).proportion_ci()
    _, low, high = statistics.error_rate(errors, 10, 100)
    assert high - low == pytest.approx(exact.high - exact.low, rel=0.05)


def test_no_errors_bound_the_rate_by_frames_and_not_by_cells():
    assert statistics.error_rate([0] * 10, 100, 192) == pytest.approx((0, 0, 3.69 / 1000), rel=0.01)


def test_one_trial_has_no_interval():
    assert math.isnan(statistics.error_rate([5], 1, 100).high)
    assert math.isnan(statistics.positive_mean([5]).high)


def test_the_interval_covers_a_mean_square_error():
    runs = np.random.default_rng(2).chisquare(16, (1000, 8)) / 16
    assert 0.93 < coverage(map(statistics.positive_mean, runs), 1) < 0.97


def test_a_gap_is_read_between_points():
    def curve(shift):
        return [Estimate(*(10.0 ** (shift - x) * np.array([1, 0.1, 10]))) for x in range(8)]

    worse, better = (statistics.crossing(range(8), curve(shift), 1e-3) for shift in (1.5, 0.25))
    assert worse == pytest.approx((4.5, 3.5, 5.5))
    assert statistics.difference(worse, better) == pytest.approx((1.25, 1.25 - 2**0.5, 1.25 + 2**0.5))
    assert math.isnan(statistics.crossing(range(8), curve(0), 1e-12).value)
