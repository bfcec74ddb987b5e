"""One state of the survey, fixed, as it detects opaque frames while the survey goes on learning."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...model.array import Array
from ...support.sharing import Threads
from ...support.stepwise import Steps
from ..frames import Columns, Detections, Frames
from ..interference import Whitener, locate
from . import results
from .matching import Matcher
from .motion import independent_frames
from .survey import FAR, Survey
from .wiener import OFFSET_DRIFT, Field, estimator, scores


class Fit(NamedTuple):
    """How a frame fits a belief. Powers are over the noise that it expects.

    Attributes:
        wholes, noises: for each live antenna, all the power in a known cell, and its noise.
        misfit, scores: as in `Matches`.
    """

    wholes: list[float]
    noises: list[float]
    misfit: float
    scores: list[float]

    @property
    def snr_db(self) -> float:
        return 10 * math.log10(max(1e-9, sum(self.wholes) / len(self.wholes) - 1))


@dataclass(frozen=True, eq=False)
class Belief:
    """What detects frames, and what is said of them.

    Attributes:
        gains: (antennas,) complex, and 1 for those that are not `live`.
        whitener: takes the interferers out of the input.
        unmixing: (antennas, antennas) from the samples that `matcher` works on back to the input's.
        frequencies: (2,) the doppler and the offset that it is made for.
        reading: the survey's.
        summary: all that it has to tell, as plain data.
    """

    array: Array
    live: np.ndarray
    matcher: Matcher
    gains: np.ndarray
    whitener: Whitener
    unmixing: np.ndarray
    frequencies: np.ndarray
    reading: dict[str, float]
    summary: dict[str, Any]

    def detect(self, frames: Frames, extras: Sequence[str], threads: Threads) -> tuple[Detections, list[Fit]]:
        offsets = self.reading["offset"] - frames.origin["coarse_offset"]
        if self.whitener.rank:
            clean = self.whitener(frames.data.reshape(-1, len(self.live)))
            frames = replace(frames, data=clean.reshape(frames.data.shape))
        matches = self.matcher.match(frames, offsets, bool(extras), threads)
        # Plain numbers and one table, since a live call has few frames and each of NumPy's steps then counts.
        rows = matches.powers.compress(self.live, axis=2), matches.misfits, matches.scores
        fits = [
            Fit(wholes, noises, misfit, scores)
            for (wholes, noises), misfit, scores in zip(*[each.tolist() for each in rows], strict=True)
        ]
        table = np.array((*self.reading.values(), np.nan, np.nan))[:, None].repeat(len(frames), 1)
        table[-2] = [fit.snr_db for fit in fits]
        estimates = dict(zip((*self.reading, "snr_db", "evm_db"), table, strict=True))
        larger = self._extras(matches.taps, extras) if extras else {}
        found = Detections(matches.cells, matches.variances, frames.origin.copy(), estimates, larger)
        return found, fits

    def frequencies_in(self, scores: np.ndarray) -> np.ndarray:
        """(2,) what frames of these mean `scores` say of `frequencies`, with a bias of the channel's own."""
        return self.frequencies + self.matcher.scores.shifts(scores)

    def scatter(self, frames: int) -> np.ndarray:
        """(2,) the deviations of `frequencies_in` so many frames."""
        format = self.matcher.format
        looks = independent_frames(frames, self.frequencies[0] * format.samples / format.subcarriers)
        return np.sqrt(self.matcher.scores.covariance.diagonal()[:2] / looks)

    def confirms(self, earlier: "Belief") -> bool:
        """Whether the frequencies have stayed where they were."""
        return all(
            abs(self.reading[name] - earlier.reading[name]) < OFFSET_DRIFT + 2 * self.reading[f"{name}_std"]
            for name in ("doppler", "offset")
        )

    def _extras(self, mixed: np.ndarray, names: Sequence[str]) -> Columns:
        basis, columns = self.matcher.taps, {}
        taps = mixed @ self.unmixing.T.astype(np.complex64)
        if "channel" in names:
            responses = basis.respond(taps, basis.vectors.astype(np.float32))
            columns["channel"] = responses * basis.phase[:, None].astype(np.complex64)
        if "angle_power" in names:
            middle = taps[:, taps.shape[1] // 2] / self.gains.astype(np.complex64)
            columns["angle_power"] = results.angle_power(middle, self.array, 0.0, int(self.live.sum()))
        return columns


def belief_of(survey: Survey, array: Array) -> Steps[Belief]:
    """What `survey` now says of all the antennas of `array`."""
    assert survey.motion is not None
    live, format, doppler = survey.live, survey.format, survey.motion.doppler
    gains, scales = np.ones(len(live), complex), np.zeros(len(live))
    gains[live], scales[live] = survey.gains, survey.noise_powers**-0.5
    modelled = Array.line(len(live), FAR) if survey.apart else array
    placing, own = np.eye(len(live))[:, live], survey.interferers.whitener
    whitener = Whitener(placing @ own.left, own.right @ placing.T)
    nulls = np.eye(len(live)) - whitener.left @ whitener.right
    field = Field(modelled, doppler, scales[:, None] * nulls * gains, format.times)
    yield
    combs, estimators = survey.soundings.combs, []
    for before, comb in zip([None, *combs], combs, strict=False):
        if before is None or not np.array_equal(before.symbols, comb.symbols):
            covariance = field.with_known(comb.symbols)
            yield
        estimators.append(estimator(comb, survey.taps, field, covariance))
        yield
    watched = scores(combs[0], field, estimators[0])
    yield
    matcher = Matcher(format, survey.taps, scales, field, combs, estimators, watched)
    yield
    snr_db = iter((-10 * np.log10(survey.noise)).round(1).tolist())
    summary = {
        **survey.reading,
        "doppler_spread": abs(doppler),
        "signed": survey.motion.signed,
        "one_path": survey.one_path,
        "fits_geometry": not survey.apart,
        "channel_snr_db": [next(snr_db) if each else None for each in live],
    }
    unmixing = np.linalg.solve(nulls, np.diag(live / np.where(live, scales, 1)))
    return Belief(
        array,
        live,
        matcher,
        gains,
        whitener,
        unmixing,
        np.array([doppler, survey.offset]),
        survey.reading,
        summary,
    )


def interferers_of(survey: Survey, array: Array) -> list[dict[str, float | None]]:
    """As summary.json lists them. Angles need the phases that motion has shown."""
    assert survey.motion is not None
    vectors = survey.interferers.vectors / survey.gains[:, None] / survey.format.power**0.5
    located = locate(vectors, array[survey.live] if survey.motion.signed else None)
    return [
        {"power_db": round(10 * float(np.log10(power)), 1), "angle_deg": angle} for power, angle in located
    ]
