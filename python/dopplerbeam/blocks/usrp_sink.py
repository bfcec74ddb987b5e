"""The USRP Array Sink block."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from ..model.link import Link
from ..radios.settings import Settings
from ..radios.usrp import Usrp
from ..support.errors import Notes
from .base import Block, vector
from .ports_to_array import PORT_BUFFER_SAMPLES

# How far ahead a burst is timed, so that the buffers fill before it begins.
_LEAD_SECONDS = 0.5


class usrp_sink(gr.hier_block2):
    """Sends one antenna's waveform through a USRP, or the array stream through one or several.

    Args:
        array: whether the input is the array stream. Its channels are then tuned at one instant.
            They start at another, and so does each burst that has a tx_sob tag and no tx_time.
        device, gain_db, antenna, channels, reference, time_source, subdev: as for `usrp_source`.

    Attributes:
        usrp: gr-uhd's sink, for settings beyond these.
    """

    def __init__(
        self,
        link: Link,
        device: str = "",
        *,
        array: bool = False,
        gain_db: float | Sequence[float] = 0.0,
        antenna: str | Sequence[str] = "",
        channels: str | Sequence[int] | None = None,
        reference: str | Sequence[str] = "internal",
        time_source: str | Sequence[str] = "",
        subdev: str = "",
    ) -> None:
        settings = Settings.checked(link, device, array, channels, gain_db, antenna, reference, time_source)
        self._notes = Notes()
        radio = Usrp(settings, True, subdev, "separate", self._notes)
        count, size = len(settings.channels), gr.sizeof_gr_complex
        super().__init__("USRP Array Sink", gr.io_signature(1, 1, size * count), gr.io_signature(0, 0, 0))
        self.usrp = radio.block
        if count == 1:
            self.connect(self, self.usrp)
            return
        self._timer = _BurstTimer(link, radio.now, self.usrp.get_samp_rate())
        self._split = blocks.vector_to_streams(size, count)
        self._split.set_min_output_buffer(PORT_BUFFER_SAMPLES)
        self.connect(self, self._timer, self._split)
        for port in range(count):
            self.connect((self._split, port), (self.usrp, port))

    def summary(self) -> dict[str, Any]:
        """The `warnings` so far."""
        return {"warnings": self._notes.warnings}


class _BurstTimer(Block):
    """Gives each start a tx_time tag once its samples are at hand: a time chosen earlier may have passed."""

    def __init__(self, link: Link, now: Callable[[], float], sample_rate: float) -> None:
        super().__init__("USRP Array Sink", [vector(link.antennas)], [vector(link.antennas)])
        self._reserve_array_stream(link)
        self._now, self._sample_rate = now, sample_rate
        self._last: tuple[int, float] | None = None  # the sample and time of the last start

    def _begin(self) -> None:
        self._last = None

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        count = min(len(inputs[0]), len(outputs[0]))
        outputs[0][:count] = inputs[0][:count]
        tags = [(str(tag.key), tag.offset) for tag in self._tags_in(count)]
        starts = {sample for key, sample in tags if key == "tx_sob"}
        if self._last is None:
            starts.add(self.nitems_read(0))
        for sample in sorted(starts):
            time = self._now() + _LEAD_SECONDS
            if self._last:  # Not before the last burst has ended.
                time = max(time, self._last[1] + (sample - self._last[0] + 1) / self._sample_rate)
            self._last = sample, time
            if ("tx_time", sample) not in tags:
                value = pmt.make_tuple(pmt.from_uint64(int(time)), pmt.from_double(time % 1))
                self.add_item_tag(0, sample, pmt.intern("tx_time"), value)
        self.consume(0, count)
        return count
