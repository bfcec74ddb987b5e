"""Every way into the receiver gives the same results and warnings, with any waveform."""

import json

import numpy as np
import pmt
import pytest
from gnuradio import blocks, dopplerbeam, gr
from gnuradio.dopplerbeam import InputError, Link, decode
from gnuradio.dopplerbeam.apps.cli import main
from gnuradio.dopplerbeam.dsp.frames import Detections
from gnuradio.dopplerbeam.study.reception import receive_emulation
from gnuradio.dopplerbeam.support.thinning import Thinned
from gnuradio.dopplerbeam.waveforms.base import PACKETS, Pdu, Received
from gnuradio.dopplerbeam.waveforms.native import native
from helpers_chain import array_source
from helpers_link import send


def through_block(link, samples, cells):
    top, receiver = gr.top_block(), dopplerbeam.receiver(link)
    sink, messages = blocks.vector_sink_c(cells), blocks.message_debug()
    top.connect(array_source(samples), receiver, sink)
    top.msg_connect(receiver, "pdus", messages, "store")
    dopplerbeam.run(top, timeout=60)
    return sink, [messages.get_message(n) for n in range(messages.num_messages())], receiver.summary()


def through_command(folder, samples, *options):
    np.save(folder / "in.npy", samples)
    assert main(["receive", str(folder / "in.npy"), "--out", str(folder), *options]) == 0
    rows = [json.loads(line) for line in (folder / "frames.jsonl").read_text().splitlines()]
    return np.load(folder / "symbols.npy"), rows, json.loads((folder / "summary.json").read_text())


@pytest.mark.parametrize("stated", ["16qam", "64qam"])
def test_the_same_cells_and_warnings_everywhere(stated, tmp_path, capsys):
    emulation, link = send(Link(antennas=8), 40, snr_db=20), Link(antennas=8, modulation=stated)
    decoded = decode(emulation.samples, link)
    warnings = decoded.summary["warnings"]
    assert any("decode badly" in warning for warning in warnings) if stated == "64qam" else not warnings

    sink, _, summary = through_block(link, emulation.samples, link.data_cells)
    np.testing.assert_array_equal(sink.data(), decoded.symbols.ravel())
    assert summary == decoded.summary

    symbols, rows, summary = through_command(tmp_path, emulation.samples, "--modulation", stated)
    np.testing.assert_array_equal(symbols, decoded.symbols)
    assert list(rows[0]) == list(decoded.frames)
    assert (summary["warnings"], summary["medians"]) == (warnings, decoded.summary["medians"])

    capsys.readouterr()
    main(["calibrate", str(tmp_path / "in.npy"), "--out", str(tmp_path / "c.json"), "--modulation", stated])
    assert ("decode badly" in capsys.readouterr().err) == (stated == "64qam")

    emulation.link, emulation.tags = link, []
    np.testing.assert_array_equal(receive_emulation(emulation, find=True)[0].cells, decoded.symbols)


class Ragged(native.Native):
    """Frame n keeps its first n % 3 cells, and gives a column, a PDU and a byte of a file of its own."""

    subcarrier_hz = 15e3

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.files, self.count = {PACKETS: b"head"}, 0

    @staticmethod
    def format_of(link):
        return None

    def summary(self):
        return {"stations": [{"number": self.count}]}

    def headlines(self):
        return {"Stations": "one heard"}

    def _decode(self, batches):
        found = Detections.join(self.link, batches)
        for row in range(len(found)):
            n, one = self.count, slice(row, row + 1)
            self.count += 1
            estimates = {name: column[one] for name, column in found.estimates.items()}
            frame = Detections(
                found.cells[one, : n % 3], found.variances[one, : n % 3], found.origin[one], estimates
            )
            pdu = Pdu({"frame bytes": np.uint64(n)}, bytes([n]))
            yield Received(frame, {"crc_ok": np.array([n > 0])}, [pdu], {PACKETS: bytes([n])})

    def flush(self):
        return self._decode([*self._detect(self._framer.flush()), self._detector.flush()])


def test_a_waveform_brings_its_own_sizes_columns_messages_and_files(tmp_path, monkeypatch, capsys):
    link = Link(antennas=4)
    samples = send(link, 6, snr_db=25).samples
    whole = decode(samples, link)
    cells = np.concatenate([row[: n % 3] for n, row in enumerate(whole.symbols)])
    monkeypatch.setattr(native, "Native", Ragged)

    decoded = decode(samples, link)
    np.testing.assert_array_equal(decoded.symbols, cells)
    np.testing.assert_allclose(decoded.frames["doppler_hz"], 15e3 * whole.frames["doppler"])
    assert decoded.files == {PACKETS: b"head" + bytes(range(6))}
    assert [content for _, content in decoded.pdus] == [bytes([n]) for n in range(6)]

    symbols, rows, summary = through_command(tmp_path, samples)
    np.testing.assert_array_equal(symbols, cells)
    assert [(row["cells"], row["crc_ok"]) for row in rows] == [(n % 3, n > 0) for n in range(6)]
    assert (tmp_path / PACKETS).read_bytes() == decoded.files[PACKETS]
    assert summary["stations"] == [{"number": 6}] and "one heard" in capsys.readouterr().out
    assert "one heard" in (tmp_path / "report.html").read_text()

    sink, messages, _ = through_block(link, samples, 1)
    np.testing.assert_array_equal(sink.data(), cells)
    assert [(tag.offset, pmt.to_long(tag.value)) for tag in sink.tags()] == [
        (0, 320),
        (1, 640),
        (3, 1280),
        (4, 1600),
    ]
    counts = [pmt.dict_ref(pmt.car(message), pmt.intern("frame bytes"), pmt.PMT_NIL) for message in messages]
    assert all(map(pmt.is_uint64, counts)) and list(map(pmt.to_uint64, counts)) == list(range(6))


@pytest.mark.parametrize("method", ["tracking", "no-cobp"])
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
@pytest.mark.parametrize(
    "options", [{}, {"start": 0}, {"condition": False}, {"start": 0, "condition": False}]
)
def test_samples_that_are_no_numbers_give_a_result_and_a_warning(method, value, options):
    decoded = decode(np.full((2000, 4), value, complex), method=method, **options)
    assert np.isfinite(decoded.symbols).all() and decoded.summary["warnings"]


@pytest.mark.parametrize(
    "samples", [[[1j, 2j], [1j]], [np.ones(5, complex), np.ones(4, complex)], "text", None]
)
def test_what_is_no_array_of_samples_is_refused(samples):
    with pytest.raises(InputError, match="samples must"):
        decode(samples)


@pytest.mark.parametrize("piece", [1, 7, 500])
def test_thinning_keeps_evenly_spread_rows_whatever_the_pieces(piece):
    thinned, rows = Thinned(50), np.arange(1000)
    for first in range(0, 1000, piece):
        part = rows[first : first + piece]
        thinned.add({"n": part} | ({"late": part} if first >= 500 else {}), len(part))
    kept = thinned.columns()
    np.testing.assert_array_equal(kept["n"], rows[::32])
    np.testing.assert_array_equal(kept["late"], np.where(rows >= 505, rows, np.nan)[::32])
