"""Whether the receiver leaves sound captures alone, mends faulty ones, and states honest deviations.

    python -m gnuradio.dopplerbeam.study.faults [--sound N] [--faulty N] [--verbose] [WORD ...]

Each capture's array, frame and channel are drawn from its number. A faulty one is compared with the
same capture without its fault.
"""

import argparse
import logging
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..channel.emulation import Emulation, emulate
from ..channel.scenario import Scenario
from ..dsp.conditioner import Conditioner
from ..dsp.frames import Detections
from ..model.link import Link
from ..reception.receiver import Receiver

FRAMES = 40
GUARDS = "-32..-27,0,27..31"
# A capture is harmed if it has this many times the errors, and this share of all cells more.
HARM_FACTOR, HARM_SHARE = 1.5, 0.01

Keys = Callable[[np.random.Generator, Link], dict[str, Any]]


class Fault(NamedTuple):
    """`word` is in the warning that names it; with none, no warning is needed."""

    keys: Keys
    word: str
    fewest_antennas: int = 1


def _tone(subcarriers: tuple[float, float], levels_db: tuple[float, float]) -> Keys:
    return lambda rng, link: {
        "tones_hz": rng.choice([-1, 1]) * rng.uniform(*subcarriers) * link.subcarrier_hz,
        "tones_db": rng.uniform(*levels_db),
    }


def _channel(key: str, **ranges: tuple[int, int]) -> Keys:
    return lambda rng, link: {
        key: rng.integers(link.antennas),
        **{name: int(np.exp(rng.uniform(*np.log(span)))) for name, span in ranges.items()},
    }


def _step(apart: bool) -> Keys:
    return lambda rng, link: {
        "gain_steps": link.frame_samples * rng.integers(5, FRAMES - 5),
        "gain_steps_db": rng.choice([-40, 40]),
        "gain_steps_apart": apart,
    }


FAULTS = {
    "tone outside the band, 0 to +20 dB": Fault(_tone((27.5, 32), (0, 20)), "tone"),
    "tone inside the band, -12 to +10 dB": Fault(_tone((1, 26), (-12, 10)), "tone"),
    "carrier leak, -15 dB": Fault(lambda rng, link: {"leak_db": -15}, ""),
    "channel late by 10 to 5000 samples": Fault(_channel("late", late_samples=(10, 5000)), "late", 2),
    "mirrored channel": Fault(_channel("mirrored"), "mirrored", 2),
    "I and Q out of step": Fault(_channel("late_q"), "out of step", 2),
    "copied channel": Fault(_channel("copied"), "copy", 2),
    "gain step of 40 dB": Fault(_step(False), ""),
    "gain steps of up to 40 dB, each channel its own": Fault(_step(True), "", 2),
}


class Outcome(NamedTuple):
    """`ser` counts the cells of a missed frame as wrong. `within` of the `stated` estimates lie within 3σ."""

    ser: float
    snr_db: float
    warnings: list[str]
    stated: int
    within: int


def sound_capture(number: int) -> tuple[Link, Scenario]:
    """A link and a channel in which that link works, with no fault."""
    rng = np.random.default_rng([1, number])
    antennas = int(rng.choice([1, 2, 4, 4, 8, 8, 16, 64]))
    modulation, least_db = [("qpsk", 16), ("16qam", 23), ("64qam", 29)][rng.integers(3 - (antennas < 4))]
    link = Link(
        antennas=antennas,
        subarrays=int(rng.choice([1, antennas])),
        modulation=modulation,
        symbols=int(rng.choice([3, 4, 8])),
        unused=GUARDS if rng.random() < 0.6 else (),
    )
    fastest = {1: 0.02, 2: 0.1, 4: 0.3}.get(antennas, 0.5)
    gaps = rng.random() < 0.3
    scenario = Scenario(
        seed=number,
        doppler=rng.uniform(-fastest, fastest) * (rng.random() < 0.8),
        offset=rng.uniform(-2, 2) * (rng.random() < 0.8),
        snr_db=least_db - 10 * np.log10(antennas) + rng.uniform(2, 15),
        rice_db=rng.uniform(0, 12) if rng.random() < 0.3 else None,
        los_angle=rng.uniform(0, 180),
        profile=str(rng.choice(["uniform", "exponential"])),
        fractional_delays=rng.random() < 0.5,
        lead_in=rng.uniform(0, 3000),
        lead_out=200,
        gap_spread=int(10 ** rng.uniform(1.5, 4)) * gaps,
        scale=10 ** rng.uniform(-3, 3),
    )
    return link, scenario


