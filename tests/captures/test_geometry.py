import json

import numpy as np
import pytest
import sigmf
from gnuradio import blocks, dopplerbeam, gr
from gnuradio.dopplerbeam.apps.capture_options import link_of
from gnuradio.dopplerbeam.apps.cli import main
from gnuradio.dopplerbeam.support.errors import Notes
from helpers_captures import signal, write_sigmf

CARRIER = 299_792_458  # so that a metre is a wavelength
SQUARE = [[0, 0, 0], [0.4, 0, 0], [0.4, 0.4, 0], [0, 0.4, 0.1]]
GAPS = np.array([0, 0.4, 1.2, 1.6])


def points(positions):
    return [{"unknown": True} if row is None else {"point": list(map(float, row))} for row in positions]


def recording(stem, positions, channels=4, **fields):
    geometry = {"spatial:element_geometry": points(positions)} if len(positions) else {}
    return write_sigmf(stem, signal(channels=channels), [{"core:frequency": CARRIER, **geometry}], **fields)


def link_read(paths, keys=(), **options):
    notes = Notes()
    with dopplerbeam.open_capture(paths, notes=notes, **options) as capture:
        return link_of(capture, dict(keys), notes), notes.warnings


def assert_placed(paths, expected, **options):
    link, warnings = link_read(paths, **options)
    np.testing.assert_allclose(link.array.positions, expected, atol=1e-8)
    assert not warnings


@pytest.mark.parametrize("axis", [[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, 0, -1], [0.6, 0.8, 0]])
def test_an_even_line_on_any_axis_lies_along_the_track(tmp_path, axis):
    link, warnings = link_read(recording(tmp_path / "a", np.outer(0.3 * np.arange(4), axis)))
    assert (link.spacing, link.positions_m, warnings) == (0.3, None, [])


@pytest.mark.parametrize("axis", [[1, 0, 0], [0, 1, 0], [0, -1, 0], [0.6, 0.8, 0]])
def test_so_does_a_line_with_gaps(tmp_path, axis):
    assert_placed(recording(tmp_path / "a", np.outer(GAPS, axis)), np.outer(GAPS, [1, 0, 0]))


def test_other_arrays_keep_their_axes_and_follow_the_chosen_channels(tmp_path):
    assert_placed(recording(tmp_path / "a", SQUARE), SQUARE)
    assert_placed(tmp_path / "a", np.array(SQUARE)[[3, 0, 2]], channels="3,0,2")
    corner = [[0, 0, 0], [0, 0.4, 0], [0, 1.2, 0], [0.4, 0, 0]]
    assert_placed(recording(tmp_path / "b", corner), corner[:3], channels="0..2")


def test_only_the_chosen_channels_need_a_known_point(tmp_path):
    meta = recording(tmp_path / "a", [SQUARE[0], None, *SQUARE[2:]])
    assert_placed(meta, [SQUARE[0], *SQUARE[2:]], channels="0,2,3")
    assert "leaves some antennas unknown" in link_read(meta)[1][0]
    assert not link_read(recording(tmp_path / "b", [None] * 4))[1]
    assert "in one place" in link_read(recording(tmp_path / "c", [[0, 0, 0]] * 4))[1][0]


@pytest.mark.parametrize("members", [[2, 0, 3, 1], [3, 0, 2]])
@pytest.mark.parametrize("own", ["none", "its point", "all points", "origin", "one differs"])
def test_a_collection_places_its_members_by_their_index(tmp_path, members, own):
    expected = [[0, 0, 0], SQUARE[1], [0.5, 0.5, 0] if own == "one differs" else SQUARE[2], SQUARE[3]]
    for index in members:
        stated = {"its point": [SQUARE[index]], "all points": SQUARE, "origin": [[0, 0, 0]]}.get(own, [])
        stated = [expected[2]] if (own, index) == ("one differs", 2) else stated
        recording(tmp_path / f"m{index}", stated, 1, spatial__channel_index=index, spatial__num_elements=4)
    nominal = np.zeros((4, 3)) if "point" in own else SQUARE
    fields = {"core:streams": [{"name": f"m{index}"} for index in members]}
    fields["spatial:element_geometry"] = points(nominal)
    (tmp_path / "a.sigmf-collection").write_text(json.dumps({"collection": fields}))
    assert_placed(tmp_path / "a.sigmf-collection", np.array(expected)[sorted(members)])


def test_a_stated_geometry_wins_with_a_warning(tmp_path):
    link, warnings = link_read(recording(tmp_path / "a", SQUARE), {"spacing": 0.5})
    assert link.spacing == 0.5 and "states others" in warnings[0]
    assert not link_read(tmp_path / "a", {"positions_m": SQUARE})[1]


@pytest.mark.parametrize(
    "keys",
    [
        {"antennas": 5, "radius_m": 0.05},
        {"antennas": 2, "radius_m": 0.05},
        {"positions_m": [[0, 0], [0, 0.05], [0, 0.1]]},
        {"positions_m": [[0, 0], [0.05, 0], [0.1, 0]]},
        {"positions_m": SQUARE},
        {"antennas": 3, "spacing": 0.4},
    ],
)
def test_what_the_sink_writes_reads_back_as_the_same_array(tmp_path, keys):
    link, flowgraph = dopplerbeam.Link(carrier=2e9, **keys), gr.top_block()
    source = blocks.vector_source_c(signal(channels=link.antennas).ravel().tolist(), False, link.antennas)
    flowgraph.connect(source, dopplerbeam.capture_sink(link, tmp_path / "a"))
    dopplerbeam.run(flowgraph, timeout=60)
    sigmf.sigmffile.fromfile(str(tmp_path / "a")).validate()
    assert_placed(tmp_path / "a", link.array.positions)


def test_info_shows_the_positions(tmp_path, capsys):
    meta = str(recording(tmp_path / "a", SQUARE))
    assert main(["info", meta]) == 0
    assert "positions    0,0,0; 0.4,0,0; 0.4,0.4,0; 0,0.4,0.1 (metres" in capsys.readouterr().out
    assert main(["info", meta, "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["spacing"], facts["positions_m"]) == (None, SQUARE)
