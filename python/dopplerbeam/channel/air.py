"""The part that both emulators share: propagation, then the radio, under a scenario that may change."""

from typing import Any

import numpy as np

from ..model.link import Link, require_link
from ..support.errors import InputError
from ..support.heap import keep_freed_memory
from .interference import Interference
from .mixing import Delayed
from .propagation import Propagation, Stretch
from .radio import Radio
from .scenario import Scenario, scenario_for

LIVE_KEYS = ("doppler", "offset", "snr_db", "mismatch", "sender_doppler")


class Air:
    """Carries a signal of mean power `signal_power` to the output of the array's radio.

    Attributes:
        clock: the receiver's samples in one of the transmitter's.
    """

    def __init__(self, link: Link, scenario: Scenario | None, signal_power: float) -> None:
        keep_freed_memory()
        self.link, self.signal_power = require_link(link), signal_power
        self.scenario = scenario_for(link, scenario)
        self.propagation = Propagation(link, self.scenario)
        self.radio = Radio(link, self.scenario, signal_power)
        self.clock = 1 + self.scenario.clock_ppm * 1e-6
        self.interference = Interference(link, self.scenario, signal_power)
        leak_db = self.scenario.leak_db
        self._leak = 0.0 if leak_db is None else (signal_power * 10 ** (leak_db / 10)) ** 0.5

    def arriving(self, stretch: Stretch, delayed: Delayed, first: int, count: int) -> np.ndarray:
        """(count, antennas) complex64: what reaches the radio, from sample `first` of the latest stretch."""
        sent: Delayed = (lambda *where: delayed(*where) + self._leak) if self._leak else delayed
        samples = stretch.apply(self.propagation.mixer, sent, first, count)
        if self.interference:
            begin = self.propagation.position - self.propagation.stretch_samples
            gains = stretch.gains[stretch.segment_of(first + np.arange(count))]
            samples += gains * self.interference.samples(begin + first, count)
        return samples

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