def receive(emulation: Emulation, condition: bool = True) -> Outcome:
    """What the default receiver makes of `emulation`."""
    link, receiver = emulation.link, Receiver(emulation.link, condition=condition)
    batches = [*receiver.process(emulation.samples), *receiver.flush()]
    found, summary = Detections.join(link, [batch.detections for batch in batches]), receiver.summary()
    if not len(found):
        return Outcome(1.0, np.nan, summary["warnings"], 0, 0)
    index = abs(found.origin["sample"][:, None] - emulation.starts).argmin(axis=1)
    labels = link.format.mapping.labels
    right = np.zeros(len(emulation.sent))
    np.maximum.at(right, index, np.mean(labels(found.cells) == labels(emulation.sent[index]), axis=1))
    scores = np.concatenate(
        [
            abs(found.estimates[name] - getattr(emulation, name)[index]) / found.estimates[f"{name}_std"]
            for name in ("doppler", "offset")
        ]
    )
    within = int(np.count_nonzero(~(scores > 3)))
    snr_db = summary["medians"].get("snr_db", np.nan)
    return Outcome(1 - right.mean(), snr_db, summary["warnings"], len(scores), within)


def _untouched(emulation: Emulation) -> bool:
    conditioner = Conditioner(emulation.link)
    out = np.concatenate([conditioner.process(emulation.samples), conditioner.flush()])
    return np.array_equal(out, emulation.samples)


def _harmed(outcome: Outcome, otherwise: Outcome) -> bool:
    return outcome.ser > HARM_FACTOR * otherwise.ser + HARM_SHARE


def _study_sound(count: int, tell: Callable[..., None]) -> list[Outcome]:
    outcomes, harmed = [], 0
    for number in range(count):
        emulation = emulate(*sound_capture(number), FRAMES)
        outcome = receive(emulation)
        plain = outcome if _untouched(emulation) else receive(emulation, condition=False)
        outcomes.append(outcome)
        harmed += _harmed(outcome, plain)
        if outcome.warnings or _harmed(outcome, plain) or outcome.within < 0.9 * outcome.stated:
            tell(emulation, outcome, plain)
    warned = sum(bool(outcome.warnings) for outcome in outcomes)
    print(f"Of {count} sound captures, {warned} got a warning and {harmed} were harmed by the Conditioner.")
    return outcomes


def _study_fault(name: str, count: int, tell: Callable[..., None]) -> list[Outcome]:
    fault, number = FAULTS[name], 1000
    outcomes: list[Outcome] = []
    harmed = named = misnamed = snr_off = 0
    while len(outcomes) < count:
        number += 1
        link, scenario = sound_capture(number)
        if link.antennas < fault.fewest_antennas:
            continue
        link = link.replace(unused=GUARDS)
        keys = fault.keys(np.random.default_rng([2, number]), link)
        if "gain_steps" in keys:
            scenario = scenario.replace(lead_in=0, gap_spread=0)
        emulation = emulate(link, scenario.replace(**keys), FRAMES)
        # A bad channel may cost as much as its absence.
        absent = [keys[key] for key in ("late", "mirrored", "late_q", "copied") if key in keys]
        outcome, sound = receive(emulation), receive(emulate(link, scenario.replace(dead=absent), FRAMES))
        outcomes.append(outcome)
        new = [warning for warning in outcome.warnings if warning not in sound.warnings]
        says = any(fault.word in warning for warning in new) or not fault.word
        others = len(new) > 1 or (bool(new) and not says)
        off = not outcome.snr_db > sound.snr_db - 2
        harmed, named = harmed + _harmed(outcome, sound), named + says
        misnamed, snr_off = misnamed + others, snr_off + off
        if _harmed(outcome, sound) or not says or others or off:
            tell(emulation, outcome, sound)
    words = f"{named} | {misnamed}" if fault.word else "|"
    print(f"| {name} | {count} | {harmed} | {snr_off} | {words} |")
    return outcomes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sound", type=int, default=200, help="sound captures (default: 200)")
    parser.add_argument("--faulty", type=int, default=20, help="captures of each fault (default: 20)")
    parser.add_argument("--verbose", action="store_true", help="describe each capture that goes wrong")
    parser.add_argument("words", nargs="*", help="only the faults whose names hold one of these")
    args = parser.parse_args()
    logging.disable(logging.WARNING)

    def tell(emulation: Emulation, outcome: Outcome, otherwise: Outcome) -> None:
        if args.verbose:
            print(f"  {emulation.link!r} {emulation.scenario!r}\n    {outcome}\n    against {otherwise[:2]}")

    outcomes = _study_sound(args.sound, tell)
    print("\n| Fault | Captures | Harmed | SNR 2 dB low | Named | Other warnings |\n" + "|---" * 6 + "|")
    for name in FAULTS:
        if args.faulty and (not args.words or any(word in name for word in args.words)):
            outcomes += _study_fault(name, args.faulty, tell)
    within, stated = (sum(getattr(outcome, name) for outcome in outcomes) for name in ("within", "stated"))
    print(
        f"\n{within / max(stated, 1):.1%} of {stated} dopplers and offsets are null or within 3 deviations."
    )


if __name__ == "__main__":
    main()
