"""What the commands, the blocks and the emulator ask of a waveform's transmitter."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from importlib import import_module
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..dsp.resampler import Resampler
from ..model.link import Link, require_link
from ..support.errors import InputError
from . import WAVEFORMS

# The options that some sender has, with their help.
OPTIONS = {
    "rate_mbps": "802.11: the data rate in Mb/s (default: QPSK at rate 1/2, which is 6 in 802.11p, else 12)",
    "packet_bytes": "802.11: the most bytes in a packet's body (default: 1500)",
    "mcs": "LTE: the modulation and coding scheme, 0 to 28 (default: 14)",
    "resource_blocks": "LTE: 6, 15, 25, 50, 75 or 100 (default: the most that the sample rate holds)",
    "ports": "LTE: transmit antennas, 1, 2 or 4 (default: 1)",
}


class Sent(NamedTuple):
    """The next piece of a waveform.

    Attributes:
        samples: (samples, ports) complex64.
        frames: how many it holds. A standard's piece is one packet or subframe.
        payload: what a standard's piece adds to a receiver's payload.bin.
        start: its beginning in the whole waveform, in samples at the link's rate. A resampler's lag
            makes that differ from the count of the samples before it.
    """

    samples: np.ndarray
    frames: int = 1
    payload: bytes = b""
    start: float = 0.0


class Sender(ABC):
    """Makes the waveform that carries messages, at the link's sample rate.

    Args:
        level_db: the mean power of all ports together while data is sent, relative to full scale.

    Attributes:
        room: the most bytes in a frame.
        ports: transmit antennas.
        period: the samples of a frame that is full, with any silence after it.
        label: names the signal, such as "802.11p at 6 Mb/s".
        metadata: further fields for a recording of it.
    """

    # Those of `OPTIONS` that its constructor takes.
    options: ClassVar[tuple[str, ...]] = ()
    # Whether frames follow each other for ever, so that silence between them is an error.
    continuous = False

    def __init__(self, link: Link, level_db: float) -> None:
        self.link, self.level_db = link, level_db
        self.room, self.ports, self.period = 0, 1, float(link.frame_samples)
        self.label = ""
        self.metadata: dict[str, Any] = {}
        self._ratio = link.sample_rate / link.at_own_rate.sample_rate
        self._resampler: Resampler | None = None
        self._made = 0

    @staticmethod
    def usual_rate(link: Link, options: Mapping[str, Any]) -> float:
        """The sample rate that suits `options`, for a link that states none."""
        return link.sample_rate

    def begin_session(self, number: int) -> None:  # noqa: B027
        """Before any frame: mark this run, if the waveform lets receivers notice a restart."""

    def message(self, facts: Mapping[str, Any], content: bytes) -> bytes:
        """The message of a PDU with this metadata."""
        return content

    def messages_of(self, parts: Iterable[bytes]) -> Iterable[bytes]:
        """The messages in which the `parts` of one stream of bytes arrive with nothing between them."""
        return in_frames(parts, self.room)

    def send(self, messages: Iterable[bytes]) -> Iterator[Sent]:
        """The frames that carry `messages`, in bounded memory. Each message begins a frame."""
        return map(self._place, self._send(iter(messages)))

    def idle(self) -> Sent:
        """A few frames that carry nothing."""
        return self._place(self._idle())

    def end(self) -> Iterator[Sent]:
        """What must follow the last message."""
        return map(self._place, self._end())

    def tail(self) -> np.ndarray:
        """(samples, ports): what the resampler still holds after the last frame."""
        return self._resampler.flush()[0] if self._resampler else np.empty((0, self.ports), np.complex64)

    @abstractmethod
    def _send(self, messages: Iterator[bytes]) -> Iterator[Sent]:
        """As `send`, at the waveform's own rate."""

    @abstractmethod
    def _idle(self) -> Sent: ...

    def _end(self) -> Iterator[Sent]:
        return iter(())

    def _occupy(self, hertz: float) -> None:
        """State the signal's width, once `ports` is set. A standard's sender must."""
        rate, own = self.link.sample_rate, self.link.at_own_rate.sample_rate
        if hertz > rate:
            raise InputError(f"{self.label} takes {hertz:.0f} Hz, but sample_rate is {rate:.10g}")
        if rate != own:
            self._resampler = Resampler(self.ports, rate, capture_rate=own, band=hertz / rate)

    def _place(self, sent: Sent) -> Sent:
        start, self._made = self._made * self._ratio, self._made + len(sent.samples)
        samples = self._resampler.process(sent.samples)[0] if self._resampler else sent.samples
        return sent._replace(samples=samples, start=start)


def sender_class(link: Link) -> type[Sender]:
    """The waveform `Name` has its `NameSender` in the module `sender` of its package."""
    module, name = WAVEFORMS[require_link(link).standard]
    return getattr(import_module(f".{module.partition('.')[0]}.sender", __package__), f"{name}Sender")


def checked_options(link: Link, options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `options` that are not None. Another waveform's is refused."""
    stated = {name: value for name, value in options.items() if value is not None}
    for name in stated:
        if name not in OPTIONS:
            raise InputError(f"no transmitter has the option {name}")
        if name not in sender_class(link).options:
            has = f"standard {link.standard}" if link.standard else "no standard"
            raise InputError(f"{name} is for {OPTIONS[name].partition(':')[0]}, but the link has {has}")
    return stated


def new_sender(link: Link, level_db: float, options: Mapping[str, Any]) -> Sender:
    """The transmitter of the link's waveform."""
    return sender_class(link)(link, level_db, **checked_options(link, options))


def at_usual_rate(link: Link, options: Mapping[str, Any]) -> Link:
    """`link`, with the sample rate that suits a standard's `options` unless it states one."""
    if not link.standard or link.states("sample_rate"):
        return link
    return link.replace(sample_rate=sender_class(link).usual_rate(link, checked_options(link, options)))


def in_frames(parts: Iterable[bytes], room: int) -> Iterator[bytes]:
    """One stream of bytes as messages of `room` bytes; the last may be shorter."""
    rest = b""
    for part in parts:
        rest += part
        whole = len(rest) - len(rest) % room
        yield from (rest[first : first + room] for first in range(0, whole, room))
        rest = rest[whole:]
    if rest:
        yield rest
