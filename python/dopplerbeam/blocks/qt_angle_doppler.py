"""The QT GUI Angle-Doppler Sink block, and the messages that feed it."""

import time
from typing import Any

import numpy as np
import pmt

from ..dsp.angle_doppler import COSINES, FREQUENCIES, AngleDoppler, Snapshot, angle_doppler
from ..dsp.frames import Detections, Frames
from ..model.link import Link
from ..support import values
from ..support.errors import InputError
from .base import Block

ANGLE_DOPPLER = "angle_doppler"
_PERIOD_SECONDS = 0.2
_FRAMES = 2
# Fading would make single pictures flicker. A slider is still followed within a second.
_NEWEST_SHARE = 0.4


class MapPublisher:
    """Measures the angle-Doppler map a few times a second, if the block's port has listeners."""

    def __init__(self, block: Block) -> None:
        self._block, self._port, self._due = block, pmt.intern(ANGLE_DOPPLER), 0.0

    def offer(self, link: Link, symbols: Frames, found: Detections, gains: Any) -> None:
        """Perhaps publish the map of the last of these frames. `gains()` gives the calibration."""
        if time.monotonic() < self._due or not self._block._has_listeners(self._port):
            return
        shots = [Snapshot.of(symbols, found, frame) for frame in range(len(found))[-_FRAMES:]]
        seen = angle_doppler(link, [shot.calibrated(gains()) for shot in shots], reach=1)
        content = {
            "power": seen.power.astype(np.float32).ravel(),
            "doppler": seen.doppler,
            "offset": seen.offset,
        }
        self._block.message_port_pub(self._port, pmt.to_pmt(content))
        self._due = time.monotonic() + _PERIOD_SECONDS


class qt_angle_doppler(Block):
    """Shows the echoes' power by angle and frequency, from a Receiver's `angle_doppler` port.

    Args:
        reach: how far the frequency axis goes to either side of the offset, in subcarrier spacings.

    Attributes:
        picture: the recent maps' mean; None before the first.
    """

    def __init__(self, title: str = "Angle and Doppler", reach: float = 0.7) -> None:
        self._title, self._reach = str(title), values.number("reach", reach, 0.05, 1)
        super().__init__("Angle-Doppler Sink")
        self.picture: AngleDoppler | None = None
        self._listen(ANGLE_DOPPLER, self._keep)

    def qwidget(self) -> Any:
        """A new Qt widget that shows it."""
        from .widgets import AngleDopplerView

        return AngleDopplerView(lambda: self.picture, self._title, self._reach)

    def _keep(self, message: Any) -> None:
        try:
            content = pmt.to_python(message)
            power = content["power"].reshape(len(COSINES), len(FREQUENCIES))
            doppler, offset = content["doppler"], content["offset"]
        except (TypeError, ValueError, LookupError, AttributeError):
            raise InputError("the Angle-Doppler Sink needs a Receiver's angle_doppler port") from None
        if self.picture:
            power = _NEWEST_SHARE * power + (1 - _NEWEST_SHARE) * self.picture.power
        self.picture = AngleDoppler(
            offset + FREQUENCIES, power / (power.max() or 1), doppler, offset, _FRAMES
        )
