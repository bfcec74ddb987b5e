import numpy as np
import pytest
from gnuradio.dopplerbeam import Link
from gnuradio.dopplerbeam.dsp.sync import FrameSync, detect_pilots, locate_frames
from gnuradio.dopplerbeam.support.errors import Notes
from gnuradio.dopplerbeam.support.tags import Tag
from helpers_link import noise, receive, send, wifi_grid
from helpers_sync import find, matched
from hypothesis import given, settings
from hypothesis import strategies as st

SMALL = Link(antennas=4, subarrays=4)
LIMITS = pytest.mark.parametrize("antennas, snr_db, doppler", [(64, -5, 0.4), (4, 10, 0.4), (1, 20, 0.02)])


@LIMITS
@pytest.mark.parametrize(
    "timing",
    [{}, {"gap": 3, "gap_spread": 900, "offset": -3.97}, {"lead_in": 123.4, "offset": 4, "clock_ppm": 40}],
    ids=["back to back", "gaps", "drifting"],
)
def test_it_misses_under_one_frame_in_a_hundred(antennas, snr_db, doppler, timing):
    link = Link(antennas=antennas, subarrays=antennas)
    emulation = send(link, 200, snr_db=snr_db, doppler=doppler, fading="per-frame", **timing)
    origin, _, _ = find(link, emulation.samples)
    assert matched(origin, emulation.starts, 4) >= 199


@LIMITS
@pytest.mark.parametrize("gaps", [0, 300])
def test_it_costs_under_a_fifth_of_a_decibel(antennas, snr_db, doppler, gaps):
    link = Link(antennas=antennas, modulation="qpsk")
    world = {"snr_db": snr_db, "doppler": doppler, "fading": "per-frame"}
    emulation = send(link, 300, gap_spread=gaps, **world)
    cut = emulation.samples[(emulation.starts[:, None] + np.arange(link.frame_samples)).ravel()]
    known, found = (
        receive(emulation, start=0, samples=cut, condition=False),
        receive(emulation, condition=False),
    )
    known.found.origin["sample"] = emulation.starts
    assert found.excess_db() < known.excess_db() + 0.2


@pytest.mark.parametrize("scale", [1e-20, 1e-6, 32768, 1e18])
@pytest.mark.parametrize("frames", [1, 40])
def test_any_scale_from_the_first_sample_to_the_last(scale, frames, instruction_set):
    emulation = send(SMALL, frames, snr_db=20, scale=scale)
    assert len(emulation.samples) == frames * SMALL.frame_samples
    assert matched(find(SMALL, emulation.samples)[0], emulation.starts, 1) == frames


@pytest.mark.parametrize("offset", [-4, -2.5, 0.49, 1, 3.3])
def test_the_whole_offset_is_reported(offset):
    outcome = receive(send(Link(antennas=8), 60, snr_db=18, offset=offset, clock_ppm=-40, lead_in=50))
    assert len(outcome.found) == 60 and not outcome.wrong().any()
    assert outcome.found.estimates["offset"] == pytest.approx(offset, abs=0.01)


@pytest.mark.parametrize("antennas", [1, 4, 64])
@pytest.mark.parametrize("content", ["noise", "zeros", "dc", "tone", "tone in noise"])
def test_no_signal_gives_no_frames(antennas, content):
    link, notes, count = Link(antennas=antennas), Notes(), 4_000_000 // (antennas + 8)
    random = noise(np.random.default_rng(0), count, antennas)
    tone = np.exp(0.3j * np.arange(count))[:, None] * random[0]
    stream = {"noise": random, "zeros": 0 * random, "dc": 0 * random + random[0], "tone": tone}
    sync = FrameSync(link, notes=notes)
    batches = sync.process(stream.get(content, 10 * tone + random)) + sync.flush()
    assert not any(map(len, batches)) and not notes.warnings


HARD = send(SMALL, 40, snr_db=12, gap_spread=3, offset=1.3, overflow_every=4000, time_tags=True)


@settings(max_examples=15)
@given(st.lists(st.integers(0, len(HARD.samples)), max_size=60))
def test_results_do_not_depend_on_the_cuts(cuts):
    whole, cut = (find(SMALL, HARD.samples, HARD.tags, edges) for edges in ((), cuts))
    assert len(whole[0]) > 25
    assert whole[0].tobytes() == cut[0].tobytes() and whole[2] == cut[2]
    np.testing.assert_array_equal(whole[1], cut[1])


