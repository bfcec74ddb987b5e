"""The Conditioner block."""

from typing import Any

import numpy as np

from ..dsp.conditioner import Conditioner
from ..model.calibration import CalibrationSource, calibration_for
from ..model.link import Link, require_link
from .base import buffer_frames, radio_tags, vector
from .outlet import Parcel
from .relay import Relay
from .staged import TagCarrier


class conditioner(Relay):
    """Removes what radios add to the array stream. Each sample and tag keeps its place.

    Args:
        calibration: a Calibration or its file, whose skew is then used instead of measured.
    """

    def __init__(self, link: Link, *, calibration: CalibrationSource = None) -> None:
        known = calibration_for(require_link(link), calibration)
        port = vector(link.antennas)
        super().__init__(
            "Conditioner", port, [port], buffer_frames(link) * link.frame_samples, live=link, acquires=True
        )
        self._conditioner = Conditioner(link, skew=known.skew if known else None)
        self._carrier = TagCarrier()
        self._sent = 0

    def summary(self) -> dict[str, Any]:
        """What was found and corrected so far, with at least `dead_channels`."""
        return self._conditioner.summary()

    def _feed(self, items: np.ndarray, tags: list[Any]) -> None:
        for tag in tags:
            self._carrier.add(tag.offset, tag)
        self._send_samples(self._conditioner.process(items, radio_tags(tags)))

    def _finish(self) -> None:
        self._send_samples(self._conditioner.flush())

    def _send_samples(self, samples: np.ndarray) -> None:
        tags = self._carrier.take(self._sent + 1 + np.arange(len(samples)))
        self._sent += len(samples)
        self._send(Parcel.of(samples, tags), borrowed=True)
