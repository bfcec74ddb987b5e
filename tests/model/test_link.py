import contextlib
import hashlib

import numpy as np
import pytest
from gnuradio.dopplerbeam import InputError, Link, example_file
from gnuradio.dopplerbeam.model.link_keys import KEYS
from hypothesis import given, settings
from hypothesis import strategies as st

TEXT = '# Zürich\n[array]\nantennas = 8\nspacing = 0.5\n[frame]\nmodulation = "64qam"\nunused = [0, -32]\n'
LINK = Link(antennas=8, spacing=0.5, modulation="64qam", unused=[-32, 0])


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("link") / "lién k.TOML"

    def load(content, **overrides):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Link.load(path, **overrides)

    return load


def test_the_defaults_are_the_papers():
    link = Link()
    assert link == Link.load(example_file("paper.toml"))
    assert (link.antennas, link.spacing, link.frame_samples, link.data_cells) == (64, 0.45, 320, 192)
    assert 0.4 * link.kmh_per_doppler == pytest.approx(480, rel=1e-3)


def test_the_built_in_pilot_never_changes():
    """Stored captures depend on it."""
    quadrants = np.floor(np.angle(Link().grid[0]) / (np.pi / 2)).astype(int) % 4
    assert quadrants.tolist() == [
        byte % 4 for byte in hashlib.shake_128(b"gr-dopplerbeam pilot 114").digest(64)
    ]
    assert abs(Link().grid[0]) == pytest.approx(1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_windows(load, encoding):
    assert load(TEXT.replace("\n", "\r\n").encode(encoding)) == LINK


def test_loose_typing(load):
    assert load('Antennas = 8.0\nspacing = "0.5"\nmodulation = "64-QAM"\nunused = "0, -32"') == LINK


def test_a_keyword_wins_and_the_grid_lies_beside_the_file(load):
    assert load(TEXT, antennas=4) == LINK.replace(antennas=4)
    link = Link.load(example_file("hardware.toml"))
    assert link.unused == (*range(-32, -26), 0, *range(27, 32))
    assert (np.nan_to_num(link.grid[1:, [-21, -7, 7, 21]]) != 0).all()


@pytest.mark.parametrize(
    "text, cause",
    [
        ("antenas = 8", "antennas"),
        ("[aray]\nantennas = 8", "array"),
        ("[frame]\nantennas = 8", r"under \[array\]"),
        ("antennas = 8.5", "antennas"),
        ("antennas = true", "antennas"),
        ("antennas = 100000000", "antennas"),
        ("antennas = 6\nsubarrays = 4", "divide"),
        ("taps = 18", "cyclic_prefix"),
        ("spacing = nan", "spacing"),
        ("unused = [32]", "unused"),
        ("unused = '-32..25'", "pilot"),
        ("subcarriers = 32768\nsymbols = 4096", "exceed"),
        ("grid = 'missing.npy'", "missing.npy"),
        ("format_version = 2", "newer"),
        ("spacing = 0,45", "decimal point"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_cause(load, text, cause):
    with pytest.raises(InputError, match=f"k.TOML.*{cause}"):
        load(text)


@pytest.mark.parametrize(
    "cell, value, cause", [(0, np.nan, "too sparse"), ((1, 1), np.inf, "infinite"), (np.s_[1:], 1, "no data")]
)
def test_a_bad_grid_is_refused(cell, value, cause):
    grid = Link().grid.copy()
    grid[cell] = value
    with pytest.raises(InputError, match=cause):
        Link(grid=grid)


def test_a_pickled_grid_is_not_opened(tmp_path):
    np.save(tmp_path / "grid.npy", np.full((2, 16), None))
    with pytest.raises(InputError, match="grid"):
        Link(grid=tmp_path / "grid.npy")


SCALARS = st.one_of(st.integers(-70, 300), st.integers(), st.floats(), st.booleans(), st.text(max_size=8))


@settings(max_examples=300)
@given(st.dictionaries(st.sampled_from(list(KEYS)), SCALARS | st.lists(SCALARS, max_size=3), max_size=3))
def test_any_keys_give_a_link_that_survives_its_own_description_or_a_clear_error(keys):
    with contextlib.suppress(InputError):
        link = Link(**keys)
        assert Link(**link.to_dict()) == link and link.data_cells > 0


@settings(max_examples=200)
@given(st.integers(0, len(TEXT)), st.integers(0, 5), st.binary(max_size=5))
def test_any_damage_gives_a_link_or_a_clear_error(load, at, cut, insert):
    with contextlib.suppress(InputError):
        assert load(TEXT.encode()[:at] + insert + TEXT.encode()[at + cut :]).frame_samples > 0
