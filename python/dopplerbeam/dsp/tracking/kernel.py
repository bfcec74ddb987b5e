"""The compiled tracker of frames, for one model."""

from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from ..._native import tracking as native
from ...model.frame_format import FrameFormat
from ...support.sharing import ALONE, Threads
from ..frames import Frames
from .fit import Fits
from .model import Model
from .ripples import Ripples
from .route import route_for
from .schedule import Schedule, schedule_for
from .tables import Tables

_NO_PRIORS = (np.empty(0, np.complex64), np.empty(0, np.float32))


class Kernel:
    """Tracks frames of any format with a model. Each stands alone, so threads do not change the results."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._formats: WeakKeyDictionary[FrameFormat, tuple[native.Plan, native.Format]] = WeakKeyDictionary()
        self._plans: dict[tuple, native.Plan] = {}

    def track(
        self,
        frames: Frames,
        scales: np.ndarray,
        offsets: np.ndarray,
        measured: np.ndarray,
        *,
        with_channels: bool = False,
        threads: Threads = ALONE,
    ) -> Fits:
        """Detect a batch of frames, without their prefixes.

        Args:
            scales: (antennas,) complex64 factors that calibrate the samples.
            offsets: (frames,) float64: the offset that is left in the samples.
            measured: (frames,) bool: the frames whose antennas and delays are to be measured too.
        """
        plan, format = self._formats.get(frames.format) or self._prepare(frames.format)
        fits = Fits.blank(self.model, frames, with_channels)
        indices, priors = frames.origin["index"].copy(), frames.priors or _NO_PRIORS
        inputs = (frames.data, indices, *map(np.ascontiguousarray, priors), scales, offsets, measured)
        # Each thread takes the next frame that no other has taken.
        threads.run(partial(plan.track, format, native.Queue(), *inputs, *fits.arrays()), len(frames))
        return fits

    def _prepare(self, format: FrameFormat) -> tuple[native.Plan, native.Format]:
        model = self.model
        schedule = schedule_for(format, model)
        route = route_for(
            format, model.taps.longest, model.geometry.block, schedule.solver_steps > 0, schedule.stride
        )
        needs = (schedule.starts_rough, schedule.cleanings > 0, *route.spans, route.seed, *route.predictions)
        if needs not in self._plans:
            self._plans[needs] = self._plan(Tables(model, route, schedule), schedule)
        arrays = (format.times, format.known, format.bits, route.steps, route.blocks)
        work = (
            schedule.solver_steps,
            schedule.refinements,
            schedule.cleanings,
            schedule.passes,
            schedule.extra_passes,
        )
        self._formats[format] = (
            self._plans[needs],
            native.Format(*arrays, *work, schedule.cancels, schedule.omitted),
        )
        return self._formats[format]

    def _plan(self, tables: Tables, schedule: Schedule) -> native.Plan:
        geometry, taps, shapes = self.model.geometry, self.model.taps, self.model.shapes
        modes = tables.measurable
        common = native.Tables(
            cosines=_single(geometry.beams.cosines),
            weights=_single(tables.weights),
            wiener=_single(tables.wiener[..., modes]),
            fresh=_single(tables.fresh[..., modes]),
            damping=_single(tables.damping[..., modes]),
            leverage=_single(tables.leverage),
            self_noise=_single(tables.self_noise),
            tap_vectors=_single(taps.vectors),
            tap_phase=_single(taps.phase),
            ridge=_single(tables.ridge),
            noise=self.model.noise,
            doppler=geometry.doppler,
        )
        if shapes:
            return native.Plan.on_shapes(
                common,
                shapes=_single(shapes.samples(len(taps.phase))),
                from_beams=_single(shapes.from_beams),
                grams=_single(shapes.products(tables.grams)),
                modes=_single(np.array([window.modes[:, modes] for window in tables.windows])),
            )
        ripples = (schedule.cleanings and self.model.ripples) or Ripples.none(
            len(geometry.gram), len(taps.phase)
        )
        return native.Plan.on_beams(
            common,
            steering=_single(geometry.steering),
            grams=_single(geometry.fold(tables.grams)),
            modes=_single(np.array([window.folded_modes for window in tables.windows])),
            folded=geometry.folded,
            inputs=_single(ripples.inputs),
            courses=_single(ripples.courses),
            outputs=_single(ripples.outputs),
        )


def _single(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, np.complex64 if np.iscomplexobj(array) else np.float32)
