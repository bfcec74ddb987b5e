"""Whether the frames around some pilots are those of the link."""

import math

import numpy as np

from ...model.grid import subcarrier_numbers
from ...model.link import Link
from .prefixes import SURE, prefix_after_pilots
from .sightings import Sightings

MOST_SYMBOLS = 8  # after a pilot, whose prefixes are looked at
BETTER_FIT = 1.25  # than the link's prefix
EMPTY = 0.25  # of the median power: an edge subcarrier below this is taken for empty
FEWEST_EMPTY = 2  # at each edge
EVEN_SHARE = 0.9  # of the steps from one pilot cell to the next: a comb
LOST_ECHOES = 0.1  # of their power
ECHO = 2.5  # over the floor of the delay profile
FEWEST_PROFILES = 16  # antennas times pilots
MOST_INDICES = 64  # of a cycle, whose values are tried
SKIRTS = 2  # samples by which echoes between samples seem longer


def disagreements(link: Link, samples: np.ndarray, pilots: Sightings) -> list[str]:
    """Sentences on the settings that (samples, antennas) contradict."""
    known, format = link.known_cells, link.format
    cells = _pilot_cells(link, samples, pilots)
    echoes = _echo_powers(link, cells)
    if known.is_preamble and known.anchor == 0 and format.symbols > 1 and isinstance(link.cyclic_prefix, int):
        delay = round(np.arange(link.taps) @ echoes[: link.taps] / (echoes[: link.taps].sum() or 1))
        sentences = [_timing(link, link.cyclic_prefix, samples, pilots.bodies + delay)]
    else:
        sentences = [_crowding(link, pilots.bodies)]
    if len(cells) * link.antennas >= FEWEST_PROFILES:
        sentences += [_band(link, cells), _spread(link, echoes)]
    return [sentence for sentence in sentences if sentence]


def _crowding(link: Link, bodies: np.ndarray) -> str:
    """On pilots that come sooner than a frame allows, unless its other symbols could pass for them."""
    spacing = int(np.median(np.diff(bodies))) if len(bodies) > 2 else link.frame_samples
    own = link.format.bodies[link.known_cells.symbols]
    places = np.append(own, own + link.frame_samples)
    within = np.searchsorted(places, np.add.outer(own + spacing, [-link.taps, link.taps + 1]))
    alike = link.known_cells.mask[link.known_cells.symbols].sum(axis=1) * 2 >= len(_pilot_subcarriers(link))
    passing = np.append(0, np.cumsum(np.tile(alike, 2)))
    if spacing >= link.frame_samples - link.taps or np.diff(passing[within[alike]]).any():
        return ""
    return (
        f"pilots come about {spacing} samples apart, but the link's frame takes {link.frame_samples}: "
        f"check symbols ({link.symbols}) and cyclic_prefix ({link.cyclic_prefix})"
    )


def _timing(link: Link, stated: int, samples: np.ndarray, bodies: np.ndarray) -> str:
    """For frames that begin with a preamble, and whose prefixes all have the `stated` length."""
    spacing = int(np.median(np.diff(bodies))) if len(bodies) > 1 else 0
    steady = len(bodies) > 2 and np.mean(np.abs(np.diff(bodies) - spacing) <= 2) > 0.6
    fits = prefix_after_pilots(samples, bodies, link.subcarriers, min(link.symbols - 1, MOST_SYMBOLS))
    prefix = int(np.argmax(fits))
    shown = fits[prefix] > SURE
    if steady and shown:
        # Echoes blur the prefixes, so frames that may lie back to back settle the last sample.
        whole = [near for near in range(len(fits)) if spacing % (link.subcarriers + near) == 0]
        prefix = max(whole, key=lambda near: fits[near], default=prefix)
        prefix = prefix if fits[prefix] * BETTER_FIT > fits.max() else int(np.argmax(fits))
    every = f"pilots come every {spacing} samples"
    if shown and fits[prefix] > BETTER_FIT * fits[stated] + 2:
        exact = steady and spacing % (link.subcarriers + prefix) == 0
        sentence = (
            f"the prefixes are {'' if exact else 'about '}{prefix} samples long, "
            f"but cyclic_prefix is {stated}"
        )
        symbols = spacing // (link.subcarriers + prefix)
        return sentence + (f"; {every}, which is {symbols} symbols" if exact else "")
    if steady and spacing != link.frame_samples and (choices := _lengths(link, spacing)):
        if spacing < link.frame_samples - link.taps:
            return f"{every}, but the link's frame takes {link.frame_samples}: that fits {choices}"
        if spacing % link.symbols == 0 and (not shown or prefix != stated):
            return (
                f"{every}, and the link's frame takes {link.frame_samples}: "
                f"unless there are gaps between them, that fits {choices}"
            )
    return _crowding(link, bodies)


