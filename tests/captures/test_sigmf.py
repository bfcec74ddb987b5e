import hashlib
import io
import json
import os
import tarfile

import numpy as np
import pytest
import sigmf
from gnuradio.dopplerbeam import InputError, open_capture
from gnuradio.dopplerbeam.captures import SigmfWriter
from gnuradio.dopplerbeam.support.errors import Notes
from gnuradio.dopplerbeam.support.tags import Tag
from helpers_captures import assert_reads, assert_refused, cut, pairs, read, signal, times, write_sigmf
from hypothesis import given, settings
from hypothesis import strategies as st

X = signal()
DATATYPES = {"ci8": "i1", "cu8": "u1"} | {
    f"c{number}_{order}": f"{sign}{number[0]}{int(number[1:]) // 8}"
    for number in ("f32", "f64", "i16", "u16", "i32", "u32")
    for order, sign in (("le", "<"), ("be", ">"))
}
NEW_YEAR = 1_704_067_200  # 2024


def segments(*rows, key):
    return [{"core:sample_start": start, key: value} for start, value in rows]


def line(pitch, count):
    return [{"point": [0, -pitch * index, 1]} for index in range(count)]


@pytest.mark.parametrize("datatype", DATATYPES)
def test_every_complex_datatype(tmp_path, datatype):
    data = pairs(X, DATATYPES[datatype]).tobytes()
    meta = write_sigmf(tmp_path / "a", X, data=data, core__datatype=datatype)
    assert_reads(meta, X)


@pytest.mark.parametrize("datatype", ["ci16_le", "cu16_le", "cu8"])
def test_integers_are_scaled_as_by_the_sigmf_package(tmp_path, datatype):
    one = X[:, :1]
    meta = write_sigmf(
        tmp_path / "a", one, data=pairs(one, DATATYPES[datatype]).tobytes(), core__datatype=datatype
    )
    assert_reads(meta, sigmf.sigmffile.fromfile(str(meta)).read_samples()[:, None])


@pytest.mark.parametrize(
    "names", [["a.b"], ["a.b.sigmf-data"], ["a.b.sigmf"], ["a.b.sigmf-data", "a.b.sigmf-meta"]]
)
def test_any_of_its_files_names_a_recording(tmp_path, names):
    write_sigmf(tmp_path / "a.b", X)
    assert_reads([tmp_path / name for name in names], X)


def test_headers_and_trailing_bytes_are_skipped(tmp_path):
    (tmp_path / "a.bin").write_bytes(b"head" + X[:500].tobytes() + b"another" + X[500:].tobytes() + b"end")
    captures = segments((0, 4), (200, 0), (500, 7), key="core:header_bytes")
    write_sigmf(tmp_path / "a", X[:0], captures, core__dataset="a.bin", core__trailing_bytes=3)
    assert_reads(tmp_path / "a.sigmf-meta", X)
    assert_reads(tmp_path / "a.bin", X)


@pytest.mark.parametrize("offset", [0, 10_000])
def test_rate_frequency_and_skipped_samples_become_tags(tmp_path, offset):
    captures = segments((offset, 40), (offset + 300, 340), (offset + 500, 1040), key="core:global_index")
    captures[0] |= {"core:datetime": "2024-01-01T00:00:00.25Z", "core:frequency": 9e9}
    captures[1] |= {"core:frequency": 9e9}
    captures[2] |= {"core:frequency": 8e9}
    tags = assert_reads(
        write_sigmf(tmp_path / "a", X, captures, core__sample_rate=1e3, core__offset=offset), X
    )
    assert times(tags) == [(0, NEW_YEAR + 0.25), (500, NEW_YEAR + 1.25)]
    assert [tag for tag in tags if tag.key != "rx_time"] == [
        (0, "rx_rate", 1e3),
        (0, "rx_freq", 9e9),
        (500, "rx_freq", 8e9),
    ]


def test_dates_show_gaps_but_their_rounding_does_not(tmp_path):
    dates = [(0, "00.000Z"), (1000, "00.333Z"), (1200, "02.5+00:00")]
    captures = segments(*[(start, f"2024-01-01T00:00:{end}") for start, end in dates], key="core:datetime")
    tags = assert_reads(write_sigmf(tmp_path / "a", X, captures, core__sample_rate=3e3), X)
    assert times(tags) == [(0, NEW_YEAR), (1200, NEW_YEAR + 2.5)]


def test_a_cut_recording_is_read_as_far_as_it_goes(tmp_path):
    meta = write_sigmf(tmp_path / "a", X)
    cut(tmp_path / "a.sigmf-data", 30)
    assert_reads(meta, X[:-2], "cut off")


