"""Whether a radio's ports agree on carrier and sample rate, with each other and with the link."""

import math
from collections.abc import Sequence

from ..model.link import Link
from ..support.errors import Notes
from ..support.tags import RX_FREQ, RX_RATE

LINK_KEYS = {RX_FREQ: "carrier", RX_RATE: "sample_rate"}
# Ports may differ by rounding alone: at 1 Hz apart, their phases already turn once a second.
_SAME_PORTS = 1e-12
# A synthesiser's steps may miss the link's value by a little; crystals are off by more than this.
_SAME_AS_LINK = 1e-6


class Agreement:
    """Warns, once for each kind of disagreement.

    Args:
        asked: the radio was set to the link's values, so that they count even where they are defaults.

    Attributes:
        one_oscillator: the ports are known to be on one frequency, whatever each reports.
    """

    def __init__(self, link: Link, notes: Notes, asked: bool = False) -> None:
        self._link, self._notes, self._asked = link, notes, asked
        self._last: dict[str, Sequence[float]] = {}
        self.one_oscillator = False

    def check(self, key: str, hertz: Sequence[float], sample: int = 0) -> None:
        """Take the rx_freq or rx_rate values that hold from `sample` on, in the order of their ports.

        Ports that say nothing at this sample are left out, and keep their last value.
        """
        since = f" from sample {sample}" if sample else ""
        if not (self.one_oscillator and key == RX_FREQ) and (how := self._difference(key, hertz)):
            self._notes.warn(
                f"{key} of the ports",
                f"the ports disagree on {key}{since}: {how}. The array needs all its channels on one "
                f"{LINK_KEYS[key].replace('_', ' ')}",
            )
        if len(hertz) >= len(self._last.get(key, ())):
            self._last[key] = hertz
        name = LINK_KEYS[key]
        wanted = getattr(self._link, name)
        astray = [value for value in hertz if not math.isclose(value, wanted, rel_tol=_SAME_AS_LINK)]
        if astray and (self._asked or self._link.states(name)):
            self._notes.warn(
                f"{key} of the link",
                f"the radio's {key} is {astray[0]:.13g} Hz{since}, but the link's {name} is {wanted:.13g} Hz",
            )

    def _difference(self, key: str, hertz: Sequence[float]) -> str | None:
        odd = next((port for port, value in enumerate(hertz) if not _same(value, hertz[0])), None)
        if odd is not None and len(hertz) == self._link.antennas:
            return f"port 0 has {hertz[0]:.13g} Hz, and port {odd} has {hertz[odd]:.13g} Hz"
        if odd is not None:
            return f"one has {hertz[0]:.13g} Hz, and another {hertz[odd]:.13g} Hz"
        last = self._last.get(key, ())
        if len(hertz) < len(last) and not _same(hertz[0], last[0]):
            return f"only {len(hertz)} of {len(last)} went from {last[0]:.13g} Hz to {hertz[0]:.13g} Hz"
        return None


def _same(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=_SAME_PORTS)
