"""Messages to data cells and back. docs/packets.md defines the format."""

from .decoder import Packet, PacketDecoder
from .encoder import PacketEncoder
from .layout import MAX_MESSAGE_BYTES

__all__ = ["MAX_MESSAGE_BYTES", "Packet", "PacketDecoder", "PacketEncoder"]
