"""Finding and decoding packets, with the detector that trusts the preamble."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from gnuradio.dopplerbeam.waveforms.wifi import coding, ppdu
from gnuradio.dopplerbeam.waveforms.wifi.coding import Header
from gnuradio.dopplerbeam.waveforms.wifi.framer import PacketFramer
from gnuradio.dopplerbeam.waveforms.wifi.preamble_detector import detect
from gnuradio.dopplerbeam.waveforms.wifi.rates import RATES
from helpers_wifi import good, noise, random_psdu, receive, through_air, traffic


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def psdus(sent):
    return [each.psdu for each in sent]


def clean(rng, rate=2, length=60):
    psdu = random_psdu(rng, length)
    return psdu, ppdu.modulate(psdu, RATES[rate], 93)


def on_air(rng, *pieces):
    """The pieces 16 samples apart, on two antennas at 25 dB."""
    stream = through_air(rng, np.concatenate([np.pad(piece, (0, 16)) for piece in pieces]), 2, cfo=0.3)
    return stream + noise(rng, len(stream), 2, 0.0025)


@pytest.mark.parametrize(
    ("name", "frames", "later"),
    [
        ("dot11a_6mbps_conducted", {(6, 138): 10, (6, 14): 10}, False),
        ("dot11a_18mbps_conducted", {(18, 138): 9, (12, 14): 9}, False),
        ("dot11a_48mbps_conducted", {(48, 138): 8, (48, 111): 1, (24, 14): 8}, False),
        ("dot11n_26mbps", 11, True),
    ],
)
def test_real_recordings(captures, name, frames, later):
    stream = np.fromfile(captures / "wifi" / f"{name}.dat", "<i2").astype(np.float32).view(np.complex64)
    packets, counts = receive(stream[:, None])
    assert all(packet.crc_ok for packet in packets)
    if later:
        assert len(packets) >= frames and counts["LATER_STANDARD"] >= 10
    else:
        assert Counter((packet.header.rate.mbps(20e6), packet.header.length) for packet in packets) == frames
        assert list(counts) == ["GOOD"]


@pytest.mark.parametrize("rate", range(8))
def test_every_rate_at_awkward_lengths_with_cfo_and_a_slipping_clock(rng, rate):
    fills_a_symbol = (4 * RATES[rate].data_bits - 22) // 8
    lengths = [5, fills_a_symbol, fills_a_symbol + 1, 4095]
    stream, sent = traffic(rng, [(rate, length) for length in lengths], 2, 32)
    packets, counts = receive(stream)
    assert good(packets) == psdus(sent) and counts == {"GOOD": 4}
    assert packets[-1].clock == pytest.approx(sent[-1].clock, abs=2e-6)


def test_packets_too_short_for_an_fcs_are_read_but_not_good(rng):
    packets, _ = receive(on_air(rng, *(ppdu.modulate(b"abcd"[:n], RATES[7], n) for n in range(1, 5))))
    assert [(each.psdu, each.crc_ok) for each in packets] == [(b"abcd"[:n], False) for n in range(1, 5)]


def test_each_packet_has_its_own_level_time_offset_and_snr(rng):
    stream, sent = traffic(rng, [(n % 6, 40) for n in range(30)], 4, 20, levels_db=(40, 0), profile=None)
    packets, counts = receive(stream)
    assert good(packets) == psdus(sent) and counts == {"GOOD": 30}
    for packet, each in zip(packets, sent, strict=True):
        assert abs(packet.sample - each.sample) <= 1
        assert packet.detections.estimates["offset"][0] == pytest.approx(each.cfo, abs=0.005)
    assert np.mean([each.detections.estimates["snr_db"] for each in packets[1::2]]) == pytest.approx(
        20, abs=0.5
    )


@pytest.mark.parametrize("cfo", [-2, 2])
def test_the_largest_offsets_are_told_apart(rng, cfo):
    psdu, packet = clean(rng)
    stream = np.concatenate([through_air(rng, packet, 1, cfo=cfo, profile=None) for _ in range(8)])
    assert good(receive(stream + noise(rng, len(stream), 1, 0.05))[0]) == [psdu] * 8


@pytest.mark.parametrize(("antennas", "snr_db"), [(1, 12), (4, 2), (16, -4)])
def test_headers_are_read_at_low_snr_and_high_speed(rng, antennas, snr_db):
    stream, sent = traffic(rng, [(4, 30)] * 50, antennas, snr_db, kmh=500)
    packets, _ = receive(stream, passes=1)
    assert sum(packet.header == Header(RATES[4], 30) for packet in packets) >= 49
    assert set(good(packets)) <= set(psdus(sent))


@pytest.mark.parametrize("clock", [-40e-6, 40e-6])
def test_the_slip_is_taken_out_in_fast_fading(rng, clock):
    """It is 4.4 samples. The detector must see the echoes in one place from start to end."""
    psdu, packet = clean(rng, 0, 4095)
    stream = through_air(rng, packet, 2, kmh=500, cfo=1.2, clock=clock)
    seen = []
    receive(
        stream + noise(rng, len(stream), 2, 0.03),
        lambda frames: seen.append(frames) or detect(frames),
        passes=1,
    )
    sent = seen[1].format.fill(coding.encode_data(psdu, RATES[0], 93)[None])[0]
    responses = np.fft.ifft(np.fft.fft(seen[1].data[0], axis=1) * sent.conj()[..., None], axis=1)
    for part in (responses[:300], responses[-300:]):
        profile = (abs(part) ** 2).sum(axis=(0, 2))
        assert profile[:13].sum() > 0.93 * profile.sum()
        # The channel's mean delay is 1.8 samples, after the lead of 3.
        assert np.average(range(13), weights=profile[:13]) == pytest.approx(4.8, abs=1.5)


def test_results_do_not_depend_on_the_cuts(rng):
    stream, _ = traffic(rng, [(n % 8, 20 + 37 * n) for n in range(16)], 3, 14, kmh=60)
    whole, counts = receive(stream)
    assert counts["GOOD"] and counts["BAD_FCS"]
    framer = PacketFramer(3, detect)
    cuts = [0, *range(40), *sorted(rng.integers(40, len(stream), 300)), len(stream)]
    packets = [packet for first, end in pairwise(cuts) for packet in framer.process(stream[first:end])]
    ahead = PacketFramer(3, detect)
    rests = [ahead.prepare(piece) for piece in np.array_split(stream, 7)]
    packets += framer.flush() + [packet for rest in rests for packet in rest()] + ahead.flush()
    for one, other in zip(2 * whole, packets, strict=True):
        assert (one.sample, one.psdu) == (other.sample, other.psdu)
        assert np.array_equal(one.detections.cells, other.detections.cells)


@pytest.mark.parametrize("before", range(16))
def test_the_shortest_packet_leaves_with_its_last_sample(rng, before):
    psdu, packet = clean(rng, 7, 14)
    assert len(packet) == 480
    assert good(PacketFramer(1, detect).process(np.pad(packet, (before, 0))[:, None])) == [psdu]


def test_a_false_length_neither_hides_nor_delays_the_next_packet(rng):
    psdu, packet = clean(rng)
    framer = PacketFramer(2, detect)
    assert good(framer.process(on_air(rng, clean(rng, 0, 4095)[1][:700], packet))) == [psdu]
    assert {outcome.name: count for outcome, count in framer.counts.items() if count} == {
        "GOOD": 1,
        "CUT_SHORT": 1,
    }


def test_damaged_headers_do_not_hide_the_next_packet(rng):
    pieces, wanted = [], []
    for _ in range(24):
        damaged, (psdu, packet) = clean(rng)[1], clean(rng)
        damaged[320:400] = noise(rng, 80, 1)[:, 0]
        pieces += [damaged, packet]
        wanted.append(psdu)
    packets, counts = receive(on_air(rng, *pieces))
    assert good(packets) == wanted
    assert sum(counts.values()) == 48 and counts["BAD_HEADER"] > 12


def test_a_packet_without_its_short_training_field_is_found(rng):
    psdu, packet = clean(rng)
    assert good(receive(on_air(rng, packet[160:], packet[192:]))[0]) == [psdu] * 2


def test_a_stream_that_ends_inside_a_packet_counts_it_and_can_go_on(rng):
    psdu, packet = clean(rng)
    framer = PacketFramer(1, detect)
    assert framer.process(packet[:600, None]) + framer.flush() == []
    (found,) = framer.process(packet[:, None])
    assert (found.psdu, found.sample, sum(framer.counts.values())) == (psdu, 600, 2)


def later_signal_field(rng):
    """(2, 48) BPSK cells of 34 random bits, their CRC by long division, and a tail."""
    bits = rng.integers(0, 2, 34)
    rest = np.polydiv(np.r_[1 - bits[:8], bits[8:], [0] * 8], [1, 0, 0, 0, 0, 0, 1, 1, 1])[1]
    crc = 1 - np.pad(rest, (8 - len(rest), 0)) % 2
    return coding._modulate(np.r_[bits, crc, [0] * 6].astype(np.uint8), RATES[0]).reshape(2, 48)


@pytest.mark.parametrize("turns", [(1j, 1j), (1, 1j), "repeated"], ids=["n", "ac", "ax"])
def test_later_standards_are_counted_and_not_delivered(rng, turns):
    psdu, packet = clean(rng)
    format = ppdu.packet_format(header := Header(RATES[0], 90))
    cells = rng.choice([-1.0 + 0j, 1.0], (header.symbols, 48))
    if turns == "repeated":
        cells[0] = coding.encode_signal(header)
    else:
        cells[:2] = later_signal_field(rng) * np.array(turns)[:, None]
    later = np.concatenate([packet[:160], format.modulate(cells.reshape(1, -1))[0]])
    later[560:720] = packet[np.r_[:80, 240:320]]  # They train again.
    packets, counts = receive(on_air(rng, later, packet))
    assert [each.psdu for each in packets] == [psdu] and counts == {"GOOD": 1, "LATER_STANDARD": 1}


def test_failed_packets_of_the_lowest_rate_are_not_taken_for_later_standards(rng):
    pieces = [ppdu.modulate(rng.bytes(20), RATES[0], seed) for seed in range(1, 61)]
    assert receive(on_air(rng, *pieces), passes=1)[1] == {"BAD_FCS": 60}


@pytest.mark.parametrize("antennas", [1, 4])
@pytest.mark.parametrize("noise_power", [0, 1e-3, 3])
def test_noise_dc_and_tones_give_nothing(rng, antennas, noise_power):
    n = np.arange(40_000)
    tones = [np.exp(2j * np.pi * subcarrier * n / 64) for subcarrier in (0, 4, -7.3, 20)]
    keyed = n % 700 < 160
    signal = np.concatenate(
        [0 * n, *tones, sum(tones), tones[0] * keyed, tones[1] * keyed, tones[2] * ~keyed]
    )
    stream = signal[:, None] * noise(rng, 1, antennas) + noise(rng, len(signal), antennas, noise_power)
    assert receive(stream.astype(np.complex64)) == ([], {})


@pytest.mark.parametrize("samples_averaged", [8, 64])
def test_narrow_band_noise_gives_no_packets(rng, samples_averaged):
    stream = np.convolve(noise(rng, 500_000, 1)[:, 0], np.hanning(2 * samples_averaged))
    packets, counts = receive(stream.astype(np.complex64)[:, None])
    assert not packets and sum(counts.values()) <= 2


def test_a_tone_on_a_pilot_does_not_make_a_later_standard(rng):
    stream, _ = traffic(rng, [(0, 30)] * 60, 4, 20, cfos=0.5)
    _, counts = receive(
        stream + 0.6 * np.exp(2j * np.pi * 7.3 / 64 * np.arange(len(stream)))[:, None], passes=1
    )
    assert counts["BAD_FCS"] > 20 and "LATER_STANDARD" not in counts


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_any_scale_a_dead_antenna_and_a_weak_tone_do_no_harm(rng, scale):
    stream, sent = traffic(rng, [(0, 1000), (2, 50), (2, 50)], 3, 20)
    stream += 0.1 * np.exp(0.5j * np.arange(len(stream)))[:, None] + 0.1
    stream[:, 1] = 0
    assert good(receive(stream * np.float32(scale))[0]) == psdus(sent)


def test_a_failed_packet_is_detected_again_with_the_decoders_output_as_priors(rng):
    psdu, packet = clean(rng, 4, 300)
    sent, seen = coding.encode_data(psdu, RATES[4], 93), []

    def needs_priors(frames):
        found = detect(frames)
        seen.append(frames.priors)
        if frames.priors or frames.format.symbols == 3:
            return found
        return replace(found, cells=np.where(np.arange(len(sent)) // 48 == 9, -found.cells, found.cells))

    (found,), _ = receive(on_air(rng, packet), needs_priors)
    assert (found.psdu, found.crc_ok, found.passes) == (psdu, True, 2)
    wrong = np.flatnonzero(seen[2].means[0] != sent) // 48
    assert seen[:2] == [None, None] and 9 in wrong and set(wrong) <= {8, 9, 10}


def test_passes_end_once_they_change_nothing(rng):
    (found,), _ = receive(on_air(rng, ppdu.modulate(rng.bytes(50), RATES[2], 1)), passes=9)
    assert (found.crc_ok, found.passes) == (False, 2)
