"""A file's way into the Receiver: mapped, read ahead, and written as JSON."""

import json
import os
import resource

import numpy as np
import pytest
from gnuradio.dopplerbeam import InputError, Link, decode, open_capture
from gnuradio.dopplerbeam.apps.cli import main
from gnuradio.dopplerbeam.apps.results import json_lines
from gnuradio.dopplerbeam.captures import base, window
from gnuradio.dopplerbeam.reception.receiver import Receiver
from gnuradio.dopplerbeam.support.mapped import Mapping, is_mapped, joined
from helpers_link import send

LINK = Link(antennas=4)
PIECE = 9001


@pytest.fixture(scope="module")
def samples():
    samples = np.concatenate(  # Frames with so large an offset are copied, and the others are not.
        [send(LINK, 150, snr_db=25, doppler=0.1, offset=offset, lead_in=700).samples for offset in (0, 1.3)]
    )
    samples[60_000, 2] = np.nan
    return samples


@pytest.fixture
def receive(samples, tmp_path, monkeypatch):
    """Runs the command in many pieces and several windows, and returns its exit status."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(base, "_CHUNK_BYTES", 16 * PIECE)
    monkeypatch.setattr(window, "_WINDOW_BYTES", 1 << 21)
    np.save("in.npy", samples)
    return lambda out, *options: main(["receive", "in.npy", "--out", out, *options])


def test_threads_and_mapping_change_no_result(receive, samples, tmp_path, monkeypatch):
    assert receive("one", "--threads", "1") == receive("two", "--threads", "2") == 0
    monkeypatch.setattr(Mapping, "of", lambda *_: None)
    assert receive("read", "--threads", "2") == 0
    np.testing.assert_array_equal(np.load("one/symbols.npy"), decode(samples, LINK).symbols)
    summary = json.loads((tmp_path / "one/summary.json").read_text()) | {"run_seconds": 0}
    assert summary["frames"] >= 299 and summary["warnings"]
    for other in ("two", "read"):
        assert json.loads((tmp_path / other / "summary.json").read_text()) | {"run_seconds": 0} == summary
        for name in ("symbols.npy", "frames.jsonl"):
            assert (tmp_path / other / name).read_bytes() == (tmp_path / "one" / name).read_bytes()


@pytest.mark.parametrize("threads", ["1", "2"])
def test_a_file_that_shrinks_under_the_receiver_leaves_only_true_frames(
    receive, samples, threads, monkeypatch, capsys
):
    prepare = Receiver.prepare

    def shrinking(self, *piece):
        if self.samples > 50_000:
            os.truncate("in.npy", 4096)
        return prepare(self, *piece)

    whole = decode(samples, LINK).symbols
    monkeypatch.setattr(Receiver, "prepare", shrinking)
    assert receive("out", "--threads", threads) == 2
    assert "became shorter" in capsys.readouterr().err
    cells = np.load("out/symbols.npy")
    assert 100 < len(cells) < 200
    np.testing.assert_array_equal(cells, whole[: len(cells)])


def test_pieces_view_the_file_and_tell_when_it_failed(samples, tmp_path):
    path, spare = tmp_path / "in.npy", np.empty((PIECE, 4), np.complex64)
    np.save(path, samples)
    size = path.stat().st_size
    with open_capture(path) as capture:
        first, second, third = (capture.next_piece(spare)[0] for _ in range(3))
        assert is_mapped(first) and not is_mapped(spare) and not first.flags.writeable
        np.testing.assert_array_equal(joined(first[5:], second), samples[5 : 2 * PIECE])
        assert joined(first, third) is None and joined(spare[:5], spare[5:]) is None
        capture.check_pieces()
        os.truncate(path, 0)
        assert not third.any()
        os.truncate(path, size)
        with pytest.raises(InputError, match="it was changed"):
            capture.check_pieces()


def test_the_json_kernel_writes_what_python_does():
    rng = np.random.default_rng(0)
    edges = [
        0,
        -0.0,
        1e-4,
        9.9999995e-5,
        0.99999995,
        9999999.4,
        9999999.5,
        1e7,
        1234567.5,
        1e16,
        1e308,
        5e-324,
    ]
    floats = np.concatenate(
        [
            edges,
            rng.standard_normal(20_000) * 10 ** rng.uniform(-7, 10, 20_000),
            (rng.integers(10**6, 10**7, 2000) + 0.5) / 10.0 ** rng.integers(0, 11, 2000),
            rng.integers(-999, 999, 2000) / 10.0 ** rng.integers(-4, 7, 2000),
        ]
    )
    whole = rng.integers(-(2**63), 2**63, len(floats))
    table = {"a": floats, "time": floats, "b": whole, "c": whole.astype(np.uint8), "d": whole > 0}
    assert json_lines(table).decode().splitlines() == [
        f'{{"a": {a:.7g}, "time": {time!r}, "b": {b}, "c": {c}, "d": {json.dumps(d)}}}'
        for a, time, b, c, d in zip(*(column.tolist() for column in table.values()), strict=True)
    ]
    unknown = np.array([np.nan, np.inf, -np.inf], np.float32)
    assert json_lines({"a": unknown, "time": unknown}) == b'{"a": null, "time": null}\n' * 3
    with pytest.raises(ValueError, match="shape"):
        json_lines({"a": floats, "b": unknown})


def test_a_full_disk_leaves_files_that_agree(receive, tmp_path, capsys):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, limits[1]))
    try:
        assert receive("out", "--threads", "2") == 2
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "cannot write out/symbols.npy" in capsys.readouterr().err
    cells, summary = np.load("out/symbols.npy"), json.loads((tmp_path / "out/summary.json").read_text())
    rows = [json.loads(line) for line in (tmp_path / "out/frames.jsonl").read_text().splitlines()]
    assert 100 < len(cells) == len(rows) == summary["frames"] and summary["ending"] == "failed"
    assert os.path.getsize("out/symbols.npy") == 128 + cells.nbytes
