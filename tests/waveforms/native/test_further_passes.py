"""Frames whose CRC fails are detected again, with the decoder's output as priors."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.dopplerbeam import Link
from gnuradio.dopplerbeam.channel.emulator import Emulator
from gnuradio.dopplerbeam.channel.scenario import Scenario
from gnuradio.dopplerbeam.dsp.frames import Detections, origins
from gnuradio.dopplerbeam.reception.receiver import Receiver
from gnuradio.dopplerbeam.support.errors import Notes
from gnuradio.dopplerbeam.waveforms.base import PAYLOAD
from gnuradio.dopplerbeam.waveforms.native import PacketDecoder, PacketEncoder, decoder

LINK = Link(antennas=4, code="conv-1/2")
MESSAGE = np.random.default_rng(0).bytes(10_000)


@pytest.fixture(scope="module")
def stream():
    cells = np.concatenate(list(PacketEncoder(LINK).batches(iter([MESSAGE]))))
    emulator = Emulator(LINK, Scenario(doppler=0.1, snr_db=4), cells=cells)
    return np.concatenate([piece.samples for piece in emulator])


def receive(stream, piece):
    receiver, batches, buffer = Receiver(LINK, timing=0, notes=Notes()), [], np.empty_like(stream[:piece])
    for first in range(0, len(stream), piece):
        part = buffer[: len(stream) - first]
        part[:] = stream[first : first + piece]
        batches += receiver.process(part)
        buffer[:] = 0
    batches += receiver.flush()
    cells, variances = (
        np.concatenate([getattr(batch.detections, name) for batch in batches])
        for name in ("cells", "variances")
    )
    return cells, variances, b"".join(batch.files[PAYLOAD] for batch in batches), receiver.summary()


def test_passes_mend_most_bad_frames_and_change_no_other(stream, monkeypatch):
    cells, variances, payload, summary = receive(stream, len(stream))
    monkeypatch.setattr(decoder, "PASSES", 1)
    plain_cells, _, _, plain = receive(stream, len(stream))
    bad, rescued = summary["packets"]["bad_frames"], summary["packets"]["rescued_by_priors"]
    assert bad + rescued == plain["packets"]["bad_frames"] and rescued > max(bad, 8)
    assert (cells != plain_cells).any(axis=1).sum() == rescued
    assert summary["detector"] == plain["detector"]
    # A Packet Decoder behind the receiver gets the mended cells.
    packets = PacketDecoder(LINK).process(cells, variances)
    assert b"".join(packet.payload for packet in packets) == payload
    assert all(packet.payload in MESSAGE for packet in packets)


def test_passes_do_not_depend_on_the_cuts(stream):
    whole, cut = receive(stream, len(stream)), receive(stream, 777)
    np.testing.assert_array_equal(whole[0], cut[0])
    assert whole[2] == cut[2]


def test_passes_grow_rare_while_none_succeeds_and_return_when_one_does():
    good = np.concatenate(list(PacketEncoder(LINK).batches(iter([MESSAGE]))))[:100]
    bad, packets, asked = good[:, ::-1], PacketDecoder(LINK), []

    def offer(better):
        def again(row, priors):
            asked.append(row)
            return found[row : row + 1] if better is None else replace(found, cells=better)[row : row + 1]

        found = Detections(
            bad.copy(), np.ones(bad.shape, np.float32), origins(np.arange(100)), {}, again=again
        )
        asked.clear()
        return len(packets.process_with_passes(found))

    assert offer(None) == 0 and len(asked) >= 64
    assert offer(None) == 0 and 0 < len(asked) <= 4
    assert offer(good) >= 100 - 32
