"""What the paper's model covers: an even line, and like frames that begin with a whole pilot symbol."""

from ...model.link import Link
from ...support.errors import InputError


def require_papers_frame(link: Link, who: str = "the paper's receivers") -> None:
    """Refuse, in the name of `who`, a frame that the paper's equations do not describe."""
    _refuse(who, _frame_departures(link))


def require_papers_link(link: Link, who: str = "the paper's receivers") -> float:
    """Refuse likewise a frame or an array. Returns the spacing; a lone antenna may take any."""
    uneven = link.spacing is None and link.antennas > 1
    array = ["antennas that are not an even line along the track, with the last in front"] * uneven
    _refuse(who, array + _frame_departures(link))
    return link.spacing or 0.5


def _frame_departures(link: Link) -> list[str]:
    if link.standard:
        return [f"standard {link.standard}"]
    format = link.format
    data_first = format.data_mask[0].any()
    found = {
        "a cyclic_prefix that differs by symbol": not isinstance(link.cyclic_prefix, int),
        "a modulation that differs by symbol": len(format.mapping.groups) > 1,
        "data in symbol 0": data_first,
        "no more known cells in symbol 0 than taps": not data_first
        and link.known_cells.mask[0].sum() <= link.taps,
        f"known values that cycle over {format.cycle} frames": format.cycle > 1,
    }
    return [departure for departure, present in found.items() if present]


def _refuse(who: str, departures: list[str]) -> None:
    if departures:
        raise InputError(
            f"{who} cannot take {', or '.join(departures)}: that is beyond the paper's model. "
            "The tracking receiver has no such limit."
        )
