"""What leaves the receiver: rows, PDUs, the payload and the pcap file."""

import json
import shutil
import subprocess

import numpy as np
import pytest
from gnuradio.dopplerbeam import Link
from gnuradio.dopplerbeam.support.errors import InputError, Notes
from gnuradio.dopplerbeam.support.tags import Tag
from gnuradio.dopplerbeam.waveforms import pcap, waveform_of
from gnuradio.dopplerbeam.waveforms.base import PACKETS, PAYLOAD
from gnuradio.dopplerbeam.waveforms.wifi import mac
from gnuradio.dopplerbeam.waveforms.wifi.preamble_detector import PreambleDetector
from gnuradio.dopplerbeam.waveforms.wifi.transmitter import Transmitter
from helpers_wifi import noise


def link_of(standard, **keys):
    return Link(antennas=1, standard=standard, **keys)


def run(link, signal, tags=(), timing=None):
    waveform = waveform_of(link)(link, timing, PreambleDetector, Notes())
    stream = signal.astype(np.complex64)[:, None] + noise(np.random.default_rng(0), len(signal), 1, 4e-5)
    received = waveform.process(stream, tags) + waveform.flush()
    files = {
        name: start + b"".join(each.files.get(name, b"") for each in received)
        for name, start in waveform.files.items()
    }
    return waveform, received, files


def tshark(folder, content, *fields):
    if not shutil.which("tshark"):
        pytest.skip("tshark is not installed")
    (folder / PACKETS).write_bytes(content)
    command = ["tshark", "-n", "-r", folder / PACKETS, "-o", "wlan.check_checksum:TRUE", "-T", "fields"]
    done = subprocess.run(
        [*command, *(f"-e{field}" for field in fields)], capture_output=True, text=True, timeout=100
    )
    assert done.returncode == 0, done.stderr
    return [line.split("\t") for line in done.stdout.splitlines()]


def test_a_file_crosses():
    link, message = link_of("802.11p", carrier=5.9e9), np.random.default_rng(1).bytes(4000)
    signal = np.concatenate(list(Transmitter("802.11p", 27).send(message)))
    waveform, received, files = run(link, signal)
    assert files[PAYLOAD] == message and not waveform.notes.warnings
    assert [length for each in received for length in each.columns["length"]] == [1528, 1528, 1028]
    assert waveform.headlines() == {"Packets": "3 good, 0 with a bad FCS, 0 of later standards, 4000 bytes"}


def test_pdus_have_the_form_of_gr_ieee802_11():
    psdu = mac.data_frame(b"hello", 7)
    packet = Transmitter("802.11a", 36).send_psdu(psdu)
    signal = packet * np.exp(2j * np.pi * 100e3 / 20e6 * np.arange(len(packet)))
    _, (received,), _ = run(link_of("802.11a", carrier=5.18e9), signal)
    ((facts, content),) = received.pdus
    assert content == psdu[:-4] and content[24:] == b"hello"
    assert facts == {
        "frame bytes": 33,
        "encoding": 5,
        "snr": pytest.approx(30, abs=2),
        "nominal frequency": 5.18e9,
        "frequency offset": pytest.approx(100e3, abs=500),
        "dlt": 105,
    }
    assert [type(value) for value in facts.values()] == [np.uint64, np.uint64, float, float, float, int]


def test_failed_packets_have_a_row_and_a_warning_and_deliver_nothing():
    waveform, (received,), files = run(link_of("802.11g"), Transmitter("802.11g").send_psdu(b"no FCS here"))
    assert {name: column.tolist() for name, column in received.columns.items()} == {
        "cells": [144],
        "rate_mbps": [12],
        "length": [11],
        "crc_ok": [False],
        "passes": [2],
    }
    assert not received.pdus and files == waveform.files
    assert waveform.notes.warnings == ["1 of 1 packets failed their header's check or their FCS"]


def test_a_start_is_refused():
    with pytest.raises(InputError, match="always searched for"):
        run(link_of("802.11p"), np.zeros(1), timing=0)


def test_wireshark_checks_the_fcs_and_shows_time_rate_and_channel(tmp_path):
    signal = np.zeros(20_000, np.complex64)
    for sample, mbps in ((1000, 4.5), (12_000, 27)):
        packet = Transmitter("802.11p", mbps).send_psdu(mac.data_frame(bytes(40), sample // 1000))
        signal[sample:][: len(packet)] = packet
    tags = [Tag(0, "rx_time", (1_700_000_000, 0.25)), Tag(0, "rx_freq", 5.86e9), Tag(9000, "rx_freq", 5.9e9)]
    content = run(link_of("802.11p"), signal, tags)[2][PACKETS]
    # The last frame again with one bit of its body changed, to show that the check can fail.
    spoilt = bytearray(content[-(22 + 68) :])
    spoilt[-5] ^= 1
    fields = ["frame.time_epoch", "radiotap.mactime", "radiotap.datarate", "radiotap.channel.freq"]
    assert tshark(
        tmp_path, content + pcap.record(np.nan, spoilt), *fields, "wlan.seq", "wlan.fcs.status"
    ) == [
        ["1700000000.250100000", "100", "4.5", "5860", "1", "1"],
        ["1700000000.251200000", "1200", "27", "5900", "12", "1"],
        ["0.000000000", "1200", "27", "5900", "12", "0"],
    ]


def test_wireshark_accepts_the_frames_of_a_real_recording(captures, tmp_path):
    signal = np.fromfile(captures / "wifi/dot11a_18mbps_conducted.dat", "<i2").astype(float).view(complex)
    _, _, files = run(link_of("802.11a", carrier=5.18e9), signal)
    rows = tshark(tmp_path, files[PACKETS], "wlan.fcs.status", "wlan.fc.type_subtype")
    assert sorted(rows) == [["1", "0x001d"]] * 9 + [["1", "0x0028"]] * 9
    assert len(files[PAYLOAD]) == 9 * (138 - 26 - 4)


@pytest.mark.parametrize(
    ("name", "frames"),
    [("a_6mbps_conducted", 20), ("a_18mbps_conducted", 18), ("a_48mbps_conducted", 17), ("n_26mbps", 11)],
)
def test_the_command_reads_real_recordings(captures, command, tmp_path, name, frames):
    options = ["--standard", "802.11a", "--format", "sc16", "--antennas", 1, "--out", tmp_path / "out"]
    command("receive", captures / f"wifi/dot11{name}.dat", *options)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["packets"]["packets"] >= frames and not summary["warnings"]
