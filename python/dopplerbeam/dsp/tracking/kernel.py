"""The compiled tracker of frames, for one model."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from ..._native import tracking as native
from .fit import Fit
from .geometry import real_form
from .model import Model


class Workers:
    """The threads that share a batch: the caller's, and `threads` - 1 others."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self.pool = ThreadPoolExecutor(threads - 1, "tracking") if threads > 1 else None


class Kernel:
    """Tracks frames with a model. Each frame stands alone, so threads do not change the results."""

    def __init__(self, model: Model) -> None:
        link, geometry, schedule = model.link, model.geometry, model.schedule
        self.model = model
        self._plan = native.Plan(
            steering=_single(geometry.steering),
            cosines=_single(geometry.beams.cosines),
            weights=_single(model.weights),
            grams=_single(real_form(model.grams)),
            modes=_single(np.array([window.real_modes for window in geometry.windows])),
            gains=_single(model.gains),
            damping=_single(model.damping),
            leverage=_single(model.leverage),
            self_noise=_single(model.self_noise),
            tap_vectors=_single(model.taps.vectors),
            tap_phase=_single(model.taps.phase),
            ridge=_single(model.ridge),
            grid=link.grid,
            period=geometry.period,
            noise=model.noise,
            level_step=link.constellation.step,
            levels=link.constellation.levels,
            axes=link.constellation.axes,
            solver_steps=schedule.solver_steps,
            refinements=schedule.refinements,
            passes=schedule.passes,
            extra_passes=schedule.extra_passes,
        )

    def track(
        self,
        symbols: np.ndarray,
        scales: np.ndarray,
        frequencies: np.ndarray,
        measured: np.ndarray,
        *,
        with_channels: bool = False,
        workers: Workers | None = None,
    ) -> Fit:
        """Detect a batch of frames.

        Args:
            symbols: (frames, symbols, subcarriers, antennas) complex64 time samples.
            scales: (antennas,) complex64 factors that calibrate the samples.
            frequencies: (frames, 2) float64: doppler, and the offset that is left in the samples.
            measured: (frames,) bool: the frames whose antennas and delays are to be measured too.
        """
        fit = Fit.blank(self.model, len(symbols), with_channels)
        # Each thread takes the next frame that no other has taken.
        work = partial(
            self._plan.track, native.Queue(), symbols, scales, frequencies, measured, *fit.arrays()
        )
        helpers = []
        if workers and workers.pool:
            count = min(workers.threads, len(symbols)) - 1
            helpers = [workers.pool.submit(work) for _ in range(count)]
        work()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
        return fit


def _single(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, np.complex64 if np.iscomplexobj(array) else np.float32)