@pytest.mark.parametrize("tagged", [False, True])
@pytest.mark.parametrize("vanished", [37, 200, 1000])
def test_an_overflow_loses_only_the_frames_it_hits(tagged, vanished):
    link = Link(antennas=8)
    faults = {"overflow_every": 7001, "overflow_samples": vanished, "time_tags": tagged}
    outcome = receive(send(link, 150, snr_db=20, **faults))
    emulation, labels = outcome.emulation, link.constellation.labels
    sent = [frame.tobytes() for frame in labels(emulation.sent)]
    received = [frame.tobytes() for frame in labels(outcome.found.cells)]
    assert set(np.array(sent, object)[emulation.intact]) <= set(received)
    # Without a tag, a frame whose end was replaced may pass for whole. Its EVM then shows the damage.
    damaged = np.array([frame not in sent for frame in received])
    assert damaged.sum() <= (0 if tagged else 4)
    assert (outcome.found.estimates["evm_db"][damaged] > -20).all()
    missing = 150 - len(received)
    # Without a tag, nothing tells how many whole frames vanished.
    assert (
        missing == outcome.summary["lost_frames"]
        if tagged
        else 5 <= outcome.summary["lost_frames"] <= missing
    )


@pytest.mark.parametrize("start", [None, 0])
def test_a_tag_alone_is_no_gap_and_frames_carry_their_time(start):
    emulation, length, rate = send(SMALL, 30, snr_db=20), SMALL.frame_samples, 2e6
    tags = [
        Tag(0, "rx_time", (100, 0.25)),
        Tag(0, "rx_rate", rate),
        Tag(0, "rx_freq", 2.4e9),
        Tag(10 * length - 50, "rx_time", (100, 0.25 + (10 * length - 50) / rate)),
        Tag(20 * length - 50, "rx_time", (7, 0.0)),
        Tag(20 * length - 50, "rx_freq", 5.8e9),
    ]
    origin, _, summary = find(SMALL, emulation.samples, tags, start=start)
    assert len(origin) == 30 and summary["lost_frames"] == 0 and summary["time_steps_back"] == 1
    late = np.arange(30) >= 20
    times = np.where(late, 7 + (origin["sample"] - 20 * length + 50) / rate, 100.25 + origin["sample"] / rate)
    assert origin["time"] == pytest.approx(times, abs=1e-9)
    assert (origin["carrier"] == np.where(late, 5.8e9, 2.4e9)).all() and (origin["sample_rate"] == rate).all()


def test_fixed_length_wifi_frames_with_their_whole_preamble():
    link, rng = Link(antennas=1, grid=wifi_grid(), modulation="qpsk", taps=6), np.random.default_rng(3)
    cells = rng.choice([1, -1], (20, link.data_cells, 2)) @ [0.5**0.5, 0.5**0.5 * 1j]
    short = np.zeros(64, complex)
    short[[4, 8, 12, 16, 20, 24, -24, -20, -16, -12, -8, -4]] = np.array(
        [-1, -1, 1, 1, 1, 1, 1, -1, 1, -1, -1, 1]
    )
    short = np.fft.ifft(short * (1 + 1j) * (13 / 6) ** 0.5, norm="ortho")
    parts, starts = [], []
    for frame in link.format.modulate(cells.astype(np.complex64)):
        # The long training symbol is sent 2.5 times; the link's frame begins with the last 1.25.
        parts += [np.zeros(rng.integers(0, 900)), np.resize(short, 160), frame[48:80], frame[16:64]]
        starts.append(sum(map(len, parts)))
        parts.append(frame)
    stream = np.convolve(np.concatenate(parts), [1, 0.3j, -0.2])
    stream = stream * np.exp(2j * np.pi * 0.7 / 64 * np.arange(len(stream))) + 0.1 * noise(rng, len(stream))
    emulation = send(link, 20)
    emulation.sent, emulation.starts = cells, np.array(starts)
    outcome = receive(emulation, samples=stream[:, None].astype(np.complex64))
    assert matched(outcome.found.origin, emulation.starts, 3) == 20
    assert not outcome.wrong().any()


