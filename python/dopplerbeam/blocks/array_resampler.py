"""The Array Resampler block."""

from typing import Any

import numpy as np
import pmt

from ..dsp.resampler import Resampler
from ..model.link import Link, require_link
from ..support.errors import Notes
from ..support.tags import RX_FREQ, RX_RATE, RX_TIME, Tag
from .base import _to_pmt, buffer_frames, radio_tags, vector
from .outlet import Parcel
from .relay import Relay

_CARRIED = "carried"  # the key of a plain tag whose value is one of GNU Radio's


class array_resampler(Relay):
    """Tunes and resamples an array stream to the link's carrier and sample rate, by any ratio.

    No channel is delayed. rx_rate, rx_freq and rx_time are corrected, and other tags keep their time.

    Args:
        link: gives the antennas and the output's rate. Only a carrier that it states is tuned to.
        capture_rate, capture_carrier: the input's, in Hz. None takes them from rx_rate and rx_freq tags.
    """

    def __init__(
        self, link: Link, *, capture_rate: float | None = None, capture_carrier: float | None = None
    ) -> None:
        self._notes = Notes()
        self._resampler = Resampler.for_link(
            require_link(link), capture_rate=capture_rate, capture_carrier=capture_carrier, notes=self._notes
        )
        port = vector(link.antennas)
        super().__init__("Array Resampler", port, [port], buffer_frames(link) * link.frame_samples, live=link)
        self._sent = 0

    def summary(self) -> dict[str, Any]:
        """The input's `capture_rate` as it is known so far, and the `warnings`."""
        return {"capture_rate": self._resampler.capture_rate, "warnings": self._notes.warnings}

    def _feed(self, items: np.ndarray, tags: list[Any]) -> None:
        radio = (RX_TIME, RX_RATE, RX_FREQ)
        plain = radio_tags(tags) + [Tag(t.offset, _CARRIED, t) for t in tags if str(t.key) not in radio]
        self._send_samples(*self._resampler.process(items, plain))

    def _finish(self) -> None:
        self._send_samples(*self._resampler.flush())

    def _send_samples(self, samples: np.ndarray, tags: list[Tag]) -> None:
        placed = [(tag.sample - self._sent, *_as_pmts(tag)) for tag in tags]
        self._sent += len(samples)
        self._send(Parcel.of(samples, placed), borrowed=True)


def _as_pmts(tag: Tag) -> tuple[Any, Any, Any]:
    if tag.key == _CARRIED:
        return tag.value.key, tag.value.value, tag.value.srcid
    return pmt.intern(tag.key), _to_pmt(tag), pmt.PMT_F
