"""The training symbols' likelihood over doppler, offset and the antennas' phases: equation (13)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from operator import attrgetter

import numpy as np

from ...model.array import Array
from ..frames import Frames
from .beams import close_gaps
from .training import Training

GROUP = 4  # antennas whose likelihood is taken jointly
MAX_DOPPLER, MAX_OFFSET = 1.1, 0.7
MAX_DOPPLER_AMID_DATA = 0.6  # beyond it, the data's ICI is as strong as the known cells
SCAN_SYMBOLS = 256  # antennas times frames that a scan reads
SCAN_KINDS = 6  # of preambles that cycle, each of which needs filters of its own
COARSE_STEP, FINE_STEP = 0.1, 0.025
COARSE_NOISE, FINE_NOISE = 0.06, 0.01  # the least noise assumed, so that no peak falls between steps
WIDEST_GAP = 3.0  # wavelengths; antennas further apart are as good as independent
LEAST_SCAN_SHARE = 0.3
PROBE_GROUPS, PROBE_STEP, PROBE_PRIOR_STD = 8, 0.15, 0.06


@dataclass(frozen=True)
class Peak:
    """A maximum of the likelihood, with the (antennas,) phases that it implies."""

    likelihood: float
    doppler: float
    offset: float
    phases: np.ndarray


class Groups:
    """The live antennas in small groups of neighbours, each of which overlaps the one before.

    Attributes:
        members: (groups, group) antennas.
        shapes: the different arrays that groups form.
        kinds: (groups,) which of those each is.
    """

    def __init__(self, array: Array, live: np.ndarray) -> None:
        path = np.flatnonzero(live)[path_through(array[live].positions)]
        size = min(GROUP, len(path))
        starts = sorted({*range(0, len(path) - size, GROUP - 1), len(path) - size})
        self.members = path[np.add.outer(starts, np.arange(size))]
        groups = [close_gaps(array[members], WIDEST_GAP) for members in self.members]
        rounded = np.round([group.positions.ravel() for group in groups], 4) + 0.0
        _, firsts, kinds = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
        self.shapes, self.kinds = [groups[first] for first in firsts], kinds.ravel()


@lru_cache(maxsize=4)
def groups_of(array: Array, heading: float, live: tuple[bool, ...]) -> Groups:
    """The shared groups of an array that is turned by `heading` radians."""
    return Groups(array.turned(heading), np.array(live))


class OffsetProbe:
    """Each frame's own offset, from its known cells, when doppler and calibration are known.

    It is coarse, but unlike the decisions it cannot slip by a quarter turn.
    """

    def __init__(self, training: Training, groups: Groups, doppler: float, noise: float) -> None:
        self._training, self._step = training, PROBE_STEP / training.stretch
        kind = np.bincount(groups.kinds).argmax()
        self._groups = groups.members[groups.kinds == kind][:PROBE_GROUPS]
        noise = max(noise + training.data_share * (np.pi * doppler) ** 2 / 6, FINE_NOISE)
        self._filters = cache(partial(training.filters, groups.shapes[kind], doppler, noise))

    def errors(self, frames: Frames, scales: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """(frames,) how far the offsets are above the (frames,) `offsets` expected."""
        antennas, training, step = self._groups.ravel(), self._training, self._step
        samples = training.extract(
            frames.data[:, training.symbols][..., antennas] * scales[antennas], -offsets
        )
        cells = training.cells(samples, frames.origin["index"], step * np.arange(-1, 2)).swapaxes(1, 2)
        cells = cells.reshape(len(frames), 3, len(self._groups), -1)
        powers, indices = np.empty((len(frames), 3)), training.kinds(frames.origin["index"])
        for index in np.unique(indices):
            outputs = cells[indices == index] @ self._filters(index)[0].reshape(cells.shape[3], -1)
            powers[indices == index] = (abs(outputs) ** 2).sum(axis=(2, 3), dtype=float)
        below, at, above = powers.T
        curvature = np.maximum(2 * at - below - above, 0) / step**2 + 1 / PROBE_PRIOR_STD**2
        return np.nan_to_num((above - below) / (2 * step) / curvature).clip(-2 * step, 2 * step)


class Scan:
    """The likelihood on a grid of doppler and offset, summed over groups of antennas.

    Args:
        samples: (frames, antennas, samples) from `training`, scaled to a channel of unit power.
        indices: (frames,) their places in the cycle.
        noise: its power on that scale.
        subarray: (antennas,) labels. The phase is free to change wherever the label does.
    """

    def __init__(
        self,
        training: Training,
        groups: Groups,
        samples: np.ndarray,
        indices: np.ndarray,
        noise: float,
        subarray: np.ndarray,
    ) -> None:
        self._training, self._groups, self._noise = training, groups, noise
        self._free, self._antennas = np.diff(subarray[groups.members]) != 0, len(subarray)
        # A large array in little noise shows enough in a few frames, and the stream waits meanwhile.
        share, live = np.clip(noise, LEAST_SCAN_SHARE, 1), len(np.unique(groups.members))
        frames = max(1, min(max(round(share * SCAN_SYMBOLS / live), 2), SCAN_SYMBOLS // live))
        kinds = training.kinds(indices[:frames])
        self._samples = {
            kind: (samples[:frames][kinds == kind], indices[:frames][kinds == kind])
            for kind in list(dict.fromkeys(kinds.tolist()))[:SCAN_KINDS]
        }

    def peaks(self) -> Iterator[Peak]:
        """The best peak, and then the best in the other direction of travel."""
        step = COARSE_STEP / self._training.stretch
        fastest = MAX_DOPPLER_AMID_DATA if self._training.data_share else MAX_DOPPLER
        rows = self._rows(_steps(0, fastest, step), _steps(0, MAX_OFFSET, step), COARSE_NOISE)
        middle = len(rows) // 2
        sides = (max(side, key=attrgetter("likelihood")) for side in (rows[:middle], rows[middle:]))
        return map(self._refine, sorted(sides, key=attrgetter("likelihood"), reverse=True))

    def _refine(self, peak: Peak) -> Peak:
        coarse, fine = COARSE_STEP / self._training.stretch, FINE_STEP / self._training.stretch
        rows = self._rows(
            _steps(peak.doppler, coarse - fine, fine), _steps(peak.offset, coarse, fine / 2), FINE_NOISE
        )
        return max(rows, key=attrgetter("likelihood"))

    def _rows(self, dopplers: np.ndarray, offsets: np.ndarray, least_noise: float) -> list[Peak]:
        """The best offset at each doppler."""
        cells = {
            kind: np.ascontiguousarray(
                self._training.cells(*own, offsets).transpose(1, 2, 0, 3), np.complex64
            )
            for kind, own in self._samples.items()
        }
        return [self._best(cells, doppler, offsets, max(self._noise, least_noise)) for doppler in dopplers]

    def _best(self, cells: dict[int, np.ndarray], doppler: float, offsets: np.ndarray, noise: float) -> Peak:
        """`cells` has (antennas, offsets, frames, cells) for each kind of frame."""
        groups, size = self._groups, self._groups.members.shape[1]
        forms, penalty = np.zeros((len(groups.members), len(offsets), size, size), complex), 0.0
        for index, own in cells.items():
            for kind, shape in enumerate(groups.shapes):
                filters, log_det = self._training.filters(shape, doppler, noise, index)
                for group in np.flatnonzero(groups.kinds == kind):  # One at a time, to stay in the cache.
                    outputs = own[groups.members[group]].reshape(size, -1, own.shape[3]) @ filters
                    outputs = outputs.reshape(size, len(offsets), -1).swapaxes(0, 1)
                    forms[group] += outputs.conj() @ outputs.swapaxes(1, 2)
                    penalty += log_det * own.shape[2]
        phases = self._phases(forms)
        aligned = forms * np.exp(1j * (phases[..., :, None] - phases[..., None, :]))
        likelihoods = aligned.real.sum(axis=(0, 2, 3)) - penalty
        best = int(np.argmax(likelihoods))
        return Peak(likelihoods[best], doppler, offsets[best], self._chain(phases[:, best]))

    def _phases(self, forms: np.ndarray) -> np.ndarray:
        """(groups, offsets, group) the best phases: each given those before it, and then given all."""
        size = forms.shape[2]
        phases = np.zeros(forms.shape[:3])
        for r, end in [*((r, r + 1) for r in range(1, size)), *((r, size) for r in range(1, size))]:
            turns = np.exp(1j * (phases[..., :r, None] - phases[..., None, r:end]))
            best = np.angle((turns * forms[..., :r, r:end]).sum(axis=(2, 3)))
            phases[..., r:] += (best * self._free[:, r - 1, None])[..., None]
        return phases

    def _chain(self, group_phases: np.ndarray) -> np.ndarray:
        phases = np.zeros(self._antennas)
        for group, relative in zip(self._groups.members, group_phases, strict=True):
            phases[group] = phases[group[0]] + relative
        return phases


def _steps(centre: float, reach: float, step: float) -> np.ndarray:
    return centre + step * np.arange(-round(reach / step), round(reach / step) + 1)


def path_through(positions: np.ndarray) -> list[int]:
    """The antennas from the rearmost on, each followed by the nearest of the rest."""
    scaled = positions * [0.5, 1, 1]  # motion brings antennas together along the track only
    path, left = [int(scaled[:, 0].argmin())], np.ones(len(scaled), bool)
    while len(path) < len(scaled):
        left[path[-1]] = False
        path.append(int(np.where(left, ((scaled - scaled[path[-1]]) ** 2).sum(axis=1), np.inf).argmin()))
    return path
