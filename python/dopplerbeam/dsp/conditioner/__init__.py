"""Removes what radios add to the array stream: DC, IQ imbalance, uneven gain, skew and bad samples."""

from .conditioner import Conditioner
from .health import ChannelHealth, channel_health

__all__ = ["ChannelHealth", "Conditioner", "channel_health"]
