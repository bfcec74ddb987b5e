"""MIBs and transport blocks as pcap records that Wireshark dissects with no settings.

A record names its dissector, in Wireshark's format for exported PDUs. Then follow the context that the
dissector's packet-mac-lte.h defines, and the MAC PDU.
"""

import struct

from .. import pcap
from .cell import SI_RNTI
from .decoder import Block

LINKTYPE_WIRESHARK_UPPER_PDU = 252
_DISSECTOR = b"mac-lte-framed\0\0"  # Padded to whole words.
_DISSECTOR_TAG, _END_TAG = 12, 0
_PREFACE = struct.pack(">HH", _DISSECTOR_TAG, len(_DISSECTOR)) + _DISSECTOR + struct.pack(">HH", _END_TAG, 0)
_RADIOS = {"fdd": 1, "tdd": 2}
_DOWNLINK = 1
_RNTI_TYPES, _C_RNTI_TYPE = {None: 0, SI_RNTI: 4}, 3
_PAYLOAD_TAG, _RNTI_TAG, _TIME_TAG = 1, 2, 4

FILE_HEADER = pcap.file_header(LINKTYPE_WIRESHARK_UPPER_PDU)


def record(time: float, block: Block) -> bytes:
    """What `block` adds to the file, at `time` in seconds."""
    context = bytes([_RADIOS[block.cell.duplex], _DOWNLINK, _RNTI_TYPES.get(block.rnti, _C_RNTI_TYPE)])
    if block.rnti is not None:
        context += struct.pack(">BH", _RNTI_TAG, block.rnti)
    context += struct.pack(">BHB", _TIME_TAG, block.sfn << 4 | block.subframe, _PAYLOAD_TAG)
    return pcap.record(time, _PREFACE + context + block.data)
