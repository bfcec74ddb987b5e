"""With a standard, the link's rate is the stream's, and the receiver resamples to the standard's own."""

from collections.abc import Iterable

import numpy as np

from ..dsp.resampler import Resampler
from ..model.link import Link
from ..model.standards import STANDARDS
from ..support.errors import InputError, Notes
from ..support.tags import RX_RATE, Tag

NO_RATE = (
    "nothing states the capture's sample rate, which standard {} needs; give sample_rate (--sample-rate)"
)


class StandardResampler(Resampler):
    """Takes a stream to `link.at_own_rate`, and to the link's carrier if it states one.

    The stream's rate is the one that the link states, or else that of its tags, or else the standard's
    own, if that may be assumed.
    """

    def __init__(self, link: Link, notes: Notes | None = None, capture_carrier: float | None = None) -> None:
        assert link.standard
        standard, rate = STANDARDS[link.standard], link.at_own_rate.sample_rate
        super().__init__(
            link.antennas,
            rate,
            link.carrier if link.states("carrier") else None,
            capture_rate=link.sample_rate if link.states("sample_rate") else None,
            capture_carrier=capture_carrier,
            band=standard.bandwidth(link.sample_rate) / rate,
            notes=notes,
        )
        self._standard = link.standard

    def process(self, samples: np.ndarray, tags: Iterable[Tag] = ()) -> tuple[np.ndarray, list[Tag]]:
        tags = list(tags)
        if len(samples) and RX_RATE not in self._radio:
            first = [tag.key for tag in tags if tag.sample <= self._taken]
            if RX_RATE not in first:
                if not STANDARDS[self._standard].assumes_rate:
                    raise InputError(NO_RATE.format(self._standard))
                self._radio[RX_RATE] = self.sample_rate
        return super().process(samples, tags)


def at_own_rate(link: Link, resampler: Resampler | None, notes: Notes) -> tuple[Link, Resampler | None]:
    """The link that the receiver's stages work with, and what brings the stream to it."""
    if link.standard and resampler is None:
        resampler = StandardResampler(link, notes)
    return link.at_own_rate, resampler
