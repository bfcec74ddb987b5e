"""Looking at the stages, replacing them, and changing them while they run."""

import re
import threading
import time

import numpy as np
import pmt
import pytest
from gnuradio import analog, blocks, dopplerbeam, gr
from gnuradio.dopplerbeam.blocks.base import Block, vector
from helpers_chain import array_source, connect_receiver, evm_db, run_chain, stream_tag

LINK = dopplerbeam.Link(antennas=24, subarrays=2)  # The beams are padded to 32.
KINDS = ("frames", "symbols", "beams", "estimates")


def chain(splice=lambda top, kind, block, symbols: block, estimator=None):
    """Connects the paper's stages, each through `splice`. `estimator(top, symbols)` replaces ours."""

    def connect(top, link, source, method, start):
        def stage(kind, block, *inputs, symbols=None):
            for port, upstream in enumerate(inputs):
                top.connect(upstream, (block, port))
            return splice(top, kind, block, symbols)

        frames = stage("frames", dopplerbeam.frame_sync(link, start), source)
        symbols = stage("symbols", dopplerbeam.cp_removal(link), frames)
        if estimator:
            found = estimator(top, symbols)
        else:
            found = stage("estimates", dopplerbeam.cfo_cobp_estimator(link, method), symbols, symbols=symbols)
        beams = stage("beams", dopplerbeam.beamformer_bank(link), symbols, found)
        beams = stage("compensated", dopplerbeam.branch_compensation(link), beams, found)
        return stage("cells", dopplerbeam.mrc_detector(link), beams)

    return connect


@pytest.fixture(scope="module")
def bursts():
    """Frames with an offset that Frame Sync removes, around a silence that makes it send a pause."""
    emulation = dopplerbeam.emulate(LINK, dopplerbeam.Scenario(doppler=0.3, offset=1.7, snr_db=20), 12)
    first, second = np.split(emulation.samples, 2)
    samples = np.concatenate([first, np.zeros((80 * LINK.frame_samples, 24), np.complex64), second])
    return samples, [
        stream_tag(0, "rx_time", 5.5),
        stream_tag(400, "mark", 1),
        stream_tag(len(samples) - 99, "end", 2),
    ]


@pytest.mark.parametrize("most_items", [10_000_000, 100])
def test_a_round_trip_through_plain_streams_changes_no_bit_and_no_tag(bursts, most_items):
    def round_trip(top, kind, block, symbols):
        if kind not in KINDS:
            return block
        unpack, pack = dopplerbeam.unpack(LINK, kind), dopplerbeam.pack(LINK, kind)
        top.connect(block, unpack)
        top.connect(symbols or block, pack)
        for port, size in enumerate([4, 4, 8 * 24] if symbols else [8 * 24]):
            top.connect((unpack, port), blocks.copy(size), (pack, port + 1))
        return pack

    (cells, tags), (again, again_tags) = (
        run_chain(connect, LINK, array_source(*bursts), "optimal-cobp", most_items=most_items)
        for connect in (chain(), chain(round_trip))
    )
    assert len(cells) == 12 and {"mark", "end", "frame_time"} <= {key for _, key, _ in tags}
    assert cells.tobytes() == again.tobytes() and sorted(tags, key=str) == sorted(again_tags, key=str)


def test_plain_streams_hold_what_the_stages_give_on_arrays():
    samples = dopplerbeam.emulate(LINK, dopplerbeam.Scenario(), 5).samples
    sinks = {}

    def look(top, kind, block, symbols):
        if kind in KINDS:
            sinks[kind] = blocks.vector_sink_f() if symbols else blocks.vector_sink_c(24)
            top.connect(block, unpack := dopplerbeam.unpack(LINK, kind))
            top.connect((unpack, 1 if symbols else 0), sinks[kind])
        return block

    run_chain(chain(look), LINK, array_source(samples), "optimal-cobp", 0)
    stages = dopplerbeam.Stages(LINK)
    symbols = samples.reshape(5, 4, 80, 24)[:, :, 16:]
    found = stages.estimate(symbols)
    expected = [samples, symbols, stages.beamform(symbols, found.weights), found.offset]
    for kind, array, length in zip(KINDS, expected, [320, 256, 256, 1], strict=True):
        np.testing.assert_array_equal(sinks[kind].data(), array.ravel())
        starts = [
            (tag.offset, pmt.to_long(tag.value))
            for tag in sinks[kind].tags()
            if str(tag.key) == "frame_sample"
        ]
        assert starts == [(length * frame, 320 * frame) for frame in range(5)]


