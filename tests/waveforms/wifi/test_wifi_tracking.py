"""The tracking detector on packets that each stand alone."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import wifi_rows
from gnuradio.dopplerbeam import InputError, Link, decode
from gnuradio.dopplerbeam.dsp.frames import Priors
from gnuradio.dopplerbeam.dsp.interference import principal_factors
from gnuradio.dopplerbeam.dsp.tracking import TrackingDetector
from gnuradio.dopplerbeam.dsp.tracking.lone import reference
from gnuradio.dopplerbeam.dsp.tracking.lone.detector import FACTS, Neighbours, track
from gnuradio.dopplerbeam.dsp.tracking.lone.models import layout_of
from gnuradio.dopplerbeam.dsp.tracking.lone.whitening import whiten
from gnuradio.dopplerbeam.waveforms.wifi import ppdu
from gnuradio.dopplerbeam.waveforms.wifi.coding import Header
from gnuradio.dopplerbeam.waveforms.wifi.framer import PacketFramer
from gnuradio.dopplerbeam.waveforms.wifi.rates import RATES
from helpers_wifi import SIGNAL_POWER, doppler_of, good, noise, receive, traffic

LINK = Link(standard="802.11p", carrier=5.9e9)


def tracking(antennas):
    return TrackingDetector(LINK.replace(antennas=antennas)).process


def air(packets, antennas=4, snr_db=20, seed=0, **keys):
    return traffic(np.random.default_rng(seed), packets, antennas, snr_db, **keys)


def all_arrive(found, sent):
    return [pdu.content for pdu in found.pdus] == [each.psdu[:-4] for each in sent]


def jammed(stream, count):
    """With plane waves of noise, each 10 dB above the signal."""
    rng = np.random.default_rng(5)
    phases = np.exp(2j * np.pi * rng.random((count, stream.shape[1]))) * stream.std(axis=0) / stream.std()
    return stream + (noise(rng, len(stream), count, 10 * stream.var()) @ phases).astype(np.complex64)


@pytest.mark.parametrize("row", wifi_rows.ROWS, ids=str)
def test_packets_arrive_where_the_preamble_alone_fails(row):
    (right, wrong), (plain, _) = wifi_rows.deliveries(row, 15, ("tracking", "preamble"))
    assert right >= row.needed * 15 and not wrong and plain < 0.8 * right


def test_the_longest_packets_keep_their_track():
    # Half of them are lost if the common phase is left to drift against the channel.
    stream, _ = air([(7, 4095)] * 10, snr_db=24, seed=1, kmh=500)
    assert len(good(receive(stream, tracking(4), passes=1)[0])) >= 9


def test_priors_mend_packets():
    stream, _ = air([(7, 500)] * 20, snr_db=15, kmh=500)
    once, thrice = (len(good(receive(stream, tracking(4), passes=passes)[0])) for passes in (1, 3))
    assert thrice >= once + 2


@pytest.mark.parametrize(("antennas", "snr_db"), [(3, 12), (8, 5), (20, 2)])
def test_any_number_of_antennas_serves_with_one_dead(antennas, snr_db):
    stream, sent = air([(2, 200)] * 4, antennas, snr_db, kmh=500)
    stream[:, 1] = 0
    assert good(receive(stream, tracking(antennas))[0]) == [each.psdu for each in sent]


def test_nothing_of_a_packet_reaches_the_next():
    stream, sent = air([(6, 300), (2, 80), (4, 300)], kmh=250, levels_db=(40, 0, 0))
    seen, detect = [], tracking(4)
    packets, _ = receive(stream, lambda frames: seen.append(frames) or detect(frames))
    assert good(packets) == [each.psdu for each in sent]
    np.testing.assert_array_equal(tracking(4)(seen[-1]).cells, packets[-1].detections.cells)


@cache
def tracked_plainly(antennas, packet, snr_db, kmh, change):
    """The kernel's arguments for one packet, and what the reference makes of them."""
    stream, seen = air([packet], antennas, snr_db, kmh=kmh)[0], []
    receive(stream, lambda frames: seen.append(frames) or tracking(antennas)(frames), passes=1)
    frames, priors = seen[1], None
    if change == "jammed":
        frames.data[0] = jammed(frames.data.reshape(-1, antennas), 1).reshape(frames.data.shape[1:])
        frames.data[..., 2] = 0
    if change == "priors":
        variances = np.resize(np.float32([0, 0, 1, 0.3, 0]), frames.format.data_cells)
        priors = Priors(
            frames.format.mapping.nearest(tracking(antennas)(frames).cells[0]) * (1 - variances), variances
        )
        frames = replace(frames, priors=Priors(priors.means[None], priors.variances[None]))
    whitening = whiten(layout_of(frames.format), frames.data)
    assert bool(whitening.jammed) == (change == "jammed")
    neighbours = Neighbours.of(LINK.replace(antennas=antennas).array)
    plain = reference.track(frames.format, frames.data[0], whitening.matrices[0], neighbours, priors)
    return (frames, whitening, neighbours), plain


