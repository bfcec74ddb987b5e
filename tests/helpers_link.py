"""An emulated link from end to end, with no flowgraph."""

from typing import NamedTuple

import numpy as np
from gnuradio.dopplerbeam import Emulation, Scenario, emulate
from gnuradio.dopplerbeam.dsp.frames import Detections
from gnuradio.dopplerbeam.reception.receiver import Receiver


class Outcome(NamedTuple):
    emulation: Emulation
    found: Detections
    summary: dict

    @property
    def index(self):
        """Which sent frame each received one is nearest to."""
        return abs(self.found.origin["sample"][:, None] - self.emulation.starts).argmin(axis=1)

    @property
    def errors(self):
        return self.found.cells - self.emulation.sent[self.index]

    @property
    def warnings(self):
        return " ".join(self.summary["warnings"])

    def evm_db(self, frames=slice(None)):
        return decibels(np.mean(abs(self.errors[frames]) ** 2))

    def excess_db(self, frames=slice(None)):
        """The cells' error power over that of a receiver that knows the channel."""
        return decibels(np.mean((abs(self.errors) ** 2 * self.emulation.bound_snr()[self.index])[frames]))

    def wrong(self):
        """(frames, cells) bool."""
        labels = self.emulation.link.format.mapping.labels
        return labels(self.found.cells) != labels(self.emulation.sent[self.index])


def decibels(power):
    return 10 * np.log10(power)


def send(link, frames, **scenario):
    return emulate(link, Scenario(**({"offset": 0.05, "seed": 1} | scenario)), frames)


def receive(emulation, method="tracking", start=None, *, samples=None, piece=None, **options):
    receiver = Receiver(emulation.link, method, start, **options)
    samples = emulation.samples if samples is None else samples
    piece, batches = piece or len(samples), []
    for at in range(0, len(samples), piece):
        tags = [tag for tag in emulation.tags if at <= tag.sample < at + piece]
        batches += receiver.process(samples[at : at + piece], tags)
    found = Detections.join(emulation.link, [batch.detections for batch in (*batches, *receiver.flush())])
    return Outcome(emulation, found, receiver.summary())


def noise(rng, *shape):
    """Complex, of unit power."""
    return (rng.standard_normal((*shape, 2), np.float32) * np.float32(0.5**0.5)).view(np.complex64)[..., 0]


def wifi_grid(data_symbols=10):
    """802.11a from the second long training symbol on: 48 data cells and four pilot tones a symbol."""
    training = "++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++"
    grid = np.zeros((1 + data_symbols, 64), complex)
    numbers = np.arange(-26, 27)
    grid[0, numbers] = ["-0+".index(sign) - 1 for sign in training]
    grid[1:, numbers[numbers != 0]] = np.nan
    register, polarity = [1] * 7, []
    for _ in range(data_symbols):
        register = [register[3] ^ register[6], *register[:-1]]
        polarity.append(1 - 2 * register[0])
    grid[1:, [-21, -7, 7, 21]] = np.outer(polarity, [1, 1, 1, -1])
    return grid
