"""A live source does not wait while a block acquires, and a file does not fill the memory."""

import gc
import sys
import threading

import numpy as np
import pytest
from gnuradio import blocks, dopplerbeam, gr
from gnuradio.dopplerbeam.blocks.base import DONE, Block, vector
from gnuradio.dopplerbeam.blocks.outlet import Parcel
from gnuradio.dopplerbeam.blocks.relay import Relay
from gnuradio.dopplerbeam.blocks.spool import Spool
from gnuradio.dopplerbeam.support.mapped import joined
from helpers_chain import array_source, connect_receiver, connect_stages, stream_tag

LINK = dopplerbeam.Link(antennas=2)
MEGABYTE = np.zeros(1 << 20, np.uint8)


class Radio(Block):
    """Has GNU Radio's stock buffer, and tells when all its samples have left."""

    def __init__(self, samples):
        super().__init__("Radio", [], [vector(samples.shape[1])])
        self.samples, self.delivered = samples, threading.Event()

    def _work(self, inputs, outputs):
        part, self.samples = np.split(self.samples, [len(outputs[0])])
        outputs[0][: len(part)] = part
        if not len(part):
            self.delivered.set()
        return len(part) or DONE


class Stalling(Relay):
    """Passes its items and tags on, once `go` is set."""

    def __init__(self):
        super().__init__("Stalling", vector(2), [vector(2)], 1 << 16, live=LINK, acquires=True)
        self.go, self.stalled = threading.Event(), threading.Event()

    def _feed(self, items, tags):
        self.stalled.set()
        assert self.go.wait(60)
        marks = [(tag.offset - self._intake.position, tag.key, tag.value, tag.srcid) for tag in tags]
        self._send(Parcel.of(items.copy(), marks))

    def _finish(self):
        pass


@pytest.fixture(scope="module")
def two_seconds():
    """The samples, 20 MB, and their cells."""
    frames = dopplerbeam.emulate(LINK, dopplerbeam.Scenario(snr_db=30, doppler=0.05), 40).samples
    samples = np.tile(frames, (100, 1))
    return samples, dopplerbeam.decode(samples, LINK, "tracking", 0).symbols


@pytest.mark.parametrize("connect", [connect_receiver, connect_stages])
def test_a_source_delivers_two_seconds_while_the_detector_stalls(two_seconds, connect, tmp_path):
    samples, expected = two_seconds
    top, radio = gr.top_block(), Radio(samples)
    detector = connect(top, LINK, radio, "tracking", 0)
    feed = detector._feed

    def stalled(items, tags):
        assert radio.delivered.wait(60)
        feed(items, tags)

    detector._feed = stalled
    sink = blocks.file_sink(8 * LINK.data_cells, str(tmp_path / "cells"))
    top.connect(detector, sink)
    dopplerbeam.run(top, timeout=100)
    sink.close()
    np.testing.assert_array_equal(np.fromfile(tmp_path / "cells", np.complex64), expected.ravel())


def test_what_waits_at_the_streams_end_outlasts_a_lock():
    samples = np.arange(60_000, dtype=np.complex64).reshape(-1, 2)
    top, block, sink = gr.top_block(), Stalling(), blocks.vector_sink_c(2)
    top.connect(array_source(samples, [stream_tag(29_000, "mark", 1)]), block, sink)
    top.set_max_noutput_items(1000)
    top.start()
    assert block.stalled.wait(60)
    while block._intake._taken < len(samples):
        block.go.wait(0.01)
    threading.Timer(0.1, block.go.set).start()
    top.lock(), top.unlock()
    top.wait()
    np.testing.assert_array_equal(sink.data(), samples.ravel())
    assert [tag.offset for tag in sink.tags()] == [29_000]


def test_an_error_in_the_spooled_work_ends_an_endless_flowgraph():
    top, block = gr.top_block(), Stalling()
    block._feed = lambda items, tags: 1 / 0
    top.connect(blocks.null_source(16), block, blocks.null_sink(16))
    top.run()
    with pytest.raises(ZeroDivisionError):
        dopplerbeam.raise_errors()


def test_a_source_without_items_is_soon_asked_again():
    class Quiet(Block):
        calls = 0

        def _work(self, inputs, outputs):
            self.calls += 1
            return DONE if self.calls == 300 else 0

    top, source = gr.top_block(), Quiet("Quiet", [], [np.float32])
    top.connect(source, blocks.null_sink(4))
    dopplerbeam.run(top, timeout=60)  # GNU Radio's own rests would come to 75 s.
    assert source.calls == 300


def test_calls_share_a_thread_state_and_leave_no_garbage():
    class Counting(Block):
        local, counts = threading.local(), set()

        def _work(self, inputs, outputs):
            self.local.calls = getattr(self.local, "calls", 0) + 1
            self.counts.add(self.local.calls)
            self.consume(0, 1)
            return 0

    top, sink = gr.top_block(), Counting("Counting", [vector(2)])
    top.connect(array_source(np.ones((300, 2), np.complex64)), sink)
    states = set(sys._current_exceptions())
    gc.collect(), gc.disable()
    try:
        dopplerbeam.run(top, timeout=60)
        assert gc.collect() < 300
    finally:
        gc.enable()
    assert sink.counts == set(range(1, 301))
    assert not sink._thread_states and set(sys._current_exceptions()) <= states


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


def megabytes_taken(spool, clock, a_second):
    count = 0
    while spool.put(MEGABYTE, [], 0):
        clock.now += 1 / a_second
        count += 1
    return count


def test_a_spool_holds_four_seconds_of_a_live_source_and_little_of_a_file():
    clock = Clock()
    assert megabytes_taken(Spool(np.dtype(np.uint8), 40 << 20, clock), clock, 40) == 160
    spool = Spool(np.dtype(np.uint8), 40 << 20, clock)
    assert 64 <= megabytes_taken(spool, clock, 2000) < 80
    for _ in range(3):  # From then on its queue is short.
        while spool.waiting:
            spool.done(len(spool.take()[0]))
        assert megabytes_taken(spool, clock, 2000) == 16
    for _ in range(100):  # Once the work keeps up, the source is live again.
        while spool.waiting:
            spool.done(len(spool.take()[0]))
        clock.now += 1 / 40
        spool.put(MEGABYTE, [], 0)
    assert megabytes_taken(spool, clock, 40) == 159


def test_a_spools_items_last_while_they_are_viewed_and_their_memory_then_serves_again():
    spool, kept, addresses = Spool(np.dtype((np.uint8, (2,))), 0), [], set()
    for number in range(100):
        assert spool.put(np.full((1 << 19, 2), number, np.uint8), [], 0) == 1 << 19
        items = spool.take()[0]
        spool.done(len(items))
        addresses.add(items.ctypes.data)
        if number in (2, 3, 40):
            kept.append(items[-5:] if number == 2 else items)
    assert [np.unique(items).tolist() for items in kept] == [[2], [3], [40]]
    assert len(joined(*kept[:2])) == 5 + (1 << 19) and joined(*kept[1:]) is None
    assert len(addresses) <= 4 * 8  # The two slabs that are viewed, and two that take turns.
