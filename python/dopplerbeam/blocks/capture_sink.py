"""The Capture Sink block."""

import os

import numpy as np

from ..captures import SigmfWriter
from ..captures.sigmf_writer import positions_of
from ..model.link import Link, require_link
from .base import Block, radio_tags, vector


class capture_sink(Block):
    """Records an array stream as SigMF, which is readable at every moment, so also after a crash.

    rx_rate, rx_freq and rx_time tags become the sample rate and the capture segments.

    Args:
        link: gives the antennas, and the sample rate, carrier and geometry if it states them.
        path: PATH.sigmf-data and PATH.sigmf-meta are written.
        description: text for the metadata.
        overwrite: replace an existing recording instead of refusing.
    """

    def __init__(
        self, link: Link, path: str | os.PathLike[str], *, description: str = "", overwrite: bool = False
    ) -> None:
        super().__init__("Capture Sink", [vector(require_link(link).antennas)])
        self._writer = SigmfWriter(
            path,
            link.antennas,
            sample_rate=link.sample_rate if link.states("sample_rate") else None,
            carrier=link.carrier if link.states("carrier") else None,
            spacing=link.spacing if link.states("spacing") else None,
            positions_m=positions_of(link),
            description=str(description),
            overwrite=overwrite,
        )

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        count = len(inputs[0])
        shift = self._writer.samples - self.nitems_read(0)  # A restarted flowgraph may count from 0 again.
        tags = [tag._replace(sample=tag.sample + shift) for tag in radio_tags(self._tags_in(count))]
        self._writer.write(inputs[0], tags)
        self.consume(0, count)
        return 0

    def _end(self) -> None:
        self._writer.close()
