import subprocess
import sys

import numpy as np
import pytest
import sigmf
from gnuradio import blocks, dopplerbeam, gr
from gnuradio.dopplerbeam.blocks.base import radio_tags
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
