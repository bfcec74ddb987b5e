import os

import numpy as np
import pytest
from gnuradio.dopplerbeam import open_capture
from helpers_captures import assert_reads, assert_refused, cut, heimdall_frame, signal, times

X = signal(1800, 5)
PARTS = X.reshape(3, 600, 5)
START = 1_700_000_000.25


@pytest.mark.parametrize("bits", [32, 8])
def test_calibration_and_dummy_frames_are_gaps(tmp_path, bits):
    frames = [
        heimdall_frame(PARTS[0], 0, bits=bits),
        heimdall_frame(PARTS[1], 1, bits=bits),
        heimdall_frame(X[:0], 2, kind=1),
        heimdall_frame(X[:50], 3, kind=3),
        heimdall_frame(PARTS[2], 4, bits=bits),
    ]
    (tmp_path / "a.bin").write_bytes(b"".join(frames))
    tags = assert_reads(tmp_path / "a.bin", X)
    assert tags[:2] == [(0, "rx_rate", 1.2e6), (0, "rx_freq", 433e6)]
    assert times(tags) == [(0, START), (1200, START + (1200 + 50) / 1.2e6)]


@pytest.mark.parametrize(
    ("between", "index", "late_ms", "gap"),
    [
        ([heimdall_frame(X[:1200], 1, kind=3, rate=2_400_000)], 2, 300, 1200 / 2.4e6),
        ([], 3, 0, 2 * 600 / 1.2e6),
        ([], 3, 500, 0.521 - 600 / 1.2e6),
        ([heimdall_frame(X[:0], 1, kind=1)], 2, 109, 0.123 - 600 / 1.2e6),
    ],
    ids=["calibration at the converter's rate", "frames lost", "frames of another length lost", "dummy"],
)
def test_a_gap_is_counted_where_it_can_be_and_else_read_from_the_stamps(
    tmp_path, between, index, late_ms, gap
):
    frames = [heimdall_frame(PARTS[0], 0), *between, heimdall_frame(PARTS[1], index, late_ms=late_ms)]
    (tmp_path / "a.iqf").write_bytes(b"".join(frames))
    assert times(assert_reads(tmp_path / "a.iqf", X[:1200])) == [(0, START), (600, START + 600 / 1.2e6 + gap)]


def test_the_recorders_padded_files_follow_each_other(tmp_path):
    for index, part in enumerate(PARTS, 9):
        (tmp_path / f"VEGAM_{index}.iqf").write_bytes(heimdall_frame(part, index) + bytes(1 << 18))
    assert len(times(assert_reads(sorted(tmp_path.iterdir()), X))) == 1


def test_a_cut_frame_is_read_as_far_as_its_last_channel_goes(tmp_path):
    (tmp_path / "a.iqf").write_bytes(heimdall_frame(X, 0))
    cut(tmp_path / "a.iqf", 81)
    assert_reads(tmp_path / "a.iqf", X[:-11], "cut off")


@pytest.mark.parametrize(
    ("flags", "warning"), [({"synced": 0}, "not aligned"), ({"overdrive": 2}, "overdrive")]
)
def test_the_firmwares_flags_become_warnings(tmp_path, flags, warning):
    (tmp_path / "a.iqf").write_bytes(heimdall_frame(X, 0, **flags))
    assert_reads(tmp_path / "a.iqf", X, warning)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (heimdall_frame(X, 0) + b"junk" * 300, "no Heimdall frame at byte 73024"),
        (heimdall_frame(X, 0) + heimdall_frame(X[:, :4], 1), "channel counts: 5 and 4"),
        (heimdall_frame(X, 0) + heimdall_frame(X, 0, unit=1), "receiver units"),
        (heimdall_frame(X, 0, kind=3), "no whole Heimdall data frame"),
    ],
    ids=["junk", "channels", "units", "calibration"],
)
def test_what_is_not_one_stream_is_refused(tmp_path, content, message):
    (tmp_path / "a.iqf").write_bytes(content)
    assert_refused(tmp_path / "a.iqf", message)


def test_there_may_be_more_files_than_channels_or_descriptors(tmp_path):
    x = signal(2200, 5)
    for index, part in enumerate(np.split(x, 1100)):
        (tmp_path / f"run_{index}.iqf").write_bytes(heimdall_frame(part, index))
    before = len(os.listdir("/dev/fd"))
    with open_capture(tmp_path / "*.iqf") as capture:
        assert len(capture.files) == 1100 and len(os.listdir("/dev/fd")) < before + 50
        np.testing.assert_array_equal(capture.read(), x)
