import gzip
import itertools

import numpy as np
import pytest
import scipy.io.wavfile
import scipy.signal
from gnuradio.dopplerbeam import Link, Scenario, emulate, open_capture
from helpers_captures import WRITERS, assert_reads, assert_refused, cut, pairs, read, signal
from hypothesis import given
from hypothesis import strategies as st

TYPES = {
    "fc32": "<f4",
    "fc64": "<f8",
    "sc16": "<i2",
    "sc8": "i1",
    "cu8": "u1",
    "cf32_be": ">f4",
    "ci16_be": ">i2",
}


def noise(level, number, shape=(4000, 2), bits=None, seed=0):
    """Gaussian I and Q of RMS `level` of full scale, quantised and clipped as a converter would."""
    number = np.dtype(number)
    x = np.random.default_rng(seed).normal(0, level, (*shape, 2)).view(complex)[..., 0]
    if number.kind == "f":
        return pairs(x, number)
    steps = 2 ** (min(bits or 64, 8 * number.itemsize) - 1)
    return pairs(
        (pairs(x, float) * steps).round().clip(-steps, steps - 1).view(complex)[..., 0] / steps, number
    )


@pytest.mark.parametrize("name", TYPES)
def test_interleaved(tmp_path, name):
    pairs(signal(), TYPES[name]).tofile(tmp_path / "a.dat")
    assert_reads(tmp_path / "a.dat", signal(), format=name.upper(), antennas=3)


def test_the_extension_names_the_type(tmp_path):
    pairs(signal(), "<i2").tofile(tmp_path / "a.CS16")
    assert_reads(tmp_path / "a.CS16", signal(), antennas=3)


def test_an_unstated_channel_count_is_not_guessed_silently(tmp_path):
    signal(100, 64).tofile(tmp_path / "a.dat")
    assert_reads(tmp_path / "a.dat", signal(100, 64), "give --antennas")


def test_a_file_for_each_channel_is_taken_in_natural_order(tmp_path):
    x = signal(channels=12)
    for channel in range(12):
        x[:, channel].tofile(tmp_path / f"usrp.{channel}.dat")
    assert_reads(sorted(tmp_path.iterdir()), x)
    with open_capture(tmp_path / "usrp.*.dat") as capture:
        assert capture.description[2].startswith(f"channel 2: raw file {tmp_path}/usrp.2.dat")
    cut(tmp_path / "usrp.7.dat", 80)
    assert_reads(sorted(tmp_path.iterdir()), x[:-10], "1490 samples in " + str(tmp_path / "usrp.7.dat"))


def test_a_file_cut_within_a_sample_is_read_up_to_it(tmp_path):
    signal().tofile(tmp_path / "a.dat")
    cut(tmp_path / "a.dat", 5)
    assert_reads(tmp_path / "a.dat", signal()[:-1], "middle of a sample", antennas=3)


@pytest.mark.parametrize("level", [0.03, 0.15])
@pytest.mark.parametrize(("stored", "stated"), list(itertools.permutations(list(TYPES)[:5], 2)))
def test_samples_of_another_type_are_refused(tmp_path, stored, stated, level):
    noise(level, TYPES[stored]).tofile(tmp_path / "a.dat")
    assert_refused(
        tmp_path / "a.dat", f"does not hold.*another format, .*{stored}", format=stated, antennas=2
    )


@pytest.mark.parametrize(
    ("stored", "stated"), [("cf32_be", "fc32"), ("fc32", "cf32_be"), ("ci16_be", "sc16")]
)
def test_the_other_byte_order_is_refused_and_named(tmp_path, stored, stated):
    noise(0.1, TYPES[stored]).tofile(tmp_path / "a.dat")
    assert_refused(tmp_path / "a.dat", f"look like.*{stored}", format=stated, antennas=2)


@pytest.mark.parametrize("name", TYPES)
@given(decades=st.floats(-4, 1.5), bits=st.sampled_from([4, 8, 12, None]), silence=st.integers(0, 4000))
def test_true_samples_are_never_refused(tmp_path_factory, name, decades, bits, silence):
    path = tmp_path_factory.getbasetemp() / "level.dat"
    parts = noise(0, TYPES[name], (silence, 2)), noise(10**decades, TYPES[name], bits=bits)
    path.write_bytes(b"".join(part.tobytes() for part in parts))
    assert len(read(path, step=10000, format=name, antennas=2)[0]) == 4000 + silence


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_floats_may_have_any_scale_and_some_bad_values(tmp_path, scale):
    x = signal() * np.float32(scale)
    x[5], x[700:710, 1] = np.inf, np.nan
    x.tofile(tmp_path / "a.dat")
    assert_reads(tmp_path / "a.dat", x, antennas=3)


def test_other_files_are_named_for_what_they_are(tmp_path):
    (tmp_path / "a.csv").write_text("0.1,0.2\n" * 500)
    (tmp_path / "a.gz").write_bytes(gzip.compress(signal().tobytes()))
    signal().tofile(tmp_path / "a.sigmf-data")
    assert_refused(tmp_path / "a.csv", "it is text")
    assert_refused(tmp_path / "a.gz", "gzip")
    assert_refused(tmp_path / "a.sigmf-data", "lacks its metadata")
    assert_refused(tmp_path / "a.sigmf-data", "real-valued", format="rf32_le", antennas=3)
    assert_refused(tmp_path / "a.sigmf-data", "format cannot be 'sc12'", format="sc12")


