"""The Ports to Array block: a radio's ports become the array stream."""

from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from ..model.link import Link, require_link
from ..radios.agreement import LINK_KEYS, Agreement
from ..support.errors import Notes
from .base import Block, buffer_frames, radio_tags, vector

# For the buffer of a radio's port: a quarter of a second at 1 MS/s, where GNU Radio's default holds 8 ms.
PORT_BUFFER_SAMPLES = 1 << 18


class Joiner(gr.hier_block2):
    """Ports to Array, with the `agreement` that its ports' tags are shown to."""

    def __init__(self, link: Link, agreement: Agreement) -> None:
        antennas, size = link.antennas, gr.sizeof_gr_complex
        super().__init__(
            "Ports to Array",
            gr.io_signature(antennas, antennas, size),
            gr.io_signature(1, 1, size * antennas),
        )
        # GNU Radio's block does the joining, because Python pays for every port on every call.
        self._join = blocks.streams_to_vector(size, antennas)
        self._join.set_min_output_buffer(0, buffer_frames(link) * link.frame_samples)
        self._thin = _TagThinner(link, agreement)
        for port in range(antennas):
            self.connect((self, port), (self._join, port))
        self.connect(self._join, self._thin, self)


class ports_to_array(Joiner):
    """Joins one complex stream for each antenna into the array stream. It ends with its shortest input.

    A tag that comes on several ports, at the same sample and with the same value, is passed on once.
    It warns if the ports' rx_freq or rx_rate tags disagree with each other, or with what the link states.
    """

    def __init__(self, link: Link) -> None:
        notes = Notes()
        super().__init__(link, Agreement(require_link(link), notes))
        self._notes = notes

    def summary(self) -> dict[str, Any]:
        """The `warnings` so far."""
        return {"warnings": self._notes.warnings}


class _TagThinner(Block):
    def __init__(self, link: Link, agreement: Agreement) -> None:
        super().__init__("Ports to Array", [vector(link.antennas)], [vector(link.antennas)])
        self._reserve_array_stream(link)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._agreement = agreement

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        count = min(len(inputs[0]), len(outputs[0]))
        outputs[0][:count] = inputs[0][:count]
        tags = self._tags_in(count)  # Those of one sample are in the order of their ports.
        passed: dict[int, list[Any]] = {}
        for tag in tags:
            others = passed.setdefault(tag.offset, [])
            if not any(pmt.equal(tag.key, old.key) and pmt.equal(tag.value, old.value) for old in others):
                others.append(tag)
                self.add_item_tag(0, tag)
        stated: dict[tuple[int, str], list[float]] = {}
        for fact in radio_tags(tags):
            if fact.key in LINK_KEYS:
                stated.setdefault((fact.sample, fact.key), []).append(fact.value)
        for (sample, key), hertz in stated.items():
            self._agreement.check(key, hertz, sample)
        self.consume(0, count)
        return count
