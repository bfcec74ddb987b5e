"""The sending and emulating blocks, and Companion's Link, on any array and frame."""

import numpy as np
import pytest
from gnuradio import blocks, dopplerbeam, gr
from helpers_companion import errors_of, platform
from helpers_formats import FORMATS

KEYS = FORMATS["cycle"] | {"modulation": "bpsk,qpsk,qpsk,16qam,64qam,16qam", "code": "conv-2/3"}
LINK = dopplerbeam.Link(antennas=3, radius_m=0.015, **KEYS)
MESSAGE = bytes(range(256)) * 26


def test_a_message_crosses_mixed_modulations_and_the_pilots_cycle():
    graph, sender, sink = gr.top_block(), dopplerbeam.transmitter(LINK, idle="burst"), blocks.vector_sink_c(3)
    channel = dopplerbeam.array_channel(LINK, snr_db=np.inf, rice_db=np.inf, doppler=0)
    graph.connect(sender, channel, sink)
    sender.send(MESSAGE[:100])
    sender.send(MESSAGE)
    sender.finish()
    dopplerbeam.run(graph)
    stream = np.array(sink.data())[::3]
    count = len(stream) // LINK.frame_samples
    starts = LINK.frame_samples * np.arange(count)[:, None] + 13 + 137 * np.arange(6)
    grids = np.fft.fft(stream[starts[..., None] + np.arange(128)])
    sent = LINK.grid[np.arange(count) % 5]
    known = ~np.isnan(sent[0])
    grids /= grids[:, 2, :1, None] / sent[:, 2, :1, None]
    assert count > 38  # One batch of the encoder's, which is no whole number of cycles.
    np.testing.assert_allclose(grids[:, known], sent[:, known], atol=1e-3)

    graph, decoder, cells = gr.top_block(), dopplerbeam.packet_decoder(LINK), grids[:, ~known]
    depths = np.repeat([1, 2, 2, 4, 6, 4], (~known).sum(axis=1))
    soft = blocks.vector_sink_f(int(depths.sum()))
    graph.connect(blocks.vector_source_c(cells.ravel(), vlen=LINK.data_cells), decoder, soft)
    dopplerbeam.run(graph)
    assert (decoder.summary()["messages"], decoder.summary()["bytes"]) == (2, 100 + len(MESSAGE))
    highest = np.reshape(soft.data(), (count, -1))[:, np.cumsum(depths) - depths]
    assert np.array_equal(highest > 0, cells.real > 0)


@pytest.mark.parametrize(
    "fields, keys",
    [
        ({}, {}),
        ({"geometry": "circle", "antennas": "5", "radius_m": "0.02"}, {"antennas": 5, "radius_m": 0.02}),
        ({"geometry": "positions", "positions_m": "[[0, 0], [1, 2]]"}, {"positions_m": [[0, 0], [1, 2]]}),
        (
            {"cyclic_prefix": "[20, 16, 16, 16]", "modulations": "bpsk, bpsk, qpsk, 64qam"},
            {"cyclic_prefix": [20, 16, 16, 16], "modulation": ["bpsk", "bpsk", "qpsk", "64qam"]},
        ),
    ],
)
def test_companions_link_means_the_same_in_the_editor_and_in_the_program(fields, keys):
    flowgraph = platform().make_flow_graph()
    block = flowgraph.new_block("dopplerbeam_link")
    for name, value in ({"id": "link"} | fields).items():
        block.params[name].set_value(value)
    assert not [error for error in errors_of(flowgraph) if "link" in error.lower()]
    program = {"dopplerbeam": dopplerbeam, "self": type("Top", (), {})}
    exec(block.templates.render("var_make"), program)
    assert program["link"] == flowgraph.evaluate("link") == dopplerbeam.Link(**keys)
