"""The Packet Decoder block: data cells in, messages out."""

from typing import Any

import numpy as np
import pmt

from ..fec.soft_bits import FrameBits
from ..model.link import Link, require_link
from ..waveforms.native import PacketDecoder
from ..waveforms.native.native import pdus_of
from .base import Block, buffer_frames, vector
from .staged import PDUS, publish_pdus


class packet_decoder(Block):
    """Decodes each frame's packet, and publishes whole messages as PDUs on the port `pdus`.

    Inputs: a vector of data cells for each frame, and optionally their variances.
    Optional output: the frame's soft bits, ln P(1)/P(0), cell by cell.
    """

    def __init__(self, link: Link) -> None:
        self._bits = FrameBits(require_link(link).format.mapping)
        self._decoder = PacketDecoder(link)
        super().__init__(
            "Packet Decoder",
            [vector(link.data_cells), vector(link.data_cells, np.float32)],
            [vector(self._bits.count, np.float32)],
            optional_inputs=1,
            optional_outputs=1,
        )
        self._reserve(0, buffer_frames(link))
        self.message_port_register_out(pmt.intern(PDUS))

    def summary(self) -> dict[str, Any]:
        """The counts so far of frames, packets and messages, good and lost."""
        return self._decoder.summary()

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        count = min(map(len, (*inputs, *outputs)))
        cells, variances = inputs[0][:count], inputs[1][:count] if len(inputs) > 1 else None
        publish_pdus(self, pdus_of(self._decoder.process(cells, variances)))
        if outputs:
            outputs[0][:count] = self._bits.cell_by_cell(self._bits.soft(cells, variances))
        self.consume_each(count)
        return count

    def _end(self) -> None:
        self._decoder.flush()
