import numpy as np
import pytest
from gnuradio import dopplerbeam
from gnuradio.dopplerbeam import InputError, Link, Scenario, decode
from gnuradio.dopplerbeam.apps.cli import main
from gnuradio.dopplerbeam.study.crb import cramer_rao_bound
from gnuradio.dopplerbeam.study.point import Point
from helpers_link import send

GRID = Link().grid
BEYOND = {
    "not an even line": {"radius_m": 0.02},
    "cyclic_prefix that differs": {"cyclic_prefix": [20, 16, 16, 16]},
    "modulation that differs": {"modulation": ["bpsk", "bpsk", "16qam", "16qam"]},
    "data in symbol 0": {"grid": GRID[::-1]},
    "cycle over 2 frames": {"grid": np.stack([GRID, -GRID])},
}
BLOCKS = ("cfo_cobp_estimator", "beamformer_bank", "branch_compensation", "mrc_detector")


@pytest.mark.parametrize("cause", BEYOND)
def test_what_the_model_cannot_describe_is_refused_by_name(cause):
    link = Link(antennas=4, **BEYOND[cause])
    studied = ["no-cobp", "ideal", "pilot-halves"] + ["gce-bem", "p-bem", "mrc"] * bool(link.spacing)
    for make in (
        *(lambda name=name: getattr(dopplerbeam, name)(link) for name in BLOCKS),
        *(lambda name=name: Point(name, link, Scenario()) for name in studied),
        lambda: Point("optimal-cobp", link, Scenario(), variant="printed"),
        lambda: dopplerbeam.receiver(link, "optimal-cobp"),
        lambda: cramer_rao_bound(link, 0.1, [1]),
    ):
        with pytest.raises(InputError, match=cause):
            make()


@pytest.mark.parametrize("command", [["demo", "--receiver", "no-cobp"], ["sweep"]])
def test_nothing_is_written_before_the_refusal(command, tmp_path, capsys):
    assert main([*command, "--antennas", "5", "--radius-m", "0.02", "--out", str(tmp_path / "out")]) == 2
    assert "not an even line" in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_an_even_line_in_metres_is_the_papers_array():
    wavelength = 299_792_458 / 9e9
    line = Link(positions_m=[[1 + 0.45 * wavelength * r, 0.3] for r in range(16)], carrier=9e9)
    samples = send(Link(antennas=16), 4).samples
    found, expected = (decode(samples, link, "no-cobp").symbols for link in (line, Link(antennas=16)))
    assert len(found) == 4
    np.testing.assert_allclose(found, expected, atol=1e-4)
