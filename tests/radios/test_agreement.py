"""The warnings of Ports to Array."""

import pmt
import pytest
from gnuradio import blocks, dopplerbeam, gr

STATED = {"carrier": 2.45e9, "sample_rate": 1e6}
START = [(0, "rx_freq", 2.45e9), (0, "rx_rate", 1e6)]
RETUNED = [*START, (900, "rx_freq", 2.4e9)]


@pytest.mark.parametrize(
    "keys, ports, expected",
    [
        (STATED, [START] * 3, []),
        (STATED, [START, [], []], []),
        (STATED, [[(0, "rx_freq", 2.45e9 + 0.04), (0, "rx_rate", 1000000)]] * 3, []),
        (STATED, [[*START, (500, "rx_freq", 2.45e9)], START, START], []),
        (STATED, [[(0, "rx_freq", "high")], START, START], []),
        ({}, [RETUNED] * 3, []),
        ({}, [RETUNED, [], []], []),
        (
            STATED,
            [RETUNED] * 3,
            ["rx_freq is 2400000000 Hz from sample 900, but the link's carrier is 2450000000"],
        ),
        ({"sample_rate": 2e6}, [START] * 3, ["rx_rate is 1000000 Hz, but the link's sample_rate is 2000000"]),
        (
            STATED,
            [START, START, [(0, "rx_freq", 2.45e9 + 2)]],
            ["port 0 has 2450000000 Hz, and port 2 has 2450000002"],
        ),
        (
            {},
            [START, [(0, "rx_rate", 2e6)], START],
            ["rx_rate: port 0 has 1000000 Hz, and port 1 has 2000000"],
        ),
        ({}, [[], START, [(0, "rx_rate", 2e6)]], ["one has 1000000 Hz, and another 2000000"]),
        ({}, [START, RETUNED, START], ["from sample 900: only 1 of 3 went from 2450000000 Hz to 2400000000"]),
    ],
)
def test_ports_that_disagree_get_a_warning_and_others_none(keys, ports, expected, caplog):
    graph, join = gr.top_block(), dopplerbeam.ports_to_array(dopplerbeam.Link(antennas=3, **keys))
    for port, facts in enumerate(ports):
        tags = [
            gr.python_to_tag([at, pmt.intern(key), pmt.to_pmt(value), pmt.PMT_F]) for at, key, value in facts
        ]
        graph.connect(blocks.vector_source_c([0] * 1000, tags=tags), (join, port))
    graph.connect(join, blocks.null_sink(24))
    dopplerbeam.run(graph, timeout=60)
    warnings = join.summary()["warnings"]
    assert len(warnings) == len(expected) and caplog.messages == warnings
    assert all(part in warning for part, warning in zip(expected, warnings, strict=True))
