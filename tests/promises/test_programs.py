"""Programs and shell scripts as a user of the release wrote them."""

import json
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import blocks, dopplerbeam, gr

EVERY_CHANNEL_FLAG = """--doppler 0.1 --offset 0.02 --snr-db 30 --seed 1 --fading continuous --offset-spread 0
    --paths 32 --profile uniform --decay-db 2 --fractional-delays --rice-db 3 --los-angle 60
    --final-doppler 0.12 --ramp-seconds 2 --mismatch 0.5 --mismatch-drift 0.01 --mismatch-jumps 900
    --true-subarrays 2 --true-spacing 0.45 --array-angle 1 --lead-in 50.5 --lead-out 20 --gap 8 --gap-spread 2
    --clock-ppm 1 --phase-noise-hz 0.1 --scale 0.5 --gain-spread-db 1 --noise-spread-db 1 --skew 0.1
    --dc-db -30 --iq-gain-db 0.1 --iq-phase 0.1 --clip-db 20 --dead 7 --unplugged 6 --burst-every 100000
    --burst-samples 4 --overflow-every 100000 --overflow-samples 10 --time-tags"""
EVERY_LINK_FLAG = """--antennas 8 --spacing 0.45 --subarrays 2 --subcarriers 32 --cyclic-prefix 8 --symbols 3
    --taps 4 --modulation QAM4 --unused -16..-14,0 --code none --sample-rate 1e6 --carrier 3e9"""


def error_power(cells, sent):
    return np.mean(abs(np.reshape(cells, sent.shape) - sent) ** 2)


@pytest.mark.parametrize("method", ["tracking", "no-cobp", "optimal-cobp"])
def test_emulate_and_decode(method):
    link = dopplerbeam.Link(antennas=16).replace(modulation="qpsk")
    emulation = dopplerbeam.emulate(link, dopplerbeam.Scenario(doppler=0.2).replace(offset=0.03), frames=8)
    result = dopplerbeam.decode(emulation.samples, link, method, 0, calibration=None, condition=False)
    assert error_power(result.symbols, emulation.sent) < 0.03
    assert result.variances.shape == emulation.bound_snr().shape == (8, link.data_cells)
    assert emulation.response().shape == (8, link.symbols, link.subcarriers, link.antennas)
    assert (
        list(result.frames["sample"]) == list(emulation.starts) == [n * link.frame_samples for n in range(8)]
    )
    assert np.median(result.frames["doppler"]) == pytest.approx(0.2, abs=0.02)
    assert (result.summary["frames"], result.summary["warnings"], result.payload) == (8, [], b"")


def test_a_links_attributes_keep_their_types():
    link = dopplerbeam.Link(unused="-32,0", cyclic_prefix=8, carrier=3e9)
    assert (link.cyclic_prefix, link.symbol_samples, link.frame_samples, link.data_cells) == (8, 72, 288, 186)
    assert (link.modulation, link.unused, link.spacing, link.subcarrier_hz) == ("16qam", (-32, 0), 0.45, 1e4)
    assert link.grid.shape == link.data_mask.shape == (4, 64)
    assert link.kmh_per_doppler == pytest.approx(3597.5, abs=0.1)
    assert link.constellation.nearest(np.array([1 + 1j])) == pytest.approx((3 + 3j) / np.sqrt(10))
    assert link.states("carrier") and not link.states("antennas")
    assert link == dopplerbeam.Link(**link.to_dict()) and hash(link) == hash(link.replace())
    with pytest.raises(dopplerbeam.InputError):
        link.replace(subarrays=7)


def test_a_calibration_is_saved_and_used(tmp_path):
    link = dopplerbeam.Link(antennas=16, modulation="qpsk")
    emulation = dopplerbeam.emulate(link, dopplerbeam.Scenario(doppler=0.2, true_subarrays=16), 6)
    dopplerbeam.Calibration(emulation.gains[0], carrier=link.carrier).save(tmp_path / "array.json")
    calibration = dopplerbeam.calibration_loader(link, tmp_path / "array.json")
    result = dopplerbeam.decode(emulation.samples, link, "no-cobp", calibration=calibration)
    assert error_power(result.symbols, emulation.sent) < 0.03


def test_a_flowgraph_with_its_tags_messages_and_further_outputs():
    link = dopplerbeam.Link(antennas=8, code="conv-1/2")
    source = dopplerbeam.channel_emulator(link, payload=b"hello" * 40, doppler=0.1, time_tags=True)
    receiver = dopplerbeam.receiver(link, threads=2, extras=("angle_power", "channel"))
    sinks = [
        blocks.vector_sink_c(link.data_cells),
        blocks.vector_sink_f(link.data_cells),
        blocks.vector_sink_f(181),
        blocks.vector_sink_c(link.symbols * link.subcarriers * link.antennas),
    ]
    graph, sent = gr.top_block(), blocks.vector_sink_c(link.data_cells)
    graph.connect(source, receiver)
    graph.connect((source, 1), sent)
    for port, sink in enumerate(sinks):
        graph.connect((receiver, port), sink)
    stores = {port: blocks.message_debug() for port in ("estimates", "pdus")}
    for port, store in stores.items():
        graph.msg_connect(receiver, port, store, "store")
    dopplerbeam.run(graph, timeout=60)

    assert error_power(sinks[0].data(), np.array(sent.data())) < 0.01
    frames = receiver.summary()["frames"]
    assert len(sinks[2].data()) == 181 * frames == 181 * stores["estimates"].num_messages()
    assert {"frame_sample", "frame_time"} <= {str(tag.key) for tag in sinks[0].tags()}
    assert {"sample", "doppler", "offset", "snr_db"} <= pmt.to_python(
        stores["estimates"].get_message(0)
    ).keys()
    assert bytes(pmt.u8vector_elements(pmt.cdr(stores["pdus"].get_message(0)))) == b"hello" * 40


def test_a_script_with_the_flags_of_link_channel_and_receiver(stored, command):
    link = EVERY_LINK_FLAG.split()
    command("simulate", "a", "--frames", 12, "--overwrite", *link, *EVERY_CHANNEL_FLAG.split())
    reading = ["a.sigmf-data", "--channels", "0,1,2,3,4,5,6,7", *link]
    assert json.loads(command("info", *reading, "--json").stdout)["channels"]
    receiver = "--receiver optimal-cobp --bank angles --search grid --threads 1 --no-conditioner --duration 1"
    command("receive", *reading, *receiver.split(), "--out", "out")
    assert np.load("out/symbols.npy").shape == np.load("a.sent.npy").shape


def test_a_script_with_the_other_commands(stored, command):
    command("demo", "--frames", 4, "--antennas", 4, "--start", 0, "--out", "demo")
    assert json.loads(Path("demo/summary.json").read_text())["frames"] == 4
    bound = json.loads(command("bound", "--doppler", 0.4, "--snr-db", 10, "--antennas", 8, "--json").stdout)
    assert [bound["crb_doppler"], bound["crb_offset"]] == pytest.approx([7.704e-5, 3.675e-5], rel=1e-3)
    assert "showpiece" in command("companion", "--list-examples").stdout
