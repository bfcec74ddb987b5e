"""What the two emulating blocks share: their scenario and their sliders."""

from typing import Any

from ..channel.air import Air
from ..channel.idle_keys import warn_of_papers_doppler
from ..channel.scenario import Scenario, scenario_for
from ..model.link import Link, require_link


def changed_scenario(link: Link, scenario: Scenario | None, changes: dict[str, Any]) -> Scenario:
    """`scenario`, or the default one, with `changes` made."""
    changed = scenario_for(require_link(link), scenario).replace(**changes)
    warn_of_papers_doppler(link, changed)
    return changed


class Sliders:
    """Setters for a running flowgraph. They act within 64 frames, with no jump in phase."""

    _air: Air

    def set_doppler(self, doppler: float) -> None:
        """In subcarrier spacings; positive towards +x, which is a line's last antenna."""
        self._air.change(doppler=doppler)

    def set_speed_kmh(self, speed_kmh: float) -> None:
        """The same as a speed, at the link's carrier and sample rate."""
        self.set_doppler(speed_kmh / self._air.link.kmh_per_doppler)

    def set_sender_doppler(self, sender_doppler: float) -> None:
        """The sender's own, in subcarrier spacings; positive when it approaches."""
        self._air.change(sender_doppler=sender_doppler)

    def set_offset(self, offset: float) -> None:
        """The oscillator's offset, in subcarrier spacings."""
        self._air.change(offset=offset)

    def set_snr_db(self, snr_db: float) -> None:
        """Per antenna. The noise changes, and the signal stays."""
        self._air.change(snr_db=snr_db)

    def set_mismatch(self, mismatch: float) -> None:
        """The size of the subarrays' errors: 0 for none, 1 for the paper's."""
        self._air.change(mismatch=mismatch)
