import struct
import wave

import numpy as np
import pytest
import scipy.io.wavfile
from helpers_captures import WRITERS, assert_reads, assert_refused, cut, pairs, signal

X = signal()


def chunk(name, content, size=None):
    return (
        name
        + struct.pack("<I", len(content) if size is None else size)
        + content
        + b"\0" * (len(content) % 2)
    )


@pytest.mark.parametrize("number", ["u1", "<i2", "<i4", "<f4", "<f8"])
def test_what_scipy_writes(tmp_path, number):
    scipy.io.wavfile.write(tmp_path / "a.wav", 250_000, pairs(X, number).reshape(len(X), -1))
    assert assert_reads(tmp_path / "a.wav", X) == [(0, "rx_rate", 250e3)]
    cut(tmp_path / "a.wav", 3)
    assert_reads(tmp_path / "a.wav", X[:-1], "cut off")


def test_24_bits(tmp_path):
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((6, 3, 48000, 0, "NONE", ""))
        file.writeframes(pairs(X, "<i4").view(np.uint8).reshape(-1, 4)[:, 1:].tobytes())
    assert_reads(tmp_path / "a.wav", X)


def test_rf64_with_an_extensible_format_and_a_centre_frequency(tmp_path):
    data = X.tobytes()
    layout = struct.pack("<HHIIHHHHIH14x", 0xFFFE, 6, 2_000_000, 48_000_000, 24, 32, 22, 32, 0, 3)
    chunks = [
        chunk(b"ds64", struct.pack("<QQQI", 0, len(data), len(X), 0)),
        chunk(b"fmt ", layout),
        chunk(b"auxi", struct.pack("<H30xI", 2024, 868_000_000) + b"odd"),
        chunk(b"data", data, 0xFFFFFFFF),
        chunk(b"LIST", b"INFO" * 20),
    ]
    (tmp_path / "a.wav").write_bytes(b"RF64\xff\xff\xff\xffWAVE" + b"".join(chunks))
    assert assert_reads(tmp_path / "a.wav", X) == [(0, "rx_rate", 2e6), (0, "rx_freq", 868e6)]


def test_a_file_that_was_never_closed(tmp_path):
    layout = chunk(b"fmt ", struct.pack("<HHIIHH", 3, 6, 1000, 24000, 24, 32))
    (tmp_path / "a.wav").write_bytes(b"RIFF\0\0\0\0WAVE" + layout + chunk(b"data", X.tobytes(), 0))
    assert_reads(tmp_path / "a.wav", X, "was not closed")


def test_an_odd_number_of_tracks_is_real_valued(tmp_path):
    scipy.io.wavfile.write(tmp_path / "a.wav", 8000, X.real.copy())
    assert_refused(tmp_path / "a.wav", "real-valued.*odd number of tracks")


@pytest.mark.parametrize("tail", [b"LIST\x04\0\0\0INFO", b"ID3\x04" + bytes(20), b"\0\0"])
def test_what_follows_the_samples_is_not_read_as_samples(tmp_path, tail):
    WRITERS["a.wav"](tmp_path / "a.wav", signal())
    (tmp_path / "a.wav").write_bytes((tmp_path / "a.wav").read_bytes() + tail)
    assert_reads(tmp_path / "a.wav", signal())


def test_samples_beyond_a_stale_length_are_read(tmp_path):
    WRITERS["a.wav"](tmp_path / "a.wav", signal()[:100])
    (tmp_path / "a.wav").write_bytes(
        (tmp_path / "a.wav").read_bytes() + pairs(signal()[100:], "<i2").tobytes()
    )
    assert_reads(tmp_path / "a.wav", signal(), "states 1200 bytes of samples and holds 18000")