@pytest.mark.parametrize(
    "case",
    [
        (1, (0, 5), 15, 0, None),
        (2, (2, 100), 6, 250, None),
        (3, (7, 500), 33, 500, "priors"),
        (4, (4, 600), 20, -500, None),
        (7, (4, 190), 25, 250, "jammed"),
    ],
    ids=str,
)
def test_the_kernel_matches_its_reference(instruction_set, case):
    arguments, (cells, variances, facts) = tracked_plainly(*case)
    fast = track(*arguments, with_taps=False)
    np.testing.assert_allclose(fast.cells[0], cells, atol=2e-3)
    np.testing.assert_allclose(fast.variances[0], variances, rtol=5e-3)
    np.testing.assert_allclose(fast.facts[0], [facts[name] for name in FACTS], rtol=2e-3, atol=2e-5)
    assert np.isfinite(facts["doppler"]) == (case[0] == 4)


@pytest.mark.parametrize("antennas", [1, 2, 5, 18])
def test_the_kernel_finds_the_noise_and_passes_no_interferer_by(instruction_set, antennas):
    rng, format = np.random.default_rng(0), ppdu.header_format()
    samples = noise(rng, 20 * 192, antennas).reshape(20, 3, 64, antennas)
    samples += (
        noise(rng, 20 * 192, 1).reshape(20, 3, 64, 1)
        * np.linspace(0, 3 / antennas**0.5, 20)[:, None, None, None]
    )
    found = whiten(layout_of(format), samples)
    factors = [principal_factors(reference.snapshots(format, frame)) for frame in samples]
    assert list(found.jammed) == [row for row, (vectors, _) in enumerate(factors) if vectors.size]
    assert 0 < len(found.jammed) < 20 or antennas == 1
    np.testing.assert_allclose(found.matrices[0], np.diag(factors[0][1] ** -0.5), rtol=1e-4)


@pytest.mark.parametrize(("antennas", "jammers", "level"), [(2, 1, 30), (5, 2, 1e3), (19, 4, 3), (70, 3, 10)])
def test_the_kernel_whitens_as_its_reference_does(instruction_set, antennas, jammers, level):
    rng, format = np.random.default_rng(0), ppdu.header_format()
    samples = noise(rng, 192, antennas) * rng.uniform(1, 3, antennas).astype(np.float32)
    samples += noise(rng, 192, jammers) @ noise(rng, jammers, antennas, level**2)
    samples[:, 2:3] = 0
    found = whiten(layout_of(format), samples.reshape(1, 3, 64, -1))
    matrix, plain = reference.whitening(format, samples.reshape(3, 64, -1))
    assert found.jammed[0].vectors.shape == plain.vectors.shape == (antennas, jammers)
    np.testing.assert_allclose(found.matrices[0], matrix, atol=1e-3)
    np.testing.assert_allclose(found.inverses[0] @ found.matrices[0], np.diag(samples.any(axis=0)), atol=1e-3)
    for one, other in zip(found.jammed[0], plain, strict=True):
        np.testing.assert_allclose(abs(one), abs(other), rtol=2e-3)


@pytest.mark.parametrize("value", [0, 1e30, np.nan])
def test_a_silent_or_overflowing_frame_is_erased_and_spoils_no_other(value):
    seen, detect = [], tracking(2)
    packets, _ = receive(air([(2, 50)] * 2, 2)[0], lambda frames: seen.append(frames) or detect(frames))
    seen[-1].data[0] *= value
    found = detect(seen[-1])
    assert not found.cells[0].any() and (found.variances[0] == 1e6).all()
    assert np.isnan([column[0] for column in found.estimates.values()]).all()
    np.testing.assert_array_equal(found.cells[1:], packets[1].detections.cells)


def test_packets_of_every_header_share_their_models():
    formats = [ppdu.header_format(), *(ppdu.packet_format(Header(rate, 99)) for rate in RATES)]
    assert len({layout_of(format).band for format in formats}) == 1


