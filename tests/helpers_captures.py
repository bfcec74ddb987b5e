"""Writes captures as other tools do, for the readers' tests."""

import json
import struct
import tarfile
from pathlib import Path

import h5py
import numpy as np
import pmt
import pytest
import scipy.io
import scipy.io.wavfile
from gnuradio import blocks, gr
from gnuradio.dopplerbeam import InputError, open_capture
from gnuradio.dopplerbeam.support.errors import Notes


def signal(samples=1500, channels=3, seed=0):
    """Gaussian samples in steps of 1/128, which every sample type holds exactly."""
    steps = np.random.default_rng(seed).normal(0, 20, (samples, channels, 2)).round().clip(-127, 127)
    return (steps / 128).astype(np.float32).view(np.complex64)[..., 0]


def pairs(samples, number):
    """(..., 2) I and Q as `number`; an integer's range stands for -1 to 1."""
    number = np.dtype(number)
    parts = np.stack([samples.real, samples.imag], axis=-1).astype(float)
    if number.kind != "f":
        parts = (parts + (number.kind == "u")) * 2 ** (8 * number.itemsize - 1)
    return parts.astype(number)


def read(paths, step=377, **options):
    """A capture's samples, tags and warnings, read in pieces of an awkward size."""
    notes, parts, tags = Notes(), [], []
    with open_capture(paths, notes=notes, **options) as capture:
        while not capture.ended:
            out = np.full((step, capture.channels), np.nan, np.complex64)
            count, new = capture.read_into(out)
            parts.append(out[:count])
            tags += new
        assert sum(map(len, parts)) == capture.samples
    return np.concatenate(parts), tags, notes.warnings


def assert_reads(paths, expected, warning=None, **options):
    samples, tags, warnings = read(paths, **options)
    np.testing.assert_array_equal(samples, expected)
    assert [warning in text for text in warnings] == [True] if warning else not warnings, warnings
    return tags


def assert_refused(paths, message, **options):
    with pytest.raises(InputError, match=message):
        read(paths, **options)


def times(tags):
    return [
        (tag.sample, pytest.approx(sum(tag.value), abs=1e-6, rel=0)) for tag in tags if tag.key == "rx_time"
    ]


def cut(path, size):
    Path(path).write_bytes(Path(path).read_bytes()[:-size])


def write_sigmf(stem, samples, captures=None, data=None, **fields):
    """Keywords are global fields, with __ for the colon."""
    Path(f"{stem}.sigmf-data").write_bytes(samples.tobytes() if data is None else data)
    head = {"core:datatype": "cf32_le", "core:version": "1.2.0", "core:num_channels": samples.shape[1]}
    head |= {key.replace("__", ":"): value for key, value in fields.items()}
    document = {"global": head, "captures": captures or [{"core:sample_start": 0}], "annotations": []}
    Path(f"{stem}.sigmf-meta").write_text(json.dumps(document))
    return Path(f"{stem}.sigmf-meta")


def write_mat73(path, **variables):
    """As MATLAB does: HDF5 after a 512-byte header, axes reversed, complex numbers as records."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in variables.items():
            records = np.ascontiguousarray(array.T, complex).view([("real", "<f8"), ("imag", "<f8")])
            file.create_dataset(name, data=records, compression="gzip").attrs["MATLAB_class"] = np.bytes_(
                "double"
            )
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file, Platform: GLNXA64".ljust(124) + b"\x00\x02IM")


def heimdall_frame(samples, index, kind=0, bits=32, synced=1, overdrive=0, unit=0, rate=1_200_000, late_ms=0):
    """A frame, packed with the compiler's alignment as the firmware's iq_header_struct is."""
    length, channels = samples.shape
    header = struct.pack(
        "II16sIIIQQQIQIIQIII32I4I192II",
        *(0x2BF7B95A, kind, b"kraken5", unit, channels, 0, 433_000_000, 2_400_000, rate, length),
        *(1_700_000_000_250 + 7 * index + late_ms, 2 * index, index, 0, 3, bits, overdrive),
        *[0] * 32,
        *(synced, 1, 6, 0),
        *[0] * 192,
        7,
    )
    return header + pairs(samples.T, "<f4" if bits == 32 else "u1").tobytes()


def gr_tag(offset, key, value):
    if key == "rx_time":
        value = pmt.make_tuple(pmt.from_uint64(value[0]), pmt.from_double(value[1]))
    else:
        value = pmt.to_pmt(value)
    return gr.python_to_tag({"offset": offset, "key": pmt.intern(key), "value": value, "srcid": pmt.PMT_F})


def write_file_meta(path, samples, tags=(), detached=False, segment=400):
    """With GNU Radio's own File Meta Sink, at 1 kHz. Integer `samples` are written as vectors of shorts."""
    shorts = samples.dtype.kind == "i"
    make = blocks.vector_source_s if shorts else blocks.vector_source_c
    source = make(samples.ravel().tolist(), False, samples[0].size, [gr_tag(*tag) for tag in tags])
    kind = blocks.GR_FILE_SHORT if shorts else blocks.GR_FILE_FLOAT
    sink = blocks.file_meta_sink(
        samples[0].nbytes, str(path), 1e3, 1, kind, not shorts, segment, pmt.make_dict(), detached
    )
    flowgraph = gr.top_block()
    flowgraph.connect(source, sink)
    flowgraph.run()
    sink.close()


def _write_archive(path, samples, mode):
    meta = write_sigmf(path.with_name("inner"), samples)
    with tarfile.open(path, mode) as archive:
        for file in (meta, meta.with_suffix(".sigmf-data")):
            archive.add(file, f"inner/{file.name}")


def _write_hdf5(path, samples):
    with h5py.File(path, "w") as file:
        file["run/iq"] = pairs(samples.T, "<i2")


def _saved_by(save):
    def write(path, samples):
        with path.open("wb") as file:
            save(file, samples)

    return write


# Every format that states its own layout, by a typical file name.
WRITERS = {
    "a.sigmf-meta": lambda path, x: write_sigmf(path.with_suffix(""), x, core__sample_rate=1e3),
    "a.sigmf": lambda path, x: _write_archive(path, x, "w"),
    "a.sigmf.gz": lambda path, x: _write_archive(path, x, "w:gz"),
    "a.npy": _saved_by(np.save),
    "a.npz": _saved_by(lambda file, x: np.savez(file, iq=x, rate=1e6)),
    "packed.npz": _saved_by(lambda file, x: np.savez_compressed(file, iq=x.T.copy())),
    "a.mat": _saved_by(lambda file, x: scipy.io.savemat(file, {"run": {"iq": x, "note": "text"}})),
    "packed.mat": _saved_by(lambda file, x: scipy.io.savemat(file, {"iq": x.T}, do_compression=True)),
    "v73.mat": lambda path, x: write_mat73(path, iq=x),
    "a.h5": _write_hdf5,
    "a.wav": lambda path, x: scipy.io.wavfile.write(path, 48000, pairs(x, "<i2").reshape(len(x), -1)),
    "a.iqf": lambda path, x: path.write_bytes(heimdall_frame(x[:9], 0) + heimdall_frame(x[9:], 1)),
    "inline.dat": write_file_meta,
    "detached.dat": lambda path, x: write_file_meta(path, x, detached=True),
}
