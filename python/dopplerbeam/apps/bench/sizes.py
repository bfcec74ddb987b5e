"""How the cost grows with the array, the frame and the standard."""

from collections.abc import Iterator

from ...model.link import Link
from . import cases
from .figures import Figure, Size
from .harness import PAPER, Harness

# (antennas, subcarriers). Each size that is no power of two lies between two that are.
_BY_ANTENNAS = [(antennas, 64) for antennas in (4, 8, 16, 32, 52, 64, 100, 128, 256)]
_BY_SUBCARRIERS = [(64, subcarriers) for subcarriers in (128, 251, 256, 1024)]
_QUICK = [(4, 64), (32, 64), (52, 64), (64, 64), (256, 64), (64, 1024)]
# A size gets as many bytes as half a second of the paper's link, within these numbers of frames.
_USUAL_FRAMES, _FRAME_LIMITS = 1000, (240, 8000)

_ARRAYS = (2, 4, 8)
# So many frames outlast a standard's settling.
_STANDARD_FRAMES = {"lte": 1000, "802.11p": 300, "802.11a": 600}
_SIGNALS = (
    cases.WIFI.with_keys("802.11p, 10 MS/s"),
    cases.WIFI.with_keys("802.11a, 20 MS/s", standard="802.11a", rate_mbps=24),
    cases.NARROW_LTE.with_keys("LTE, 1.4 MHz"),
    cases.WIDE_LTE.with_keys("LTE, 5 MHz, two ports"),
    cases.WIDE_LTE.with_keys("LTE, 10 MHz, two ports", resource_blocks=50),
)


def standards(harness: Harness) -> Iterator[Figure]:
    """How many times real time `receive` runs, for each standard and array."""
    for signal in _SIGNALS[:3:2] if harness.quick else _SIGNALS:
        for antennas in _ARRAYS:
            case = signal.with_keys(signal.name, antennas=antennas)
            recording = harness.recording(case, _STANDARD_FRAMES[case.keys["standard"]])
            speed = recording.frame_seconds / harness.best(harness.timer(recording, case.method), runs=1)
            harness.discard(recording)
            yield Figure(case.name, speed, "×", column=f"{antennas} antennas")


def growth(harness: Harness) -> Iterator[Figure | Size]:
    """`receive` at each size, with 4 subarrays, and how much the awkward sizes stand out."""
    sizes = []
    for antennas, subcarriers in _QUICK if harness.quick else _BY_ANTENNAS + _BY_SUBCARRIERS:
        keys = {"antennas": antennas, "subcarriers": subcarriers}
        share = PAPER.antennas * PAPER.frame_samples / (antennas * Link(**keys).frame_samples)
        case = cases.Case("", "", cases.PAPER | keys, min(round(_USUAL_FRAMES * share), _FRAME_LIMITS[1]))
        recording = harness.recording(case, max(harness.frames(case), _FRAME_LIMITS[0]))
        methods = [case.method for case in cases.RECEIVERS]
        times = harness.bests([harness.timer(recording, method) for method in methods], runs=1)
        seconds = dict(zip(methods, times, strict=True))
        harness.discard(recording)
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
