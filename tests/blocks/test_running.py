"""The guarantees that every block gets from its base classes."""

import gc

import numpy as np
import pmt
import pytest
from gnuradio import blocks, dopplerbeam, gr
from gnuradio.dopplerbeam.blocks.base import DONE, Block, radio_tags
from gnuradio.dopplerbeam.blocks.outlet import Parcel
from gnuradio.dopplerbeam.blocks.relay import Relay


class Failing(Block):
    def __init__(self):
        super().__init__("Failing", [np.float32], [np.float32])

    def _work(self, inputs, outputs):
        raise ZeroDivisionError("in work")


class Deaf(Block):
    def __init__(self):
        super().__init__("Deaf")
        self._listen("in", lambda message: 1 / 0)


class HoldsAll(Relay):
    def __init__(self):
        super().__init__("Holds all", np.float32, [np.float32, np.float32], 64)
        self.held = []

    def _feed(self, items, tags):
        self.held.extend(items)

    def _finish(self):
        self._send(Parcel.of(np.array(self.held)), Parcel.of(-np.array(self.held)))


def test_an_error_in_work_ends_even_an_endless_flowgraph():
    top, source = gr.top_block(), blocks.null_source(4)
    top.connect(source, Failing(), blocks.null_sink(4))
    top.connect(source, blocks.null_sink(4))
    gc.collect()  # Nothing of ours refers to the Python block.
    with pytest.raises(ZeroDivisionError, match="in work"):
        dopplerbeam.run(top, timeout=30)


def test_an_error_under_plain_run_is_logged_and_kept(caplog):
    top = gr.top_block()
    top.connect(blocks.null_source(4), Failing(), blocks.null_sink(4))
    top.run()
    assert "Failing stopped: in work" in caplog.text
    with pytest.raises(ZeroDivisionError):
        dopplerbeam.raise_errors()


def test_an_error_in_a_message_handler_ends_the_run():
    top = gr.top_block()
    top.msg_connect(blocks.message_strobe(pmt.PMT_T, 10), "strobe", Deaf(), "in")
    with pytest.raises(ZeroDivisionError):
        dopplerbeam.run(top, timeout=30)


def test_a_timeout_stops_the_flowgraph():
    top = gr.top_block()
    top.connect(blocks.null_source(4), blocks.throttle(4, 1e5), blocks.null_sink(4))
    with pytest.raises(TimeoutError):
        dopplerbeam.run(top, timeout=0.1)


def test_held_items_leave_at_the_end_on_any_connected_output():
    top, relay, sink = gr.top_block(), HoldsAll(), blocks.vector_sink_f()
    top.connect(blocks.vector_source_f(range(50_000)), relay)
    top.connect((relay, 1), sink)
    dopplerbeam.run(top, timeout=30)
    assert sink.data() == [-n for n in range(50_000)]


def test_only_well_formed_radio_tags_are_honoured():
    def tag(key, value):
        return gr.python_to_tag({"offset": 5, "key": pmt.intern(key), "value": value, "srcid": pmt.PMT_F})

    good = [
        tag("rx_time", pmt.make_tuple(pmt.from_uint64(7), pmt.from_double(0.25))),
        tag("rx_time", pmt.from_double(7.25)),
        tag("rx_rate", pmt.from_long(1000)),
    ]
    bad = [
        tag("rx_time", pmt.intern("noon")),
        tag("rx_freq", pmt.from_double(float("nan"))),
        tag("other", pmt.PMT_T),
    ]
    assert radio_tags(good + bad) == [
        (5, "rx_time", (7, 0.25)),
        (5, "rx_time", (7, 0.25)),
        (5, "rx_rate", 1000),
    ]


@pytest.mark.parametrize(("limit", "room"), [(None, 1 << 17), (1 << 10, 1 << 9)])
def test_reserved_buffers_come_back_at_each_start_unless_the_user_limits_them(limit, room, capfd):
    class Source(Block):
        def __init__(self):
            super().__init__("Source", [], [np.float32, np.float32])
            self.rooms = []
            for port in range(2):
                self._reserve(port, 1 << 18)

        def _work(self, inputs, outputs):
            self.rooms.append((len(outputs[0]), self._output_items // 2))
            return DONE

    top, source = gr.top_block(), Source()
    if limit:
        source.set_max_output_buffer(0, limit)
    for port in range(2):
        top.connect((source, port), blocks.null_sink(4))
    for _ in range(3):
        dopplerbeam.run(top, timeout=10)
    assert source.rooms == [(room, room)] * 3
    assert "buffer" not in "".join(capfd.readouterr())
