import os
import re
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
from gnuradio import dopplerbeam
from helpers_companion import EXAMPLES, RADIOS, compile_example, environment

STOCK_WINDOW = """
import os
from PyQt5 import Qt
from gnuradio import qtgui
application = Qt.QApplication([])
sink = qtgui.const_sink_c(64, "", 1, None)
os._exit(0)
"""
# Starts a Qt example as its main() does, and lets `script` act on it between turns of the event loop.
DRIVER = """
import time
from PyQt5 import Qt
from gnuradio import dopplerbeam
import {name} as example
application = Qt.QApplication([])
top = example.{name}()
example.snippets_main_after_init(top)
top.start()
top.show()
def until(condition):
    deadline = time.monotonic() + 100
    while not condition():
        dopplerbeam.raise_errors()
        assert time.monotonic() < deadline, "timed out"
        application.processEvents()
        time.sleep(0.02)
def errors_after(probe, frames):
    probe.reset()
    until(lambda: probe.summary()["frames"] > frames)
    return probe.summary()["ser"]
try:
{script}
    print("stopping", flush=True)
finally:
    top.stop()
    top.wait()
"""
SCRIPTS = {
    "stages": """
    assert errors_after(top.probe, 200) < 0.02
    until(lambda: top._motion_win.text().startswith(("Speed 47", "Speed 48")))
    top.set_snr_db(-8)
    until(lambda: errors_after(top.probe, 100) > 0.2)""",
    "own_estimator": """
    assert errors_after(top.probe, 40) < 0.03
    top.set_doppler(-0.2)
    until(lambda: top._found_win.text().startswith(("Doppler -0.19", "Doppler -0.20")))""",
    "own_combiner": """
    assert errors_after(top.probe, 40) < 0.03
    top.set_count(1)
    until(lambda: errors_after(top.probe, 20) > 0.1)""",
    "showpiece": """
    assert errors_after(top.tracking_probe, 300) < 1e-4 < errors_after(top.paper_probe, 300)
    top.set_speed_kmh(-300)
    top.set_mismatch(0.5)
    until(lambda: abs(top.tracking.summary()["detector"]["doppler"] + 0.25) < 0.01)
    until(lambda: top.picture.picture and abs(top.picture.picture.doppler + 0.25) < 0.02)
    top._picture_win.grab()""",
    "wifi": """
    def shown(good, bad):
        return good in top._tracking_readout_win.text() and bad in top._preamble_readout_win.text()
    until(lambda: shown("packets 100%", "packets 0%"))
    top.set_speed_kmh(0)
    until(lambda: shown("packets 100%", "packets 100%"))""",
    "lte": """
    ours, theirs = top.tracking_scores, top.conventional_scores
    until(lambda: sum(ours.arrived) == 40 and len(theirs.arrived) == 40 and sum(theirs.arrived) < 20)
    top.set_speed_kmh(50)
    until(lambda: sum(theirs.arrived) > 30)""",
    # The outbox sends its own text at the start, and the inbox shows only the latest message.
    # Anything sent before that text has arrived may be overwritten by it.
    "packets": """
    outbox, inbox = (box.findChild(Qt.QLineEdit) for box in (top._outbox_win, top._inbox_win))
    until(lambda: inbox.text() == "Hello from the train")
    outbox.setText("typed")
    Qt.QTest.keyClick(outbox, Qt.Qt.Key_Return)
    until(lambda: inbox.text() == "typed")""",
}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def test_every_example_is_run_here_or_with_the_radios():
    others = {name for name in EXAMPLES if name.split("_")[0] not in RADIOS}
    assert others == {*SCRIPTS, "headless", "zmq_sender", "zmq_receiver"}


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_window_runs_and_obeys_its_controls(name, tmp_path):
    if subprocess.run([sys.executable, "-c", STOCK_WINDOW], capture_output=True, timeout=100).returncode:
        pytest.skip("GNU Radio's own Qt sinks do not work here")
    compile_example(name, tmp_path)
    command = [sys.executable, "-c", DRIVER.format(name=name, script=SCRIPTS[name])]
    together = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    done = subprocess.run(command, cwd=tmp_path, env=environment(tmp_path), timeout=200, **together)
    assert done.returncode == 0, done.stdout
    assert not re.search(":warning:|:info:|cannot change", done.stdout.partition("stopping")[0])
    assert name != "stages" or "decode badly" not in done.stdout


def test_the_headless_example_decodes_a_capture(tmp_path, command):
    command("simulate", "capture", "--frames", 30)
    program = compile_example("headless", tmp_path)
    subprocess.run([sys.executable, program], cwd=tmp_path, check=True, timeout=100)
    sent = np.load(tmp_path / "capture.sent.npy")
    cells = np.fromfile(tmp_path / "cells.cf32", np.complex64).reshape(sent.shape)
    assert np.mean(abs(cells - sent) ** 2) < 0.01


def test_the_zeromq_pair_carries_messages_and_outlasts_a_restart(tmp_path):
    pytest.importorskip("gnuradio.zeromq")
    sender, receiver = (compile_example(f"zmq_{end}", tmp_path) for end in ("sender", "receiver"))
    port, log = f"--port={free_port()}", tmp_path / "log"
    assert dopplerbeam.Link.load(dopplerbeam.example_file("hardware.toml")).code != "none"
    with log.open("w") as out:
        listening = subprocess.Popen([sys.executable, receiver, port], stdout=out, env=environment(tmp_path))
    try:
        for message in ("first life", "second life"):
            with subprocess.Popen([sys.executable, sender, port, f"--message={message}"]) as sending:
                deadline = time.monotonic() + 80
                while message not in log.read_text() and time.monotonic() < deadline:
                    time.sleep(0.1)
                sending.kill()
            assert message in log.read_text()
        os.kill(listening.pid, signal.SIGINT)
        assert listening.wait(60) == 0
        assert "'restarts': 1" in log.read_text()
    finally:
        listening.kill()
