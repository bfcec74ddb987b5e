"""Interferers, tones and wrongly wired channels, as the emulator makes them."""

import numpy as np
import pytest
from gnuradio.dopplerbeam import InputError, Link, Scenario, emulate
from gnuradio.dopplerbeam.channel.waveform import WaveformChannel

LINK = Link(antennas=4, subarrays=4)
SOUND = Scenario(doppler=0.2)


def added(link=LINK, frames=40, **keys):
    emulation = emulate(link, SOUND.replace(**keys), frames)
    return emulation, emulation.samples - emulate(link, SOUND, frames).samples


def test_an_interferer_is_a_plane_wave_of_its_power_from_its_start_to_its_stop():
    keys = {"interferer_angles": 60, "interferer_starts": 1000, "interferer_stops": 9000}
    _, wave = added(Link(antennas=4), interferers_db=10, **keys)
    assert np.flatnonzero(wave[:, 0])[[0, -1]].tolist() == [1000, 8999]
    assert np.mean(abs(wave[1000:9000]) ** 2) == pytest.approx(10, rel=0.05)
    np.testing.assert_allclose(wave[:, 1:], wave[:, :-1] * np.exp(2j * np.pi * 0.45 * 0.5), atol=1e-4)


@pytest.mark.parametrize("keys", [{}, {"interferer_echoes": 20}, {"interferer_turn": 2000}])
def test_the_stated_covariance_is_that_of_the_samples(keys):
    emulation, wave = added(frames=100, interferers_db=(10, 3), **keys)
    stated = emulation.covariance().mean(axis=0) - np.diag(emulation.noise_powers)
    np.testing.assert_allclose(wave.T @ wave.conj() / len(wave), stated, atol=0.6)


def test_the_bound_loses_the_direction_of_an_interferer():
    link = Link(antennas=4)
    emulation = emulate(link, SOUND.replace(snr_db=20, interferers_db=10, interferer_angles=90), 3)
    h = emulation.response()[:, link.data_mask]
    sherman_morrison = (np.sum(abs(h) ** 2, axis=-1) - abs(h.sum(axis=-1)) ** 2 / (4 + 1e-3)) / 0.01
    np.testing.assert_allclose(emulation.bound_snr(), sherman_morrison, rtol=1e-3)


def test_a_tone_has_its_frequency_and_power():
    _, wave = added(Link(antennas=2), tones_hz=-123e3, tones_db=6)
    np.testing.assert_allclose(abs(wave), 10**0.3, atol=1e-4)
    np.testing.assert_allclose(wave[1:], wave[:-1] * np.exp(-2j * np.pi * 123 / 640), atol=1e-4)


def test_the_senders_leak_comes_through_the_channel_of_subcarrier_0():
    emulation, wave = added(leak_db=-20)
    centres = wave.reshape(40, 4, 80, 4)[:, :, 47:49].mean(axis=2)
    np.testing.assert_allclose(centres, 0.1 * emulation.response()[:, :, 0], atol=1e-3)


def test_channels_are_wired_wrongly_as_stated():
    link = Link(antennas=5)
    sound = emulate(link, SOUND, 70).samples
    got = emulate(link, SOUND.replace(late=0, late_samples=700, late_q=1, mirrored=2, copied=4), 70).samples
    np.testing.assert_array_equal(got[700:, 0], sound[:-700, 0])
    np.testing.assert_array_equal(got[1:, 1], sound[1:, 1].real + 1j * sound[:-1, 1].imag)
    np.testing.assert_array_equal(got[:, 2], sound[:, 2].conj())
    np.testing.assert_array_equal(got[:, 3:], sound[:, [3, 3]])


@pytest.mark.parametrize("apart", [False, True])
def test_gain_steps(apart):
    keys = {"gain_steps": (320, 640), "gain_steps_db": (-40, 0), "gain_steps_apart": apart}
    ratio = abs(emulate(LINK, SOUND.replace(**keys), 3).samples / emulate(LINK, SOUND, 3).samples)
    np.testing.assert_allclose(ratio[np.r_[:320, 640:960]], 1, rtol=1e-5)
    np.testing.assert_allclose(ratio[320:640] / (ratio[320] if apart else 0.01), 1, rtol=1e-5)
    assert (np.ptp(ratio[320]) > 0.01) == apart


def test_faults_do_not_depend_on_the_cuts():
    keys = {"interferers_db": 0, "interferer_echoes": 3, "tones_hz": 1e4, "tones_db": 0, "leak_db": -10}
    scenario = SOUND.replace(late=1, late_q=2, gain_steps=900, gain_steps_db=6, **keys)
    waveform = np.exp(0.01j * np.arange(3000) ** 2)

    def run(pieces):
        channel = WaveformChannel(LINK, scenario)
        return np.concatenate([out for piece in pieces for out, _ in channel.process(piece)])

    np.testing.assert_allclose(run(np.split(waveform, [1, 700, 1501])), run([waveform]), atol=1e-6)


def test_later_keys_are_stored_only_when_set():
    assert "tones_hz" not in SOUND.to_dict()
    scenario = SOUND.replace(tones_hz=1e3, tones_db=0)
    assert Scenario(**scenario.to_dict()) == scenario


@pytest.mark.parametrize(
    "keys",
    [{"tones_hz": 1e3}, {"tones_hz": 4e5, "tones_db": 0}, {"interferer_angles": 3}, {"mirrored": 4}],
)
def test_keys_that_do_not_fit_are_refused(keys):
    with pytest.raises(InputError, match="|".join(keys)):
        emulate(LINK, Scenario(**keys), 1)
