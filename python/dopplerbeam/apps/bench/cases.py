"""The signals that are measured, each with the receiver that takes it."""

from dataclasses import dataclass, field, replace
from typing import Any


@dataclass(frozen=True)
class Case:
    """A row of a table.

    Attributes:
        keys: of the link and the scenario, as options of `simulate`.
        frames: a measurement's usual length.
        at_most: the target for the `unit`'s cost, in F.
        unit_samples: the unit's length, if it is not a frame.
    """

    name: str
    method: str
    keys: dict[str, Any] = field(default_factory=dict)
    frames: int = 2000
    at_most: float | None = None
    unit: str = "frame"
    unit_samples: int | None = None

    def with_keys(self, name: str, **keys: Any) -> "Case":
        """Another row, without a target."""
        return replace(self, name=name, keys=self.keys | keys, at_most=None)


PAPER = {"subarrays": 4}
NO_COBP = Case("`no-cobp`, 64 antennas", "no-cobp", PAPER, at_most=5)
OPTIMAL_COBP = Case("`optimal-cobp`, 64 antennas", "optimal-cobp", PAPER, at_most=7.5)
TRACKING = Case("`tracking`, 64 antennas", "tracking", PAPER, at_most=9)
RECEIVERS = (NO_COBP, OPTIMAL_COBP, TRACKING)

MEDIUM = Case("`tracking`, 32 calibrated antennas", "tracking", {"antennas": 32}, 4000, 9)
SLOW = Case("`tracking`, 4 antennas, doppler 0.01", "tracking", {"antennas": 4, "doppler": 0.01}, 24_000, 1)
FAST = Case("`tracking`, 4 antennas, doppler 0.4", "tracking", {"antennas": 4}, 12_000, 4)

_CAR = {"standard": "802.11p", "antennas": 4, "rate_mbps": 12, "packet_bytes": 1500, "speed_kmh": 250}
WIFI = Case("802.11p, 12 Mb/s, packets of 1500 bytes", "tracking", _CAR, 600, 0.3, "symbol", 80)

# Doppler is 872 Hz.
_CELL = {"standard": "lte", "antennas": 4, "carrier": 2.6e9, "doppler": 0.0581, "rnti": 4660}
NARROW_LTE = Case("LTE, 6 resource blocks", "tracking", _CELL | {"resource_blocks": 6}, 2400, 10, "subframe")
WIDE_LTE = Case(
    "LTE, 25 resource blocks on two ports",
    "tracking",
    _CELL | {"resource_blocks": 25, "ports": 2, "mcs": 18},
    1400,
    35,
    "subframe",
)
STANDARDS = (WIFI, NARROW_LTE, WIDE_LTE)
