"""802.11p packets delivered through a channel that is written apart from the emulator.

    .venv/bin/python tests/wifi_rows.py [PACKETS]

Each packet has its own channel, an offset within 2 subcarriers and a clock 40 ppm off, and follows the last
by 16 samples. The exit status is 1 after a wrong packet, or if too few arrive.
"""

import logging
import sys
from typing import NamedTuple

import numpy as np
from gnuradio.dopplerbeam import Link, decode
from gnuradio.dopplerbeam.waveforms.wifi.rates import RATES
from helpers_wifi import traffic


class Row(NamedTuple):
    antennas: int
    rate: int | None  # its number, with 500 bytes; None mixes all rates and lengths
    kmh: float
    sender_kmh: float
    snr_db: float
    needed: float


ROWS = [
    Row(1, 2, 250, 0, 20, 0.92),
    Row(2, 4, 250, 250, 14, 0.92),
    Row(4, 4, 500, 0, 6, 0.92),
    Row(4, 7, 500, 0, 19, 0.92),
    Row(4, None, 250, 0, 25, 0.98),
]


def deliveries(row, count, methods=("tracking",)):
    """For each method: how many of the packets that it delivers were sent, and how many were not."""
    rng = np.random.default_rng(ROWS.index(row))
    mixed = [(int(rng.integers(8)), int(14 * (4096 / 14) ** rng.random())) for _ in range(count)]
    packets = mixed if row.rate is None else [(row.rate, 500)] * count
    stream, sent = traffic(rng, packets, row.antennas, row.snr_db, kmh=row.kmh, sender_kmh=row.sender_kmh)
    frames = {each.psdu[:-4] for each in sent}
    for method in methods:
        found = [pdu.content for pdu in decode(stream, Link(standard="802.11p"), method).pdus]
        right = len(frames.intersection(found))
        yield right, len(found) - right


def main(count):
    logging.disable(logging.WARNING)
    print(f"Of {count} packets\nAntennas  Mb/s   km/h  Sender  SNR  Tracking  Preamble  Wrong")
    sound = True
    for row in ROWS:
        (right, wrong), (plain, _) = deliveries(row, count, ("tracking", "preamble"))
        rate = "mixed" if row.rate is None else f"{RATES[row.rate].mbps(10e6):g}"
        motion = f"{row.kmh:6} {row.sender_kmh:7}"
        print(f"{row.antennas:8} {rate:>5} {motion} {row.snr_db:4} {right:9} {plain:9} {wrong:6}", flush=True)
        sound &= right >= row.needed * count and not wrong
    return 0 if sound else 1


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 500))
