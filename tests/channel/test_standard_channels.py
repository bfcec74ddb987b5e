"""The emulator with a standard, a moving sender, several masts and the vehicle-to-vehicle models."""

import numpy as np
import pytest
from gnuradio.dopplerbeam import InputError, Link, Scenario, decode, emulate
from gnuradio.dopplerbeam.channel.presets import PRESETS
from gnuradio.dopplerbeam.channel.setting import link_and_scenario
from gnuradio.dopplerbeam.channel.waveform import WaveformChannel
from gnuradio.dopplerbeam.model.link import SPEED_OF_LIGHT
from scipy.special import j0

PAYLOAD = np.random.default_rng(0).bytes(1700)


def through(link, scenario, waveform):
    channel = WaveformChannel(link, scenario.replace(snr_db="inf", mismatch=0))
    return np.concatenate([samples for samples, _ in (*channel.process(waveform), *channel.flush())])


def spectrum(samples, rate):
    """The frequencies, and each one's share of the power."""
    power = abs(np.fft.fft(samples * np.hanning(len(samples)))) ** 2
    return np.fft.fftfreq(len(samples), 1 / rate), power / power.sum()


@pytest.mark.parametrize(
    ("keys", "sender"),
    [
        ({"standard": "802.11p"}, {"packet_bytes": 300, "gap_spread": 500, "sender_doppler": 0.004}),
        ({"standard": "802.11a", "sample_rate": 25e6}, {"rate_mbps": 24, "packet_bytes": 300, "gap": 70}),
        ({"standard": "lte", "sample_rate": 2.048e6, "rnti": 70, "pci": 301}, {"mcs": 9}),
        ({"standard": "lte", "sample_rate": 1.92e6, "rnti": 70}, {"ports": 4, "mcs": 9}),
    ],
)
def test_a_payload_crosses_and_frames_are_placed_in_the_streams_own_samples(keys, sender):
    link = Link(antennas=2, **keys)
    sent = emulate(
        link, Scenario(doppler=0.002, snr_db=25, lead_in=500, lead_out=200, **sender), payload=PAYLOAD
    )
    found = decode(sent.samples, link)
    assert found.payload == sent.payload
    assert sent.payload.rstrip(b"\0") == PAYLOAD
    assert found.frames["sample"] == pytest.approx(sent.starts, abs=8)
    assert found.summary["warnings"] == []


@pytest.mark.parametrize("ports", [1, 2, 4])
def test_a_cell_has_unit_power_and_each_port_a_channel_of_its_own(ports):
    link = Link(standard="lte", antennas=32, rnti=70)
    sent = emulate(link, Scenario(doppler=0.3, snr_db="inf", mismatch=0, ports=ports), 5)
    assert np.mean(abs(sent.samples[1920:]) ** 2) == pytest.approx(1, rel=0.2)
    few, scenario = link.replace(antennas=1), Scenario(doppler=1, delays=[0], ports=ports)
    taps = [through(few, scenario, np.tile(row, (30_000, 1))).ravel() for row in np.eye(ports)]
    assert abs(np.corrcoef(taps) - np.eye(ports)).max() < 0.3


def test_a_moving_sender_multiplies_the_correlations_of_both_ends():
    link, lags = Link(antennas=1, taps=1), np.arange(0, 300, 20)
    scenario = Scenario(doppler=0.2, sender_doppler=0.13, paths=1024)
    tap = through(link, scenario, np.ones(40_000))[:, 0]
    measured = [np.vdot(tap[: len(tap) - lag], tap[lag:]).real / np.vdot(tap, tap).real for lag in lags]
    assert measured == pytest.approx(
        j0(2 * np.pi * 0.2 * lags / 64) * j0(2 * np.pi * 0.13 * lags / 64), abs=0.1
    )


def test_a_vehicle_model_has_a_still_first_tap_and_half_bathtubs():
    link, scenario = Link(antennas=1, sample_rate=64e3), Scenario.preset("v2v-highway-nlos", paths=200)
    for tap, hertz in enumerate((0, 689, -492, 886)):
        alone = scenario.replace(powers_db=np.where(np.arange(4) == tap, 0, -200))
        frequencies, shares = spectrum(through(link, alone, np.ones(16_000))[:, 0], 64e3)
        assert shares[abs(frequencies - hertz / 2) < abs(hertz) / 2 + 12].sum() > 0.999
        assert frequencies @ shares == pytest.approx(2 / np.pi * hertz, abs=0.1 * abs(hertz) + 0.1)


def test_each_of_four_masts_has_the_doppler_power_and_delay_of_its_place():
    link, scenario = link_and_scenario(PRESETS["lte-hst-sfn"].keys | {"antennas": 1, "mast_ahead": 400})
    ahead = np.array([400, 1400, -1600, -600])
    distances = np.hypot(ahead, 50)
    sent = emulate(link, scenario, 1)
    assert sent.delays == pytest.approx((distances - 50) / SPEED_OF_LIGHT * 1.92e6)
    frequencies, shares = spectrum(through(link, scenario, np.ones(40_000))[:, 0], 1.92e6)
    # The two on either side are too close in frequency to be parted, and add with their phases.
    near, far = 1 / distances[[0, 3]], 1 / distances[[1, 2]]
    front, rear = (shares[abs(frequencies - side * 868) < 120].sum() for side in (1, -1))
    assert front + rear > 0.999
    assert ((near - far)[0] / (near + far)[1]) ** 2 < front / rear < ((near + far)[0] / (near - far)[1]) ** 2


def test_the_response_follows_the_masts():
    link, scenario = (
        Link(antennas=3),
        Scenario.preset("two-masts", doppler=0.002, snr_db="inf", mast_ahead=300),
    )
    sent = emulate(link, scenario, 6)
    cells = np.fft.fft(link.format.remove_prefixes(sent.samples.reshape(6, -1, 3)), axis=2, norm="ortho")
    assert abs(cells - sent.response() * link.format.fill(sent.sent)[..., None]).max() < 0.02


@pytest.mark.parametrize("name", PRESETS)
def test_every_preset_emulates(name):
    link, scenario = link_and_scenario(PRESETS[name].keys | {"antennas": 2})
    assert 0.05 < np.mean(abs(emulate(link, scenario, 2).samples) ** 2) < 5


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mcs": 3}, "mcs is for LTE, but the link has no standard"),
        ({"standard": "lte", "rate_mbps": 6}, "rate_mbps is for 802.11"),
        ({"standard": "lte", "gap": 6}, "never pauses"),
        ({"standard": "lte", "resource_blocks": 25, "sample_rate": 3.84e6}, "takes 4515000 Hz"),
        ({"standard": "802.11p", "rate_mbps": 54}, "no rate of 54"),
        ({"doppler": 0.1, "speed_kmh": 5}, "not both"),
        ({"masts": 2}, "needs mast_spacing"),
        ({"tap_dopplers_hz": [1, 2]}, "has 2 entries, but there are 8 taps"),
    ],
)
def test_keys_that_cannot_apply_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        emulate(*link_and_scenario(keys), 1)
