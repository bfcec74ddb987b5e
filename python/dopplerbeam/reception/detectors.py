"""The one table of detectors, each with its own options."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..dsp.baselines import detectors as baselines
from ..dsp.baselines.bem import with_closing_pilot
from ..dsp.baselines.halves import with_halves_pilot
from ..dsp.frames import Detector
from ..dsp.paper import PaperDetector
from ..dsp.tracking import TrackingDetector
from ..dsp.twins import Twins
from ..model.link import Link
from ..support import values
from ..support.errors import InputError, Notes
from ..support.sharing import Threads
from ..waveforms.wifi.preamble_detector import PreambleDetector
from .extras import extra_names, with_extras
from .own import OwnDetector
from .own_names import own_class, own_name


class Context(NamedTuple):
    """What every detector is offered.

    Attributes:
        gains: (antennas,) complex, from a loaded calibration.
        threads: those that may share its batches.
    """

    gains: np.ndarray | None
    threads: Threads
    notes: Notes


class DetectorKind(NamedTuple):
    """A row of the table.

    Attributes:
        label: its name in a plot.
        build: takes a link, a `Context` and every option as a keyword. It refuses a link that it cannot use.
        options: their names and defaults.
        remembers: whether it learns from frame to frame, and so needs time to settle.
        live: whether it serves outside studies too.
        frame: turns a study's link into the one that this detector's transmitter would use.
        extras: those that it gives itself, if `build` gets them as the keyword `extras`.
    """

    label: str
    build: Callable[..., Detector]
    options: Mapping[str, Any]
    remembers: bool = False
    live: bool = True
    frame: Callable[[Link], Link] = lambda link: link
    extras: tuple[str, ...] = ()


def _tracking(link: Link, context: Context, **options: Any) -> Detector:
    return TrackingDetector(link, **context._asdict(), **options)


def _paper(method: str, link: Link, context: Context, *, variant: str, **options: Any) -> Detector:
    if variant == "printed":
        del options["extras"]
        return baselines.printed(link, method, **options)
    build = partial(PaperDetector, link, method, gains=context.gains, **options)
    return Twins(link, build, context.threads) if context.threads.count > 1 else build()


def _conventional(link: Link, _: Context) -> Detector:
    from ..waveforms.lte.conventional import ConventionalDetector  # It brings SciPy, which is slow to import.

    return ConventionalDetector(link)


def _baseline(
    label: str, build: Callable[..., Detector], options: Mapping[str, Any], **more: Any
) -> DetectorKind:
    return DetectorKind(label, lambda link, _, **chosen: build(link, **chosen), options, live=False, **more)


_VARIANT = {"variant": "live"}
_BEAMS = {"bank": "fft", "search": "scan", **_VARIANT}

DETECTORS = {
    "tracking": DetectorKind("Tracking", _tracking, {}, remembers=True, extras=("channel", "angle_power")),
    "no-cobp": DetectorKind("No-COBP", partial(_paper, "no-cobp"), _BEAMS, extras=("calibration",)),
    "optimal-cobp": DetectorKind(
        "Optimal-COBP", partial(_paper, "optimal-cobp"), _BEAMS, extras=("calibration",)
    ),
    "preamble": DetectorKind("Preamble only", lambda link, _: PreambleDetector(link), {}),
    "conventional": DetectorKind("Conventional", _conventional, {}),
    "ideal": _baseline("Ideal frequencies", baselines.ideal, {**_BEAMS, "told": None}),
    "pilot-halves": _baseline("Pilot-halves", baselines.pilot_halves, _BEAMS, frame=with_halves_pilot),
    "gce-bem": _baseline(
        "GCE-BEM", partial(baselines.bem, polynomial=False), _VARIANT, frame=with_closing_pilot
    ),
    "p-bem": _baseline("P-BEM", partial(baselines.bem, polynomial=True), _VARIANT, frame=with_closing_pilot),
    "mrc": _baseline("Conventional MRC", baselines.conventional, _VARIANT),
}
METHODS = tuple(name for name, kind in DETECTORS.items() if kind.live)


def receiver_name(what: str, value: Any, choices: Iterable[str] = METHODS) -> str:
    """The one of `choices` that the setting `what` spells, or the `OwnName` of a user's class."""
    if isinstance(value, type) or (isinstance(value, str) and ":" in value):
        return own_name(value)
    try:
        return values.choice(what, value, choices)
    except InputError as error:
        raise InputError(f"{error} Name one of your own as module:Name.") from None


def kind_of(method: str) -> DetectorKind:
    """The row of a `receiver_name`."""
    if method in DETECTORS:
        return DETECTORS[method]
    made = own_class(method)
    return DetectorKind(
        str(method),
        lambda link, context: OwnDetector(method, made, link, context.gains, context.notes),
        {},
        remembers=bool(getattr(made, "remembers", False)),
    )


def builder(method: str, context: Context, options: Mapping[str, Any]) -> Callable[[Link], Detector]:
    """What makes the detector `method` for a link. Another's option is refused, unless at its default.

    Every detector has the option `extras`.
    """
    kind = kind_of(method)
    for name in sorted(options.keys() - kind.options.keys() - {"extras"}):
        owners = [other for other in METHODS if name in DETECTORS[other].options]
        if not owners or options[name] != DETECTORS[owners[0]].options[name]:
            whose = f"only the {' or '.join(owners)}" if owners else "no"
            raise InputError(f"{whose} receiver has the option {name}; this one is {method}")
    chosen = {name: options.get(name, default) for name, default in kind.options.items()}
    extras = extra_names(options.get("extras", ()))

    def build(link: Link, own: tuple[str, ...]) -> Detector:
        return kind.build(link, context, **chosen, **{"extras": own} if kind.extras else {})

    return lambda link: with_extras(link, partial(build, link), extras, kind.extras, context.gains)
