"""How the cost grows with the array and the frame."""

from collections.abc import Iterator

from .commands import TARGETS
from .figures import Figure, Size
from .harness import Harness

# (antennas, subcarriers). Each size that is no power of two lies between two that are.
_BY_ANTENNAS = [(antennas, 64) for antennas in (4, 8, 16, 32, 52, 64, 100, 128, 212, 256)]
_BY_SUBCARRIERS = [(64, subcarriers) for subcarriers in (128, 251, 256, 512, 600, 1024)]
_QUICK = [(4, 64), (32, 64), (52, 64), (64, 64), (256, 64), (64, 1024)]


def growth(harness: Harness) -> Iterator[Figure | Size]:
    """`receive` at each size, with 4 subarrays, and how much the awkward sizes stand out."""
    sizes = []
    for antennas, subcarriers in _QUICK if harness.quick else _BY_ANTENNAS + _BY_SUBCARRIERS:
        recording = harness.recording(antennas=antennas, subcarriers=subcarriers)
        times = harness.bests([harness.timer(recording, method) for method in TARGETS], runs=1)
        seconds = dict(zip(TARGETS, times, strict=True))
        harness.discard()
        costs = {method: each / harness.f_seconds for method, each in seconds.items()}
        rates = {method: recording.link.frame_samples / each for method, each in seconds.items()}
        sizes.append(Size(antennas, subcarriers, costs, rates))
    yield from sizes
    name = "Worst cost of a sample at a size that is no power of two, over a neighbour's"
    yield Figure(name, worst_awkward(sizes), "×", at_most=3)


def worst_awkward(sizes: list[Size]) -> float:
    """The largest cost of an antenna's sample at such a size, over that at the size before or after."""
    return max(
        (neighbour.antennas * neighbour.sample_rate[method]) / (size.antennas * size.sample_rate[method])
        for before, size, after in zip(sizes, sizes[1:], sizes[2:], strict=False)
        if (size.antennas * size.subcarriers).bit_count() > 1
        for neighbour in (before, after)
        for method in size.sample_rate
    )
