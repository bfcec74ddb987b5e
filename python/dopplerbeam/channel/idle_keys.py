"""Keys of a scenario that change nothing, for want of another, or that were meant for another link."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from ..model.link import Link
from ..support.errors import log
from .scenario import Scenario


class _Need(NamedTuple):
    keys: tuple[str, ...]
    words: str
    is_met: Callable[[Link, Scenario], object]


def _key_needed(keys: tuple[str, ...], other: str) -> _Need:
    return _Need(keys, other, lambda _, s: getattr(s, other) != getattr(Scenario, other))


_NEEDS = (
    _Need(("decay_db",), "profile exponential", lambda _, s: s.profile == "exponential" and not s.powers_db),
    _Need(("profile",), "powers_db left out", lambda _, s: not s.powers_db),
    _Need(
        ("paths", "profile", "decay_db", "powers_db", "fractional_delays", "fading"),
        "scattered paths, of which rice_db inf leaves none",
        lambda _, s: s.rice_db != float("inf"),
    ),
    _Need(
        ("los_angle",),
        "rice_db, and no mast",
        lambda _, s: (s.rice_db is not None and s.mast_distance is None) or 0 in s.tap_dopplers_hz,
    ),
    _Need(
        ("mismatch", "mismatch_per_frame", "mismatch_drift", "mismatch_jumps"),
        "more than one subarray",
        lambda link, s: (s.true_subarrays or link.subarrays) > 1,
    ),
    _key_needed(("mast_ahead",), "mast_distance"),
    _key_needed(("ramp_seconds",), "final_doppler"),
    _key_needed(("burst_samples", "burst_fill"), "burst_every"),
    _key_needed(("overflow_samples",), "overflow_every"),
    _key_needed(("late_samples",), "late"),
    _key_needed(("gain_steps_apart",), "gain_steps"),
    _key_needed(("interferer_echoes", "interferer_turn"), "interferers_db"),
)


def warn_of_idle_keys(stated: Iterable[str], settings: Sequence[tuple[Link, Scenario]]) -> None:
    """Name each of the `stated` keys that has no effect in any of `settings`.

    They are not refused, since a script may give one set of options to several runs.
    """
    for key in stated:
        for need in (need for need in _NEEDS if key in need.keys):
            if not any(need.is_met(*setting) for setting in settings):
                log.warning("%s has no effect: it needs %s", key, need.words)
                break


def warn_of_papers_doppler(link: Link, scenario: Scenario) -> None:
    """The default doppler suits the paper's link, and is easily left in place for a standard."""
    if link.standard and scenario.doppler == Scenario.doppler:
        log.warning(
            "doppler %g is the paper's, and %.0f km/h for standard %s; give the speed in km/h instead",
            scenario.doppler,
            scenario.doppler * link.kmh_per_doppler,
            link.standard,
        )
