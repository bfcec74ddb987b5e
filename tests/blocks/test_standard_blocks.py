"""The sending and emulating blocks with a standard, in the real scheduler."""

import zlib
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
from gnuradio import blocks, dopplerbeam, gr
from gnuradio.dopplerbeam import InputError, Link, Scenario
from helpers_companion import platform

DATA = np.random.default_rng(0).bytes(1500)
WIFI, LTE = Link(standard="802.11p", antennas=2), Link(standard="lte", antennas=2, rnti=70)


def received(link, *parts, graph=None):
    """The PDUs of a Receiver behind `parts`."""
    graph, receiver, store = graph or gr.top_block(), dopplerbeam.receiver(link), blocks.message_debug()
    graph.connect(*parts, receiver, blocks.null_sink(receiver.output_signature().sizeof_stream_item(0)))
    graph.msg_connect(receiver, "pdus", store, "store")
    dopplerbeam.run(graph, timeout=100)
    pdus = map(store.get_message, range(store.num_messages()))
    return [bytes(pmt.u8vector_elements(pmt.cdr(pdu))) for pdu in pdus]


def test_the_emulator_tells_an_lte_receiver_the_rate_that_the_link_leaves_open():
    source = dopplerbeam.channel_emulator(LTE, doppler=0.002, frames=20, payload=DATA)
    assert b"".join(pdu for pdu in received(LTE, source) if len(pdu) > 3).rstrip(b"\0") == DATA


def test_two_lte_ports_cross_the_array_channel():
    sender = dopplerbeam.transmitter(LTE, ports=2, mcs=9)
    sender.send(DATA)
    sender.finish()
    channel = dopplerbeam.array_channel(LTE, Scenario(doppler=0.002, ports=2, lead_out=200))
    assert b"".join(pdu for pdu in received(LTE, sender, channel) if len(pdu) > 3).rstrip(b"\0") == DATA
    with pytest.raises(InputError, match="Choose from: frames"):
        dopplerbeam.transmitter(LTE, idle="zeros")


def test_whole_mac_frames_go_out_as_they_are():
    frame = b"\x80\x00" + DATA[:60]
    pdus = [
        ({"crc_included": True}, frame + zlib.crc32(frame).to_bytes(4, "little")),
        ({"dlt": 105, "snr": 3.0}, frame),
        ({}, b"a body"),
    ]
    sender = dopplerbeam.transmitter(WIFI, idle="burst", rate_mbps=12)
    for facts, content in pdus:
        vector = pmt.init_u8vector(len(content), list(content))
        sender._intake._queue(pmt.cons(pmt.to_pmt(facts), vector))
    sender.finish()
    first, second, third = received(WIFI, sender, dopplerbeam.array_channel(WIFI, lead_in=300))
    assert (first, second, third[24:]) == (frame, frame, b"a body")


def test_only_the_papers_doppler_beside_a_standard_gets_a_warning(caplog):
    dopplerbeam.channel_emulator(WIFI), dopplerbeam.channel_emulator(Link(antennas=2), Scenario())
    assert not caplog.records
    dopplerbeam.channel_emulator(WIFI, Scenario())
    assert "11433 km/h for standard 802.11p" in caplog.text


@pytest.mark.parametrize(
    ("link", "sender", "channel", "ports"),
    [
        ({"standard": "lte", "rnti": "0x46"}, {"ports": "2"}, {"ports": "2", "preset": "lte-hst-sfn"}, 2),
        ({"standard": "802.11p"}, {"rate_mbps": "27"}, {"preset": "v2v-urban-nlos"}, 1),
    ],
)
def test_companions_fields_make_the_blocks(link, sender, channel, ports):
    graph, made = platform().make_flow_graph(), {"dopplerbeam": dopplerbeam, "self": SimpleNamespace()}
    fields = {
        "link": link | {"antennas": "2"},
        "transmitter": sender,
        "array_channel": channel | {"unit": "kmh"},
    }
    widths = []
    for name, values in fields.items():
        block = graph.new_block(f"dopplerbeam_{name}")
        for key, value in (values | {"id": name}).items():
            block.params[key].set_value(value)
        graph.rewrite()
        code = block.templates.render("var_make") or f"{name} = {block.templates.render('make')}"
        exec(code, made)
        widths += [port.vlen for port in (*block.sinks, *block.sources) if port.name == "waveform"]
    assert widths == [ports, ports]
    assert made["link"] == Link(antennas=2, **link)
    assert made["transmitter"].output_signature().sizeof_stream_item(0) == 8 * ports
    assert made["array_channel"].input_signature().sizeof_stream_item(0) == 8 * ports
