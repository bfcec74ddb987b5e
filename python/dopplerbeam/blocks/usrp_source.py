"""The USRP Array Source block."""

from collections.abc import Sequence
from typing import Any

from gnuradio import gr

from ..model.link import Link
from ..radios.settings import Settings
from ..radios.usrp import Usrp
from ..support.errors import Notes
from .ports_to_array import PORT_BUFFER_SAMPLES, Joiner


class usrp_source(gr.hier_block2):
    """The array stream from one or several USRPs: a channel for each of the link's antennas.

    All devices get their reference and one time. All channels are tuned to the link's carrier at
    one instant, and start at another. The stream has one copy of UHD's tags.

    Args:
        device: UHD's device arguments, such as "addr0=192.168.10.2,addr1=192.168.20.2".
        gain_db: one for all channels, or one for each.
        antenna: the connector, likewise. Empty for the usual one; on TwinRX boards, RX1 and RX2 in turn.
        channels: the devices' channels in the order of the antennas; by default the first ones.
        reference: the clock source, such as "external": one for all devices, or one for each.
        time_source: the source of the pulse a second, likewise. Empty follows `reference`.
        subdev: UHD's subdevice specification, for every device.
        lo: the oscillators of TwinRX boards. "shared": the first board's feed all the others, by
            cable. "board": each board's first channel feeds its second. "separate": none is shared.

    Attributes:
        usrp: gr-uhd's source, for settings beyond these.
    """

    def __init__(
        self,
        link: Link,
        device: str = "",
        *,
        gain_db: float | Sequence[float] = 20.0,
        antenna: str | Sequence[str] = "",
        channels: str | Sequence[int] | None = None,
        reference: str | Sequence[str] = "internal",
        time_source: str | Sequence[str] = "",
        subdev: str = "",
        lo: str = "shared",
    ) -> None:
        settings = Settings.checked(link, device, True, channels, gain_db, antenna, reference, time_source)
        self._notes = Notes()
        radio = Usrp(settings, False, subdev, lo, self._notes)
        super().__init__(
            "USRP Array Source",
            gr.io_signature(0, 0, 0),
            gr.io_signature(1, 1, gr.sizeof_gr_complex * link.antennas),
        )
        self.usrp = radio.block
        self.usrp.set_min_output_buffer(PORT_BUFFER_SAMPLES)
        self._joiner = Joiner(link, radio.agreement)
        for port in range(link.antennas):
            self.connect((self.usrp, port), (self._joiner, port))
        self.connect(self._joiner, self)

    def summary(self) -> dict[str, Any]:
        """The `warnings` so far."""
        return {"warnings": self._notes.warnings}