def test_geometry_gives_the_spacing_of_the_chosen_channels(tmp_path):
    captures = [{"core:frequency": 2_997_924_580, "spatial:element_geometry": line(0.02, 5)}]
    meta = write_sigmf(tmp_path / "a", signal(channels=5), captures)
    for channels, spacing in ((None, 0.2), ("4,2,0", 0.4), ("0,1,3", None)):
        notes = Notes()
        with open_capture(meta, channels=channels, notes=notes) as capture:
            assert capture.spacing == spacing
        assert not notes.warnings


@pytest.fixture
def collection(tmp_path):
    """Three recordings, each turned by a stated phase, whose names and listing are out of order."""
    names = ["north", "middle", "south"]
    for channel, name in enumerate(names):
        captures = [
            {"core:sample_start": 0, "core:frequency": 2_997_924_580, "spatial:phase_offset": 90 * channel}
        ]
        fields = {"spatial__channel_index": channel, "spatial__num_elements": 3, "core__collection": "array"}
        write_sigmf(tmp_path / name, X[:, [channel]] * np.complex64(1j**channel), captures, **fields)
    written = sigmf.SigMFCollection([f"{name}.sigmf-meta" for name in sorted(names)], base_path=tmp_path)
    written.set_collection_field("spatial:element_geometry", line(0.05, 3))
    written.tofile(tmp_path / "array")
    return tmp_path


@pytest.mark.parametrize("name", ["array.sigmf-collection", "array", "south.sigmf-data", "*", "packed.sigmf"])
def test_a_collection_is_ordered_and_phase_aligned(collection, name):
    if name == "packed.sigmf":
        files = list(collection.iterdir())
        with tarfile.open(collection / name, "w") as archive:
            for file in files:
                archive.add(file, file.name if file.stem == "array" else f"{file.stem}/{file.name}")
    with open_capture(collection / name) as capture:
        np.testing.assert_allclose(capture.read(), X, atol=1e-6)
        assert capture.spacing == 0.5


def test_members_need_not_name_their_collection(collection):
    for meta in collection.glob("*.sigmf-meta"):
        meta.write_text(meta.read_text().replace('"core:collection"', '"core:author"'))
    (collection / "damaged.sigmf-collection").write_text("{")
    for name in ("south.sigmf-meta", "*.sigmf-data"):
        with open_capture(collection / name) as capture:
            assert (capture.channels, capture.spacing) == (3, 0.5)


def test_some_members_of_a_collection_can_be_read_alone(collection):
    assert_reads(collection / "north", X[:, :1], antennas=1)
    samples, _, warnings = read([collection / "south", collection / "north"])
    np.testing.assert_allclose(samples, X[:, [0, 2]], atol=1e-6)
    assert "begins at channel 2 of its array" in warnings[0]
    (collection / "middle.sigmf-data").unlink()
    assert_refused(collection / "north", "middle.sigmf-data.*to read that alone, give --antennas 1")


def test_a_whole_array_is_not_joined_to_the_rest_of_its_collection(tmp_path):
    days = [write_sigmf(tmp_path / day, X, core__collection="week").name for day in ("monday", "tuesday")]
    sigmf.SigMFCollection(days, base_path=tmp_path).tofile(tmp_path / "week")
    assert_reads(tmp_path / "monday", X)


def test_recordings_of_different_rates_are_not_one_array(tmp_path):
    metas = [write_sigmf(tmp_path / f"{rate}", X, core__sample_rate=rate) for rate in (1000, 2000)]
    assert_refused(metas, "different sample rates")


@pytest.mark.parametrize("compression", [None, "gz", "xz", "zip"])
def test_archives_of_the_sigmf_package(tmp_path, compression):
    recording = sigmf.sigmffile.fromfile(str(write_sigmf(tmp_path / "a", X)))
    try:
        archive = recording.archive(
            str(tmp_path / "b"), **({"compression": compression} if compression else {})
        )
    except TypeError:
        pytest.skip("this release of sigmf does not compress")
    assert_reads(archive, X)


def test_an_archive_writes_nothing_and_follows_no_link(tmp_path):
    meta = write_sigmf(tmp_path / "a", X)
    (tmp_path / "inner").mkdir()
    with tarfile.open(tmp_path / "inner/b.sigmf", "w:gz") as archive:
        archive.add(meta, "../out.sigmf-meta")
        link = tarfile.TarInfo("../out.sigmf-data")
        link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path / "a.sigmf-data")
        archive.addfile(link, io.BytesIO())
    before = set(tmp_path.rglob("*"))
    assert_refused(tmp_path / "inner/b.sigmf", "must hold one ../out.sigmf-data")
    assert set(tmp_path.rglob("*")) == before


