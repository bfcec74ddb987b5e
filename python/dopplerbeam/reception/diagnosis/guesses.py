"""Common mistakes, each as the link and the samples that would undo it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain, zip_longest
from typing import NamedTuple

import numpy as np

from ...model.link import MAX_ANTENNAS, Link
from ...support.errors import InputError
from .prefixes import Symbols
from .sightings import Sightings

USUAL_SUBCARRIERS = (16, 32, 48, 64, 96, 128, 256, 512, 1024, 2048, 4096)
USUAL_ANTENNAS = (*range(1, 17), 20, 24, 32, 48, 64, 96, 128, 256)
USUAL_RATES = (2, 4, 0.5)
OFFSET_STEP = 8  # subcarrier spacings, which one search covers
MOST_OFFSETS = 16  # on each side
MOST_SAMPLES = 1 << 15  # that are looked at, unless three frames take more
MOST_VALUES = 1 << 19  # antenna-samples that one guess searches, unless two frames take more
# Samples that all guesses search together. Only frames of thousands of subcarriers need more.
BUDGET = 3 << 20


class Guess(NamedTuple):
    """If `link`'s pilot shows in `samples`, then `sentence` of those pilots is true."""

    link: Link
    samples: np.ndarray
    sentence: Callable[[Sightings], str]


def guesses(link: Link, samples: np.ndarray, symbols: Symbols | None) -> Iterator[Guess]:
    """`symbols` is what the prefixes in (samples, antennas) show."""
    samples = samples[: max(MOST_VALUES // link.antennas, 2 * link.frame_samples)]
    mirrored = _plain(
        link,
        samples.conj(),
        "the link's pilot is there with its spectrum mirrored: I and Q are swapped, or Q is negated; "
        "conjugate the samples",
    )
    seen = [symbols.length] if symbols and symbols.length != link.subcarriers else []
    ratios = dict.fromkeys([*(length / link.subcarriers for length in seen), *USUAL_RATES])
    kinds = (
        chain([mirrored], _other_grids(link, samples)),
        other_sizes(link, samples, [*seen, *USUAL_SUBCARRIERS]),
        _other_antennas(link, samples),
        (other_rate(link, samples, ratio) for ratio in ratios),
        _other_offsets(link, samples),
    )
    left = BUDGET
    # The kinds take turns, each with its likeliest guess first.
    for guess in filter(None, chain.from_iterable(zip_longest(*kinds))):
        yield guess
        if (left := left - len(guess.samples)) < 0:
            return


def _plain(link: Link, samples: np.ndarray, sentence: str) -> Guess:
    return Guess(link, samples, lambda pilots: sentence)


def _other_grids(link: Link, samples: np.ndarray) -> Iterator[Guess]:
    if not link.states("grid"):
        return
    yield _plain(
        link.replace(grid=np.fft.ifftshift(link.grid, axes=-1), unused=None),
        samples,
        "the pilot is there if the grid is read with subcarrier 0 in the middle: "
        "the grid must be in FFT order, so apply ifftshift to its rows",
    )
    with suppress(InputError):  # A grid may have a shape that the built-in frame cannot.
        yield _plain(
            link.replace(grid=None, unused=None, symbols=link.symbols, subcarriers=link.subcarriers),
            samples,
            "the built-in pilot is there, and not that of the grid: leave out grid",
        )


def other_sizes(link: Link, samples: np.ndarray, sizes: Iterable[int]) -> Iterator[Guess]:
    """The built-in pilot at each of `sizes` subcarriers."""
    for size in dict.fromkeys(sizes):
        if size == link.subcarriers or size > len(samples):
            continue
        prefix = min(int(link.format.prefixes[0]), size // 2)
        with suppress(InputError):  # A size may be beyond a link's limits.
            other = link.replace(
                grid=None,
                unused=None,
                subcarriers=size,
                symbols=link.symbols,
                cyclic_prefix=prefix,
                taps=min(link.taps, prefix + 1),
            )
            yield _plain(
                other,
                samples[: max(MOST_SAMPLES, 3 * other.frame_samples)],
                f"the built-in pilot of {size} subcarriers is there, but subcarriers is {link.subcarriers}",
            )


def _other_antennas(link: Link, samples: np.ndarray) -> Iterator[Guess]:
    values = samples.ravel()
    near = (link.antennas - 1, link.antennas + 1, 2 * link.antennas, link.antennas // 2)
    for count in dict.fromkeys([*near, *USUAL_ANTENNAS]):
        if count == link.antennas or not 0 < count <= min(MAX_ANTENNAS, len(values) // link.format.starts[1]):
            continue
        rows = min(len(values) // count, max(len(samples), 2 * link.frame_samples))
        with suppress(InputError):
            yield _plain(
                link.replace(antennas=count, subarrays=None, positions_m=None),
                values[: rows * count].reshape(rows, count),
                f"the link's pilot is there if the samples are read as {count} interleaved "
                f"channel{'s' * (count > 1)}, but antennas is {link.antennas}"
                + ": if the file holds its channels one after another, give --planar"
                * (count == 1),
            )


def other_rate(link: Link, samples: np.ndarray, ratio: float) -> Guess:
    count = max(round(len(samples) / ratio), 2)
    half = min(count, len(samples)) // 2
    spectrum, resized = np.fft.fft(samples, axis=0), np.zeros((count, link.antennas), np.complex64)
    resized[:half], resized[-half:] = spectrum[:half], spectrum[-half:]
    return _plain(
        link,
        np.fft.ifft(resized, axis=0),
        f"the link's pilot is there, but {ratio * link.subcarriers:.0f} samples long instead of "
        f"{link.subcarriers}: the capture's sample rate is {ratio:.4g} times the sender's, so resample it "
        "(--resample, with the sender's rate as --sample-rate)",
    )


def _other_offsets(link: Link, samples: np.ndarray) -> Iterator[Guess]:
    turns = np.arange(len(samples))[:, None] / link.subcarriers
    for step in range(1, min(MOST_OFFSETS, round(link.subcarriers / 2 / OFFSET_STEP)) + 1):
        for shift in (step * OFFSET_STEP, -step * OFFSET_STEP):

            def sentence(pilots: Sightings, shift: int = shift) -> str:
                offset = shift + pilots.frequency
                return (
                    f"the link's pilot is there, {offset:+.0f} subcarrier spacings "
                    f"({offset * link.subcarrier_hz / 1e3:+.3g} kHz) off the carrier, which is beyond "
                    "the search: retune the radio, or shift the samples"
                )

            yield Guess(link, samples * np.exp(-2j * np.pi * shift * turns).astype(np.complex64), sentence)
