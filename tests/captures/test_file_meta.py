import pytest
from helpers_captures import assert_reads, assert_refused, cut, pairs, signal, times, write_file_meta

X = signal()


@pytest.mark.parametrize("detached", [False, True])
def test_only_a_new_time_is_a_gap(tmp_path, detached):
    written = [
        (0, "rx_time", (100, 0.5)),
        (0, "rx_freq", 9e9),
        (450, "burst", True),
        (1000, "rx_time", (103, 0.25)),
    ]
    write_file_meta(tmp_path / "a.dat", X, written, detached)
    tags = assert_reads(list(tmp_path.iterdir()), X)
    assert [tag for tag in tags if tag.key != "rx_time"] == [(0, "rx_rate", 1e3), (0, "rx_freq", 9e9)]
    assert times(tags) == [(0, 100.5), (1000, 103.25)]


@pytest.mark.parametrize("detached", [False, True])
def test_a_sink_that_was_never_closed(tmp_path, detached):
    write_file_meta(tmp_path / "a.dat", X, detached=detached)
    headers = tmp_path / ("a.dat.hdr" if detached else "a.dat")
    size = b"bytes\x0b" + X[1200:].nbytes.to_bytes(8, "big")
    assert headers.read_bytes().count(size) == 1
    headers.write_bytes(headers.read_bytes().replace(size, b"bytes\x0b" + bytes(8)))
    assert_reads(tmp_path / "a.dat", X)


def test_a_cut_file(tmp_path):
    write_file_meta(tmp_path / "a.dat", X)
    cut(tmp_path / "a.dat", 50)
    assert_reads(tmp_path / "a.dat", X[:-3], "cut off")


def test_a_file_for_each_channel(tmp_path):
    for channel in range(3):
        write_file_meta(tmp_path / f"{channel}.dat", X[:, [channel]], detached=True)
    assert_reads(list(tmp_path.iterdir()), X)


def test_shorts_are_pairs_only_if_the_format_says_so(tmp_path):
    write_file_meta(tmp_path / "a.dat", pairs(X, "<i2"))
    assert_refused(tmp_path / "a.dat", "real-valued.*--format")
    assert_reads(tmp_path / "a.dat", X, format="sc16")
