"""From what a user asks for to a `Sweep`, and running one from Python."""

import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..channel import Scenario
from ..channel.presets import PRESETS, over
from ..channel.setting import usual_for
from ..model.geometry_keys import overlay
from ..model.link import Link, require_link
from ..model.link_keys import KEYS
from ..reception.detectors import receiver_name
from ..support import values
from ..support.errors import InputError
from ..support.workers import open_workers
from .journal import NAME, Journal
from .point import LABELS, NAMES, TRIAL_KEYS
from .runner import Effort, measure
from .sweep import LISTS, SCENARIO_KEYS, Sweep, parse_values

ERRORS, MIN_FRAMES, MAX_FRAMES = 200, 256, 4096
ALL_KEYS = (*KEYS, *SCENARIO_KEYS, "speed_kmh", *TRIAL_KEYS)


def effort_of(errors: Any, min_frames: Any, max_frames: Any) -> Effort:
    """Checked. `min_frames` may be None."""
    most = values.whole("max_frames", max_frames, 1, 1e12)
    least = min(MIN_FRAMES, most) if min_frames is None else values.whole("min_frames", min_frames, 1)
    if least > most:
        raise InputError(f"min_frames ({least}) cannot exceed max_frames ({most})")
    return Effort(values.whole("errors", errors, 1), least, most)


def preset_name(scenario: Any, stated: dict[str, list[Any]]) -> str | None:
    """That which the user names. Otherwise the paper's, or none for a standard, which has its own channel."""
    if scenario is not None:
        return values.choice("scenario", scenario, PRESETS)
    return None if "standard" in stated else "paper"


def swept_keys(preset: str | None, stated: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """Each key's values: the stated ones over the preset's."""
    lower = {key: [value] for key, value in PRESETS[preset].keys.items()} if preset else {}
    standards = (lower | stated).get("standard")
    snr_db = usual_for(standards[0]).snr_db if standards else PRESETS[preset or "paper"].snr_db
    return over(lower | {"snr_db": parse_values("snr_db", snr_db)}, stated)


def receiver_names(receivers: Any, keys: dict[str, list[Any]]) -> list[str]:
    """From names or classes, text with commas, "all", or None for the usual ones."""
    if receivers is None or receivers == "all":
        if baselines := {usual_for(standard).baseline for standard in keys.get("standard", ())}:
            return ["tracking", *(baselines if len(baselines) == 1 else ())]
        return list(LABELS) if receivers else ["tracking", "optimal-cobp", "bound"]
    if isinstance(receivers, str):
        receivers = [name.strip() for name in receivers.split(",")]
    names = list(receivers) if isinstance(receivers, Iterable) else [receivers]
    if not names:
        raise InputError("receivers names none")
    return list(dict.fromkeys(receiver_name("receivers", name, NAMES) for name in names))


def sweep(
    link: Link | None = None,
    scenario: Scenario | str | None = None,
    *,
    receivers: Any = None,
    errors: int = ERRORS,
    min_frames: int | None = None,
    max_frames: int = MAX_FRAMES,
    workers: int | None = None,
    scheduler: str | None = None,
    **keys: Any,
) -> dict[str, np.ndarray]:
    """Measure every combination of `keys` for each receiver, as `dopplerbeam sweep` does.

    Args:
        scenario: a `Scenario`, or the name of one of the command's. By default the paper's.
        receivers: names, "module:Name" or classes of your own, or "all".
        errors, min_frames, max_frames: a point stops at so many errors, between so many frames.
        workers, scheduler: local processes (by default this one alone), or a Dask scheduler's address.
        keys: of the link, the channel or the trials, each with one value or several: `snr_db=range(9)`.

    Returns:
        The columns of sweep.csv by name, with a row a point. Unknown numbers are NaN.
    """
    named = {values.known_key("key", key, ALL_KEYS): value for key, value in keys.items()}
    stated = {key: _alternatives(key, value) for key, value in named.items()}
    if link is not None:
        own = {key: [getattr(link, key)] for key in KEYS if require_link(link).states(key)}
        stated = overlay(own, stated)
    if isinstance(scenario, Scenario):
        changed = {
            key: [value] for key, value in vars(scenario).items() if value != SCENARIO_KEYS[key].default
        }
        chosen = over(changed | {"doppler": [scenario.doppler], "snr_db": [scenario.snr_db]}, stated)
    else:
        chosen = swept_keys(preset_name(scenario, stated), stated)
    study = Sweep(receiver_names(receivers, chosen), chosen, effort_of(errors, min_frames, max_frames))
    study.warn_of_idle_keys(stated)
    with (
        tempfile.TemporaryDirectory() as folder,
        Journal(Path(folder, NAME), "", keep=False) as journal,
        open_workers(1 if workers is None and scheduler is None else workers, scheduler) as pool,
    ):
        measure(study.measurements, journal, pool)
    rows = study.flat_rows()
    return {name: np.array([row[name] for row in rows]) for name in study.columns()}


def _alternatives(key: str, value: Any) -> list[Any]:
    """A key whose one value is a list, or a grid, has several in a list of such."""
    if isinstance(value, str):
        return parse_values(key, value)
    if not isinstance(value, list | tuple | range | np.ndarray):
        return [value]
    if key in LISTS or key == "grid":
        depth = 0
        first: Any = value
        while isinstance(first, list | tuple | range | np.ndarray) and len(first):
            depth, first = depth + 1, first[0]
        one = isinstance(value, np.ndarray) if key == "grid" else depth <= 1 + (key == "positions_m")
        return [value] if one else list(value)
    if not len(value):
        raise InputError(f"{key} has no values")
    return values.entries(value)
