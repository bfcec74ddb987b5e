"""The emulator against theory."""

import numpy as np
import pytest
from gnuradio.dopplerbeam import InputError, Link, Scenario, emulate
from gnuradio.dopplerbeam.channel.waveform import WaveformChannel
from helpers_link import decibels
from scipy.special import j0

CLEAN = Scenario(snr_db=np.inf, offset=0)
FADINGS = pytest.mark.parametrize("fading", ["continuous", "per-frame"])


def tone_gains(scenario, frames, antennas=8):
    """(frames, samples, antennas): a one-tap channel, read off the stream by dividing out what was sent."""
    link = Link(antennas=antennas, taps=1)
    emulation = emulate(link, scenario, frames)
    sent = link.format.modulate(emulation.sent)[..., None]
    return np.where(abs(sent) > 1e-3, emulation.samples.reshape(frames, -1, antennas) / (sent + 1e-30), 0)


@FADINGS
@pytest.mark.parametrize(
    "changes", [{}, {"rice_db": 3}, {"profile": "exponential", "fractional_delays": True}]
)
@pytest.mark.parametrize("unused", [(), "-32..-17,16..31"])
def test_snr_is_the_signals_mean_power_over_the_noises(fading, changes, unused):
    link, scenario = Link(antennas=16, unused=unused), CLEAN.replace(fading=fading, **changes)
    clean, noisy = (emulate(link, each, 300).samples for each in (scenario, scenario.replace(snr_db=7)))
    signal = np.mean(abs(clean) ** 2)
    assert signal == pytest.approx(0.5 if unused else 1, rel=0.05)
    assert decibels(signal / np.mean(abs(noisy - clean) ** 2)) == pytest.approx(7, abs=0.2)


