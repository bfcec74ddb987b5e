import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, dopplerbeam, gr
from gnuradio.dopplerbeam import Link, Scenario

LINK = Link(antennas=8, subarrays=2)


@pytest.mark.parametrize("most_items", [333, 10_000_000])
def test_the_block_gives_what_the_function_does(most_items):
    scenario = Scenario(seed=4, gap=7, overflow_every=9000, time_tags=True)
    expected, emulator = (
        dopplerbeam.emulate(LINK, scenario, 90),
        dopplerbeam.channel_emulator(LINK, scenario, frames=90),
    )
    top, stream, sent = gr.top_block(), blocks.vector_sink_c(8), blocks.vector_sink_c(LINK.data_cells)
    top.connect(emulator, stream)
    top.connect((emulator, 1), sent)
    dopplerbeam.run(top, timeout=100, max_noutput_items=most_items)
    np.testing.assert_array_equal(stream.data(), expected.samples.ravel())
    np.testing.assert_array_equal(sent.data(), expected.sent.ravel())
    assert [(tag.offset, str(tag.key)) for tag in stream.tags()] == [tag[:2] for tag in expected.tags]


def test_speed_offset_and_snr_change_while_it_runs():
    emulator, receiver = (
        dopplerbeam.channel_emulator(LINK, doppler=0.1, snr_db=25),
        dopplerbeam.receiver(LINK),
    )
    top, phases = gr.top_block(), []
    top.connect(emulator, receiver)

    def tick():
        state = receiver.summary()["detector"]
        if state["locked"] and not phases:
            phases.append(state)
            emulator.set_speed_kmh(-360)
            emulator.set_offset(0.2)
            emulator.set_snr_db(15)
        elif state["locked"] and state["doppler"] < -0.29 and len(phases) == 1 and state["frames"] > 1500:
            phases.append(state)
            emulator.finish()

    dopplerbeam.run(top, timeout=150, on_tick=tick)
    seen = [[state["doppler"], state["offset"], np.mean(state["channel_snr_db"]) / 100] for state in phases]
    np.testing.assert_allclose(seen, [[0.1, 0, 0.25], [-0.3, 0.2, 0.15]], atol=0.02)


@pytest.mark.parametrize("antennas, snr_db", [(64, -3), (4, 14)])
def test_a_lone_message_crosses_the_channel_block_in_a_running_stream(antennas, snr_db):
    link = Link(antennas=antennas, code="conv-1/2")
    sender, receiver = dopplerbeam.transmitter(link), dopplerbeam.receiver(link)
    top, inbox, began = gr.top_block(), blocks.message_debug(), []
    top.connect(sender, dopplerbeam.array_channel(link, snr_db=snr_db, offset=0.3), receiver)
    top.msg_connect(receiver, "pdus", inbox, "store")

    def tick():
        if not began and sender._modulator.nitems_written(0) > 30_000:
            began.append(time.monotonic())
            sender.send(b"alone")
        if inbox.num_messages():
            sender.finish()

    dopplerbeam.run(top, timeout=150, on_tick=tick)
    assert (
        inbox.num_messages() == 1 and bytes(pmt.u8vector_elements(pmt.cdr(inbox.get_message(0)))) == b"alone"
    )
