import json
import socket
import threading
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from gnuradio import blocks, dopplerbeam, gr
from gnuradio.dopplerbeam import InputError, open_capture
from gnuradio.dopplerbeam.apps.cli import main
from gnuradio.dopplerbeam.blocks.base import radio_tags
from gnuradio.dopplerbeam.captures import live
from gnuradio.dopplerbeam.support.errors import Notes
from helpers_captures import heimdall_frame, signal, times

X = signal(1800, 5)
DATA = [heimdall_frame(part, index) for index, part in enumerate(np.split(X, 3))]
START = 1_700_000_000.25


@contextmanager
def server(frames, stall=False):
    """As iq_server.c: a frame for "streaming", then one for each read that is exactly "IQDownload"."""
    requests = []

    def serve():
        with suppress(OSError), listener.accept()[0] as client:
            client.settimeout(30)
            for index, frame in enumerate(frames):
                requests.append(client.recv(1024))
                if requests[-1] != (b"IQDownload" if index else b"streaming"):
                    return
                client.sendall(frame[:700]), client.sendall(frame[700:])
            while stall and (request := client.recv(1024)):
                requests.append(request)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(30)
        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield f"heimdall://127.0.0.1:{listener.getsockname()[1]}", requests
        finally:
            thread.join()


@pytest.mark.parametrize("bits", [32, 8])
def test_the_source_plays_the_data_frames_with_their_tags(bits):
    noise = [heimdall_frame(X[:48], index, kind=3, rate=2_400_000, synced=0) for index in (0, 2)]
    data = [
        heimdall_frame(part, index, bits=bits) for index, part in zip((1, 3, 4), np.split(X, 3), strict=True)
    ]
    with server([noise[0], data[0], noise[1], *data[1:]]) as (url, _):
        flowgraph, sink = gr.top_block(), blocks.vector_sink_c(2)
        source = dopplerbeam.capture_source(url, antennas=5, channels=[4, 1])
        flowgraph.connect(source, sink)
        dopplerbeam.run(flowgraph, timeout=30)
    np.testing.assert_array_equal(np.reshape(sink.data(), (-1, 2)), X[:, [4, 1]])
    tags = radio_tags(sink.tags())
    assert {(0, "rx_rate", 1.2e6), (0, "rx_freq", 433e6)} < set(tags)
    assert times(tags) == [(0, START + 0.007), (600, START + 0.007 + 600 / 1.2e6 + 48 / 2.4e6)]


def test_receive_decodes_it_and_takes_its_leave(tmp_path):
    link = dopplerbeam.Link(antennas=5, subarrays=5)
    sent = dopplerbeam.emulate(link, dopplerbeam.Scenario(doppler=0.1, snr_db=30), frames=30)
    frames = [heimdall_frame(part, index) for index, part in enumerate(np.array_split(sent.samples, 7))]
    with server(frames, stall=True) as (url, requests):
        assert main(["receive", url, "--subarrays", "5", "--duration", "0.008", "--out", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["frames"], summary["link"]["carrier"], summary["warnings"]) == (30, 433e6, [])
    assert np.mean(abs(np.load(tmp_path / "symbols.npy") - sent.sent) ** 2) < 0.01
    assert b"".join(requests).endswith(b"q")


def test_a_refused_connection_names_the_setting():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=r"cannot connect.*refused.*out_data_iface_type"):
            open_capture(f"heimdall://127.0.0.1:{unheard.getsockname()[1]}")
    with pytest.raises(InputError, match="form heimdall://HOST:PORT"):
        open_capture("heimdall://127.0.0.1")


def with_field(frame, at, value):
    return frame[:at] + value.to_bytes(4, "little") + frame[at + 4 :]


@pytest.mark.parametrize(
    ("frames", "stall", "message"),
    [
        ([], False, "closed the connection before"),
        ([DATA[0][:5000]], False, "closed the connection before"),
        ([], True, "nothing came.*one client at a time"),
        ([DATA[0][:5000]], True, "nothing came"),
        ([b"HTTP/1.1 400 Bad Request\r\n"], True, "does not send Heimdall frames"),
        ([with_field(DATA[0], 64, 2**32 - 1)], True, "garbled frame of"),
        ([with_field(DATA[0], 100, 12)], True, "12-bit samples"),
        ([with_field(DATA[0], 28, 0)], True, "has 0 channels"),
    ],
    ids=["closed", "cut", "silent", "stalled", "another protocol", "length", "type", "channels"],
)
def test_a_stream_that_never_begins_is_refused(monkeypatch, frames, stall, message):
    monkeypatch.setattr(live, "MIN_PATIENCE_SECONDS", 0.3 if "nothing" in message else 10)
    with server(frames, stall) as (url, _), pytest.raises(InputError, match=message):
        open_capture(url)


@pytest.mark.parametrize(("stall", "warning"), [(False, "closed the connection"), (True, "nothing came")])
def test_one_that_breaks_off_keeps_its_whole_frames(monkeypatch, stall, warning):
    notes = Notes()
    with server([*DATA[:2], DATA[2][:5000]], stall) as (url, _), open_capture(url, notes=notes) as capture:
        monkeypatch.setattr(live, "MIN_PATIENCE_SECONDS", 1)
        capture.end_when_silent(0)
        np.testing.assert_array_equal(capture.read(5000), X[:1200])
    assert [warning in text for text in notes.warnings] == [True]


@pytest.mark.parametrize(
    ("last", "message"),
    [(DATA[2][3:], "garbled"), (heimdall_frame(X[:, :4], 2), "channel counts: 5 and 4")],
    ids=["out of step", "another array"],
)
def test_one_that_is_garbled_later_fails_after_its_good_frames(last, message):
    with server([*DATA[:2], last], stall=True) as (url, _), open_capture(url) as capture:
        np.testing.assert_array_equal(capture.read(1200), X[:1200])
        with pytest.raises(InputError, match=message):
            capture.read(1)