def _lengths(link: Link, spacing: int) -> str:
    """The single changes that make the link's frame `spacing` samples long."""
    choices = []
    if spacing % link.symbol_samples == 0:
        choices.append(f"symbols = {spacing // link.symbol_samples}")
    prefix = spacing // link.symbols - link.subcarriers
    if spacing % link.symbols == 0 and 0 <= prefix <= link.subcarriers:
        choices.append(f"cyclic_prefix = {prefix}")
    return ", or ".join(choices)


def _pilot_subcarriers(link: Link) -> np.ndarray:
    return np.flatnonzero(link.known_cells.mask[link.known_cells.anchor])


def _pilot_cells(link: Link, samples: np.ndarray, pilots: Sightings) -> np.ndarray:
    """(pilots, subcarriers, antennas): the spectra of the pilots that lie whole in the samples."""
    times = np.arange(link.subcarriers)
    bodies = pilots.bodies[(pilots.bodies >= 0) & (pilots.bodies + link.subcarriers <= len(samples))]
    turns = np.exp(-2j * np.pi * pilots.frequency * times / link.subcarriers)[:, None]
    return np.fft.fft((samples - samples.mean(axis=0))[bodies[:, None] + times] * turns, axis=1)


def _band(link: Link, cells: np.ndarray) -> str:
    power = np.fft.fftshift(np.sum(np.abs(cells) ** 2, axis=(0, 2)))
    numbers = np.fft.fftshift(subcarrier_numbers(link.subcarriers))
    used = np.fft.fftshift(link.known_cells.mask[link.known_cells.anchor])
    filled = np.flatnonzero(power > EMPTY * np.quantile(power[used], 0.8))
    if not len(filled) or min(used[: filled[0]].sum(), used[filled[-1] + 1 :].sum()) < FEWEST_EMPTY:
        return ""
    return (
        f"the pilot fills only subcarriers {numbers[filled[0]]} to {numbers[filled[-1]]} or so, but the link "
        f"uses {numbers[used][0]} to {numbers[used][-1]}: check unused, and the radio's bandwidth"
    )


def _echo_powers(link: Link, cells: np.ndarray) -> np.ndarray:
    """By delay from the pilots' bodies, cyclically: the power that stands out from the floor."""
    period = link.subcarriers // math.gcd(link.subcarriers, *np.diff(_pilot_subcarriers(link)).tolist())
    # Of the cycle's values, those that were sent gather a pilot's power at the fewest delays.
    best, profiles = np.zeros(len(cells)), np.zeros((len(cells), period))
    for values in link.format.known[:MOST_INDICES, link.known_cells.anchor]:
        tried = np.sum(np.abs(np.fft.ifft(cells * values.conj()[:, None], axis=1)[:, :period]) ** 2, axis=2)
        better = (gathered := (tried**2).sum(axis=1)) > best
        best[better], profiles[better] = gathered[better], tried[better]
    profile = profiles.sum(axis=0)
    floor = np.quantile(profile, 0.4)
    return np.where(profile > ECHO * floor, profile - floor, 0)


def _spread(link: Link, echoes: np.ndarray) -> str:
    allowed = link.taps + SKIRTS * len(echoes) // len(_pilot_subcarriers(link))
    # Pilots that are spread over several symbols, or unevenly over the band, show echoes that are not there.
    steps = np.diff(np.sort(subcarrier_numbers(link.subcarriers)[_pilot_subcarriers(link)]))
    if len(link.known_cells.reference) > 1 or np.mean(steps == link.subcarriers // len(echoes)) < EVEN_SHARE:
        return ""
    held = np.convolve(np.tile(echoes, 2), np.ones(allowed), "valid").max()
    if held >= (1 - LOST_ECHOES) * echoes.sum():
        return ""
    return f"the echoes seem to spread over more samples than taps ({link.taps}) allows: raise it"
