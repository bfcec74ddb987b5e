"""The emulator on any array and any frame, against the signal model written out by hand."""

import tracemalloc

import numpy as np
import pytest
from gnuradio.dopplerbeam import InputError, Link, Scenario, emulate
from helpers_link import decibels
from scipy.special import j0

CLEAN = Scenario(snr_db=np.inf, doppler=0)
PREFIXES = (12, 8, 9, 8)
WAVELENGTH = 299_792_458 / 9e9
PLACES = np.array([[0, 0, 0], [0.3, 0.2, 0], [-0.5, 0.45, 0.7], [0.1, -0.6, 0]])


def general_link(**keys):
    """A cycle of three frames, with a comb in two symbols and data in all four."""
    grid = np.full((3, 4, 32), np.nan, complex)
    grid[:, ::2, ::2] = np.exp(2j * np.pi * np.random.default_rng(1).random((3, 2, 16)))
    frame = {"grid": grid, "cyclic_prefix": PREFIXES, "modulation": "bpsk,qpsk,16qam,64qam", "taps": 4}
    return Link(positions_m=PLACES * WAVELENGTH, **frame | keys)


def grids_of(emulation):
    grids = emulation.link.grid[np.arange(len(emulation.sent)) % 3]
    grids[np.isnan(grids)] = emulation.sent.ravel()
    return grids


@pytest.mark.parametrize("heading", [0, 25])
def test_one_path_follows_the_stated_convention(heading):
    scenario = CLEAN.replace(rice_db=np.inf, los_angle=70, doppler=-0.3, offset=0.2, array_angle=heading)
    emulation = emulate(general_link(), scenario, 140)
    bodies = np.fft.ifft(grids_of(emulation), norm="ortho").reshape(-1, 32)
    sent = np.concatenate([np.r_[body[-PREFIXES[k % 4] :], body] for k, body in enumerate(bodies)])
    n, seen_from = np.arange(len(sent))[:, None], np.radians(70 - heading)
    turns = PLACES[:, 0] * np.cos(seen_from) + PLACES[:, 1] * np.sin(seen_from)
    expected = sent[:, None] * np.exp(2j * np.pi * (turns + (-0.3 * np.cos(np.radians(70)) + 0.2) * n / 32))
    phase = np.vdot(expected, emulation.samples) / np.vdot(expected, expected)
    assert abs(phase) == pytest.approx(1, abs=1e-3)
    np.testing.assert_allclose(emulation.samples, phase * expected, atol=3e-3)
    assert emulation.index.tolist() == [frame % 3 for frame in range(140)]


def test_scattered_paths_correlate_by_the_level_distance_between_antennas():
    scenario = CLEAN.replace(fading="per-frame", doppler=0.2, array_angle=40)
    response = emulate(general_link(), scenario, 600).response()
    turned = (PLACES[:, 0] + 1j * PLACES[:, 1]) * np.exp(1j * np.radians(40))
    moved = 0.2 * (3 * 32 + sum(PREFIXES[1:])) / 32
    seen = np.einsum("fkr,fks->rs", response[:, 3], response[:, 0].conj()) / (600 * 32)
    np.testing.assert_allclose(seen, j0(2 * np.pi * abs(turned[:, None] + moved - turned)), atol=0.07)


@pytest.mark.parametrize("timing", [{}, {"lead_in": 7.3, "fractional_delays": True}, {"clock_ppm": 40}])
def test_the_response_is_what_multiplies_each_cell(timing):
    scenario = CLEAN.replace(doppler=0.002, delays=() if timing else (1, 3), lead_out=2, **timing)
    emulation = emulate(general_link(), scenario, 8)
    bodies = np.cumsum(PREFIXES) + 32 * np.arange(4)
    cut = emulation.samples[emulation.starts[:, None, None] + bodies[:, None] + np.arange(32)]
    expected = emulation.response() * grids_of(emulation)[..., None]
    assert decibels(np.mean(abs(np.fft.fft(cut, axis=2, norm="ortho") - expected) ** 2)) < -45


def test_the_bound_sums_the_antennas_at_each_data_cell():
    emulation = emulate(general_link(), Scenario(snr_db=10), 5)
    powers = (abs(emulation.response()) ** 2).sum(axis=-1)[:, np.isnan(emulation.link.grid[0])]
    np.testing.assert_allclose(emulation.bound_snr(), 10 * powers, rtol=1e-4)


def test_only_an_even_line_has_a_true_spacing():
    with pytest.raises(InputError, match="true_spacing needs antennas on an even line"):
        emulate(general_link(), Scenario(true_spacing=0.5), 1)


@pytest.mark.parametrize("timing", [{}, {"lead_in": 9.5, "clock_ppm": 20}, {"delays": [*range(280), 7, 2.5]}])
def test_many_taps_by_fft_give_what_they_give_one_by_one(monkeypatch, timing):
    link = Link(antennas=2, subcarriers=4096, cyclic_prefix=300, symbols=2, taps=300)
    scenario = Scenario(snr_db=np.inf, doppler=0.3, offset=0.1, paths=4, true_subarrays=2, **timing)
    fast = emulate(link, scenario, 2)
    response = fast.response()
    for module in ("mixing", "emulation"):
        monkeypatch.setattr(f"gnuradio.dopplerbeam.channel.{module}.MANY_TAPS", 1000)
    plain = emulate(link, scenario, 2)
    np.testing.assert_allclose(fast.samples, plain.samples, atol=1e-4)
    np.testing.assert_allclose(response, plain.response(), atol=1e-4)


def test_a_long_channel_takes_little_memory():
    link = Link(antennas=4, subcarriers=32768, cyclic_prefix=4096, symbols=2, taps=4097)
    tracemalloc.start()
    snr = emulate(link, Scenario(), 1).bound_snr()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6 and snr.mean() == pytest.approx(400, rel=0.1)
