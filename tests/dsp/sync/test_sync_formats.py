"""Frame search on formats that do not begin with one pilot symbol."""

import numpy as np
import pytest
from gnuradio.dopplerbeam import Link
from gnuradio.dopplerbeam.dsp.sync import locate_frames
from gnuradio.dopplerbeam.dsp.sync.correlator import NOTHING, Correlator
from gnuradio.dopplerbeam.support.errors import Notes
from gnuradio.dopplerbeam.support.tags import Tag
from helpers_frames import CIRCLE, GAPPED, send_apart
from helpers_link import noise
from helpers_sync import FORMATS, comb_link, fade, find, stream

EVERY_FORMAT = pytest.mark.parametrize("name", FORMATS)
SAMPLE = ["cycling preamble", "comb", "lte", "diagonal"]


def check(link, samples, starts, indices, within=3, **options):
    """Every frame is found, at its index, and nothing else is found, lost or warned of."""
    notes = Notes()
    origin, _, summary = find(link, samples, notes=notes, **options)
    assert len(origin) == len(starts) and abs(origin["sample"] - starts).max() <= within
    np.testing.assert_array_equal(origin["index"], indices)
    assert not notes.warnings and not summary["lost_frames"]
    return origin


@pytest.mark.parametrize("seed", range(4))
def test_nr_slots_are_joined_anywhere(captures, seed):
    folder, rng = captures / "nr-slots", np.random.default_rng(seed)
    link = Link.load(folder / "link.toml", antennas=4)
    sent = np.tile(np.fromfile(folder / "waveform.sigmf-data", np.complex64), 3)
    entry, length = rng.integers(len(sent) // 3), link.frame_samples
    samples = fade(link, sent[entry : entry + 25 * length], doppler=0.1, offset=rng.uniform(-4, 4), seed=seed)
    slots = entry // length + 1 + np.arange(24)
    check(link, samples, slots * length - entry, slots % 20)


@EVERY_FORMAT
@pytest.mark.parametrize("snr_db, offset", [(25, -3.9), (10, 2.45)])
def test_a_stream_is_joined_amid_a_frame(name, snr_db, offset):
    link = FORMATS[name]
    samples, starts, indices = stream(link, 21, first=4, snr_db=snr_db, offset=offset, seed=snr_db)
    entry = link.frame_samples * snr_db // 37
    origin = check(link, samples[entry:], starts[1:] - entry, indices[1:], within=link.taps // 2 + 1)
    assert origin["coarse_offset"] == pytest.approx(offset, abs=0.3)


@EVERY_FORMAT
def test_frames_with_gaps(name):
    link = FORMATS[name]
    check(link, *stream(link, 12, first=2, gaps=link.frame_samples, snr_db=15, offset=1.2))


@pytest.mark.parametrize("name", ["scattered", "diagonal", "lte", "long cycle", "dense comb"])
@pytest.mark.parametrize("doppler, antennas, gaps", [(0.3, 4, 0), (0.38, 4, 500), (0.4, 8, 0)])
def test_a_fast_array_finds_every_frame(name, doppler, antennas, gaps):
    link = FORMATS[name].replace(antennas=antennas)
    offset = np.random.default_rng([antennas, gaps]).uniform(-4, 4)
    samples, starts, indices = stream(link, 10, first=2, gaps=gaps, doppler=doppler, offset=offset, seed=gaps)
    origin = check(link, samples, starts, indices, within=link.taps // 2 + 1)
    assert origin["coarse_offset"] == pytest.approx(offset, abs=0.4)


@pytest.mark.parametrize(
    "array, doppler", [({"antennas": 4}, 0.4), ({"antennas": 32}, 0.4), (CIRCLE, 0.3), (GAPPED, 0.3)]
)
def test_scattered_pilots_are_found_amid_rich_scattering_on_any_array(array, doppler):
    link = Link(grid=FORMATS["scattered"].grid, taps=8, **array)
    samples = send_apart(link, 8, doppler=doppler, snr_db=20, offset=-2.3)[0]
    check(link, samples, link.frame_samples * np.arange(8), 0)


@pytest.mark.parametrize("doppler", [0, 0.38])
def test_the_prefixes_show_where_each_antenna_has_forgotten_them(doppler):
    link = FORMATS["scattered"]
    prefixes, symbol = Correlator(link).prefixes, link.frame_samples // link.symbols
    scores = prefixes.correlate(send_apart(link, 20, doppler=doppler, snr_db=20)[0])[1]
    assert scores[link.taps // 2 :: symbol].min() > NOTHING
    assert np.mean(prefixes.correlate(noise(np.random.default_rng(0), 50_000, 4))[1] > NOTHING) < 2e-3


@EVERY_FORMAT
def test_the_index_and_offset_are_found_at_a_known_start(name):
    link = FORMATS[name]
    samples, starts, indices = stream(link, 12, first=7, snr_db=12, offset=-2.5)
    origin = check(link, samples, starts, indices, within=0, start=0)
    assert origin["coarse_offset"] == pytest.approx(-2.5, abs=0.3)


def overflowed(link, vanished, tagged):
    """A stream that lacks samples at three places, its tags, and its whole frames' starts and indices."""
    samples, starts, indices = stream(link, 40, first=1)
    length, kept, tags = link.frame_samples, np.ones(len(samples), bool), [Tag(0, "rx_time", 5.0)]
    for place in (7.1, 18.5, 29.9):
        first = round(place * length)
        kept[first : first + vanished] = False
        tags.append(Tag(int(kept[:first].sum()), "rx_time", 5 + (first + vanished) / link.sample_rate))
    whole = kept.reshape(-1, length).all(axis=1)
    return samples[kept], tags * tagged, (np.cumsum(kept) - 1)[starts[whole]], indices[whole]


@pytest.mark.parametrize("name", [*SAMPLE, "late pilot", "repeated comb", "value twice in the cycle"])
@pytest.mark.parametrize("tagged, start", [(False, None), (True, None), (True, 0)])
def test_the_frames_after_an_overflow_are_right(name, tagged, start):
    link = FORMATS[name]
    samples, tags, starts, indices = overflowed(link, 2 * link.frame_samples + link.subcarriers // 2, tagged)
    origin, _, summary = find(link, samples, tags, start=start)
    nearest = abs(origin["sample"][:, None] - starts).argmin(axis=0)
    assert abs(origin["sample"][nearest] - starts).max() <= 3
    np.testing.assert_array_equal(origin["index"][nearest], indices)
    if tagged:
        assert len(origin) == len(starts) == 40 - summary["lost_frames"]
    else:
        assert len(origin) <= len(starts) + 3  # a frame whose end was replaced may pass for whole


@pytest.mark.parametrize("name", [*SAMPLE, "value twice in the cycle"])
def test_cuts_do_not_matter(name):
    link, rng = FORMATS[name], np.random.default_rng(0)
    samples, tags, _, _ = overflowed(link, 100, True)
    samples = np.concatenate([samples, stream(link, 5, gaps=900)[0]])
    whole, cut = (find(link, samples, tags, cuts) for cuts in ((), rng.integers(len(samples), size=150)))
    assert len(whole[0]) > 30 and whole[0].tobytes() == cut[0].tobytes() and whole[2] == cut[2]
    np.testing.assert_array_equal(whole[1], cut[1])


@EVERY_FORMAT
def test_noise_tones_and_other_known_values_give_no_frames(name):
    link, rng = FORMATS[name], np.random.default_rng(0)
    random = noise(rng, 20_000, link.antennas)
    tone = np.exp(0.3j * np.arange(len(random)))[:, None] * random[0]
    other = link.replace(grid=link.grid * 1j ** rng.integers(4, size=link.grid.shape))
    foreign = [stream(other, 5, doppler=doppler)[0] for doppler in (0.05, 0.4)]
    for samples in (random, 0 * random, random + 10 * tone, random + 10, *foreign):
        assert not len(locate_frames(link, samples))


def test_cells_beyond_the_reference_tell_the_index():
    grid = np.tile(comb_link({0: 0}, 4, 1).grid, (5, 1, 1))
    grid[:, 1:, [-21, -7, 7, 21]] = np.random.default_rng(1).choice([-1, 1], (5, 3, 4))
    link = Link(grid=grid, antennas=4)
    samples, starts, indices = stream(link, 20, first=3)
    kept = np.arange(20) // 2 != 4  # two whole frames vanish, and nothing else shows it
    samples = samples.reshape(20, -1, 4)[kept].reshape(-1, 4)
    for start in (None, 0):
        check(link, samples, starts[:18], indices[kept], start=start)


def test_known_cells_that_recur_within_a_frame_are_warned_of_only_where_it_matters():
    link, notes = comb_link({1: 0, 4: 0}, 6, 2, same=True), Notes()
    check(link, *stream(link, 10, gaps=300))
    samples, starts, indices = stream(link, 10)
    check(link, samples, starts, indices)
    find(link, samples[100:], notes=notes)
    assert "recur every 3 symbols" in notes.warnings[0]


@pytest.mark.parametrize("entry", [100, 300])
@pytest.mark.parametrize("modulation", ["qpsk " * 3 + "64qam " * 3, "bpsk qpsk 16qam qpsk qpsk 16qam"])
def test_the_modulations_tell_known_cells_that_recur_apart(modulation, entry):
    link = comb_link({0: 0, 3: 0}, 6, 4, same=True, used=64, antennas=8, modulation=modulation.split())
    samples, starts, indices = stream(link, 10, doppler=0.2)
    check(link, samples[entry:], starts[1:] - entry, indices[1:])


def test_a_cycle_that_cannot_be_told_is_warned_of():
    grid, notes = FORMATS["comb"].grid[0], Notes()
    link = Link(grid=[grid, -grid], antennas=4)
    assert len(find(link, stream(link, 9)[0], notes=notes)[0]) == 9
    assert "several places in their cycle" in notes.warnings[0]


def test_equal_values_over_the_whole_band_narrow_the_search():
    link, notes = comb_link({1: 0}, 4, 4, used=64, values=[None]), Notes()
    origin = find(link, stream(link, 9, offset=1.7)[0], notes=notes)[0]
    assert len(origin) == 9 and origin["coarse_offset"] == pytest.approx(1.7, abs=0.3)
    assert "within 2.0 subcarrier spacings" in notes.warnings[0]