@pytest.mark.parametrize("name", ["fc32", "fc64", "cf32_be"])
@pytest.mark.parametrize("scale", [1e-25, 1, 1e25])
@pytest.mark.parametrize("mark", [np.nan, -np.nan, np.inf, 0])
def test_long_bursts_and_whole_channels_may_be_missing(tmp_path, name, scale, mark):
    parts = noise(scale, TYPES[name], (2000, 4))
    parts[:700], parts[:, 2] = mark, mark
    parts.tofile(tmp_path / "a.dat")
    assert len(read(tmp_path / "a.dat", format=name, antennas=4)[0]) == 2000


@pytest.mark.parametrize("name", ["sc16", "sc8", "cu8"])
@pytest.mark.parametrize("amplitude", [0.5, 0.99, 1.2, 1.4])
def test_a_strong_tone_is_not_taken_for_another_type(tmp_path, name, amplitude):
    tone = pairs(amplitude * np.exp(0.1234j * np.arange(9000)), float).clip(-1, 0.99).view(complex)
    pairs(tone, TYPES[name]).tofile(tmp_path / "a.dat")
    assert len(read(tmp_path / "a.dat", format=name, antennas=1)[0]) == 9000


def test_samples_may_begin_like_a_file_meta_header(tmp_path):
    parts = pairs(signal(), "i1")
    parts[0, :2] = [[7, 7], [2, 0]]
    parts.tofile(tmp_path / "a.dat")
    assert len(read(tmp_path / "a.dat", format="sc8", antennas=3)[0]) == 1500


@pytest.mark.parametrize(
    ("stored", "stated"),
    [
        ("<i2", "cf32_be"),
        (">i2", "fc32"),
        ("<u2", "fc32"),
        ("<i4", "fc64"),
        (">f8", "cf32_be"),
        (">i2", "sc32"),
    ],
)
def test_rarer_types_are_named_too(tmp_path, stored, stated):
    noise(0.05, stored, bits=None if "4" in stored else 12).tofile(tmp_path / "a.dat")
    name = f"c{stored[1]}{8 * int(stored[2])}_{'le' if stored[0] == '<' else 'be'}"
    assert_refused(tmp_path / "a.dat", f"another format, {name}", format=stated, antennas=2)


def test_random_bytes_are_given_no_type(tmp_path):
    (tmp_path / "a.dat").write_bytes(np.random.default_rng(0).bytes(64_000))
    assert_refused(tmp_path / "a.dat", "no samples of any known type", antennas=2)


@pytest.mark.parametrize("stored", ["sc16", "sc8", "cu8"])
@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.sigmf.gz", "a.npy", "a.npz", "a.mat", "a.wav"])
def test_the_type_that_fits_is_named_in_any_container(tmp_path, name, stored):
    misread = np.frombuffer(noise(0.1, TYPES[stored]).tobytes(), np.complex64).reshape(-1, 2)
    if name == "a.wav":
        scipy.io.wavfile.write(tmp_path / name, 48000, misread.view(np.float32))
    else:
        WRITERS[name](tmp_path / name, misread)
    assert_refused(tmp_path / name, f"another format, .*{stored}")


def test_planar(tmp_path):
    pairs(signal().T, "<i2").tofile(tmp_path / "a.sc16")
    assert_reads(tmp_path / "a.sc16", signal()[:, [2, 0]], antennas=3, planar=True, channels="2,0")
    assert_refused(tmp_path / "a.sc16", "give --antennas", planar=True)
    cut(tmp_path / "a.sc16", 8)
    assert_refused(tmp_path / "a.sc16", "not known where each begins", antennas=3, planar=True)
    np.save(tmp_path / "a.npy", signal())
    assert_reads(tmp_path / "a.npy", signal(), "planar is for raw files", planar=True)


@pytest.mark.parametrize(("antennas", "oversampled"), [(2, 1), (2, 4), (5, 1), (32, 1)])
def test_the_other_layout_is_suggested_only_where_it_fits(tmp_path, antennas, oversampled):
    """21 frames, since pilots that line up between the parts of a file hide a wrong --planar."""
    x = emulate(Link(antennas=antennas), Scenario(doppler=0.2, snr_db=12, seed=antennas), frames=21).samples
    x = scipy.signal.resample(x, oversampled * len(x)).astype(np.complex64)
    x += signal(*x.shape) / 4
    x.tofile(tmp_path / "interleaved.dat"), x.T.tofile(tmp_path / "planar.dat")
    np.tile(x, (antennas, 1)).tofile(tmp_path / "repeated.dat")
    for name, planar, advice in [
        ("interleaved", False, []),
        ("repeated", False, []),
        ("planar", True, []),
        ("planar", False, ["give --planar"]),
        ("interleaved", True, ["leave out --planar"]),
    ]:
        warnings = read(tmp_path / f"{name}.dat", step=10**5, antennas=antennas, planar=planar)[2]
        assert [text.rpartition("; ")[2] for text in warnings] == advice, (name, planar)


def test_a_planar_file_of_another_recorder(captures):
    path, options = captures / "faults/planar.sc16", {"antennas": 4, "step": 10**5}
    assert_reads(path, read(captures / "faults/clean")[0], planar=True, **options)
    assert "give --planar" in read(path, **options)[2][0]
