"""The file that `simulate` and `transmit` send."""

from collections.abc import Iterator
from itertools import chain

from ..support.errors import InputError
from ..waveforms.native import MAX_MESSAGE_BYTES

PAYLOAD_HELP = "the bytes to send; the link needs a --code or a --standard"


def read_payload(path: str) -> Iterator[bytes]:
    """The file as messages. One that is empty or cannot be read is refused at once."""
    messages = _messages(path)
    if (first := next(messages, None)) is None:
        raise InputError(f"the payload {path} is empty")
    return chain([first], messages)


def _messages(path: str) -> Iterator[bytes]:
    try:
        with open(path, "rb") as file:
            while message := file.read(MAX_MESSAGE_BYTES):
                yield message
    except OSError as error:
        raise InputError(f"cannot read the payload {path}: {error.strerror}") from None
