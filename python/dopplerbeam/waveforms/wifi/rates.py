"""The standards' numerology, and their eight rates (Table 17-4)."""

from typing import NamedTuple

from ...model.constellation import Constellation, constellation
from ...support.errors import InputError

SUBCARRIERS = 64
PREFIX = 16
SYMBOL_SAMPLES = PREFIX + SUBCARRIERS
DATA_SUBCARRIERS = 48
# In Hz. The three differ only in this: 802.11p is the half-clocked form.
SAMPLE_RATES = {"802.11a": 20e6, "802.11g": 20e6, "802.11p": 10e6}


class Rate(NamedTuple):
    """A modulation and a code rate.

    Attributes:
        number: its place in `RATES`.
        signal: the bits R1 to R4 that name it in the SIGNAL field (Table 17-6).
        data_bits: in a symbol, before the code.
    """

    number: int
    signal: tuple[int, ...]
    modulation: str
    code: str
    data_bits: int

    @property
    def constellation(self) -> Constellation:
        return constellation(self.modulation)

    def mbps(self, sample_rate: float) -> float:
        """Its data rate in Mb/s, at a sample rate in Hz."""
        return self.data_bits * sample_rate / SYMBOL_SAMPLES / 1e6


RATES = (
    Rate(0, (1, 1, 0, 1), "bpsk", "1/2", 24),
    Rate(1, (1, 1, 1, 1), "bpsk", "3/4", 36),
    Rate(2, (0, 1, 0, 1), "qpsk", "1/2", 48),
    Rate(3, (0, 1, 1, 1), "qpsk", "3/4", 72),
    Rate(4, (1, 0, 0, 1), "16qam", "1/2", 96),
    Rate(5, (1, 0, 1, 1), "16qam", "3/4", 144),
    Rate(6, (0, 0, 0, 1), "64qam", "2/3", 192),
    Rate(7, (0, 0, 1, 1), "64qam", "3/4", 216),
)
# That of every SIGNAL field.
LOWEST_RATE = RATES[0]


def rate_of(standard: str, mbps: float) -> Rate:
    """The rate that gives `mbps` Mb/s in a standard of `SAMPLE_RATES`."""
    offered = {rate.mbps(SAMPLE_RATES[standard]): rate for rate in RATES}
    if mbps not in offered:
        choices = ", ".join(f"{each:g}" for each in offered)
        raise InputError(f"{standard} has no rate of {mbps!r} Mb/s. Choose from: {choices}.")
    return offered[mbps]