def test_threads_change_nothing():
    stream, sent = air([(4, 400)] * 12 + [(7, 100)] * 3, snr_db=3, kmh=500)
    one, two = (decode(stream, LINK, threads=threads) for threads in (1, 2))
    assert 0 < one.summary["packets"]["rescued_by_priors"] < len(one.pdus) < len(sent)
    assert one.pdus == two.pdus and np.array_equal(one.symbols, two.symbols)


@pytest.mark.parametrize(("kmh", "sender_kmh"), [(0, 0), (500, 0), (-500, 0), (0, 500), (400, 300)])
def test_estimates_are_true_and_a_speed_needs_a_still_sender(kmh, sender_kmh):
    stream, sent = air([(2, 500)] * 10, kmh=kmh, sender_kmh=sender_kmh)
    found = decode(stream, LINK)
    table, spread = found.frames, doppler_of(np.hypot(kmh, sender_kmh)) / 2**0.5
    assert all_arrive(found, sent) and not found.summary["warnings"]
    np.testing.assert_allclose(table["offset"], [each.cfo for each in sent], atol=0.0005 + 0.5 * spread)
    assert np.median(table["snr_db"]) == pytest.approx(20, abs=1.5)
    assert np.median(table["doppler_spread_hz"]) == pytest.approx(spread * 156_250, rel=0.15, abs=40)
    speeds = table["speed_kmh"][np.isfinite(table["speed_kmh"])]
    assert len(speeds) >= 8 if kmh and not sender_kmh else not len(speeds)
    np.testing.assert_allclose(speeds, kmh, rtol=0.03)
    assert not len(speeds) or np.median(speeds) == pytest.approx(kmh, rel=0.01)


@pytest.mark.parametrize("profile", [([0], [0]), ([0, 4], [0, 0])])
def test_few_echoes_prove_no_speed(profile):
    found = decode(air([(2, 500)] * 5, kmh=500, profile=profile)[0], LINK)
    assert len(found.pdus) == 5 and np.isnan(found.frames["speed_kmh"]).all()


@pytest.mark.parametrize(("antennas", "count", "keys"), [(4, 1, {"kmh": 250}), (8, 2, {"profile": None})])
def test_interferers_are_suppressed_and_named(antennas, count, keys):
    stream, sent = air([(4, 200)] * 10, antennas, **keys)
    found = decode(jammed(np.pad(stream, [(500, 0), (0, 0)]), count), LINK)
    assert all_arrive(found, sent)
    powers = [each["power_db"] for each in found.summary["interferers"]]
    assert powers == pytest.approx([10] * count, abs=3.5)
    assert [warning for warning in found.summary["warnings"] if "interference is suppressed" in warning]


def test_a_senders_distortion_or_a_copied_channel_is_no_interferer():
    stream, sent = air([(4, 100)] * 10, snr_db=50, profile=None)
    distorted = stream * (1 + noise(np.random.default_rng(0), len(stream), 1, 0.003 / SIGNAL_POWER))
    for samples in (distorted, stream[:, [0, 1, 2, 2]]):
        found = decode(samples, LINK, condition=False)
        assert all_arrive(found, sent) and not found.summary["warnings"]


def test_the_search_under_an_interferer_does_not_depend_on_the_cuts():
    stream = jammed(air([(2, 100)] * 12, kmh=250)[0], 1)
    whole, framer = receive(stream, tracking(4))[0], PacketFramer(4, tracking(4))
    cut = [each for piece in np.array_split(stream, 97) for each in framer.process(piece)] + framer.flush()
    assert len(whole) >= 11 and [(p.sample, p.psdu) for p in whole] == [(p.sample, p.psdu) for p in cut]


def test_the_channel_is_that_of_the_samples():
    seen = []
    detect = TrackingDetector(LINK.replace(antennas=2), extras=["channel"]).process
    stream, _ = air([(2, 200)], 2, 30, kmh=250)
    (packet,), _ = receive(stream, lambda frames: seen.append(frames) or detect(frames))
    format, found = seen[-1].format, packet.detections
    expected = found.extras["channel"] * format.fill(format.mapping.nearest(found.cells))[..., None]
    spectra = np.fft.fft(seen[-1].data, axis=2, norm="ortho")
    assert np.mean(abs(spectra - expected) ** 2) < 3e-3 * np.mean(abs(spectra) ** 2)


def test_each_receiver_refuses_what_it_cannot_read():
    silence = np.zeros((1000, 8), np.complex64)
    with pytest.raises(InputError, match="needs one of the standards"):
        decode(silence, Link(), "preamble")
    with pytest.raises(InputError, match=r"802\.11p"):
        decode(silence, LINK, "no-cobp")