@FADINGS
@pytest.mark.parametrize("doppler", [0.4, -0.15])
def test_correlation_in_space_and_time_is_bessels(fading, doppler):
    scenario = CLEAN.replace(fading=fading, doppler=doppler, paths=1024 if fading == "continuous" else 64)
    seeds = range(4 if fading == "continuous" else 1)
    gains = np.concatenate([tone_gains(scenario.replace(seed=seed), 1600 // len(seeds)) for seed in seeds])
    for antennas, samples in [(0, 0), (1, 0), (3, 0), (0, 30), (0, 100), (1, 72), (2, 144), (1, 200)]:
        seen = np.mean(gains[:, samples:, antennas:] * gains[:, : 320 - samples, : 8 - antennas].conj())
        assert seen == pytest.approx(j0(2 * np.pi * (0.45 * antennas + doppler * samples / 64)), abs=0.06)


@pytest.mark.parametrize("fading, carried", [("continuous", 1), ("per-frame", 0)])
def test_only_a_continuous_channel_carries_over_between_frames(fading, carried):
    gains = tone_gains(CLEAN.replace(fading=fading), 400)
    assert np.mean(gains[1:, 0] * gains[:-1, -1].conj()) == pytest.approx(carried, abs=0.15)


def test_one_path_follows_the_stated_convention():
    gains = tone_gains(CLEAN.replace(rice_db=np.inf, los_angle=70, doppler=-0.3, offset=0.2), 3).reshape(
        -1, 8
    )
    n, r = np.arange(len(gains))[:, None], np.arange(8)
    expected = np.exp(2j * np.pi * ((0.45 * r - 0.3 * n / 64) * np.cos(np.radians(70)) + 0.2 * n / 64))
    assert np.median(abs(gains / gains[0, 0] - expected)) < 1e-4


def test_the_doppler_of_a_mast_swings_as_the_train_passes():
    link = Link()
    scenario = CLEAN.replace(rice_db=np.inf, mast_distance=5, mast_ahead=20)
    gains = tone_gains(scenario, 600, antennas=1)[..., 0]
    seen = np.angle((gains[:, 1:] * gains[:, :-1].conj()).sum(axis=1)) * 64 / (2 * np.pi)
    ahead = 20 - 0.4 * link.kmh_per_doppler / 3.6 * (np.arange(600) + 0.5) * 320 / link.sample_rate
    assert seen == pytest.approx(0.4 * ahead / np.hypot(ahead, 5), abs=2e-3)


def test_echoes_spill_across_symbols_and_frames():
    link = Link(antennas=2)
    emulation = emulate(link, CLEAN.replace(doppler=0, profile="exponential"), 3)
    taps = np.fft.ifft(emulation.response()[0, 0], axis=0)[: link.taps]
    sent = link.format.modulate(emulation.sent).ravel()
    expected = np.transpose([np.convolve(sent, each)[: len(sent)] for each in taps.T])
    np.testing.assert_allclose(emulation.samples, expected, atol=1e-4)


def test_an_exponential_profile_falls_as_stated():
    scenario = CLEAN.replace(fading="per-frame", profile="exponential", decay_db=2)
    taps = np.fft.ifft(emulate(Link(antennas=16), scenario, 300).response()[:, 0], axis=1)[:, :8]
    assert np.diff(decibels(np.mean(abs(taps) ** 2, axis=(0, 2)))) == pytest.approx(-2, abs=0.4)


def test_fractional_delays_are_band_limited_delays():
    link = Link(antennas=2, unused="-32..-25,25..31")
    emulation = emulate(link, CLEAN.replace(doppler=0, delays=(3.3, 6.5)), 4)
    spectra = np.fft.fft(emulation.samples.reshape(4, 4, 80, 2)[:, :, 16:], axis=2, norm="ortho")
    expected = emulation.response()[:, link.data_mask] * emulation.sent[..., None]
    assert decibels(np.mean(abs(spectra[:, link.data_mask] - expected) ** 2)) < -38


@pytest.mark.parametrize("per_frame", [False, True])
def test_mismatches_are_the_papers(per_frame):
    link, scenario = Link(antennas=8, subarrays=4), CLEAN.replace(mismatch_per_frame=per_frame)
    emulation, plain = emulate(link, scenario, 400), emulate(link, scenario.replace(mismatch=0), 400)
    gains = emulation.gains
    np.testing.assert_allclose(emulation.samples, plain.samples * np.repeat(gains, 320, axis=0), atol=1e-4)
    assert (gains[:, ::2] == gains[:, 1::2]).all() and (abs(gains) >= 0.8).all() and (abs(gains) < 1.19).all()
    assert (gains[0] == gains[1]).all() != per_frame
    if per_frame:
        assert np.mean(abs(gains) ** 2) == pytest.approx(1, abs=0.02) and abs(gains.mean()) < 0.06


def test_phase_noise_has_the_stated_linewidth():
    gains = tone_gains(CLEAN.replace(rice_db=np.inf, doppler=0, phase_noise_hz=500), 2000, antennas=1)
    seen = np.mean(gains[:, 200:] * gains[:, :-200].conj())
    assert seen == pytest.approx(np.exp(-np.pi * 500 * 200 / 640e3), abs=0.03)


def test_a_fast_clock_stretches_the_stream():
    starts = emulate(Link(antennas=1), CLEAN.replace(clock_ppm=40), 1001).starts
    assert starts[-1] == round(320_000 * (1 + 40e-6))


def test_the_seed_alone_decides_and_a_longer_run_begins_alike():
    link, scenario = Link(antennas=4, subarrays=2), Scenario(seed=5, gap_spread=9, phase_noise_hz=3)
    short, long, other = emulate(link, scenario, 70), emulate(link, scenario, 200), scenario.replace(seed=6)
    np.testing.assert_array_equal(short.samples[:20_000], long.samples[:20_000])
    assert not np.allclose(short.samples[:100], emulate(link, other, 1).samples[:100])


@pytest.mark.parametrize(
    "keys, cause",
    [
        ({"dopler": 0.1}, "doppler"),
        ({"snr_db": np.nan}, "snr_db"),
        ({"fading": "slow"}, "per-frame"),
        ({"dead": (64,)}, "dead"),
        ({"true_subarrays": 5}, "true_subarrays"),
        ({"delays": (0, 1), "powers_db": (0,)}, "powers_db"),
    ],
)
def test_a_bad_scenario_is_named(keys, cause):
    with pytest.raises(InputError, match=cause):
        emulate(Link(), Scenario().replace(**keys), 1)


@pytest.mark.parametrize("timing", [{}, {"clock_ppm": 300}, {"lead_in": 20.3, "fractional_delays": True}])
def test_a_waveform_meets_the_same_channel_as_frames_do(timing):
    link, scenario = Link(antennas=3, unused="-32..-17,16..31"), CLEAN.replace(**timing)
    emulation, channel = emulate(link, scenario, 30), WaveformChannel(link, scenario, signal_power=0.5)
    waveform = link.format.modulate(emulation.sent).ravel()
    pieces = [piece for part in np.array_split(waveform, 7) for piece in channel.process(part)]
    samples = np.concatenate([samples for samples, _ in [*pieces, *channel.flush()]])[:9000]
    # They differ where a symbol begins, because only the waveform's edges are band-limited.
    assert np.median(abs(samples - emulation.samples[:9000])) < 0.01
