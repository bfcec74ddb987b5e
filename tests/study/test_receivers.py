import numpy as np
import pytest
from gnuradio.dopplerbeam import InputError, Link, Scenario
from gnuradio.dopplerbeam.channel.presets import PRESETS
from gnuradio.dopplerbeam.dsp.baselines import bem
from gnuradio.dopplerbeam.dsp.baselines.halves import with_halves_pilot
from gnuradio.dopplerbeam.study.point import LABELS, Point
from gnuradio.dopplerbeam.study.runner import Effort
from gnuradio.dopplerbeam.study.sweep import Sweep
from gnuradio.dopplerbeam.study.trial import Tally, emulate_trial, run_trials


def mean_tally(point, trials=1):
    return Tally(*np.mean([run_trials(([point], number))[0] for number in range(trials)], axis=0))


def error_rate(point, trials=1):
    return mean_tally(point, trials).errors / (point.frames * point.cells)


@pytest.mark.parametrize("polynomial", [False, True])
def test_a_bem_is_exact_on_a_channel_within_its_basis(polynomial):
    rng = np.random.default_rng(0)
    grid = Link(unused="-32..-29,0").grid.copy()
    grid[1:, 7] = 1j
    link = bem.with_closing_pilot(Link(antennas=3, grid=grid))
    sent = link.format.mapping.random(1, rng)
    symbols = np.fft.ifft(link.format.fill(sent)[0], norm="ortho")
    sample = 80 * np.arange(4)[:, None] + np.arange(64)
    t = (sample - sample.mean()) / 320
    basis = [t**0, t, t**2] if polynomial else [np.exp(1j * np.pi * q * t) for q in (-1, 0, 1)]
    received = sum(
        (function * np.roll(symbols, delay, axis=1))[..., None] * (rng.normal(size=(3, 2)) @ [1, 1j])
        for function in basis
        for delay in range(8)
    )
    received *= np.exp(2j * np.pi * 0.0637 * sample / 64)[..., None]
    cells, offset = bem.Bem(link, polynomial=polynomial, unbiased=True)(received[None])
    assert offset == pytest.approx(0.0637, abs=1e-5)
    np.testing.assert_allclose(cells, sent, atol=1e-3)


def test_the_halves_pilot_repeats_and_keeps_its_energy():
    link = Link(unused="-32..-27,0")
    pilot = np.fft.ifft(with_halves_pilot(link).grid[0], norm="ortho")
    np.testing.assert_allclose(pilot[:32], pilot[32:], atol=1e-6)
    assert np.sum(np.abs(pilot) ** 2) == pytest.approx(57, rel=1e-5)


def test_pilot_halves_reaches_the_variance_of_a_repeated_pilot():
    # Moose's variance for one frequency, from 64 antennas of 32 pairs of samples, at an SNR of 10.
    variance = (1 / 10 + 1 / 200) / (np.pi**2 * 64 * 32)
    tally = mean_tally(Point("pilot-halves", Link(), Scenario.paper(doppler=-0.1, snr_db=10)), 6)
    assert 0.8 < tally.offset_mse / variance < 1.5
    assert 0.8 < tally.doppler_mse / (2 * variance) < 2


def test_conventional_mrc_at_rest_loses_only_what_its_estimates_cost():
    link, channel = Link(antennas=4, modulation="qpsk", symbols=2), Scenario.paper(doppler=0, snr_db=0)
    bound, worse_bound, mrc = (
        error_rate(Point(name, link, channel.replace(snr_db=snr), trial_frames=512))
        for name, snr in (("bound", 0), ("bound", -2), ("mrc", 0))
    )
    assert bound < mrc < worse_bound


def test_the_bound_equals_rayleighs_closed_form():
    link = Link(antennas=1, modulation="bpsk", symbols=2)
    point = Point("bound", link, Scenario.paper(snr_db=5), trial_frames=2000)
    assert error_rate(point) == pytest.approx((1 - np.sqrt(10**0.5 / (1 + 10**0.5))) / 2, rel=0.05)


@pytest.mark.parametrize("variant", ["live", "printed"])
@pytest.mark.parametrize("receiver", sorted(set(LABELS) - {"mrc", "tracking", "bound"}))
def test_each_receiver_decodes_a_slow_train(receiver, variant):
    scenario = Scenario.paper(doppler=0.1, snr_db=15)
    assert error_rate(Point(receiver, Link(), scenario, "random", variant=variant, trial_frames=8)) == 0


@pytest.mark.parametrize("receiver", ["no-cobp", "p-bem"])
def test_the_corrections_help_at_a_low_snr(receiver):
    scenario = Scenario.paper(doppler=0.1, snr_db=1)
    live, printed = (
        error_rate(Point(receiver, Link(), scenario, variant=name)) for name in ("live", "printed")
    )
    assert 0 < live < printed / 1.5


@pytest.mark.parametrize("receiver", ["no-cobp", "pilot-halves", "gce-bem", "mrc"])
def test_a_silent_array_gives_wrong_cells_and_no_failure(receiver):
    assert error_rate(Point(receiver, Link(antennas=2), Scenario(dead=(0, 1)), trial_frames=4)) > 0.8


def test_tracking_gets_a_steady_radio_and_is_counted_after_it_settles():
    point = Point("tracking", Link(antennas=8, subarrays=2), Scenario.paper(snr_db=18), trial_frames=16)
    first, second = (emulate_trial(point, number) for number in (0, 1))
    assert len(first.sent) == 64 + 16
    assert np.ptp(first.offset) == 0 and (first.gains == first.gains[0]).all()
    assert first.offset[0] != second.offset[0] and (first.gains != second.gains).all()
    assert error_rate(point) < 1e-3


def test_the_full_front_end_finds_frames_and_counts_the_lost_as_wrong():
    scenario = Scenario(doppler=0.1, offset=2.3, snr_db=20, lead_in=333, lead_out=400, dc_db=-5)
    point = Point("ideal", Link(antennas=32, modulation="qpsk"), scenario, front_end="full", trial_frames=8)
    assert error_rate(point) < 1e-2
    drowned = Point("ideal", Link(antennas=4), scenario.replace(snr_db=-40), front_end="full", trial_frames=8)
    tally = mean_tally(drowned)
    assert (tally.lost_frames, tally.errors) == (8, 8 * 192)


def test_3gpps_train_has_its_speed_its_doppler_and_the_whole_track():
    keys = {key: [value] for key, value in PRESETS["hst-open"].keys.items()}
    keys |= {"snr_db": ["inf"], "trial_frames": [1]}
    point = Sweep(["bound"], keys, Effort(1, 1, 1)).measurements[0].point
    assert point.scenario.doppler * point.link.kmh_per_doppler == pytest.approx(350)
    shifts = []
    for number in range(20):
        response = emulate_trial(point, number).response()[0, :, 1, 0]
        shifts.append(np.angle(response[1] / response[0]) / (2 * np.pi) * 1.92e6 / 137)
    assert (min(shifts), max(shifts)) == pytest.approx((-1333, 1333), rel=0.01)


@pytest.mark.parametrize(
    ("receiver", "keys"),
    [("p-bem", {"symbols": 2}), ("gce-bem", {"subcarriers": 2048}), ("pilot-halves", {"subcarriers": 63})],
)
def test_a_frame_that_a_baseline_cannot_use_is_refused(receiver, keys):
    with pytest.raises(InputError, match=r"BEM|pilot-halves"):
        Point(receiver, Link(antennas=2, **keys), Scenario())