def constants(link, *frequencies):
    def estimator(top, symbols):
        top.connect(symbols, pack := dopplerbeam.pack(link, "estimates"))
        for port, value in enumerate(frequencies, 1):
            top.connect(analog.sig_source_f(0, analog.GR_CONST_WAVE, 0, 0, value), (pack, port))
        return pack

    return chain(estimator=estimator)


@pytest.mark.parametrize("subarrays, offset", [(1, 0.1), (4, -2.2)])
def test_stock_blocks_with_the_true_frequencies_make_no_more_errors_than_the_estimator(subarrays, offset):
    link = dopplerbeam.Link(antennas=32, subarrays=subarrays)
    emulation = dopplerbeam.emulate(link, dopplerbeam.Scenario(doppler=0.4, offset=offset, snr_db=3), 60)
    estimated, told = (
        np.count_nonzero(link.constellation.labels(cells) != link.constellation.labels(emulation.sent))
        for connect in (chain(), constants(link, 0.4, offset))
        for cells in run_chain(connect, link, array_source(emulation.samples), "optimal-cobp")[:1]
    )
    assert 0 < told <= estimated < 0.2 * emulation.sent.size


def test_an_estimate_that_is_not_finite_erases_its_frame(caplog):
    source = array_source(dopplerbeam.emulate(LINK, frames=2).samples)
    cells, _ = run_chain(constants(LINK, np.nan, 0), LINK, source, "no-cobp", 0)
    assert cells.shape == (2, 192) and not cells.any() and "not finite" in caplog.text


@pytest.mark.parametrize("keys", [{}, {"antennas": 1}, {"antennas": 16, "cyclic_prefix": 8, "symbols": 9}])
def test_no_two_kinds_of_stream_have_one_size(keys):
    link = dopplerbeam.Link(**keys)
    assert (
        len({link.antennas, link.data_cells, *(dopplerbeam.item_length(link, kind) for kind in KINDS)}) == 6
    )


class Halves(Block):
    """Sends the first half of the samples, calls `between` once it is `ready`, and sends the rest."""

    def __init__(self, samples, ready, between):
        super().__init__("Halves", [], [vector(samples.shape[1])])
        self.samples, self.ready, self.between, self.sent = samples, ready, between, 0

    def _work(self, inputs, outputs):
        half = len(self.samples) // 2
        if self.sent == half and self.between:
            time.sleep(0.01)
            if self.ready():
                self.between, _ = None, self.between()
            return 0
        piece = self.samples[self.sent : half if self.between else None][: len(outputs[0])]
        outputs[0][: len(piece)] = piece
        self.sent += len(piece)
        return len(piece) or -1


def test_the_estimators_setters_take_effect_from_a_whole_frame():
    samples = dopplerbeam.emulate(LINK, dopplerbeam.Scenario(), 8).samples
    calibration, made = dopplerbeam.Calibration(np.exp(0.3j * np.sin(np.arange(24)))), {}

    def change():
        estimator = made["estimates"]
        with pytest.raises(dopplerbeam.InputError):
            estimator.set_bank("none")
        estimator.set_method("no-cobp"), estimator.set_bank("angles"), estimator.set_search("grid")
        estimator.set_calibration(calibration)

    source = Halves(samples, lambda: made["beams"].nitems_written(0) == 4, change)
    connect = chain(lambda top, kind, block, symbols: made.setdefault(kind, block))
    cells, _ = run_chain(connect, LINK, source, "optimal-cobp", 0)
    before = dopplerbeam.decode(samples, LINK, "optimal-cobp", 0, condition=False)
    after = dopplerbeam.decode(
        samples, LINK, "no-cobp", 0, condition=False, bank="angles", search="grid", calibration=calibration
    )
    np.testing.assert_allclose(cells, np.concatenate([before.symbols[:4], after.symbols[4:]]), atol=1e-3)


