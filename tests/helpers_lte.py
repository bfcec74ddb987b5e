"""A channel for the LTE tests, written apart from the emulator, and ways to run the receiver on it."""

from functools import cache

import numpy as np
from gnuradio.dopplerbeam import Link
from gnuradio.dopplerbeam.reception.detectors import Context, builder
from gnuradio.dopplerbeam.support.errors import Notes
from gnuradio.dopplerbeam.support.sharing import Threads
from gnuradio.dopplerbeam.waveforms.lte.downlink import Downlink
from gnuradio.dopplerbeam.waveforms.lte.transmitter import Transmitter
from scipy import fft, ndimage

RATE = 1.92e6
RNTI = 0x1234
# Delays in microseconds, and gains in dB.
ECHOES = ((0, 0), (0.31, -1.5), (0.71, -4), (1.09, -7), (1.73, -12), (2.51, -17))
# A circle of five with a radius of 0.35 wavelengths, for `air` and for the link.
ROUND = 0.35 * np.exp(2j * np.pi * np.arange(5) / 5)
CIRCLE = {"radius_m": 0.35 * 0.299792458, "carrier": 1e9}


@cache
def sent(cell, subframes, first=0, mcs=14, rate=None):
    """(samples, ports), and the blocks that they carry by subframe."""
    transmitter = Transmitter(cell, mcs, RNTI, sample_rate=rate)
    rng = np.random.default_rng(cell.pci)
    blocks = {
        n: rng.bytes(transmitter.block_bytes)
        for n in range(first, first + subframes)
        if transmitter.carries_data(n)
    }
    return transmitter.samples(transmitter.grids(first, subframes, b"".join(blocks.values()))), blocks


def noise(shape, seed=0):
    return (np.random.default_rng(seed).standard_normal((*shape, 2), np.float32) * 0.5**0.5).view(
        np.complex64
    )[..., 0]


def unknown_gains(antennas, seed=0):
    rng = np.random.default_rng([seed, antennas])
    return 10 ** rng.uniform(-0.1, 0.1, antennas) * np.exp(2j * np.pi * rng.random(antennas))


def air(
    ports,
    rate=RATE,
    antennas=1,
    snr_db=None,
    offset_hz=0,
    ppm=0,
    doppler_hz=0,
    echoes=None,
    seed=0,
    places=None,
):
    """(samples, antennas) with `unknown_gains`. The receiver's clock is fast by `ppm`.

    The antennas stand at `places`, x + jy in wavelengths, or else on a line at spacing 0.45.
    """
    rng = np.random.default_rng(seed)
    stands = 0.45 * np.arange(antennas) if places is None else places
    count = len(ports)
    if ppm:  # A spline is exact enough between samples four times as dense.
        spectrum = fft.fft(ports, axis=0)
        dense = np.zeros((4 * count, ports.shape[1]), np.complex64)
        dense[: count // 2], dense[-count // 2 :] = spectrum[: count // 2], spectrum[-count // 2 :]
        count = round(count * (1 + 1e-6 * ppm))
        places = [4 * np.arange(count) / (1 + 1e-6 * ppm)]
        ports = np.column_stack(
            [ndimage.map_coordinates(4 * x, places, mode="grid-wrap") for x in fft.ifft(dense.T)]
        )
    times = np.arange(count) / rate
    if echoes is None:
        received = ports @ np.exp(2j * np.pi * rng.random((ports.shape[1], antennas)))
    else:
        received = np.zeros((count, antennas), np.complex64)
        for spectrum in fft.fft(ports.T.astype(np.complex64)):
            for delay, gain_db in echoes:
                echo = fft.ifft(spectrum * np.exp(-2e-6j * np.pi * delay * fft.fftfreq(count, 1 / rate)))
                waves = np.exp(2j * np.pi * rng.random(16))
                cosines = waves.real
                gains = 10 ** (gain_db / 20) * np.exp(
                    2j * np.pi * (rng.random(16) + np.outer(stands, waves.conj()).real)
                )
                # exp(a + b) from a coarse and a fine grid of times.
                coarse, fine = (
                    np.exp(2j * np.pi * doppler_hz * np.outer(t, cosines)).astype(np.complex64)
                    for t in (times[::512], times[:512])
                )
                fading = fine @ (coarse[:, :, None] * gains.T.astype(np.complex64))
                received += echo[:, None] * fading.reshape(-1, antennas)[:count]
    received = received * np.exp(2j * np.pi * offset_hz * times[:, None])
    received /= np.sqrt(np.mean(np.abs(received) ** 2))
    if snr_db is not None:
        received += noise(received.shape, seed + 1) * 10 ** (-snr_db / 20)
    return (received * unknown_gains(antennas, seed)).astype(np.complex64)


class Run:
    """All that a receiver gives for a stream, which is fed to it in pieces that begin at `cuts`."""

    def __init__(self, samples, rate=RATE, cuts=(), method="tracking", gains=None, threads=1, **keys):
        link = Link(standard="lte", antennas=samples.shape[1], sample_rate=rate, **{"rnti": RNTI} | keys)
        notes = Notes()
        self.detector = builder(method, Context(gains, Threads(threads), notes), {})(link)
        self.downlink = Downlink(link, self.detector, notes)
        self.deliveries = [each for piece in np.split(samples, cuts) for each in self.downlink.process(piece)]
        self.deliveries += self.downlink.flush()
        self.stations = self.downlink.stations()
        self.counts = self.downlink.summary()["lte"]
        self.warnings = self.downlink.notes.warnings
        self.payload = b"".join(each.payload for each in self.deliveries)
        self.blocks = {
            10 * b.sfn + b.subframe: b.data for each in self.deliveries for b in each.blocks if b.rnti
        }

    def __getitem__(self, column):
        tables = [each.columns() | each.found.estimates for each in self.deliveries]
        for table, each in zip(tables, self.deliveries, strict=True):
            table["sample"] = each.found.origin["sample"]
            table |= {f"{name}_hz": 15e3 * table[name] for name in ("doppler", "doppler_std", "offset")}
        return np.concatenate([table[column] for table in tables])

    @property
    def cells(self):
        return np.concatenate([each.found.cells for each in self.deliveries])

    @property
    def numbers(self):
        return (10 * self["sfn"] + self["subframe"]).tolist()