def test_an_archive_of_unrelated_recordings_is_ambiguous(tmp_path):
    write_sigmf(tmp_path / "monday", X), write_sigmf(tmp_path / "tuesday", X)
    with tarfile.open(tmp_path / "both.sigmf", "w") as archive:
        archive.add(tmp_path, "week")
    assert_refused(tmp_path / "both.sigmf", "several recordings .monday, tuesday")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"core__datatype": "rf32_le"}, "real-valued"),
        ({"core__datatype": "ci16_le"}, "look like.*cf32_le"),
        ({"core__datatype": "cf16_le"}, "core:datatype cannot be"),
        ({"core__datatype": None}, "core:datatype"),
        ({"core__num_channels": 10**9}, "1 to 1024"),
        ({"core__num_channels": 0}, "core:num_channels must be at least 1"),
        ({"core__sample_rate": "fast"}, "core:sample_rate must be a number"),
        ({"core__dataset": "../a.sigmf-data"}, "not a file in its folder"),
        ({"core__metadata_only": True}, "has no samples"),
        ({"core__trailing_bytes": 10**12}, "no whole sample"),
        ({"dopplerbeam__format_version": 2}, "newer release"),
        ({"captures": segments((5, 0), (0, 0), key="core:header_bytes")}, "in order"),
    ],
)
def test_bad_metadata_is_refused(tmp_path, fields, message):
    assert_refused(write_sigmf(tmp_path / "a", X, **fields), message)


def test_huge_metadata_is_refused_unread(tmp_path):
    os.truncate(write_sigmf(tmp_path / "a", X), 1 << 36)
    assert_refused(tmp_path / "a", "larger than 64 MiB")


def test_a_leap_second_is_a_time(tmp_path):
    meta = write_sigmf(tmp_path / "a", X, [{"core:datetime": "2016-12-31T23:59:60.5Z"}])
    assert times(assert_reads(meta, X)) == [(0, 1483228800.5)]


def test_a_misspelt_field_is_not_passed_over(tmp_path):
    meta = write_sigmf(tmp_path / "a", X)
    meta.write_text(meta.read_text().replace("core:num_channels", "num_channels"))
    assert_refused(meta, "unknown field 'num_channels'. Did you mean 'core:num_channels'")


def test_a_format_that_contradicts_the_metadata_is_refused(tmp_path):
    assert_refused(write_sigmf(tmp_path / "a", X), "format is ci16_le, but core:datatype", format="sc16")


JSON = st.recursive(
    st.none() | st.booleans() | st.integers(-5, 2000) | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["point", "name"]), inner),
    max_leaves=5,
)
KEYS = ["core:sample_rate", "core:num_channels", "core:offset", "core:trailing_bytes", "core:dataset"]
KEYS += ["core:sample_start", "core:header_bytes", "core:global_index", "core:datetime", "core:frequency"]
KEYS += ["core:collection", "spatial:channel_index", "spatial:phase_offset", "spatial:element_geometry"]
KEYS += ["core:extensions", "core:sha512", "spatial:calibration", "dopplerbeam:radio_time"]
FIELDS = st.dictionaries(st.sampled_from(KEYS), JSON, max_size=2)


@settings(max_examples=200)
@given(fields=FIELDS, captures=st.lists(FIELDS, max_size=3))
def test_any_metadata_is_read_or_refused(tmp_path_factory, fields, captures):
    meta = write_sigmf(
        tmp_path_factory.getbasetemp() / "any", X, captures, **({"core:sample_rate": 1e3} | fields)
    )
    try:
        samples, tags, _ = read(meta)
    except InputError as error:
        assert str(meta.parent) in str(error)
    else:
        assert 0 < samples.size <= X.size
        assert [tag.sample for tag in tags] == sorted(tag.sample for tag in tags)


