"""The release's flowgraphs, unchanged."""

import json
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from gnuradio import dopplerbeam
from helpers_promises import RELEASE, companion, compile_flowgraph

RADIOS = {"usrp": "uhd_usrp_sink", "soapy": "soapy_custom_sink"}
WINDOWS = """
import os, time
from PyQt5 import Qt
from gnuradio import dopplerbeam, qtgui
application = Qt.QApplication([])
qtgui.const_sink_c(64, "", 1, None)
print("stock sinks work", flush=True)
import packets, showpiece, stages

def show(module, begin, finished):
    top = getattr(module, module.__name__)()
    module.snippets_main_after_init(top)
    top.start()
    begin(top)
    while not finished(top):
        dopplerbeam.raise_errors()
        application.processEvents()
        time.sleep(0.02)
    top.stop()
    top.wait()

def decodes(probe):
    return probe.summary()["frames"] > 20 and probe.summary()["ser"] < 0.1

def greets(top):  # The outbox sends its own text at the start.
    return top._inbox_win.findChild(Qt.QLineEdit).text() == "Hello from the train"

show(stages, lambda top: top.set_snr_db(20), lambda top: decodes(top.probe))
show(showpiece, lambda top: top.set_speed_kmh(300), lambda top: decodes(top.tracking_probe))
show(packets, lambda top: None, greets)
os._exit(0)
"""


def program(name):
    return compile_flowgraph(RELEASE / "flowgraphs" / f"{name}.grc", Path.cwd())


def run(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, timeout=100)


@pytest.mark.parametrize(
    "name", sorted(path.stem for radio in RADIOS for path in RELEASE.glob(f"flowgraphs/{radio}_*"))
)
def test_one_for_a_radio_compiles(stored, name):
    """It is never run or imported: that would search for a device."""
    if RADIOS[name.split("_")[0]] not in companion().blocks:
        pytest.skip("this GNU Radio lacks the radio's blocks")
    path = program(name)
    compile(path.read_text(), path, "exec")


def test_every_block_runs(stored):
    done = run(program("every_block"))
    assert done.returncode == 0, done.stderr
    packets, errors = json.loads(done.stdout.splitlines()[-1])
    assert (packets["messages"], packets["bytes"]) == (1, 200)
    assert errors["frames"] == 30 and errors["ser"] < 0.01
    # Four antennas are too few for the paper's stages to decode. The headless flowgraph has more.
    assert len(np.fromfile("cells.cf32", np.complex64)) == np.load("capture.sent.npy").size
    copy = dopplerbeam.open_capture("copy.sigmf-meta").read()
    assert dopplerbeam.decode(copy, dopplerbeam.Link.load("link.toml")).payload == bytes(range(200))


def test_the_headless_one_decodes(stored):
    emulation = dopplerbeam.emulate(dopplerbeam.Link.load(dopplerbeam.example_file("paper.toml")), frames=10)
    np.save("samples.npy", emulation.samples)
    done = run(program("headless"), "--capture=samples.npy")
    assert done.returncode == 0, done.stderr
    assert np.mean(abs(np.fromfile("cells.cf32", np.complex64) - emulation.sent.ravel()) ** 2) < 0.01


def test_those_with_a_window_decode(stored):
    for name in ("stages", "showpiece", "packets"):
        program(name)
    done = run("-c", WINDOWS)
    if "stock sinks work" not in done.stdout:
        pytest.skip("GNU Radio's own Qt sinks do not work here")
    assert done.returncode == 0, done.stderr


def test_the_zeromq_pair_carries_a_message(stored):
    pytest.importorskip("gnuradio.zeromq")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = f"--port={probe.getsockname()[1]}"
    log = stored / "log"
    with log.open("w") as out:
        ends = [
            subprocess.Popen([sys.executable, "-u", program(name), port], stdout=out)
            for name in ("zmq_receiver", "zmq_sender")
        ]
    try:
        deadline = time.monotonic() + 100
        while "Hello from the train" not in log.read_text():
            assert [end.poll() for end in ends] == [None, None] and time.monotonic() < deadline
            time.sleep(0.05)
        ends[0].send_signal(signal.SIGINT)
        assert ends[0].wait(60) == 0
    finally:
        for end in ends:
            end.kill()
            end.wait()
