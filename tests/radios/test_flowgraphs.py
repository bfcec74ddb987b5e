"""The radio examples as Companion generates them: what each sender sends, its receiver prints."""

import ast
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from gnuradio import blocks, dopplerbeam, gr
from gnuradio.dopplerbeam.support.installation import examples_folder
from helpers_companion import EXAMPLES, RADIOS, environment, errors_of, platform

LINK = dopplerbeam.Link.load(dopplerbeam.example_file("hardware.toml"))
FRAME = LINK.frame_samples
MESSAGE = "over the air"
WITH_STAND_IN = f"""
import runpy, sys
sys.path.append({str(Path(__file__).parents[1])!r})
import helpers_usrp
helpers_usrp.install()
runpy.run_path(sys.argv.pop(1), run_name="__main__")
"""


@pytest.fixture(scope="module")
def launch(tmp_path_factory):
    """Starts an example by name. One for a USRP always gets the stand-in."""
    folder = tmp_path_factory.mktemp("programs")
    names = [name for name in EXAMPLES if name.startswith(RADIOS)]
    assert len(names) == 5
    for name in names:
        flowgraph = platform().make_flow_graph(str(examples_folder() / f"{name}.grc"))
        assert not errors_of(flowgraph)
        platform().Generator(flowgraph, str(folder)).write()

    @contextmanager
    def started(name, *options):
        stand_in = ["-c", WITH_STAND_IN] if name.startswith("usrp") else []
        command = [sys.executable, *stand_in, folder / f"{name}.py", *options]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        with subprocess.Popen(command, cwd=folder, env=environment(folder), **pipes) as process:
            watchdog = threading.Timer(120, process.kill)  # Reading its output has no timeout.
            watchdog.start()
            try:
                yield process
            finally:
                watchdog.cancel()
                process.kill()

    return started


def output_of(process, status=0):
    output = process.stdout.read()
    assert process.wait() == status, output
    return output


def counts(output):
    return ast.literal_eval(next(line for line in output.splitlines() if line.startswith("{")))


def link_of(antennas):
    return LINK.replace(antennas=antennas, subarrays=antennas)


def recorded(process, path, antennas):
    """Interrupt a sender once its recording holds the message, and give some 400 frames around that."""
    first, deadline = 0, time.monotonic() + 100
    while True:
        assert process.poll() is None, process.stdout.read()
        assert time.monotonic() < deadline
        if not path.exists() or path.stat().st_size < 8 * antennas * (first + 350) * FRAME:
            time.sleep(0.05)
            continue
        samples = np.memmap(path, np.complex64, "r", shape=((first + 350) * FRAME, antennas))
        if (
            MESSAGE.encode()
            in dopplerbeam.decode(samples[first * FRAME : -50 * FRAME], link_of(antennas)).payload
        ):
            process.send_signal(signal.SIGINT)
            output_of(process)
            return np.array(samples[max(0, first - 50) * FRAME :])
        first += 298


def through_the_air(waveform, antennas):
    graph, sink = gr.top_block(), blocks.vector_sink_c(antennas)
    channel = dopplerbeam.array_channel(link_of(antennas), doppler=0.03, snr_db=30, seed=1)
    graph.connect(blocks.vector_source_c(waveform[:, 0]), channel, sink)
    dopplerbeam.run(graph, timeout=60)
    return np.reshape(sink.data(), (-1, antennas)).astype(np.complex64)


def soapy_sender(device):
    driver, others = device.split(",", 1)
    return "soapy_transmit", f"--{driver}", f"--device={others}", f"--message={MESSAGE}"


@pytest.fixture(scope="module")
def sent_by_lime(launch, soapy, tmp_path_factory):
    path = tmp_path_factory.mktemp("sent") / "sent"
    with launch(*soapy_sender(soapy(model="lime", record=path))) as process:
        return recorded(process, path, 1)


@pytest.mark.parametrize("model, antennas, options", [("lime", 2, ["--antennas=2"]), ("twinrx", 4, [])])
def test_the_soapy_pair_outlasts_an_overflow(model, antennas, options, launch, sent_by_lime, soapy, tmp_path):
    through_the_air(sent_by_lime, antennas)[: len(sent_by_lime)].tofile(tmp_path / "air")
    device = soapy(model=model, play=tmp_path / "air", drop_at=20_000, drop=10 * FRAME + 33)
    with launch("soapy_receive", f"--device={device}", *options) as process:
        output = ""
        for line in process.stdout:
            output += line
            if MESSAGE in line and "overflowed" in output:
                process.send_signal(signal.SIGINT)
                break
        output += output_of(process)
    assert MESSAGE in output and counts(output)["messages"] > 0, output


def test_the_soapy_examples_end_when_their_radio_fails(launch, soapy, tmp_path):
    for example in (
        soapy_sender(soapy(gone_at=5000, gone="error", record=tmp_path / "sent")),
        ("soapy_receive", "--antennas=2", f"--device={soapy(gone_at=5000, gone='error')}"),
    ):
        with launch(*example) as process:
            assert "failed: STREAM_ERROR" in output_of(process, status=1)


@pytest.mark.usefixtures("usrps")
@pytest.mark.parametrize("sender", ["usrp_transmit", "usrp_emulated_array"])
def test_the_usrp_examples_carry_a_message(sender, launch, tmp_path):
    path, array = tmp_path / "sent", sender == "usrp_emulated_array"
    sending = ["--device=model=ubx,devices=2", "--reference=external"] if array else ["--device=model=b210"]
    sending[0] += f",record={path}"
    with launch(sender, *sending, f"--message={MESSAGE}") as process:
        samples = recorded(process, path, 4 if array else 1)
    np.save(tmp_path / "air.npy", samples if array else through_the_air(samples, 2))
    receiving = (
        ["--device=model=twinrx"] if array else ["--device=model=b210", "--antennas=2", "--channels=1,0"]
    )
    receiving[0] += f",play={tmp_path / 'air.npy'}"
    with launch("usrp_receive", *receiving) as process:
        output = output_of(process)
    assert MESSAGE in output and counts(output)["messages"] > 0, output
