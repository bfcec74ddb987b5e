import subprocess
import sys
import time

import numpy as np
import pytest
import sigmf
from gnuradio import blocks, dopplerbeam, gr
from gnuradio.dopplerbeam.blocks.base import radio_tags
from gnuradio.dopplerbeam.dsp.resampler import Resampler
from gnuradio.dopplerbeam.support.tags import Tag
from helpers_captures import assert_reads, gr_tag, signal, times, write_sigmf

X = signal()


@pytest.fixture
def recording(tmp_path):
    captures = [
        {"core:sample_start": 0, "core:frequency": 9e9},
        {"core:sample_start": 700, "core:global_index": 900},
    ]
    return write_sigmf(tmp_path / "a", X, captures, core__sample_rate=1e3)


def play(source, **options):
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c(source.capture.channels)
    flowgraph.connect(source, sink)
    dopplerbeam.run(flowgraph, timeout=60, **options)
    return np.reshape(sink.data(), (-1, source.capture.channels)), radio_tags(sink.tags())


@pytest.mark.parametrize("most", [97, 100_000])
@pytest.mark.parametrize("channels", [[0, 1, 2], [2]])
def test_the_source_plays_samples_and_tags(recording, channels, most):
    samples, tags = play(dopplerbeam.capture_source([recording], channels=channels), max_noutput_items=most)
    np.testing.assert_array_equal(samples, X[:, channels])
    assert {(0, "rx_rate", 1e3), (0, "rx_freq", 9e9)} < set(tags)
    assert times(tags) == [(0, 0), (700, 0.9)]


def test_time_runs_on_when_it_repeats(recording):
    samples, tags = play(dopplerbeam.capture_source(recording, repeat=True, samples=3100))
    np.testing.assert_array_equal(samples, np.tile(X, (3, 1))[:3100])
    assert times(tags) == [(0, 0), (700, 0.9), (1500, 1.7), (2200, 2.6), (3000, 3.4)]


def test_finish_ends_an_endless_source(recording):
    source = dopplerbeam.capture_source(recording, repeat=True)
    flowgraph, sink = gr.top_block(), blocks.null_sink(X[0].nbytes)
    flowgraph.connect(source, sink)
    dopplerbeam.run(flowgraph, timeout=60, on_tick=source.finish)
    assert source.capture.ended


def test_an_open_capture_goes_on_from_where_it_is(recording):
    with dopplerbeam.open_capture(recording) as capture:
        capture.read(500)
        samples, tags = play(dopplerbeam.capture_source(capture))
    np.testing.assert_array_equal(samples, X[500:])
    assert times(tags) == [(200, 0.9)]


def test_bad_input_is_raised_before_or_by_the_run(recording):
    with pytest.raises(dopplerbeam.InputError, match="antennas is 8, but 3"):
        dopplerbeam.capture_source(recording, antennas=8)
    source = dopplerbeam.capture_source(recording)
    recording.with_suffix(".sigmf-data").write_bytes(b"")
    with pytest.raises(dopplerbeam.InputError, match="became shorter"):
        play(source)


def test_the_sink_writes_valid_sigmf_and_does_not_overwrite(tmp_path):
    link = dopplerbeam.Link(antennas=3, sample_rate=5e3, carrier=2e9)
    written = [(0, "rx_rate", 1e3), (0, "rx_time", (10, 0.5)), (800, "rx_time", (12, 0.0))]
    flowgraph = gr.top_block()
    source = blocks.vector_source_c(X.ravel().tolist(), False, 3, [gr_tag(*tag) for tag in written])
    flowgraph.connect(source, dopplerbeam.capture_sink(link, tmp_path / "b"))
    dopplerbeam.run(flowgraph, timeout=60, max_noutput_items=300)
    sigmf.sigmffile.fromfile(str(tmp_path / "b")).validate()
    with pytest.raises(dopplerbeam.InputError, match="exists"):
        dopplerbeam.capture_sink(link, tmp_path / "b")
    assert set(assert_reads(tmp_path / "b", X)) == {*written, (0, "rx_freq", 2e9)}


CRASH = """
import os
from gnuradio import dopplerbeam, gr

def crash_once_written():
    if os.path.getsize("b.sigmf-data") > 100_000:
        os._exit(9)

flowgraph = gr.top_block()
sink = dopplerbeam.capture_sink(dopplerbeam.Link(antennas=3), "b")
flowgraph.connect(dopplerbeam.capture_source("a", repeat=True), sink)
dopplerbeam.run(flowgraph, timeout=60, on_tick=crash_once_written)
"""


