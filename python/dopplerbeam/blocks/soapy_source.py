"""The Soapy Array Source block."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..model.link import Link
from ..radios.settings import Settings
from ..radios.soapy import SoapyReceiver
from ..support.errors import Notes
from .base import Block, vector

# Signal in one work() call: long beside the call's cost, and short beside the receiver's latency.
_BATCH_SECONDS = 0.002
_MOST_BATCH_SAMPLES = 1 << 16


class soapy_source(Block):
    """The array stream from one SoapySDR device: a channel for each of the link's antennas.

    The stream has rx_rate, rx_freq and rx_time tags at its start, and rx_time after each gap.

    Args:
        device: SoapySDR's device arguments, such as "driver=lime".
        gain_db, antenna, channels, reference, time_source: as for `usrp_source`.
        stream_args: the driver's stream arguments, such as "buflen=16384".

    Attributes:
        device: the SoapySDR.Device, for settings beyond these.
    """

    def __init__(
        self,
        link: Link,
        device: str = "",
        *,
        gain_db: float | Sequence[float] = 20.0,
        antenna: str | Sequence[str] = "",
        channels: str | Sequence[int] | None = None,
        reference: str = "internal",
        time_source: str = "",
        stream_args: str = "",
    ) -> None:
        settings = Settings.checked(link, device, True, channels, gain_db, antenna, reference, time_source)
        self._notes = Notes()
        self._radio = SoapyReceiver(settings, stream_args, self._notes)
        self.device = self._radio.device
        super().__init__("Soapy Array Source", [], [vector(link.antennas)])
        self._reserve_array_stream(link)
        batch = min(1 + int(_BATCH_SECONDS * link.sample_rate), _MOST_BATCH_SAMPLES)
        self._rows = np.empty((link.antennas, batch), np.complex64)

    def summary(self) -> dict[str, Any]:
        """The `overflows`, `lost_samples` and `warnings` so far."""
        radio = self._radio
        return {
            "overflows": radio.overflows,
            "lost_samples": radio.lost_samples,
            "warnings": self._notes.warnings,
        }

    def _begin(self) -> None:
        self._radio.start()

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        rows, count = self._rows[:, : len(outputs[0])], 0
        while count < rows.shape[1]:  # Most drivers give a packet a call.
            came, tags = self._radio.read(rows[:, count:], self.nitems_written(0) + count)
            if not came:
                break
            self._write_tags(tags)
            count += came
        outputs[0][:count] = rows[:, :count].T
        return count

    def _end(self) -> None:
        self._radio.stop()
