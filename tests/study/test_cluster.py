"""A real Dask scheduler and two worker processes, all on 127.0.0.1."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest
from gnuradio.dopplerbeam import InputError, Link, Scenario, emulate, example_file
from gnuradio.dopplerbeam.support import workers

distributed = pytest.importorskip("distributed")

LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
SWEEP = ["--receivers", "no-cobp,mrc", "--antennas", "16", "--modulation", "qpsk", "--snr-db", "-8:4:1"]


@contextmanager
def running(*command, **options):
    with subprocess.Popen([str(part) for part in command], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, process):
    while not condition():
        assert process.poll() is None
        time.sleep(0.02)


@contextmanager
def cluster(folder, count, prelude=""):
    """Yields the scheduler's address, its process, and the workers' processes. Each runs `prelude` first."""
    note = folder / "scheduler.json"
    with ExitStack() as stack:

        def start(role, *options):
            program = f"{prelude}\nfrom distributed.cli.dask_{role} import main; main()"
            command = (sys.executable, "-c", program, *LOCAL, *options)
            return stack.enter_context(running(*command, stderr=subprocess.DEVNULL, cwd=folder))

        scheduler = start("scheduler", "--port", 0, "--scheduler-file", note)
        wait_until(lambda: note.exists() and note.read_text().rstrip().endswith("\n}"), scheduler)
        address = json.loads(note.read_text())["address"]
        alone = ("--no-nanny", "--nthreads", 1, "--local-directory", folder)
        processes = [start("worker", address, *alone) for _ in range(count)]
        with distributed.Client(address, set_as_default=False) as client:
            wait_until(lambda: len(client.nthreads()) == count, scheduler)
        yield address, scheduler, processes


def test_a_cluster_that_loses_a_worker_gives_the_local_results(tmp_path, command):
    for seed in range(3):
        samples = emulate(Link(antennas=8), Scenario(seed=seed), 40).samples
        np.save(tmp_path / f"capture{seed}.npy", samples)
    receive = ["receive", "--batch", "--start", 0, *(f"capture{seed}.npy" for seed in range(3))]
    command(*receive, "--out", "here", "--workers", 1)
    command("sweep", *SWEEP, "--out", "local", "--workers", 1)

    (tmp_path / "elsewhere").mkdir()
    journal = tmp_path / "remote" / "trials.jsonl"
    with cluster(tmp_path / "elsewhere", 2) as (address, _, processes):
        command(*receive, "--out", "there", "--scheduler", address)
        # The workers' folder has no such file: its source travels with the tasks.
        shutil.copy(example_file("own_receiver.py"), tmp_path / "mine.py")
        own = ["--receivers", "mine:Mine", "--antennas", 4, "--doppler", 0, "--snr-db", 25, "--max-frames", 8]
        told = command("sweep", *own, "--offset-spread", 0, "--out", "own", "--scheduler", address).stdout
        assert float(told.splitlines()[1].split()[3]) < 0.01
        program = Path(sys.executable).with_name("dopplerbeam")
        with running(program, "sweep", *SWEEP, "--out", journal.parent, "--scheduler", address) as sweep:
            wait_until(lambda: journal.exists() and journal.read_text().count("\n") > 40, sweep)
            processes[0].kill()
            trials_then = journal.read_text().count("\n")
            assert sweep.wait(150) == 0
    assert journal.read_text().count("\n") > trials_then + 40
    assert (tmp_path / "remote" / "sweep.csv").read_text() == (tmp_path / "local" / "sweep.csv").read_text()
    decoded = sorted(
        path.relative_to(tmp_path / "here") for path in (tmp_path / "here").glob("*/symbols.npy")
    )
    assert len(decoded) == 3
    for path in decoded:
        np.testing.assert_array_equal(np.load(tmp_path / "there" / path), np.load(tmp_path / "here" / path))


def test_a_cluster_without_workers_or_scheduler_is_an_error_and_not_a_hang(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(workers, "_POLL_SECONDS", 0.2)
    with cluster(tmp_path, 0) as (address, scheduler, _):
        with workers.open_workers(scheduler=address) as pool, monkeypatch.context() as patch:
            patch.setattr(workers, "SECONDS_WITHOUT_WORKERS", 0.1)
            with pytest.raises(RuntimeError, match="no worker"):
                list(pool.map(abs, [1]))
        assert "waiting for a worker" in caplog.text
        with workers.open_workers(scheduler=address) as pool:
            results = pool.map(abs, [1])
            scheduler.kill()
            with pytest.raises(RuntimeError, match="lost the Dask scheduler"):
                list(results)


def test_a_worker_without_the_module_is_named(tmp_path, command):
    without = "import sys; sys.modules['gnuradio.dopplerbeam'] = None"
    with cluster(tmp_path, 1, without) as (address, _, _):
        with distributed.Client(address, set_as_default=False) as client:
            (worker,) = client.nthreads()
        said = command("sweep", *SWEEP, "--out", "out", "--scheduler", address, status=2, timeout=60).stderr
    assert f"worker at {worker} cannot import gr-dopplerbeam" in said


def test_a_worker_of_another_release_is_named_and_a_tasks_error_is_its_own(tmp_path, monkeypatch):
    with cluster(tmp_path, 1) as (address, _, _):
        with workers.open_workers(scheduler=address) as pool, pytest.raises(ImportError, match="absent"):
            list(pool.map(__import__, ["absent"]))
        monkeypatch.setattr(workers, "__version__", "0.0.0")
        with (
            workers.open_workers(scheduler=address) as pool,
            pytest.raises(InputError, match=r"worker at .* but this is 0\.0\.0"),
        ):
            list(pool.map(abs, [1]))


def test_the_manuals_commands_listen_on_loopback_only(tmp_path):
    import psutil  # It comes with Dask.

    manual = (Path(__file__).parents[2] / "docs" / "studies.md").read_text()
    lines = re.findall(r"^\$ dask (.*)", manual, re.MULTILINE)
    assert len(lines) == 2 and all(" ".join(LOCAL) in line for line in lines)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    scheduler, worker = f"{lines[0]} --port {port}", lines[1].replace("8786", str(port))
    with ExitStack() as stack:
        ours = []
        for line in (scheduler, worker):
            process = stack.enter_context(
                running(sys.executable, "-m", "dask", *line.split(), cwd=tmp_path, start_new_session=True)
            )
            stack.callback(os.killpg, process.pid, signal.SIGKILL)
            ours.append(psutil.Process(process.pid))
        with distributed.Client(f"tcp://127.0.0.1:{port}", set_as_default=False) as client:
            client.wait_for_workers(2, timeout=100)
        ours += ours[1].children(recursive=True)
        assert {each.laddr.ip for process in ours for each in process.net_connections()} == {"127.0.0.1"}
