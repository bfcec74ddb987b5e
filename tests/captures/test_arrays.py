import itertools
import os
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from gnuradio.dopplerbeam import open_capture
from helpers_captures import assert_reads, assert_refused, cut, pairs, signal, write_mat73

X = signal()


def save_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


SAVERS = {
    "a.npz": np.savez,
    "a.mat": lambda path, **arrays: scipy.io.savemat(path, arrays),
    "a.h5": save_hdf5,
}


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("axes", list(itertools.permutations(range(3))))
def test_pairs_on_any_axis(tmp_path, order, axes):
    np.save(tmp_path / "a.npy", np.array(pairs(X, ">i2").transpose(axes), order=order))
    assert_reads(tmp_path / "a.npy", X)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["<c8", ">c8", "<c16"])
@pytest.mark.parametrize("array", [X, X.T, X[None, :, None]], ids=["tall", "wide", "padded"])
def test_channels_are_on_the_shorter_axis(tmp_path, array, dtype, order):
    np.save(tmp_path / "a.npy", np.array(array, dtype, order=order))
    assert_reads(tmp_path / "a.npy", X)


@pytest.mark.parametrize("fields", [("r", "i"), ("I", "Q"), ("re", "im"), ("real", "imag")])
def test_records_of_i_and_q(tmp_path, fields):
    save_hdf5(tmp_path / "a.h5", iq=pairs(X, "<i2").view([(name, "<i2") for name in fields])[..., 0])
    assert_reads(tmp_path / "a.h5", X)


@pytest.mark.parametrize("name", SAVERS)
def test_the_only_candidate_is_found_and_named(tmp_path, name):
    SAVERS[name](tmp_path / name, rate=1e6, gain=1 + 2j, time=np.arange(1500.0), rx=pairs(X[:, :2], "<f4"))
    assert_reads(tmp_path / name, X[:, :2])
    with open_capture(tmp_path / name) as capture:
        assert "variable rx (1500 x 2 x 2" in capture.description[0]


@pytest.mark.parametrize("name", SAVERS)
def test_several_candidates_are_listed(tmp_path, name):
    SAVERS[name](tmp_path / name, received=X, sent=X[:, 0], level=X.real)
    assert_refused(tmp_path / name, r"--variable from: received \(1500 x 3, complex64\), sent \(")
    assert_refused(tmp_path / name, "Did you mean 'received'", variable="recieved")
    assert_refused(tmp_path / name, "real-valued", variable="level")
    assert_reads(tmp_path / name, X[:, :1], variable="sent")


def test_two_real_columns_are_i_and_q_only_if_one_channel_is_expected(tmp_path):
    for channel in range(3):
        np.save(tmp_path / f"{channel}.npy", pairs(X[:, channel], "<f4"))
    assert_refused(tmp_path / "0.npy", "real-valued.*--antennas 1")
    assert_reads(tmp_path / "0.npy", X[:, :1], antennas=1)
    assert_reads(tmp_path / "*.npy", X)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (X[:3], "square"),
        (X.reshape(10, 150, 3), "too many axes"),
        (np.zeros((2, 2, 50), "f4"), "ambiguous"),
        (X[:0], "no stream"),
        (X.real, "real-valued"),
        (np.array(["a", "b"]), "does not hold numbers"),
        (np.zeros((1100, 1200), "c8"), "1100 channels; 1 to 1024"),
    ],
)
def test_other_arrays_are_refused(tmp_path, array, message):
    np.save(tmp_path / "a.npy", array)
    assert_refused(tmp_path / "a.npy", message)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([Trap(tmp_path / "sprung")] * 2)
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", settings=objects, iq=X)
    assert_refused(tmp_path / "a.npy", "does not hold numbers")
    assert_reads(tmp_path / "a.npz", X)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(("array", "left"), [(X, 1498), (X.T.copy(), 1496)])
def test_a_cut_npy_file_is_read_as_far_as_all_channels_go(tmp_path, array, left):
    np.save(tmp_path / "a.npy", array)
    cut(tmp_path / "a.npy", 30)
    assert_reads(tmp_path / "a.npy", X[:left], f"after {left} of 1500")


def test_matlab_7_3_reverses_its_axes(tmp_path):
    write_mat73(tmp_path / "a.mat", **{"run/iq": X.T, "other": X})
    with open_capture(tmp_path / "a.mat", variable="run.iq") as capture:
        assert "run.iq (3 x 1500" in capture.description[0]
        np.testing.assert_array_equal(capture.read(), X)


@pytest.mark.parametrize("version", ["6.1_SOL2", "6.5.1_GLNX86", "7.4_GLNX86"])
@pytest.mark.parametrize(("name", "field"), [("testcomplex", None), ("teststruct", "complexfield")])
def test_files_that_matlab_itself_wrote(name, field, version):
    path = Path(scipy.io.matlab.__file__).parent / f"tests/data/{name}_{version}.mat"
    if not path.exists():
        pytest.skip("SciPy was installed without its test files")
    expected = scipy.io.loadmat(path, simplify_cells=True)[name]
    assert_reads(path, (expected[field] if field else expected).astype(np.complex64)[:, None])


def test_hdf5_that_keeps_its_samples_elsewhere_or_has_none(tmp_path):
    X.tofile(tmp_path / "other.bin")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset(
            "outside", X.shape, X.dtype, external=[(str(tmp_path / "other.bin"), 0, X.nbytes)]
        )
        file.create_dataset("blank", (10**12, 4), X.dtype, chunks=(1024, 4))
    assert_refused(tmp_path / "a.h5", "in other files", variable="outside")
    assert_refused(tmp_path / "a.h5", "no samples were written", variable="/blank")


def test_only_the_chosen_variable_of_a_compressed_mat_file_is_unpacked(tmp_path):
    others = {f"log{index}": np.zeros(1000) for index in range(200)}
    scipy.io.savemat(tmp_path / "a.mat", others | {"iq": signal()}, do_compression=True)
    before = len(os.listdir("/dev/fd"))
    with open_capture(tmp_path / "a.mat") as capture:
        assert len(os.listdir("/dev/fd")) < before + 50
        np.testing.assert_array_equal(capture.read(), signal())
