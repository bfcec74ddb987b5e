import numpy as np
import pytest
from gnuradio.dopplerbeam import InputError, Link
from gnuradio.dopplerbeam.model.array import horizontal
from helpers_frames import FORMATS, WAVELENGTH, pilot_grid
from hypothesis import given
from hypothesis import strategies as st


@pytest.mark.parametrize(
    "text",
    [
        "0,0; 0.01,0.02",
        "[[0, 0], [0.01, 0.02]]",
        "(0,0),(.01,.02)",
        "0 0;0.01 0.02;",
        np.array([[0, 0], [0.01, 0.02]]),
    ],
)
def test_positions_as_people_type_them(text):
    link = Link(positions_m=text)
    assert (link.antennas, link.spacing, link.positions_m) == (2, None, ((0, 0), (0.01, 0.02)))
    assert link.array.positions[1] == pytest.approx(np.array([0.01, 0.02, 0]) / WAVELENGTH)
    assert Link(**link.to_dict()) == link


def test_a_circle_has_antenna_0_in_front():
    array = Link(antennas=4, radius_m=WAVELENGTH / 4).array
    assert (
        pytest.approx(np.array([[1j, 1, -1j, 1], [1, 1j, 1, -1j]]))
        == array.steering(horizontal(np.array([0, np.pi / 2]))).T
    )
    assert array.turned(np.pi / 2).positions[0] == pytest.approx([0, 0.25, 0])


def test_an_even_line_in_metres_has_a_spacing():
    positions = [[1 + 0.5 * WAVELENGTH * r, 2, 3] for r in range(4)]
    assert Link(positions_m=positions).spacing == pytest.approx(0.5)
    assert Link(positions_m=positions[::-1]).spacing is None


def test_a_later_geometry_replaces_an_earlier_one(tmp_path):
    (tmp_path / "link.toml").write_text("[array]\nantennas = 5\nspacing = 0.4\n")
    link = Link.load(tmp_path / "link.toml", radius_m=0.02)
    assert link.spacing is None and link.replace(spacing=0.3).radius_m is None


@pytest.mark.parametrize(
    "keys, cause",
    [
        ({"positions_m": [[0, 0], [1, 0]], "antennas": 3}, "antennas is 3, but positions_m lists 2"),
        ({"positions_m": [0, 1, 2]}, r"must list \[x, y\]"),
        ({"positions_m": "0,0;1,east"}, "positions_m of antenna 1 must be a number"),
        ({"radius_m": 0.1, "spacing": 0.5}, "spacing and radius_m each say"),
        ({"radius_m": -1}, "radius_m must be above zero"),
        ({"cyclic_prefix": [16, 16, 8], "symbols": 4}, "cyclic_prefix lists 3 values"),
        ({"modulation": []}, "modulation lists 0 values"),
        ({"cyclic_prefix": [16, 6, 16]}, r"taps \(8\) cannot exceed cyclic_prefix \+ 1 \(7\)"),
        ({"modulation": "bpsk,8psk"}, "modulation cannot be '8psk'"),
        ({"grid": pilot_grid(6, [(1, 0, 8), (4, 0, 8)])}, "too sparse.* 8 known cells"),
        ({"grid": pilot_grid(4, [(1, 52, 1)])}, "too sparse for taps.* subcarriers apart"),
        (
            {"grid": [pilot_grid(2, [(0, first, 2)]) for first in (0, 1)]},
            "frame 1 of grid has its data cells",
        ),
    ],
)
def test_what_cannot_be_is_refused_with_the_reason(keys, cause):
    with pytest.raises(InputError, match=cause):
        Link(**keys)


def test_lists_set_the_symbols_and_collapse_when_even():
    link = Link(cyclic_prefix="20, 16, 16", modulation="[QPSK, 16 QAM, QAM16]")
    assert (link.symbols, link.cyclic_prefix, link.frame_samples) == (3, (20, 16, 16), 244)
    assert link.modulation == ("qpsk", "16qam", "16qam") and link.constellation.name == "16qam"
    assert Link(cyclic_prefix=[16] * 4, modulation=["16qam"] * 4) == Link()


@pytest.mark.parametrize(
    "name, reference", [("combs", [1]), ("scattered", [0, 1, 2]), ("midamble", [9]), ("header", [0])]
)
def test_the_reference_is_the_shortest_run_that_shows_the_channel(name, reference):
    assert list(Link(**FORMATS[name]).known_cells.reference) == reference


@given(st.lists(st.integers(7, 64), min_size=5, max_size=5), st.integers(0, 9))
def test_a_frame_comes_back_from_its_waveform(prefixes, first):
    grid, modulation = pilot_grid(5, [(2, 0, 2)], cycle=3), ["bpsk", "64qam", "qpsk", "256qam", "16qam"]
    format = Link(grid=grid, cyclic_prefix=prefixes, modulation=modulation).format
    cells = format.mapping.random(4, np.random.default_rng(first))
    waveform = format.modulate(cells, first)
    spectra = np.fft.fft(format.remove_prefixes(waveform[..., None])[..., 0], norm="ortho")
    expected = grid[(first + np.arange(4)) % 3]
    expected[np.isnan(expected)] = cells.ravel()
    np.testing.assert_allclose(spectra, expected, atol=1e-5)
    np.testing.assert_array_equal(waveform[:, : prefixes[0]], waveform[:, 64 : 64 + prefixes[0]])
    np.testing.assert_allclose(format.mapping.points(format.mapping.labels(cells + 0.05)), cells)
