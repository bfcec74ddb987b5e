"""Stream tags as plain Python, so that code outside the blocks needs no GNU Radio."""

from typing import Any, NamedTuple

RX_TIME = "rx_time"  # (whole seconds, fraction of a second), as UHD writes it
RX_RATE = "rx_rate"  # samples a second
RX_FREQ = "rx_freq"  # carrier, in Hz


class Tag(NamedTuple):
    """A fact that holds from `sample` on, counted from the stream's start."""

    sample: int
    key: str
    value: Any