def test_the_receiver_changes_its_method_and_loses_none_of_the_frames_that_it_held():
    emulation = dopplerbeam.emulate(LINK, dopplerbeam.Scenario(snr_db=25), 12)
    receiver = dopplerbeam.receiver(LINK, "tracking", 0, condition=False, extras=["angle_power"])
    source = Halves(
        emulation.samples,
        lambda: receiver.summary()["samples"] == len(emulation.samples) // 2,
        lambda: receiver.set_method("optimal-cobp"),
    )
    cells, _ = run_chain(lambda top, *_: top.connect(source, receiver) or receiver, LINK, source, None)
    papers = dopplerbeam.decode(emulation.samples, LINK, "optimal-cobp", 0, condition=False).symbols
    np.testing.assert_allclose(cells[6:], papers[6:], atol=1e-3)
    assert evm_db(cells[:6], emulation.sent[:6]) < evm_db(papers[:6], emulation.sent[:6]) - 3


def test_estimates_become_streams_and_the_map_reaches_its_sink(caplog):
    samples = dopplerbeam.emulate(LINK, dopplerbeam.Scenario(doppler=0.3), 30).samples
    keys, top, picture = ["doppler", "snr_db", "sped"], gr.top_block(), dopplerbeam.qt_angle_doppler()
    receiver, streams = (
        connect_receiver(top, LINK, array_source(samples), "tracking", 0),
        dopplerbeam.estimate_streams(keys),
    )
    top.msg_connect(receiver, "estimates", streams, "estimates")
    top.msg_connect(receiver, "angle_doppler", picture, "angle_doppler")
    sinks, readout = [blocks.vector_sink_f() for _ in keys], dopplerbeam.qt_readout(["f {:.1f}"])
    for port, sink in enumerate(sinks):
        top.connect((streams, port), sink)
    top.connect(streams, readout)
    dopplerbeam.run(top, timeout=60)
    table = dopplerbeam.decode(samples, LINK, start=0).frames
    for key, sink in zip(keys, sinks, strict=True):
        np.testing.assert_allclose(sink.data(), table.get(key, np.full(30, np.nan)), rtol=1e-6)
    assert "no number sped" in caplog.text and readout.text() == "f 0.3"
    seen = picture.picture
    row, column = np.unravel_index(seen.power.argmax(), seen.power.shape)
    assert seen.frequencies[column] - seen.offset == pytest.approx(0.3 * (row / 48 - 1), abs=0.05)


def test_lock_and_unlock_neither_flush_the_receiver_nor_bring_its_verdict_early(caplog):
    emulation = dopplerbeam.emulate(LINK, dopplerbeam.Scenario(), 9)
    samples = np.concatenate([np.zeros((2 * 320, 24), np.complex64), emulation.samples])
    receiver, sink, top = dopplerbeam.receiver(LINK), blocks.vector_sink_c(192), gr.top_block()
    go = threading.Event()
    top.connect(Halves(samples, go.is_set, int), receiver, sink)
    top.start()
    deadline = time.monotonic() + 60
    while receiver.summary()["samples"] < len(samples) // 2 and time.monotonic() < deadline:
        time.sleep(0.01)
    top.lock()
    top.unlock()
    assert receiver.summary()["frames"] == 0
    go.set()
    top.wait()
    np.testing.assert_array_equal(sink.data(), dopplerbeam.decode(samples, LINK).symbols.ravel())
    assert len(sink.data()) == emulation.sent.size and not caplog.text


