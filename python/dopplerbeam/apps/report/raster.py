"""A small picture as a PNG data URI."""

import base64
import struct
import zlib

import numpy as np

from ...support.colours import COLOUR_MAP

_PALETTE_COLOUR = 3


def png_uri(levels: np.ndarray) -> str:
    """(rows, columns) levels from 0 to 1, in the colours of `COLOUR_MAP`."""
    rows, columns = levels.shape
    scanlines = np.zeros((rows, 1 + columns), np.uint8)  # Each begins with its filter: none.
    scanlines[:, 1:] = np.rint(np.clip(levels, 0, 1) * (len(COLOUR_MAP) - 1))
    chunks = (
        b"IHDR" + struct.pack(">IIBBxxx", columns, rows, 8, _PALETTE_COLOUR),
        b"PLTE" + COLOUR_MAP.tobytes(),
        b"IDAT" + zlib.compress(scanlines.tobytes()),
        b"IEND",
    )
    body = b"".join(struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks)
    return "data:image/png;base64," + base64.b64encode(b"\x89PNG\r\n\x1a\n" + body).decode()
