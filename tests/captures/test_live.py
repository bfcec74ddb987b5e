import struct
import time

import numpy as np
import pmt
import pytest
import zmq
from gnuradio import blocks, gr, zeromq
from gnuradio.dopplerbeam import InputError, Link, open_capture
from gnuradio.dopplerbeam.captures import live
from gnuradio.dopplerbeam.captures.backlog import Backlog
from gnuradio.dopplerbeam.captures.zmq_message import parse_message
from gnuradio.dopplerbeam.support.errors import Notes
from gnuradio.dopplerbeam.support.tags import Tag
from hypothesis import given, settings
from hypothesis import strategies as st

OTHER_VALUES = [
    pmt.PMT_T,
    pmt.PMT_NIL,
    pmt.from_complex(1j),
    pmt.from_long(-(2**40)),
    pmt.intern("naïve"),
    pmt.to_pmt({f"key {index}": [index, (1.5, "x")] for index in range(100)}),
    *(
        getattr(pmt, f"init_{kind}vector")(3, [1, 2, 3])
        for kind in ["u8", "s8", "u16", "s16", "u32", "s32", "u64", "s64", "f32", "f64", "c32", "c64"]
    ),
]


@pytest.fixture
def pusher():
    with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
        socket.linger, socket.sndtimeo = 0, 30_000
        socket.bind("tcp://127.0.0.1:*")
        yield socket


def ramp(start, stop, channels=2):
    return np.repeat(np.arange(start, stop, dtype=np.complex64)[:, None], channels, axis=1)


def message(offset, samples, tags=()):
    parts = [
        struct.pack("<Q", at) + b"".join(map(pmt.serialize_str, (pmt.intern(key), value, pmt.PMT_F)))
        for at, key, value in tags
    ]
    return struct.pack("<HBQQ", 0x5FF0, 1, offset, len(parts)) + b"".join(parts) + samples.tobytes()


def connect(socket, antennas=2, **options):
    capture = open_capture(socket.last_endpoint.decode(), antennas=antennas, **options)
    assert capture.read_into(np.empty((1, capture.channels), np.complex64)) == (0, [])
    return capture


def read(capture, count):
    out, done, tags, deadline = (
        np.empty((count, capture.channels), np.complex64),
        0,
        [],
        time.monotonic() + 30,
    )
    while done < count and time.monotonic() < deadline:
        more, new_tags = capture.read_into(out[done : done + 777])
        done, tags = done + more, tags + new_tags
    return out[:done], tags


def test_samples_and_tags_come_from_gnu_radios_own_sink():
    samples = np.random.default_rng(0).standard_normal((20_000, 6)).astype(np.float32).view(np.complex64)
    radio = [Tag(0, "rx_rate", 1e6), Tag(9000, "rx_freq", 2.4e9), Tag(19_999, "rx_time", (7, 0.25))]
    facts = [(0, "rx_rate", pmt.from_double(1e6)), (9000, "rx_freq", pmt.from_uint64(2_400_000_000))]
    facts += [(19_999, "rx_time", pmt.make_tuple(pmt.from_uint64(7), pmt.from_double(0.25)))]
    facts += [(5, key, value) for value in OTHER_VALUES for key in ("other", "rx_rate")]
    tags = [gr.python_to_tag([at, pmt.intern(key), value, pmt.intern("radio")]) for at, key, value in facts]
    graph, sink = gr.top_block(), zeromq.push_sink(8, 3, "tcp://127.0.0.1:*", 100, True)
    graph.connect(blocks.vector_source_c(samples.ravel(), vlen=3, tags=tags), sink)
    graph.start()
    try:
        with open_capture(sink.last_endpoint(), antennas=3, channels=[2, 0]) as capture:
            received, received_tags = read(capture, len(samples))
    finally:
        graph.stop()
        graph.wait()
    assert np.array_equal(received, samples[:, [2, 0]])
    assert received_tags == radio


@pytest.mark.parametrize("sent, stated", [(4, 2), (4, 64), (3, 2), (8, 64), (64, 8)])
def test_a_wrong_antenna_count_is_named(pusher, sent, stated):
    with connect(pusher, stated) as capture:
        for start in (0, 1001) if sent == 3 else (0, 1024):
            pusher.send(message(start, ramp(0, 1001 if sent == 3 else 1024, sent)))
        with pytest.raises(InputError, match=f"vectors of {sent} antennas, but antennas is {stated}"):
            read(capture, 100_000)


