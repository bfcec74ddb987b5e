"""Counting the packets of a trial, with a code or a standard."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..channel import Emulation
from ..waveforms.base import Received


class PacketCounts(NamedTuple):
    """Of the frames that count and carry bytes. `offered_bps` is the goodput if none is lost."""

    packets: float
    lost_packets: float
    offered_bps: float


def count_packets(
    emulation: Emulation, payloads: Sequence[bytes], batches: Sequence[Received], first: int
) -> PacketCounts:
    """A packet arrives if a PDU ends in its very bytes, so a wrong one with a good CRC counts as lost.

    Args:
        payloads: each frame's bytes, or none.
        first: the first frame that counts.
    """
    sent = np.array([len(payload) for payload in payloads])
    arrived, cursor = np.zeros(len(sent), bool), 0
    for pdu in (pdu for batch in batches for pdu in batch.pdus):
        later = (n for n in range(cursor, len(sent)) if sent[n] and pdu.content.endswith(payloads[n]))
        if (number := next(later, None)) is not None:
            arrived[number], cursor = True, number + 1
    sent, arrived, scenario = sent[first:], arrived[first:], emulation.scenario
    samples = len(sent) * (emulation.period + scenario.gap + scenario.gap_spread / 2)
    packets = np.count_nonzero(sent)
    return PacketCounts(
        packets,
        packets - np.count_nonzero(arrived),
        float(8 * sent.sum() / samples * emulation.link.sample_rate),
    )
