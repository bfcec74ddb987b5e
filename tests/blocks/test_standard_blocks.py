"""The sending and emulating blocks with a standard, in the real scheduler."""

import zlib

import numpy as np
import pmt
import pytest
from gnuradio import blocks, dopplerbeam, gr
from gnuradio.dopplerbeam import InputError, Link, Scenario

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