def test_what_is_written_is_valid_sigmf_and_reads_back(tmp_path):
    tags = [
        Tag(0, "rx_time", (NEW_YEAR, 0.5)),
        Tag(0, "rx_rate", 1e8),
        Tag(100, "rx_time", (NEW_YEAR, 0.500001)),  # On time, so no gap.
        Tag(700, "rx_time", (NEW_YEAR, 0.50000701)),  # One sample is missing.
        Tag(900, "rx_freq", 2e9),
    ]
    with SigmfWriter(tmp_path / "a.sigmf-data", 3, carrier=9e9, spacing=0.45, extra={"seed": 1}) as writer:
        writer.write(X[:800], tags[:4])
        writer.write(X[800:].astype(complex), tags[4:])
    theirs = sigmf.sigmffile.fromfile(str(writer.meta_path))
    theirs.validate()
    np.testing.assert_array_equal(theirs.read_samples().reshape(X.shape), X)
    assert [segment["core:sample_start"] for segment in theirs.get_captures()] == [0, 700, 900]
    assert set(assert_reads(writer.meta_path, X)) == {*tags, Tag(0, "rx_freq", 9e9)} - {tags[2]}
    with open_capture(writer.meta_path) as capture:
        assert capture.spacing == 0.45
    assert json.loads(writer.meta_path.read_text())["global"]["dopplerbeam:seed"] == 1


def test_the_writer_overwrites_only_when_asked_and_never_an_input(tmp_path):
    meta = write_sigmf(tmp_path / "a", X)
    with pytest.raises(InputError, match="exists"):
        SigmfWriter(tmp_path / "a", 3)
    with pytest.raises(InputError, match="is an input"):
        SigmfWriter(tmp_path / "a", 3, overwrite=True, inputs=[meta])
    assert_reads(meta, X)
    with SigmfWriter(tmp_path / "a", 1, overwrite=True) as writer:
        writer.write(X[:, 0])
    assert_reads(meta, X[:, :1])


@pytest.mark.parametrize(
    ("extensions", "warning"),
    [
        (
            [{"name": "scrambled", "version": "1.0.0", "optional": False}],
            "extension 'scrambled', which is not",
        ),
        ({"scrambled": "v1.0.0"}, "'scrambled'"),
        ([{"name": "antenna", "optional": True}, {"name": "spatial", "optional": False}], None),
    ],
)
def test_an_unknown_extension_that_is_needed_gets_a_warning(tmp_path, extensions, warning):
    assert_reads(write_sigmf(tmp_path / "a", X, core__extensions=extensions), X, warning)


def test_the_checksum_is_compared_when_all_is_read(tmp_path):
    data = b"head" + X.tobytes() + b"end"
    fields = {"core__sha512": hashlib.sha512(data).hexdigest().upper(), "core__trailing_bytes": 3}
    captures = segments((0, 4), key="core:header_bytes")
    assert_reads(write_sigmf(tmp_path / "a", X, captures, data, **fields), X)
    assert_reads(write_sigmf(tmp_path / "a", X, captures, data[:-1] + b"?", **fields), X, "core:sha512")
    notes = Notes()
    with open_capture(tmp_path / "a", notes=notes) as capture:
        capture.read(len(X) - 1)
    assert not notes.warnings


def test_calibration_segments_become_gaps(tmp_path):
    tone = {"spatial:calibration": {"caltype": "tone"}}
    captures = segments((0, 1e9), (100, 2e9), (600, 3e9), (850, 3e9), (1400, 4e9), key="core:frequency")
    captures[0] |= {"core:datetime": "2024-01-01T00:00:00Z"}
    captures = [segment | (tone if index % 2 == 0 else {}) for index, segment in enumerate(captures)]
    meta = write_sigmf(tmp_path / "a", X, captures, core__sample_rate=1e3)
    tags = assert_reads(meta, X[np.r_[100:600, 850:1400]])
    assert times(tags) == [(0, NEW_YEAR + 0.1), (500, NEW_YEAR + 0.85)]
    assert {t for t in tags if t.key != "rx_time"} == {
        (0, "rx_rate", 1e3),
        (0, "rx_freq", 2e9),
        (500, "rx_freq", 3e9),
    }
    assert_refused(write_sigmf(tmp_path / "b", X, [tone]), "only calibration segments")


def test_a_radios_own_time_is_no_date(tmp_path):
    tags = [Tag(0, "rx_time", (3, 0.25)), Tag(500, "rx_time", (4, 0.0)), Tag(700, "rx_freq", 1e9)]
    tags += [Tag(900, "rx_time", (0, 0.5)), Tag(1000, "rx_time", (0, 0.75))]
    with SigmfWriter(tmp_path / "a", 3, sample_rate=1e3) as writer:
        writer.write(X, tags)
    theirs = sigmf.sigmffile.fromfile(str(writer.meta_path))
    theirs.validate()
    assert not any("core:datetime" in segment for segment in theirs.get_captures())
    assert [segment.get("core:global_index") for segment in theirs.get_captures()] == [
        None,
        750,
        950,
        None,
        1400,
    ]
    assert times(assert_reads(writer.meta_path, X)) == [(0, 3.25), (500, 4), (900, 0.5), (1000, 0.75)]
