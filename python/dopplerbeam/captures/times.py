"""Times, exact to the sample, as ISO 8601 text and as rx_time tags."""

import math
import re
from datetime import datetime, timedelta, timezone
from fractions import Fraction

from ..support.tags import RX_TIME, Tag

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_DECIMALS = re.compile(r"(?<=:\d\d)[.,]([0-9]{1,30})")
_WRITTEN_DECIMALS = 12


def parse_datetime(text: str) -> tuple[Fraction, Fraction]:
    """Seconds since 1970, and the step of the text's last digit. Raises ValueError if it is no time."""
    match = _DECIMALS.search(text)
    digits = match[1] if match else ""
    plain = _DECIMALS.sub("", text.strip().upper()).removesuffix("Z")
    leap = plain.endswith(":59:60")
    moment = datetime.fromisoformat(plain[:-2] + "59" if leap else plain) + timedelta(seconds=leap)
    whole = (moment.replace(tzinfo=moment.tzinfo or timezone.utc) - _EPOCH) // timedelta(seconds=1)
    step = Fraction(1, 10 ** len(digits))
    return whole + int(digits or 0) * step, step


def format_datetime(seconds: Fraction) -> str:
    """ISO 8601 text, in UTC, of a time in seconds since 1970."""
    whole, decimals = divmod(round(seconds * 10**_WRITTEN_DECIMALS), 10**_WRITTEN_DECIMALS)
    return f"{_EPOCH + timedelta(seconds=whole):%Y-%m-%dT%H:%M:%S}.{decimals:0{_WRITTEN_DECIMALS}}Z"


def time_tag(sample: int, seconds: Fraction) -> Tag:
    """The rx_time tag of a sample taken at `seconds`. Like UHD's, it cannot be negative."""
    whole = math.floor(seconds)
    return Tag(sample, RX_TIME, (max(whole, 0), float(seconds - whole)))


def tag_seconds(value: tuple[int, float]) -> Fraction:
    """The time in an rx_time tag."""
    return int(value[0]) + Fraction(float(value[1]))
