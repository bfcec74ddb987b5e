"""802.11 packets through a moving array's channel, written apart from the emulator."""

from typing import NamedTuple

import numpy as np
from gnuradio.dopplerbeam.waveforms.wifi import mac, ppdu, preamble_detector
from gnuradio.dopplerbeam.waveforms.wifi.framer import PacketFramer
from gnuradio.dopplerbeam.waveforms.wifi.rates import RATES

# Delays in samples at 10 MS/s, and powers in dB.
ROAD = ([0, 1.3, 2.4, 4.1, 5.6, 7.2], [0, -1.5, -3, -6, -9, -12])
SIGNAL_POWER = 52 / 64
PATHS = 24
REACH = 12  # of the interpolator, in samples


class Sent(NamedTuple):
    sample: int
    psdu: bytes
    rate: int
    cfo: float
    clock: float


def doppler_of(kmh):
    """In 802.11p's subcarrier spacings, at 5.9 GHz."""
    return kmh / 3.6 * 5.9e9 / 299_792_458 / 156_250


def random_psdu(rng, length):
    return mac.with_fcs(rng.bytes(length - 4))


def noise(rng, samples, antennas, power=1.0):
    return rng.standard_normal((samples, 2 * antennas), np.float32).view(np.complex64) * (power / 2) ** 0.5


def delayed(signal, times):
    """`signal` at any `times`, by a windowed sinc; zero outside it."""
    padded = np.pad(signal, 4 * REACH)
    steps = np.rint(times * 256).astype(int)
    lags = np.arange(1 - REACH, REACH + 1)
    distances = np.arange(256)[:, None] / 256 - lags
    weights = (np.sinc(distances) * np.cos(np.pi / 2 * distances / REACH) ** 2).astype(np.float32)
    near = np.lib.stride_tricks.sliding_window_view(padded, len(lags))[steps // 256 + 4 * REACH + lags[0]]
    return np.einsum("nl,nl->n", near, weights[steps % 256])


def fading(rng, samples, antennas, doppler, sender_doppler, spacing):
    """(samples, antennas) of unit power: paths from all around both ends."""
    arrival, departure, phase = rng.uniform(0, 2 * np.pi, (3, PATHS))
    shifts = doppler * np.cos(arrival) + sender_doppler * np.cos(departure)
    steering = np.exp(1j * (phase + 2 * np.pi * spacing * np.arange(antennas)[:, None] * np.cos(arrival)))
    # Sample 256·a + b, so that few exponentials are needed.
    coarse, fine = (
        np.exp(2j * np.pi * np.outer(n, shifts) / 64) for n in (np.arange(0, samples, 256), range(256))
    )
    gains = fine.astype(np.complex64) @ (coarse[:, :, None] * steering.T / PATHS**0.5).astype(np.complex64)
    return gains.reshape(-1, antennas)[:samples]


def through_air(rng, packet, antennas, kmh=0, sender_kmh=0, cfo=0, clock=0, profile=ROAD, spacing=0.45):
    """(len(packet) + 3 * REACH, antennas), whose earliest echo begins within half a sample of REACH.

    Without a `profile` there is one path, which does not fade.
    """
    n = np.arange(len(packet) + 3 * REACH)
    times = (n - REACH - rng.uniform(-0.5, 0.5)) / (1 + clock)
    if profile is None:
        received = delayed(packet, times)[:, None] * np.exp(2j * np.pi * rng.random(antennas))
    else:
        powers = 10 ** (np.array(profile[1]) / 10)
        received = sum(
            delayed(packet, times - delay)[:, None]
            * fading(rng, len(n), antennas, doppler_of(kmh), doppler_of(sender_kmh), spacing)
            * float(power / powers.sum()) ** 0.5
            for delay, power in zip(profile[0], powers, strict=True)
        )
    return (received * np.exp(2j * np.pi * cfo * n / 64)[:, None]).astype(np.complex64)


def traffic(rng, packets, antennas, snr_db, gap=16, cfos=2.0, clocks=40e-6, levels_db=(0,), **channel):
    """A stream of (rate number, length) `packets` on uncalibrated antennas, and what was sent.

    Each has its own channel, a CFO within ±`cfos`, a clock off by ±`clocks`, and the next of `levels_db`.
    `snr_db` is that of level 0.
    """
    sent, pieces, sample = [], [], 100
    for index, (rate, length) in enumerate(packets):
        psdu = random_psdu(rng, length)
        cfo, clock = rng.uniform(-cfos, cfos), rng.choice([-clocks, clocks])
        packet = ppdu.modulate(psdu, RATES[rate], int(rng.integers(1, 128)))
        packet *= 10 ** (levels_db[index % len(levels_db)] / 20)
        pieces.append(through_air(rng, packet, antennas, cfo=cfo, clock=clock, **channel))
        sent.append(Sent(sample, psdu, rate, cfo, clock))
        sample += round(len(packet) * (1 + clock)) + gap
    stream = noise(rng, sample + 100, antennas, SIGNAL_POWER * 10 ** (-snr_db / 10))
    for each, piece in zip(sent, pieces, strict=True):
        stream[each.sample - REACH :][: len(piece)] += piece
    gains = 10 ** (rng.uniform(-3, 3, antennas) / 20) * np.exp(2j * np.pi * rng.random(antennas))
    return stream * gains.astype(np.complex64), sent


def receive(stream, detect=preamble_detector.detect, **options):
    """The packets of a whole stream, and the counts by outcome that are not zero."""
    framer = PacketFramer(stream.shape[1], detect, **options)
    packets = framer.process(stream) + framer.flush()
    return packets, {outcome.name: count for outcome, count in framer.counts.items() if count}


def good(packets):
    return [packet.psdu for packet in packets if packet.crc_ok]
