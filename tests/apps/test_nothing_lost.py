"""Results outlive refusals, rival runs, closed pipes and signals."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from gnuradio import blocks, dopplerbeam, gr
from gnuradio.dopplerbeam import InputError, Link
from gnuradio.dopplerbeam.apps.cli import main
from gnuradio.dopplerbeam.blocks import staged
from gnuradio.dopplerbeam.reception.receiver import Receiver
from gnuradio.dopplerbeam.study import runner
from helpers_chain import array_source, stream_tag
from helpers_link import send

PROGRAM = Path(sys.executable).with_name("dopplerbeam")
LINK = Link(antennas=4)


@pytest.fixture
def capture(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", send(LINK, 10, snr_db=25).samples)
    return ["receive", "in.npy", "--out", "out"]


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def saved(folder):
    summary = json.loads(Path(folder, "summary.json").read_text())
    assert len(np.load(Path(folder, "symbols.npy"))) == summary["frames"]
    assert Path(folder, "report.html").exists()
    return summary["ending"], summary["frames"]


@contextmanager
def running(arguments, ready):
    """A process that has made the file `ready`, and put something in it."""
    with subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            while not (os.path.exists(ready) and os.path.getsize(ready)):
                assert process.poll() is None
                time.sleep(0.05)
            yield process
        finally:
            process.kill()


def test_overwrite_keeps_results_until_there_are_new_ones(capture, monkeypatch):
    def refuse(*_):
        raise InputError("the stream is not what the link says")

    assert main(capture) == 0
    before = contents("out")
    monkeypatch.setattr(Receiver, "prepare", refuse)
    assert main([*capture, "--overwrite"]) == 2
    assert contents("out") == before


def test_overwrite_keeps_a_study_until_a_new_trial_is_done(tmp_path, monkeypatch):
    def fail(_):
        raise InputError("no trial can run")

    sweep = ["sweep", "--receivers", "bound", "--antennas", "2", "--snr-db", "3", "--max-frames", "32"]
    sweep += ["--workers", "1", "--out", str(tmp_path)]
    assert main(sweep) == 0
    before = contents(tmp_path)
    monkeypatch.setattr(runner, "run_trials", fail)
    assert main([*sweep, "--seed", "5", "--overwrite"]) == 2
    assert contents(tmp_path) == before


@pytest.mark.timeout(120)
def test_a_second_run_is_refused_and_a_hangup_saves_the_first(capture, capsys):
    with running(
        [PROGRAM, "demo", "--antennas", "4", "--duration", "999", "--out", "out"], "out/frames.jsonl"
    ) as first:
        assert main([*capture, "--overwrite"]) == 2
        assert "another run" in capsys.readouterr().err
        first.send_signal(signal.SIGHUP)
        assert first.wait(60) == 130
    ending, frames = saved("out")
    assert ending == "interrupted" and frames > 0


def test_a_closed_pipe_costs_nothing(capture):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [PROGRAM, *capture, "--modulation", "64qam"], stdout=writer, stderr=writer, timeout=100
    )
    os.close(writer)
    assert (done.returncode, saved("out")) == (0, ("complete", 10))


def test_gnu_radios_log_stays_off_standard_output():
    program = """if True:
        from gnuradio import gr
        from gnuradio.dopplerbeam.apps import cli
        cli._dispatch = lambda _: gr.logger("a block").warn("a remark") or print("a result") or 0
        cli.main([])"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=100)
    assert done.stdout == "a result\n" and "a remark" in done.stderr


# Stands for a long call into LAPACK: it gives up the GIL, never returns, and ignores signals.
STUCK = """if True:
    import ctypes, pathlib, sys
    from gnuradio.dopplerbeam.apps import cli
    from gnuradio.dopplerbeam.reception import receiver

    def stuck(*_):
        lock, libc = ctypes.create_string_buffer(64), ctypes.CDLL(None)
        libc.pthread_mutex_lock(lock)
        pathlib.Path("stuck").write_text("now")
        libc.pthread_mutex_lock(lock)

    receiver.judge = stuck
    sys.exit(cli.main(sys.argv[1:]))"""


@pytest.mark.timeout(120)
@pytest.mark.parametrize("command", ["receive", "calibrate"])
def test_ctrl_c_ends_a_call_that_never_returns(capture, command):
    with running([sys.executable, "-c", STUCK, command, *capture[1:]], "stuck") as process:
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    assert saved("out") == ("interrupted", 10) if command == "receive" else not os.path.exists("out")


@pytest.mark.parametrize(("most", "warned"), [(staged._MOST_WAITING_TAGS, False), (1000, True)])
def test_waiting_tags_arrive_or_are_warned_of(most, warned, monkeypatch):
    monkeypatch.setattr(staged, "_MOST_WAITING_TAGS", most)
    samples = send(LINK, 10, snr_db=25, lead_in=17_000).samples
    tags = [stream_tag(sample, "mark", sample) for sample in range(17_000)]
    top, receiver, sink = gr.top_block(), dopplerbeam.receiver(LINK), blocks.vector_sink_c(LINK.data_cells)
    top.connect(array_source(samples, tags), receiver, sink)
    dopplerbeam.run(top, timeout=60)
    assert sum(str(tag.key) == "mark" for tag in sink.tags()) == min(most, 17_000)
    assert any("tags" in warning for warning in receiver.summary()["warnings"]) == warned
