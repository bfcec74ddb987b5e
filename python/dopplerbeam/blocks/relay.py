"""Blocks that hold data back and still deliver all of it when the stream ends.

A Python block learns that its input has ended only in stop(), when it may no longer produce.
So such a block is an Intake, which does the work, with an Outlet for each output and a Herald
for its messages, which outlive it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gnuradio import gr

from ..model.link import Link
from .base import Port
from .intake import Intake, SpooledIntake
from .outlet import Herald, Outlet, Parcel


class Relay(gr.hier_block2):
    """One input, and outputs that may lag it. Subclasses write `_feed` and `_finish`.

    Any output may stay unconnected.

    Args:
        buffer_items: the size of the outputs' buffers: one for all, or one for each.
        messages: the names of message outputs, on which `_herald` publishes.
        side: takes the items of a second input.
        live: the link of its input, if a radio may feed that.
        acquires: whether `_feed` may stall, so that a `live` input is spooled.
    """

    def __init__(
        self,
        name: str,
        port: Port,
        outputs: Sequence[Port],
        buffer_items: int | Sequence[int],
        messages: Sequence[str] = (),
        side: Intake | None = None,
        live: Link | None = None,
        acquires: bool = False,
    ) -> None:
        inputs = [np.dtype(entry).itemsize for entry in ([port, side.port] if side else [port])]
        sizes = [np.dtype(output).itemsize for output in outputs]
        super().__init__(
            name,
            gr.io_signature.makev(len(inputs), len(inputs), inputs),
            gr.io_signature.makev(len(sizes), len(sizes), sizes),
        )
        self._intake = (
            SpooledIntake(name, port, self._take, self._finish, live)
            if live and acquires
            else Intake(name, port, self._take, self._finish, live)
        )
        self._intake.resumes = side is None  # A second intake may be waiting for `_finish`.
        self._intake.outlets = [
            Outlet(f"{name} output", output, items, self._intake.pause)
            for output, items in zip(
                outputs, np.broadcast_to(buffer_items, len(outputs)).tolist(), strict=True
            )
        ]
        self.connect(self, self._intake)
        if side:
            self.connect((self, 1), side)
        for index, outlet in enumerate(self._intake.outlets):
            self.connect(outlet, (self, index))
        self._herald = self._intake.herald = Herald(f"{name} messages", messages, self._intake.pause)
        for message_port in messages:
            self.message_port_register_hier_out(message_port)
            self.msg_connect(self._herald, message_port, self, message_port)

    def _feed(self, items: np.ndarray, tags: list[Any]) -> None:
        """Take the next items, which are valid only during the call, and GNU Radio's tags on them."""
        raise NotImplementedError

    def _finish(self) -> None:
        """Send whatever is still held."""
        raise NotImplementedError

    def _send(self, *parcels: Parcel, borrowed: bool = False) -> None:
        """Send a parcel on each output. `borrowed` ones view a buffer, and must leave at once."""
        outlets = self._intake.outlets
        for outlet, parcel in zip(outlets, parcels, strict=True):
            outlet.put(parcel)
        for outlet in outlets:
            outlet.drain(0 if borrowed else outlet.room_in_parcels())

    def _take(self, items: np.ndarray, tags: list[Any]) -> bool:
        self._feed(items, tags)
        outlets = self._intake.outlets
        return any(outlet.open for outlet in outlets) or not any(outlet.closed for outlet in outlets)

    def set_max_noutput_items(self, items: int) -> None:
        """Limit the items of one work call, as on any other block."""
        for outlet in self._intake.outlets:
            outlet.set_max_noutput_items(items)