def test_the_conditioner_keeps_each_tag_on_its_sample_through_lock_and_unlock():
    samples = dopplerbeam.emulate(LINK, dopplerbeam.Scenario(), 80).samples
    go, taken, sink, top = (
        threading.Event(),
        blocks.vector_sink_c(24),
        blocks.vector_sink_c(24),
        gr.top_block(),
    )
    source = Halves(samples, go.is_set, int)
    marks = blocks.stream_to_tagged_stream(gr.sizeof_gr_complex, 24, 1000, "mark")
    top.connect(source, marks, dopplerbeam.conditioner(LINK), sink)
    top.connect(marks, taken)
    top.start()
    deadline = time.monotonic() + 60
    while sink.nitems_read(0) < len(samples) // 2 and time.monotonic() < deadline:
        time.sleep(0.01)
    top.lock()
    top.unlock()
    go.set()
    top.wait()
    np.testing.assert_array_equal(sink.data(), samples.ravel())
    assert [tag.offset for tag in sink.tags()] == [tag.offset for tag in taken.tags()]
    assert len(sink.tags()) == -(-len(samples) // 1000)


def test_a_receiver_that_is_stopped_gives_its_verdict_when_the_run_returns():
    link, top = dopplerbeam.Link(antennas=2), gr.top_block()
    noise = np.random.default_rng(0).standard_normal((8000, 4)).view(complex).astype(np.complex64)
    receiver = dopplerbeam.receiver(link)
    top.connect(Halves(noise, bool, int), receiver, blocks.null_sink(8 * 192))
    dopplerbeam.run(top, timeout=60, on_tick=lambda: receiver.summary()["samples"] and top.stop())
    assert "no frame" in receiver.summary()["warnings"][0]


@pytest.mark.parametrize("frames", [20, 2400])  # The buffer holds 1024, so then more wait in the queue.
def test_at_unlock_each_frame_either_arrives_or_is_counted_as_lost(frames, caplog):
    class Gate(Block):
        def __init__(self):
            super().__init__("Gate", [vector(192)])
            self.open, self.offered, self.frames = False, 0, 0

        def _work(self, inputs, outputs):
            time.sleep(0.005)
            self.offered = len(inputs[0])
            taken = self.offered if self.open else 0
            self.frames += taken
            self.consume(0, taken)
            return 0

    link, gate, top = dopplerbeam.Link(antennas=1), Gate(), gr.top_block()
    samples = np.tile(dopplerbeam.emulate(link, frames=4).samples, (frames // 4, 1))
    receiver = dopplerbeam.receiver(link, "no-cobp", 0, condition=False)
    source = Halves(samples, lambda: gate.open, int)
    source.set_min_output_buffer(0, 1 << 19)
    top.connect(source, receiver, gate)
    top.start()
    for _ in range(6000):
        if receiver.summary()["frames"] == frames // 2 and gate.offered >= min(frames // 2, 500):
            break
        time.sleep(0.01)
    top.lock()
    top.unlock()
    gate.open = True
    top.wait()
    lost = sum(map(int, re.findall(r"(\d+) items from Receiver output were lost", caplog.text)))
    assert lost < 1024 and gate.frames + lost == frames


def test_a_stated_sample_rate_wins_over_a_stale_tag_in_the_stages(caplog):
    link = LINK.replace(sample_rate=320e3)
    samples = dopplerbeam.emulate(link, frames=2).samples
    source = array_source(samples, [stream_tag(0, "rx_time", 0.0), stream_tag(0, "rx_rate", 1e6)])
    _, tags = run_chain(chain(), link, source, "no-cobp", 0)
    assert [value for _, key, value in tags if key == "frame_time"] == pytest.approx([0, 1e-3])
    assert "rx_rate" in caplog.text