def test_the_recording_is_readable_after_a_crash(recording):
    assert subprocess.run([sys.executable, "-c", CRASH], cwd=recording.parent).returncode == 9
    with dopplerbeam.open_capture(recording.with_name("b")) as capture:
        assert (capture.sample_rate, capture.carrier) == (1e3, 9e9)
        np.testing.assert_array_equal(capture.read(3000), np.tile(X, (2, 1)))


class SlowSink(gr.sync_block):
    def __init__(self, channels):
        super().__init__("Slow Sink", [(np.complex64, channels)], None)
        self.parts, self.tags = [], []

    def work(self, inputs, outputs):
        part, seen = inputs[0][:400].copy(), sum(map(len, self.parts))
        for tag in radio_tags(self.get_tags_in_window(0, 0, len(part))):
            self.tags.append(tag._replace(sample=tag.sample - self.nitems_read(0) + seen))
        self.parts.append(part)
        time.sleep(0.15)
        return len(part)


@pytest.mark.parametrize("repeat", [False, True])
def test_lock_and_unlock_lose_no_sample_and_no_tag(recording, repeat):
    flowgraph, sink = gr.top_block(), SlowSink(3)
    flowgraph.connect(dopplerbeam.capture_source(recording, repeat=repeat, samples=2000), sink)
    # Nobody waits meanwhile: GNU Radio's unlock() frees the scheduler under a wait() in another thread.
    flowgraph.start()
    for parts in (1, 3):
        while len(sink.parts) < parts:
            time.sleep(0.001)
        assert sum(map(len, sink.parts)) < 2000
        flowgraph.lock(), flowgraph.unlock()
    flowgraph.wait()
    np.testing.assert_array_equal(np.concatenate(sink.parts), np.tile(X, (1 + repeat, 1))[:2000])
    assert times(sink.tags) == [(0, 0), (700, 0.9), (1500, 1.7)][: 2 + repeat]


@pytest.mark.parametrize("channels", [1, 5])
def test_nor_do_they_once_the_buffer_has_wrapped(tmp_path, channels):
    ramp = np.arange(5_000_000 // channels * channels, dtype=np.float32).astype(np.complex64)
    ramp.tofile(tmp_path / "a.fc32")
    flowgraph, sink = gr.top_block(), blocks.file_sink(8 * channels, str(tmp_path / "b"))
    sink.set_max_noutput_items(300)
    flowgraph.connect(
        dopplerbeam.capture_source(
            tmp_path / "a.fc32", antennas=channels, repeat=True, samples=2 * len(ramp) // channels
        ),
        sink,
    )
    flowgraph.start()
    while sink.nitems_read(0) < len(ramp) // channels:
        time.sleep(0.001)
    flowgraph.lock(), flowgraph.unlock()
    flowgraph.wait()
    sink.close()
    np.testing.assert_array_equal(np.fromfile(tmp_path / "b", np.complex64), np.tile(ramp, 2))


@pytest.mark.parametrize("most", [97, 100_000])
def test_the_resampler_block_gives_the_classes_samples_and_moves_tags(most):
    link = dopplerbeam.Link(antennas=3, sample_rate=800, carrier=2e9)
    radio = [
        (0, "rx_rate", 1e3),
        (0, "rx_freq", 2e9 + 50),
        (0, "rx_time", (10, 0.5)),
        (500, "rx_time", (12, 0.0)),
    ]
    tags = [gr_tag(*tag) for tag in [*radio, (100, "mark", 7)]]
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c(3)
    flowgraph.connect(
        blocks.vector_source_c(X.ravel().tolist(), False, 3, tags), dopplerbeam.array_resampler(link), sink
    )
    dopplerbeam.run(flowgraph, timeout=60, max_noutput_items=most)
    plain = Resampler.for_link(link)
    expected = [plain.process(X, [Tag(*tag) for tag in radio])[0], plain.flush()[0]]
    np.testing.assert_array_equal(np.reshape(sink.data(), (1200, 3)), np.concatenate(expected))
    new = radio_tags(sink.tags())
    assert times(new) == [(0, 10.5), (400, 12)]
    assert {tag[1:] for tag in new if tag.key != "rx_time"} == {("rx_rate", 800), ("rx_freq", 2e9)}
    assert [tag.offset for tag in sink.tags() if str(tag.key) == "mark"] == [80]
