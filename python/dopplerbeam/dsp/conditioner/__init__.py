"""Removes what radios add to the array stream: tones, DC, IQ imbalance, skew, wrong wiring and more."""

from .conditioner import Conditioner
from .health import ChannelHealth, channel_health

__all__ = ["ChannelHealth", "Conditioner", "channel_health"]
