"""The part that both emulators share: propagation, then the radio, under a scenario that may change."""

from typing import Any

from ..model.link import Link, require_link
from ..support.errors import InputError
from .propagation import Propagation
from .radio import Radio
from .scenario import Scenario, scenario_for

LIVE_KEYS = ("doppler", "offset", "snr_db", "mismatch")


class Air:
    """Carries a signal of mean power `signal_power` to the output of the array's radio.

    Attributes:
        clock: the receiver's samples in one of the transmitter's.
    """

    def __init__(self, link: Link, scenario: Scenario | None, signal_power: float) -> None:
        self.link = require_link(link)
        self.scenario = scenario_for(link, scenario)
        self.propagation = Propagation(link, self.scenario)
        self.radio = Radio(link, self.scenario, signal_power)
        self.clock = 1 + self.scenario.clock_ppm * 1e-6

    def arrival(self, sent_at: Any) -> Any:
        """The receiver's times, in samples, at which the transmitter's samples `sent_at` arrive."""
        return self.scenario.lead_in + sent_at * self.clock

    def change(self, **changes: Any) -> None:
        """Set any of `LIVE_KEYS` from the next stretch on. Phases stay continuous; a ramp ends."""
        for key in changes:
            if key not in LIVE_KEYS:
                raise InputError(f"{key} cannot change while running; only {', '.join(LIVE_KEYS)} can")
        if "doppler" in changes:
            changes["final_doppler"] = None
        self.scenario = self.scenario.replace(**changes)
