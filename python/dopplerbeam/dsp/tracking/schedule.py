"""How much work a frame needs. The channel decides it, and the densest constellation."""

from dataclasses import dataclass

import numpy as np

from ...model.frame_format import FrameFormat
from .model import Model

# The ratios in this file are where the cheaper schedule was measured to begin losing 0.1 dB.
FEW_ANTENNAS, STEADY_ARRAY, SMALL_ARRAY = 4, 16, 32
PHASE_CONFUSION = 1e-3  # the error that one pass leaves, relative to the signal, times the antennas
STRIDE, UNFORESEEN = 3, 0.08  # symbols that may share a prediction, and the power that it may then miss


@dataclass(frozen=True)
class Schedule:
    """The work done on each frame.

    Attributes:
        solver_steps: the most conjugate-gradient steps against ICI in a symbol's first detection. With
            none, the first pass ignores ICI altogether.
        refinements: times that the first pass revisits each symbol, with ICI cancelled.
        passes: later passes, each from the channel that a whole block gives.
        extra_passes: how many more may follow while decisions still change.
        cancels: whether they cancel ICI. The last does so in any frame that is measured.
        stride: how many symbols of the first pass share a prediction.
        cleanings: times that a block's messages are rid of their ICI before the later passes. Each does
            for the channel what a pass would, but decides nothing and needs only the model's `ripples`.
        omitted: the share of the power that a prediction may leave out with its last taps.
    """

    solver_steps: int
    refinements: int
    passes: int
    extra_passes: int = 0
    cancels: bool = True
    stride: int = 1
    cleanings: int = 0
    omitted: float = 0.0

    @property
    def starts_rough(self) -> bool:
        """Whether estimates from symbols that still hold their ICI only serve to cancel it."""
        return not self.solver_steps and self.cleanings + self.passes > 1


def schedule_for(format: FrameFormat, model: Model) -> Schedule:
    """The least work that keeps ICI from mattering."""
    ici, antennas = model.geometry.ici, model.live_antennas - model.geometry.nulls
    combined_noise = model.noise / model.geometry.gain
    # Errors appear once noise and ICI reach about this power.
    tolerable = format.mapping.densest.step**2 / 25
    # In the deep fades of a few antennas, even faint ICI turns decisions.
    fragile = antennas <= FEW_ANTENNAS and (ici > 0.1 * combined_noise or antennas <= 2)
    if ici > 0.04 * max(tolerable, combined_noise) or fragile or _has_weak_symbols(format):
        harsh = ici > 0.5 * tolerable
        far_above_noise = ici > 40 * combined_noise
        return Schedule(4 if harsh else 2, 1, 2 + 2 * far_above_noise, 3)
    drowned = model.noise < 1e-3  # without cancelling, the residual would drown in rounding
    if model.ignores_ici:
        return Schedule(0, 0, 1, cancels=drowned)
    # With errors out of reach, even in a fade, a prediction need not be the best.
    sure = antennas >= STEADY_ARRAY and combined_noise + ici < tolerable / 4
    omitted = tolerable / 2 if sure else 0.0
    # On a small array a symbol's common phase takes up part of the channel's change, however slow.
    confusion, stride = PHASE_CONFUSION / antennas, 1
    # In a turned array only near neighbours follow each other's tracks, as if it were small.
    if (antennas <= SMALL_ARRAY or model.geometry.heading) and ici + confusion > 0.05 * combined_noise:
        passes = 3 if ici / 4 + confusion > 0.5 * combined_noise else 2
    else:
        spare = antennas > SMALL_ARRAY and combined_noise + 10 * ici < tolerable / 4
        if spare and model.unforeseen(STRIDE * np.diff(format.times).max()) < UNFORESEEN:
            stride = STRIDE
        if ici <= min(0.02 * max(tolerable, combined_noise), combined_noise):
            return Schedule(0, 0, 1, cancels=drowned, stride=stride, omitted=omitted)
        passes = 1 + (ici > 3 * combined_noise)
    # Where first decisions are sure, only the channel needs the passes before the last.
    cleanings = passes - 1 if passes > 1 and sure and model.ripples else 0
    return Schedule(0, 0, passes - cleanings, stride=stride, cleanings=cleanings, omitted=omitted)


def _has_weak_symbols(format: FrameFormat) -> bool:
    """Whether a symbol after the first leaves so many cells empty that it cannot measure the channel."""
    cells = np.count_nonzero(format.data_mask | (format.known[0] != 0), axis=1)
    return bool(cells[1:].min(initial=cells[0]) < cells.max() / 2)