@pytest.mark.parametrize("subcarriers, taps", [(64, 4), (128, 16), (512, 2)])
def test_a_prefix_after_a_short_gap_is_no_frame(subcarriers, taps):
    link = Link(antennas=4, subcarriers=subcarriers, cyclic_prefix=subcarriers // 4, taps=taps, symbols=3)
    emulation = send(link, 150, snr_db=22, doppler=0.05, rice_db=6, gap_spread=3 * subcarriers // 2)
    origin, _, summary = find(link, emulation.samples)
    assert matched(origin, emulation.starts, 2) == 150 and summary["lost_frames"] == 0


def test_weak_late_echoes_behind_a_line_of_sight_stay_inside_the_taps():
    link = Link(antennas=8, subcarriers=128, cyclic_prefix=32, taps=32, unused="-64..-52,0,52..63")
    emulation = send(link, 60, snr_db=20, doppler=0.3, rice_db=12)
    assert receive(emulation).excess_db() < receive(emulation, start=0).excess_db() + 1


@pytest.mark.parametrize("method", ["tracking", "no-cobp"])
@pytest.mark.parametrize("offset", [-4, 0.7, 2.2])
def test_a_large_offset_is_removed_from_frames_at_a_known_place(method, offset):
    outcome = receive(send(Link(), 20, snr_db=15, offset=offset, lead_in=99), method, start=99)
    assert not outcome.wrong().any()
    assert outcome.found.estimates["offset"] == pytest.approx(offset, abs=0.01)


@pytest.mark.parametrize(
    "keys, snr_db",
    [
        ({"antennas": 4}, 25),
        ({"antennas": 4, "subcarriers": 48, "cyclic_prefix": 6, "taps": 3}, 27),
        ({"antennas": 4, "subcarriers": 96, "cyclic_prefix": 12, "taps": 12, "symbols": 2}, 25),
        ({"antennas": 6, "subcarriers": 128, "cyclic_prefix": 32, "taps": 21, "symbols": 2}, 20),
    ],
)
def test_no_gap_makes_a_false_frame_a_false_loss_or_a_wrong_start(keys, snr_db):
    """Each length of gap comes after a long gap, and after frames that lay back to back."""
    link, rng = Link(**keys), np.random.default_rng(0)
    gaps = [gap for length in range(2 * link.symbol_samples) for gap in (500, length, 0, length)]
    starts = np.cumsum(np.array(gaps) + link.frame_samples) - link.frame_samples
    frames = send(link, len(gaps), snr_db=np.inf, doppler=0.2).samples.reshape(len(gaps), -1, link.antennas)
    samples = 10 ** (-snr_db / 20) * noise(rng, starts[-1] + link.frame_samples, link.antennas)
    samples[starts[:, None] + np.arange(link.frame_samples)] += frames
    origin, _, summary = find(link, samples)
    assert matched(origin, starts, 2) == len(gaps)
    assert summary["lost_frames"] == 0


def test_a_block_is_searched_as_the_stream_is():
    streamed, located = find(SMALL, HARD.samples)[0], locate_frames(SMALL, HARD.samples)
    for name in ("sample", "index", "coarse_offset"):
        np.testing.assert_array_equal(located[name], streamed[name])
    peaks = np.array([peak.start for peak in detect_pilots(SMALL, HARD.samples)])
    assert (abs(streamed["sample"][:, None] - peaks).min(axis=1) <= SMALL.taps).all()


@pytest.mark.parametrize("gaps", [{"gap": 150}, {"gap": 40, "gap_spread": 400}], ids=["even", "uneven"])
@pytest.mark.parametrize("step", [30, 333, 5000])
def test_between_gaps_a_step_of_time_drops_a_frame_only_if_samples_vanished(gaps, step):
    emulation, length = send(SMALL, 40, snr_db=15, lead_in=100, **gaps), SMALL.frame_samples
    for frame, share in enumerate((-0.09, 0.1, 0.3, 0.6, 0.9), 5):
        at = emulation.starts[frame] + round(share * length)
        tags = [Tag(0, "rx_time", 1.0), Tag(at, "rx_time", 1 + (at + step) / SMALL.sample_rate)]
        origin, _, summary = find(SMALL, emulation.samples, tags)
        assert matched(origin, emulation.starts, 2) == 40 and summary["lost_frames"] == 0

        starts = emulation.starts
        whole = np.append(starts[starts + length <= at], starts[starts >= at + step] - step)
        origin = find(SMALL, np.delete(emulation.samples, slice(at, at + step), axis=0), tags)[0]
        assert matched(origin, whole, 2) == len(whole)
