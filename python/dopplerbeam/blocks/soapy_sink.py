"""The Soapy Antenna Sink block."""

from typing import Any

import numpy as np
import pmt

from ..model.link import Link
from ..radios.settings import Settings
from ..radios.soapy import SoapyTransmitter
from ..support.errors import Notes
from .base import Block


class soapy_sink(Block):
    """Sends one antenna's waveform through a SoapySDR device. A tx_eob tag ends a burst.

    Args:
        channel: the device's channel.
        device, gain_db, antenna, reference, stream_args: as for `soapy_source`.

    Attributes:
        device: the SoapySDR.Device, for settings beyond these.
    """

    def __init__(
        self,
        link: Link,
        device: str = "",
        *,
        gain_db: float = 0.0,
        antenna: str = "",
        channel: int = 0,
        reference: str = "internal",
        stream_args: str = "",
    ) -> None:
        settings = Settings.checked(link, device, False, channel, gain_db, antenna, reference, "")
        self._notes = Notes()
        self._radio = SoapyTransmitter(settings, stream_args, self._notes)
        self.device = self._radio.device
        super().__init__("Soapy Antenna Sink", [np.complex64])

    def summary(self) -> dict[str, Any]:
        """The `warnings` so far."""
        return {"warnings": self._notes.warnings}

    def _begin(self) -> None:
        self._radio.start()

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        ends = [tag.offset for tag in self._tags_in(len(inputs[0])) if pmt.eq(tag.key, pmt.intern("tx_eob"))]
        samples = inputs[0][: ends[0] - self.nitems_read(0) + 1] if ends else inputs[0]
        self.consume(0, self._radio.write(samples, bool(ends)))
        return 0

    def _end(self) -> None:
        self._radio.stop()
