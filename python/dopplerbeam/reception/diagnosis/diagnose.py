"""The order of the questions that a diagnosis asks."""

from collections.abc import Iterable

import numpy as np

from ...model.link import Link
from . import content, layout
from .guesses import MOST_SAMPLES, Guess, guesses, other_rate, other_sizes
from .prefixes import Symbols, find_symbols
from .sightings import Sightings, find_pilots

# A guess is only reported if it brings out a pilot, and so many are tried that it must be a clear one.
CLEAR_SCORE = 30.0
NEARBY_SIZES = 8
# A pilot still shows at rates this far off. Nearer ones, Frame Sync follows as an error of the clock.
NEARBY_RATES = (0.002, 0.1)
CLEARER = 1.03  # in strength
# The strength of a pilot of another size, where the prefixes show that size and where they do not.
MUCH_OF_IT, MOST_OF_IT = 0.3, 0.5


def diagnose(link: Link, samples: np.ndarray) -> list[str]:
    """Sentences on what the first (samples, antennas) of a stream hold, for a run that went badly.

    There are none if the link's frames are there, and nothing about them disagrees with it.
    """
    if len(samples) < link.format.starts[1]:
        return []
    where = f"the first {len(samples)} samples"
    samples = content.normalised(samples)
    if not samples.any():
        return [f"{where} are all zero, or not numbers: check the radio and the sample format"]
    if (samples == samples[0]).all():
        return [f"{where} are constant: check the radio and the sample format"]

    samples = content.liveliest(samples, max(MOST_SAMPLES, 3 * link.frame_samples))
    pilots = find_pilots(link, samples)
    if len(pilots.bodies):
        return _stretched(link, samples, pilots) or layout.disagreements(link, samples, pilots)

    samples, tones = content.without_tones(link, samples)
    sentences = [f"{where} hold {tones}"] if tones else []
    if not samples.any():
        return sentences
    if tones and find_pilots(link, samples).score >= CLEAR_SCORE:
        return [*sentences, "the link's pilot lies beneath: filter that out, or retune the radio"]
    symbols = find_symbols(samples)
    if best := _best(link, guesses(link, samples, symbols), symbols):
        guess, pilots = best
        if (size := guess.link.subcarriers) != link.subcarriers:
            # The built-in pilots of nearby sizes resemble each other.
            sizes = range(size - min(size // 12, NEARBY_SIZES), size + min(size // 12, NEARBY_SIZES) + 1)
            guess, pilots = _best(link, other_sizes(link, guess.samples, sizes), symbols) or best
        return [*sentences, guess.sentence(pilots), *layout.disagreements(guess.link, guess.samples, pilots)]
    if symbols:
        return [*sentences, _foreign(link, symbols)]
    return [*sentences, content.describe(link, samples, "the rest" if tones else f"the content of {where}")]


def _stretched(link: Link, samples: np.ndarray, pilots: Sightings) -> list[str]:
    """On a sample rate that is a little off. Unlike gaps or longer prefixes, it stretches the pilots too."""
    steps = np.diff(pilots.bodies)
    if len(steps) < 2:
        return []
    middle = np.sort(steps)[len(steps) // 2]
    ratio = float(steps[abs(steps - middle) <= link.taps].mean()) / link.frame_samples
    if not NEARBY_RATES[0] < abs(ratio - 1) < NEARBY_RATES[1]:
        return []
    guess = other_rate(link, samples, ratio)
    seen = find_pilots(link, guess.samples)
    return [guess.sentence(seen)] if seen.strength > CLEARER * pilots.strength else []


def _best(link: Link, candidates: Iterable[Guess], symbols: Symbols | None) -> tuple[Guess, Sightings] | None:
    """The guess whose pilots explain the most. The first will not do, since a wrong one may match in part."""
    tried = ((guess, find_pilots(guess.link, guess.samples)) for guess in candidates)
    clear = (pair for pair in tried if pair[1].score >= CLEAR_SCORE and _sized_right(link, *pair, symbols))
    return max(clear, key=lambda pair: pair[1].strength, default=None)


def _sized_right(link: Link, guess: Guess, pilots: Sightings, symbols: Symbols | None) -> bool:
    """A long pilot reaches any score on a small part of a foreign signal, so another size needs more."""
    size = guess.link.subcarriers
    if size == link.subcarriers:
        return True
    return pilots.strength > (MUCH_OF_IT if symbols and symbols.length == size else MOST_OF_IT)


def _foreign(link: Link, symbols: Symbols) -> str:
    seen = (
        f"there are OFDM symbols of {symbols.length} samples, each after a prefix of about {symbols.prefix}"
    )
    if symbols.length != link.subcarriers:
        return (
            f"{seen}, but subcarriers is {link.subcarriers}: check it, the sample rate and the number of "
            "antennas, and describe the sender's pilot in a grid"
        )
    cure = "check the known cells of grid" if link.states("grid") else "describe the sender's pilot in a grid"
    return f"{seen}, but the link's pilot is not among them, or is too weak: {cure}"
