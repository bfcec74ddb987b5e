"""LTE behind the shared receiver's interface."""

import shutil
import subprocess

import numpy as np
import pytest
from gnuradio.dopplerbeam import Link
from gnuradio.dopplerbeam.dsp.tracking import TrackingDetector
from gnuradio.dopplerbeam.model.constellation import constellation
from gnuradio.dopplerbeam.support.errors import InputError, Notes
from gnuradio.dopplerbeam.support.tags import RX_FREQ, RX_TIME, Tag
from gnuradio.dopplerbeam.waveforms.base import PACKETS, PAYLOAD
from gnuradio.dopplerbeam.waveforms.lte.cell import SI_RNTI, Cell
from gnuradio.dopplerbeam.waveforms.lte.lte import Lte
from gnuradio.dopplerbeam.waveforms.sending import new_sender
from helpers_lte import RATE, RNTI, air, sent

LINK = Link(standard="lte", antennas=2, sample_rate=RATE)


def receive(stream, tags=(), rnti=RNTI):
    waveform = Lte(LINK.replace(rnti=rnti), None, TrackingDetector, Notes())
    batches = [*waveform.process(stream, tags), *waveform.flush()]
    files = {
        name: start + b"".join(each.files[name] for each in batches) for name, start in waveform.files.items()
    }
    return waveform, batches, files


def transmit(messages, level_db=0, pci=0, rnti=RNTI, **options):
    sender = new_sender(LINK.replace(pci=pci, rnti=rnti), level_db, options)
    return np.concatenate([each.samples for each in sender.send(iter(messages))]).reshape(-1, 1)


def test_messages_come_back_with_their_cells_and_their_times():
    payload = np.random.default_rng(0).bytes(193 * 16)
    ports = transmit([payload], -20)
    assert len(ports) == 38400
    assert 10 * np.log10(np.mean(np.abs(ports[1920:9600]) ** 2)) == pytest.approx(-20, abs=0.5)
    tags = [Tag(0, RX_FREQ, 796e6), Tag(1000, RX_TIME, (50, 0.25))]
    waveform, batches, files = receive(air(ports, antennas=2, snr_db=20, offset_hz=30e3), tags)
    assert files[PAYLOAD] == payload
    assert [pdu.facts for each in batches for pdu in each.pdus][:2] == [
        {"channel": "bch", "pci": 0, "sfn": 0, "subframe": 0},
        {"channel": "dl-sch", "pci": 0, "sfn": 0, "subframe": 1, "rnti": RNTI, "dci": "1", "mcs": 14},
    ]
    assert waveform.headlines()["Blocks"] == "16 good, 0 failed, 3088 bytes"
    (batch,) = batches
    found = batch.detections
    assert batch.columns["subframe"].tolist() == [*range(10)] * 2
    assert (batch.columns["cells"] > 0).tolist() == [n % 5 > 0 for n in range(20)]
    assert found.cells.shape == found.variances.shape == (batch.columns["cells"].sum(),)
    assert found.origin["time"][1:] == pytest.approx(
        50.25 + (1920 * np.arange(1, 20) - 1000) / RATE, abs=1e-6
    )
    assert (found.origin["carrier"] == 796e6).all()
    assert found.estimates["offset"] == pytest.approx(2, abs=0.005)
    errors = np.abs(found.cells - constellation("16qam").nearest(found.cells)) ** 2
    assert 0.7 < errors.mean() / found.variances.mean() < 2


def test_subframes_lost_in_a_fade_are_counted():
    stream = air(sent(Cell(301), 90)[0], antennas=2, snr_db=20)
    stream[21 * 1920 : 66 * 1920] = 0
    waveform, batches, _ = receive(stream)
    assert waveform.summary()["lost_frames"] == 45 == 90 - sum(len(each.detections) for each in batches)


def test_a_start_is_refused():
    with pytest.raises(InputError, match="start"):
        Lte(LINK, 0, None, Notes())


def dissect(folder, stream, rnti, *fields):
    if not shutil.which("tshark"):
        pytest.skip("tshark is not installed")
    (folder / PACKETS).write_bytes(receive(air(stream, antennas=2), rnti=rnti)[2][PACKETS])
    command = ["tshark", "-n", "-r", folder / PACKETS, "-T", "fields", *(f"-e{name}" for name in fields)]
    done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60)
    return [line.split("\t") for line in done.stdout.splitlines()]


def test_wireshark_dissects_mibs_and_a_users_blocks(tmp_path):
    # Five bytes on logical channel 3, and then padding (TS 36.321, 6.1.2).
    stream = transmit([bytes([0x23, 5, 0x1F])], pci=7)
    fields = ["mac-lte.subframe", "mac-lte.rnti", "lte-rrc.phich_Resource", "mac-lte.dlsch.lcid"]
    assert dissect(tmp_path, stream, RNTI, "frame.time_epoch", *fields) == [
        ["0.000000000", "0", "", "2", ""],
        ["0.001000000", "1", "4660", "", "0x03,0x1f"],
    ]


def test_wireshark_dissects_system_information(tmp_path):
    # A SIB1 (TS 36.331, 6.2.2): one network 001-01, tracking area 1, cell 1, band 7, and no other messages.
    bits = (
        "0 1 000 0 000 1 000000000001 0 00000001 1"
        + f"{1:016b}{1:028b}"
        + "1 0 0 0 000000 000110 00000 000 00000 100 00000"
    )
    sib1 = np.packbits([int(bit) for bit in bits.replace(" ", "")]).tobytes()
    stream = transmit([sib1], mcs=6, rnti=SI_RNTI)
    lines = dissect(
        tmp_path, stream, SI_RNTI, "mac-lte.subframe", "lte-rrc.freqBandIndicator", "_ws.malformed"
    )
    assert lines == [["0", "", ""], ["5", "7", ""]]
