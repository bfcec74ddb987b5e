import os
import tracemalloc

import numpy as np
import pytest
from gnuradio.dopplerbeam import InputError, open_capture
from helpers_captures import WRITERS, assert_reads, assert_refused, read, signal, write_sigmf
from hypothesis import given, settings
from hypothesis import strategies as st


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=6)
@given(channels=st.integers(1, 9), samples=st.integers(10, 900), step=st.integers(3, 1000))
def test_every_format_gives_the_same_samples_however_it_is_read(
    tmp_path_factory, name, channels, samples, step
):
    path, x = tmp_path_factory.mktemp("é ü") / name, signal(samples, channels)
    WRITERS[name](path, x)
    assert_reads(path, x, step=step, antennas=channels)


@pytest.mark.parametrize("name", WRITERS)
def test_the_case_of_an_extension_does_not_matter(tmp_path, name):
    WRITERS[name](tmp_path / name, signal())
    for file in list(tmp_path.iterdir()):
        file.rename(file.with_name(file.name.upper()))
    assert_reads(tmp_path / name.upper(), signal())


@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_file_is_read_or_refused_but_raises_nothing_else(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path, signal(40))
    target = tmp_path / f"{name}.hdr" if name == "detached.dat" else path
    whole, rng, refused = target.read_bytes(), np.random.default_rng(1), 0
    # HDF5's own library may crash on altered bytes, so those files are only cut short.
    changes = 0 if name in ("a.h5", "v73.mat") else 3
    for trial in range(120):
        damaged = np.frombuffer(whole, np.uint8).copy()
        if trial % 3 and changes:
            damaged[rng.integers(0, min(len(whole), 400), changes)] = rng.integers(0, 256, changes)
        else:
            damaged = damaged[: int(len(whole) ** rng.random())]
        target.write_bytes(damaged.tobytes())
        try:
            assert read(path, antennas=3)[0].size <= 40 * len(whole)
        except InputError as error:
            assert str(tmp_path) in str(error)
            refused += 1
    assert refused


@pytest.mark.parametrize("name", [name for name in WRITERS if not name.endswith(".dat")])
def test_memory_does_not_grow_with_the_file(tmp_path, name):
    x = np.tile(signal(1000, 4), (500, 1))
    WRITERS[name](tmp_path / name, x)
    out = np.empty((4096, 4), np.complex64)
    tracemalloc.start()
    with open_capture(tmp_path / name) as capture:
        while capture.read_into(out)[0]:
            pass
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes / 2


@pytest.mark.parametrize(
    ("channels", "expected"),
    [
        ("2,0", [2, 0]),
        ("4..1", [4, 3, 2, 1]),
        ("[0-2, 4]", [0, 1, 2, 4]),
        ("1 3", [1, 3]),
        (range(2), [0, 1]),
        (3, [3]),
    ],
)
def test_channels_are_chosen_and_ordered(tmp_path, channels, expected):
    x = signal(channels=5)
    assert_reads(write_sigmf(tmp_path / "a", x), x[:, expected], channels=channels)


@pytest.mark.parametrize(
    ("channels", "message"),
    [
        ("3", "channel 3, but the capture has 3"),
        ("-1", "channel -1"),
        ("0,0..1", "more than once"),
        ("", "no channel"),
        ("a", "number"),
    ],
)
def test_bad_channels_are_refused(tmp_path, channels, message):
    assert_refused(write_sigmf(tmp_path / "a", signal()), message, channels=channels)


def test_paths_that_are_no_capture_are_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "empty.npy").touch()
    assert_refused(tmp_path / "absent", "absent: No such file")
    assert_refused(tmp_path, "is a folder")
    assert_refused(tmp_path / "pipe", "not a regular file")
    assert_refused(tmp_path / "empty.npy", "is empty")
    assert_refused([tmp_path / "a", tmp_path / "a"], "named twice")
    assert_refused([], "no capture")
    assert_refused(7, "named by a path")
    assert_refused("x" * 5000, "too long")


def test_an_option_that_does_not_apply_is_reported(tmp_path):
    np.save(tmp_path / "a.npy", signal())
    assert_reads(tmp_path / "a.npy", signal(), "format is for raw files", format="sc16")
    assert_reads(tmp_path / "a.npy", signal(), "variable is for", variable="iq")


def test_read_goes_on_where_it_stopped(tmp_path):
    with open_capture(write_sigmf(tmp_path / "a", signal())) as capture:
        np.testing.assert_array_equal(capture.read(100), signal()[:100])
        np.testing.assert_array_equal(capture.read(), signal()[100:])
        assert capture.ended and capture.read(5).shape == (0, 3)
        assert {path.suffix for path in capture.files} == {".sigmf-meta", ".sigmf-data"}
        with pytest.raises(InputError, match="contiguous"):
            capture.read_into(np.empty((3, 10), np.complex64).T)


def test_a_file_that_shrinks_while_it_is_read_is_an_error(tmp_path):
    with open_capture(write_sigmf(tmp_path / "a", signal())) as capture:
        os.truncate(tmp_path / "a.sigmf-data", 100)
        with pytest.raises(InputError, match="became shorter"):
            capture.read()


def test_outside_recordings(captures):
    with open_capture(captures / "formats/mimo_60_145_try_2.mat") as capture:
        assert (capture.samples, capture.channels) == (3846, 8)
    assert_refused(captures / "formats/sigmf_logo.sigmf-data", "real-valued")