@pytest.mark.parametrize(
    "content, cause",
    [
        (b"", "Pass Tags"),
        (ramp(0, 100).tobytes(), "Pass Tags"),
        (struct.pack("<HBQQ", 0x5FF0, 2, 0, 0), "version 2"),
        (struct.pack("<HBQQ", 0x5FF0, 1, 0, 2**60), "past its end"),
        (struct.pack("<HBQQQ", 0x5FF0, 1, 0, 1, 0) + b"\x07" * 5000, "nested"),
        (message(0, ramp(0, 9)) + b"odd", "no whole number"),
    ],
    ids=["empty", "no header", "version", "count", "depth", "length"],
)
def test_a_malformed_message_is_refused(pusher, content, cause):
    with connect(pusher) as capture:
        pusher.send(content)
        with pytest.raises(InputError, match=cause):
            read(capture, 100)


@settings(max_examples=200)
@given(st.lists(st.tuples(st.integers(0, 199), st.integers(0, 16)), max_size=5), st.integers(0, 200))
def test_damaged_tags_raise_nothing_but_input_errors(changes, length):
    tags = [(0, "rx_time", pmt.to_pmt((1, 0.5))), (1, "other", OTHER_VALUES[-1])]
    content = bytearray(message(0, ramp(0, 9), tags))
    for place, value in changes:
        content[place] = value
    try:
        parsed = parse_message(memoryview(content[:length]), "the sender")
    except InputError as error:
        assert "the sender" in str(error)
    else:
        assert content[:length].endswith(parsed.payload)


@pytest.mark.parametrize("url", ["tcp://127.0.0.1", "tcp://*:5555", "tcp://127.0.0.1:70000", "tcp://:1"])
def test_a_bad_address_is_refused(url):
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        open_capture(url)


def test_a_restart_keeps_the_frames_in_step_and_a_gap_is_timed(pusher):
    notes = Notes()
    with connect(pusher, notes=notes) as capture:
        pusher.send(message(0, ramp(0, 100), [(0, "rx_time", pmt.to_pmt((5, 0.0)))]))
        for start in (100, 840, 0):
            pusher.send(message(start, ramp(start, start + 100)))
        samples, tags = read(capture, 320)
    assert samples[:, 0].real.tolist() == [*range(200), *range(840, 940), *[0] * 20]
    assert tags == [Tag(0, "rx_time", (5, 0.0)), Tag(200, "rx_time", (5, 840 / 640e3))]
    assert "missing" in notes.warnings[0] and "restarted" in notes.warnings[1]


def test_silence_ends_a_capture_that_asks_for_it(pusher, monkeypatch):
    monkeypatch.setattr(live, "MIN_PATIENCE_SECONDS", 0)
    notes = Notes()
    with connect(pusher, notes=notes) as capture:
        capture.end_when_silent(0.1)
        assert len(capture.read(10)) == 0 and capture.ended
    assert "stopped early" in notes.warnings[0]


@given(
    st.lists(
        st.tuples(st.integers(1, 1500), st.integers(0, 1) | st.integers(0, 900)), min_size=20, max_size=40
    ),
    st.booleans(),
)
def test_a_full_backlog_drops_whole_frames_and_tells_the_time(steps, timed):
    backlog, sent, values, tags = Backlog(Link(sample_rate=1000), limit=2000), 0, [], []
    for size, wanted in [*steps, (0, 10_000)]:
        own = [Tag(0, "rx_time", (0, 0.0))] if timed and not sent else []
        backlog.put(ramp(sent, sent + size), [*own, Tag(size - 1, "rx_freq", sent + size)])
        sent += size
        assert backlog.waiting <= 2000 + size
        out = np.empty((wanted, 2), np.complex64)
        count, new_tags = backlog.take_into(out)
        values, tags = values + out[:count, 0].real.tolist(), tags + new_tags
    assert values[-1] == sent - 1 and sent - len(values) == 320 * backlog.dropped_frames
    times = {tag.sample: sum(tag.value) for tag in tags if tag.key == "rx_time"}
    assert all(seconds * 1000 == pytest.approx(values[sample]) for sample, seconds in times.items())
    ends = np.cumsum([size for size, _ in steps])
    for after in np.flatnonzero(np.diff(values) != 1) + 1:
        assert (values[after] - values[after - 1]) % 320 == 1
        assert after in times and min(times) < after
        carriers = [tag.value for tag in tags if tag.key == "rx_freq" and tag.sample <= after]
        assert carriers[-1:] == ends[ends - 1 <= values[after]][-1:].tolist()
