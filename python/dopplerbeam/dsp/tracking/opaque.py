"""The tracking receiver on frames whose data cells cannot be decided.

Nothing but the known cells can teach it. At first, and after a surprise, each epoch is held, learnt from, and
only then detected. Once settled, frames leave at once, and lessons are taken beside them, ever more rarely.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...model.array import Array
from ...model.frame_format import FrameFormat
from ...support.errors import Notes
from ...support.sharing import Threads
from ...support.stepwise import Steps, finish
from ..frames import Detections, Frames
from . import results
from .beams import RESTING_DOPPLER
from .belief import Belief, Fit, belief_of, interferers_of
from .gains import GainEstimate
from .survey import MOTION_MEMORY, Survey
from .vigil import EPOCH, Vigil

SETTLING = 3 * EPOCH  # frames


class OpaqueTracker:
    """Gives each port's matched filter, as cells and variances, port after port.

    Args:
        stated: (antennas,) the gains that `array` is said to have, up to one for each subarray.
        loaded: whether those are a calibration.
    """

    def __init__(
        self,
        array: Array,
        stated: np.ndarray,
        loaded: bool,
        threads: Threads,
        extras: Sequence[str],
        notes: Notes,
    ) -> None:
        self._array, self._stated, self._loaded = array, stated, loaded
        self._threads, self._extras, self._notes = threads, extras, notes
        self._held: list[Frames] = []
        self._format: FrameFormat | None = None
        self._live = np.ones(array.antennas, bool)
        self._survey: Survey | None = None
        self._belief: Belief | None = None
        # While it is settled: the watch over the belief, the lesson in hand, and the next one's soundings.
        self._vigil: Vigil | None = None
        self._lesson: Steps[None] | None = None
        self._sounded: list[tuple[np.ndarray, np.ndarray]] = []
        self._unseen = 0  # frames since the last that taught
        self._misplaced = 0  # lessons in a row that did not fit the geometry
        self._interferers: list[dict[str, Any]] = []  # from the last time that there were any
        self._counts = {"frames": 0, "bad_frames": 0, "acquisitions": 0}

    def process(self, run: Frames, live: np.ndarray) -> list[Detections]:
        """What is ready after a `run` of frames, which has these (antennas,) `live`."""
        ready = [] if run.format is self._format and live.tolist() == self._live.tolist() else self.flush()
        self._format, self._live = run.format, live
        while len(run):
            if self._vigil:
                found = self._advance(self._vigil, run)
                ready.append(found)
                if len(found) == len(run):
                    break
                run = run[len(found) :]
                continue
            room = EPOCH - sum(map(len, self._held))
            self._held.append(Frames.join([run[:room]]))
            if len(run) >= room:
                ready.append(self._release())
            run = run[room:]
        return ready

    def flush(self) -> list[Detections]:
        """Ends the epoch. Frames that follow may not continue these, so they are held again."""
        ready = [self._release()] if self._held else []
        self._unsettle()
        return ready

    def gain_estimate(self) -> GainEstimate | None:
        return self._survey.calibration if self._survey else None

    def summary(self) -> dict[str, Any]:
        """Empty until it has learnt from a frame."""
        if not self._belief:
            return {}
        return {**self._counts, "locked": True, "interferers": self._interferers, **self._belief.summary}

    def _release(self) -> Detections:
        frames, live, survey, self._held = Frames.join(self._held), self._live, self._survey, []
        self._counts["frames"] += len(frames)
        if not live.any() or not np.isfinite(np.vdot(frames.data, frames.data)):
            self._counts["bad_frames"] += len(frames)
            return results.erasures(frames, self._extras)
        if survey is None or survey.format is not frames.format or not np.array_equal(survey.live, live):
            survey = self._survey = Survey(self._array, frames.format, live, self._stated)
            self._counts["acquisitions"] += 1
        self._sound(frames)
        earlier = self._belief
        finish(self._begin_lesson(survey))
        assert self._belief
        found, fits = self._belief.detect(frames, self._extras, self._threads)
        if survey.frames >= SETTLING and earlier and self._belief.confirms(earlier):
            self._vigil = Vigil(self._belief, fits)
        return found

    def _advance(self, vigil: Vigil, run: Frames) -> Detections:
        """The first frames of `run`, up to a surprise or a new belief. Later ones are detected in vain."""
        belief, done = self._belief, 0
        assert belief
        found, fits = belief.detect(run, self._extras, self._threads)
        while done < len(fits) and self._vigil and self._belief is belief:
            done += self._watch(vigil, run, done, fits)
        self._counts["frames"] += done
        return found if done == len(fits) else found[:done]

    def _watch(self, vigil: Vigil, run: Frames, first: int, fits: list[Fit]) -> int:
        """How many frames pass from `first` on, up to a surprise or to where the belief may change."""
        assert self._survey
        stride = vigil.pace if self._lesson else EPOCH
        fits = fits[first : first + stride - vigil.frames % stride]
        unwanted = max(vigil.due - MOTION_MEMORY - vigil.frames, 0)
        count = vigil.admit(fits)
        if count < len(fits):
            self._unseen += count
            self._unsettle()
            return count
        self._unseen += min(unwanted, count)
        if unwanted < count:
            self._sound(run[first + unwanted : first + count])
        if vigil.moved:
            self._unsettle()
        elif vigil.frames % stride == 0:
            if self._lesson:
                self._step(self._lesson, vigil)
            elif vigil.frames >= vigil.due:
                self._lesson = self._begin_lesson(self._survey)
                vigil.on_lesson()
        return count

    def _step(self, lesson: Steps[None], vigil: Vigil) -> None:
        if next(lesson, True):
            assert self._belief
            self._lesson = None
            vigil.on_belief(self._belief)

    def _unsettle(self) -> None:
        if self._lesson:
            finish(self._lesson)
        self._unseen += sum(len(coarse) for _, coarse in self._sounded)
        self._vigil, self._lesson, self._sounded = None, None, []

    def _sound(self, frames: Frames) -> None:
        assert self._survey
        self._sounded.append((self._survey.soundings.measure(frames), frames.origin["coarse_offset"].copy()))

    def _begin_lesson(self, survey: Survey) -> Steps[None]:
        sounded, unseen, self._sounded, self._unseen = self._sounded, self._unseen, [], 0
        return self._learn(survey, sounded, unseen)

    def _learn(
        self, survey: Survey, sounded: list[tuple[np.ndarray, np.ndarray]], unseen: int
    ) -> Steps[None]:
        measured, coarse = zip(*sounded, strict=True)
        yield from survey.learn(np.concatenate(measured, axis=3), np.concatenate(coarse), unseen)
        yield
        self._belief = yield from belief_of(survey, self._array)
        self._remark(survey)

    def _remark(self, survey: Survey) -> None:
        assert survey.motion is not None
        if len(survey.interferers):
            self._interferers = interferers_of(survey, self._array)
            count, strongest = len(self._interferers), self._interferers[0]["power_db"]
            self._notes.warn(
                "interference",
                f"interference is suppressed, which costs about {count} of the {survey.live.sum()} "
                f"antennas; the strongest is at {strongest:+.0f} dB against the signal",
            )
        if survey.frames < EPOCH:
            return
        # One epoch may straddle a jump of the phases.
        misplaced = survey.apart and abs(survey.motion.doppler) > RESTING_DOPPLER / 4
        self._misplaced = (self._misplaced + 1) * misplaced
        if self._misplaced > 1:
            self._notes.warn(
                "tracking model",
                "the antennas do not pass through each other's channel as the link says, so each is tracked "
                "alone and the speed has no sign: check their positions and the order of the channels",
            )
        elif survey.refuted and not misplaced:
            self._notes.warn(
                "tracking calibration",
                "the calibration no longer fits the array, which now calibrates itself"
                if self._loaded
                else "the channels differ in phase within a subarray; each is now calibrated on its own",
            )
        if survey.one_path:
            self._notes.warn(
                "tracking one path",
                "the power comes from a direction or two, so doppler and offset cannot be told apart; "
                "the data are not affected",
            )
