import numpy as np
import pytest
from gnuradio.dopplerbeam import Link, open_capture
from gnuradio.dopplerbeam.apps.capture_options import link_of
from gnuradio.dopplerbeam.apps.cli import main
from gnuradio.dopplerbeam.support.errors import Notes
from helpers_captures import signal, write_sigmf

GRID = np.array([[1, -1j] * 8, [np.nan] * 15 + [0]])


def link_read(path, channels=None, **keys):
    notes = Notes()
    with open_capture(path, channels=channels, notes=notes) as capture:
        return link_of(capture, keys, notes), notes.warnings


def stored(tmp_path, link):
    return write_sigmf(tmp_path / "a", signal(channels=8), dopplerbeam__link=link)


def test_what_simulate_stored_is_the_link(tmp_path):
    keys = {"antennas": 4, "subarrays": 2, "subcarriers": 32, "taps": 3, "code": "conv-1/2", "unused": "0"}
    options = [f"--{key}={value}" for key, value in keys.items()]
    assert main(["simulate", str(tmp_path / "a"), "--frames", "2", *options]) == 0
    assert link_read(tmp_path / "a") == (Link(**keys), [])
    assert link_read(tmp_path / "a", taps=5, code="none") == (Link(**keys | {"taps": 5, "code": "none"}), [])


@pytest.mark.parametrize("grid", [GRID, np.stack([GRID, -GRID])])
def test_a_stored_grid_comes_back_and_a_stated_one_replaces_it(tmp_path, grid):
    link = Link(antennas=8, grid=grid, cyclic_prefix=[5, 4], taps=2)
    assert link_read(stored(tmp_path, link.to_dict())) == (link, [])
    other = np.tile(GRID, 2)
    assert link_read(tmp_path / "a", grid=other) == (link.replace(grid=other), [])


@pytest.mark.parametrize(
    ("channels", "subarrays"), [(None, 2), ("0..3", 1), ("7..0", 2), ("2..7", 3), ("0,4,1,5", 4)]
)
def test_the_stored_subarrays_follow_the_chosen_channels(tmp_path, channels, subarrays):
    meta = stored(tmp_path, Link(antennas=8, subarrays=2).to_dict())
    assert link_read(meta, channels)[0].subarrays == subarrays


@pytest.mark.parametrize(
    "link", [{"taps": 40}, {"grid": "grid.npy"}, {"grid": [[[1, 0]], []]}, {"from_the_future": 1}, [1]]
)
def test_one_that_cannot_be_used_is_left_out_with_a_warning(tmp_path, link):
    read, warnings = link_read(stored(tmp_path, link))
    assert read == Link(antennas=8) and ["stored with the capture is not used" in w for w in warnings] == [
        True
    ]
