"""The Ports to Array block: a radio's ports become the array stream."""

from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from ..model.link import Link, require_link
from .base import Block, buffer_frames, vector


class ports_to_array(gr.hier_block2):
    """Joins one complex stream for each antenna into the array stream. It ends with its shortest input.

    A tag that comes on several ports, at the same sample and with the same value, is passed on once.
    """

    def __init__(self, link: Link) -> None:
        antennas, size = require_link(link).antennas, gr.sizeof_gr_complex
        super().__init__(
            "Ports to Array",
            gr.io_signature(antennas, antennas, size),
            gr.io_signature(1, 1, size * antennas),
        )
        # GNU Radio's block does the joining, because Python pays for every port on every call.
        self._join = blocks.streams_to_vector(size, antennas)
        self._join.set_min_output_buffer(0, buffer_frames(link) * link.frame_samples)
        self._thin = _TagThinner(link)
        for port in range(antennas):
            self.connect((self, port), (self._join, port))
        self.connect(self._join, self._thin, self)


class _TagThinner(Block):
    def __init__(self, link: Link) -> None:
        super().__init__("Ports to Array", [vector(link.antennas)], [vector(link.antennas)])
        self._reserve_array_stream(link)
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        count = min(len(inputs[0]), len(outputs[0]))
        outputs[0][:count] = inputs[0][:count]
        passed: dict[int, list[Any]] = {}
        for tag in self._tags_in(count):
            others = passed.setdefault(tag.offset, [])
            if not any(pmt.equal(tag.key, old.key) and pmt.equal(tag.value, old.value) for old in others):
                others.append(tag)
                self.add_item_tag(0, tag)
        self.consume(0, count)
        return count
