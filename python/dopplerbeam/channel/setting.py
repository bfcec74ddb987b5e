"""From the keys that a command is given to the link and the scenario that it emulates."""

from typing import Any

from ..model.link import Link
from ..model.link_keys import KEYS
from ..model.standards import STANDARDS
from ..support import values
from ..support.errors import InputError
from ..waveforms.sending import at_usual_rate
from .presets import USUAL, Usual, over
from .scenario import MAX_DOPPLER, Scenario, scenario_for

SPEED_HELP = "the array's speed at the link's carrier, in place of doppler"


def usual_for(standard: Any) -> Usual:
    """How the standard that a user spelt so is emulated."""
    return USUAL[values.choice("standard", standard, STANDARDS)]


def link_and_scenario(keys: dict[str, Any]) -> tuple[Link, Scenario]:
    """From keys of both, and `speed_kmh`. A standard brings defaults of its own."""
    if "speed_kmh" in keys and "doppler" in keys:
        raise InputError("give doppler or speed_kmh, not both")
    if keys.get("standard") is not None:
        usual = usual_for(keys["standard"])
        keys = over(usual.keys | {"speed_kmh": usual.speed_kmh}, keys)
    channel = {key: value for key, value in keys.items() if key not in KEYS}
    link = Link(**{key: value for key, value in keys.items() if key in KEYS})
    if "speed_kmh" in channel:
        fastest = MAX_DOPPLER * link.kmh_per_doppler
        speed = values.number("speed_kmh", channel.pop("speed_kmh"), -fastest, fastest)
        channel["doppler"] = speed / link.kmh_per_doppler
    scenario = Scenario().replace(**channel)
    link = at_usual_rate(link, scenario.sender_options())
    return link, scenario_for(link, scenario)
