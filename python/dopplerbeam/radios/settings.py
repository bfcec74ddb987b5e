"""What a user asks of a radio, checked before any device is opened; and the checks against its answers."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ..model.link import Link, require_link
from ..support import values
from ..support.errors import InputError, Notes

# A reference locks within a second or so, and a synthesiser within milliseconds.
LOCK_SECONDS = 5.0
_POLL_SECONDS = 0.01


@dataclass(frozen=True)
class Settings:
    """A radio's settings. `channels`, `gains_db` and `connectors` have an entry for each antenna.

    Attributes:
        channels: the device's own numbers.
        connectors: what the drivers call antennas, such as RX2. An empty name means the usual one.
        references, time_sources: one entry for all devices, or one for each.
    """

    link: Link
    device: str
    channels: list[int]
    gains_db: list[float]
    connectors: list[str]
    references: list[str]
    time_sources: list[str]

    @classmethod
    def checked(
        cls,
        link: Link,
        device: Any,
        array: bool,
        channels: Any,
        gain_db: Any,
        antenna: Any,
        reference: Any,
        time_source: Any,
    ) -> "Settings":
        """From a block's arguments: for all the link's antennas if `array`, and otherwise for one."""
        count = require_link(link).antennas if array else 1
        if not link.states("carrier"):
            raise InputError("the link states no carrier, and a radio must be tuned to one")
        if not isinstance(device, str):
            raise InputError(f"device must be text, such as 'serial=1234', not {device!r}")
        numbers = [values.whole("channels", entry, 0) for entry in _entries(channels) or range(count)]
        if len(numbers) != count or len(set(numbers)) != count:
            raise InputError(f"channels must list {count} different channels, not {numbers}")
        return cls(
            link,
            device,
            numbers,
            [values.number("gain_db", entry) for entry in spread("gain_db", _entries(gain_db), count)],
            spread("antenna", _names(antenna) or [""], count),
            _names(reference) or ["internal"],
            _names(time_source) or [""],
        )

    @property
    def name(self) -> str:
        """The radio, for messages."""
        return f"the radio '{self.device}'" if self.device else "the radio"


def spread(name: str, entries: list[Any], count: int, what: str = "channels") -> list[Any]:
    """`count` entries, from one for all or one for each."""
    if len(entries) not in (1, count):
        raise InputError(
            f"{name} has {len(entries)} values, but needs one, or one for each of {count} {what}"
        )
    return entries * (count // len(entries))


def offered(name: str, wanted: str, choices: Sequence[str]) -> str:
    """The driver's own spelling of `wanted`."""
    if not choices:
        raise InputError(f"{name} cannot be {wanted!r}: this radio offers no choice")
    # Not by spelling alone: "external" and "_external_" are different edges of a USRP's pulse.
    return wanted if wanted in choices else values.choice(name, wanted, reversed(choices))


def sources(reference: str, time_source: str, clocks: Sequence[str], times: Sequence[str]) -> tuple[str, str]:
    """The clock and time sources to select among those a device offers; empty where there is none to select.

    Unless it is stated, the time source follows the reference where it can.
    """
    clock = "" if reference == "internal" and not clocks else offered("reference", reference, clocks)
    if time_source:
        return clock, offered("time_source", time_source, times)
    return clock, clock if clock in times else ""


def connector(wanted: str, choices: Sequence[str], transmit: bool, carrier: float) -> str:
    """The connector to select; empty where the driver's own choice stands."""
    if wanted:
        return offered("antenna", wanted, choices)
    if transmit:
        usual = ["TX/RX", "BAND2"]
    elif "RX1" in choices:  # TwinRX: RX2 is the neighbouring channel's connector.
        usual = []
    else:  # 1.7 GHz is where LimeSuite itself changes to the high-band input.
        usual = ["RX2", "LNAH" if carrier >= 1.7e9 else "LNAW"]
    return next((name for name in usual if name in choices), "")


def check_carrier(carrier: float, ranges: Sequence[tuple[float, float]]) -> None:
    """Refuse a carrier outside the (lowest, highest) ranges: some drivers would tune to the nearest end."""
    if ranges and not any(low <= carrier <= high for low, high in ranges):
        spans = " and ".join(f"{low / 1e6:g} to {high / 1e6:g} MHz" for low, high in ranges)
        raise InputError(f"the link's carrier is {carrier / 1e6:g} MHz, but this radio tunes from {spans}")


def gain_within(gain_db: float, low: float, high: float, notes: Notes) -> float:
    """The nearest gain in a range, in dB. An empty range means that the driver states none."""
    nearest = min(max(gain_db, low), high) if low < high else gain_db
    if nearest != gain_db:
        notes.warn(
            "gain", f"a gain of {nearest:g} dB is used, not {gain_db:g}: the range is {low:g} to {high:g}"
        )
    return nearest


def wait_until(condition: Callable[[], bool], complaint: str) -> None:
    """Poll a radio's state, and refuse to go on if it does not come."""
    deadline = time.monotonic() + LOCK_SECONDS
    while True:
        overdue = time.monotonic() > deadline
        if condition():
            return
        if overdue:
            raise InputError(complaint)
        time.sleep(_POLL_SECONDS)


@contextmanager
def driver_errors(doing: str) -> Iterator[None]:
    """Turn a driver's exception into an InputError that says what was being done."""
    try:
        yield
    except InputError:
        raise
    except (RuntimeError, ValueError, LookupError) as error:  # What the bindings make of C++'s exceptions.
        raise InputError(f"{doing}: {' '.join(str(error).split())}") from None


def _entries(value: Any) -> list[Any]:
    return [] if value is None else values.entries(value)


def _names(value: Any) -> list[str]:
    return [str(entry) for entry in _entries(value)]
