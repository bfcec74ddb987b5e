"""The paper's counts of complex multiplications in a frame (tables I and II), beside measured times."""

import math
import time

from ...channel import Scenario
from ...dsp.baselines.bem import ORDER
from ...dsp.baselines.printed import NEWTON_STEPS
from ...dsp.frames import remove_prefixes
from ...model.link import Link
from ...reception.detectors import Context, builder
from ...support.errors import Notes
from ...support.sharing import ALONE
from ..plots import table
from ..point import Point
from ..reception import cut_frames
from ..trial import emulate_trial

STAGES = ("frequency_estimation", "channel_estimation", "detection", "total")
_REPEATS = 3
_TIMED = {"no-cobp": "no-cobp", "optimal-cobp": "optimal-cobp", "bem": "gce-bem"}

# Table II as printed: the three stages and their sum.
PRINTED = {
    "no-cobp": (2.59e6, 3.69e4, 1.19e5, 2.74e6),
    "optimal-cobp": (5.89e6, 5.32e4, 1.68e5, 6.11e6),
    "bem": (2.27e8, 5.08e5, 1.02e8, 3.29e8),
}


def multiplications(link: Link) -> dict[str, tuple[float, float, float]]:
    """Table I's formulas for each method and stage, with as many beams as antennas."""
    n, m, taps, symbols, k = link.subcarriers, link.antennas, link.taps, link.symbols, link.subarrays
    q, log_n, unknowns = m, math.log2(n), taps * ORDER
    projector = taps * (n + taps) ** 2
    return {
        "no-cobp": (
            projector + NEWTON_STEPS * q * n * (log_n + 3 * n + 9),
            q * n * (taps + 1),
            q * n * (symbols * log_n + symbols + 1),
        ),
        "optimal-cobp": (
            projector + q * n * (k * (m + 4 * n + 4 * k + 5) + m) + k * (2 * q * k + 2 * q + k**2),
            q * n * (k + taps + 1),
            q * n * (symbols * log_n + (symbols - 1) * k + symbols + 1),
        ),
        "bem": (
            unknowns * (2 * n + unknowns) ** 2 + unknowns * 2 * n + NEWTON_STEPS * 2 * n * (m + 6 * n + 8),
            m * unknowns * (2 * n + n * (symbols - 1)) + 4 * n * m,
            (symbols - 1) * (m * n * (2 * n**2 + n + 1) + n**3) + n * log_n,
        ),
    }


def table_csv(frames: int) -> str:
    """Table II from table I's formulas and as printed, with this machine's CPU time over `frames` frames."""
    link, rows = Link(subarrays=4), []
    for method, counts in multiplications(link).items():
        for stage, count, printed in zip(STAGES, (*counts, sum(counts)), PRINTED[method], strict=True):
            rows.append(
                {"method": method, "stage": stage, "multiplications": round(count), "printed": printed}
            )
        rows[-1]["seconds_per_frame"] = _seconds_per_frame(_TIMED[method], link, frames)
    return table(rows, ("method", "stage", "multiplications", "printed", "seconds_per_frame"))


def _seconds_per_frame(receiver: str, link: Link, frames: int) -> float:
    point = Point(receiver, link, Scenario.paper(), trial_frames=frames)
    emulation = emulate_trial(point, 0)
    detector = builder(receiver, Context(None, ALONE, Notes()), point.options)(emulation.link)
    symbols = remove_prefixes(cut_frames(emulation))
    times = []
    for _ in range(_REPEATS):
        start = time.process_time()
        detector.process(symbols)
        times.append(time.process_time() - start)
    return min(times) / frames
