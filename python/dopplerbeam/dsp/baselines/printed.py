"""The paper's two receivers equation by equation, to show what the live ones' refinements change.

They use only the beams that have a real angle, take the weights as the eigenvector itself, adjust
the frequencies once, and combine without any correction.
"""

import numpy as np

from ...model.link import Link
from ...support.errors import InputError
from ..paper import Estimator
from ..paper.pilot import delayed_copies
from .combining import combine

NEWTON_STEPS = 3
# The live estimate differs only by the beams past endfire, so it is all but converged.
_STEPS_FROM_LIVE = 1
_USUAL_ELEMENTS = 1 << 18
_MAX_ELEMENTS = 1 << 25


class PrintedReceiver:
    """Sections III-B and III-C, and for "optimal-cobp" the four steps of section IV-B."""

    def __init__(self, link: Link, method: str, *, bank: str, search: str) -> None:
        self.link = link
        self._live = Estimator(link, "no-cobp", bank=bank, search=search)
        self._from_origin = search == "origin"
        self._bank = self._live.bank
        self._weighs = method == "optimal-cobp" and link.subarrays > 1
        self._elements = link.subcarriers * link.antennas * (link.subarrays if self._weighs else 1)
        if self._elements > _MAX_ELEMENTS:
            raise InputError("the printed Optimal-COBP needs too much memory; use fewer subarrays")
        self._real = np.flatnonzero(np.abs(self._bank.turns[: link.antennas]) <= self._bank.spacing)
        cosines = self._bank.cosines[self._real].astype(float)
        self._slopes = np.stack([cosines, np.ones_like(cosines)], axis=1)
        self._span = np.linalg.qr(delayed_copies(link))[0].conj().T.astype(np.complex64)
        time = np.linspace(-np.pi, np.pi, link.subcarriers, endpoint=False, dtype=np.float32)
        self._moments = np.stack([self._span * time**power for power in range(3)])[:, None]

    def __call__(self, symbols: np.ndarray, told: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """(frames, data cells), and (frames, 2) doppler and offset, which are estimated unless `told`.

        Takes (frames, symbols, subcarriers, antennas) samples.
        """
        step = max(_USUAL_ELEMENTS // self._elements, 1)
        parts = (slice(first, first + step) for first in range(0, len(symbols), step))
        results = [self._receive(symbols[part], None if told is None else told[part]) for part in parts]
        cells, points = map(np.concatenate, zip(*results, strict=True))
        return cells, points

    def _receive(self, symbols: np.ndarray, point: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        pilots = symbols[:, :1]
        weights = np.ones((len(symbols), self.link.antennas), np.complex64)
        if point is None:
            point, steps = np.zeros((len(symbols), 2)), NEWTON_STEPS
            if not self._from_origin:
                live = self._live.estimate(symbols)
                point, steps = np.stack([live["doppler"], live["offset"]], axis=1), _STEPS_FROM_LIVE
            for _ in range(steps):
                point = self._newton_step(pilots, weights, point)
            if self._weighs:
                point = self._newton_step(pilots, self._weights(pilots, point), point)
        if self._weighs:
            weights = self._weights(pilots, point)
        return combine(self.link, self._beams(symbols, weights, point), unbiased=False), point

    def _beams(self, symbols: np.ndarray, weights: np.ndarray, point: np.ndarray) -> np.ndarray:
        """(frames, symbols, subcarriers, real angles), each without its frequency at `point`."""
        beams = self._bank.beamform(symbols, weights)
        return self._bank.compensate(beams, self._bank.frequencies(*point.T), beams).take(self._real, axis=3)

    def _newton_step(self, pilots: np.ndarray, weights: np.ndarray, point: np.ndarray) -> np.ndarray:
        """The minimum of the cost's Taylor series about `point`, whose terms are the paper's T₁ and T₂."""
        plain, once, twice = (self._moments @ self._beams(pilots, weights, point)[:, 0]).astype(complex)
        first = -2 * np.sum(plain.conj() * once, axis=1).imag
        second = np.sum(plain.conj() * twice - once.conj() * once, axis=1).real
        hessian = 2 * self._slopes.T @ (second[:, :, None] * self._slopes)
        return point - (np.linalg.pinv(hessian) @ (first @ self._slopes)[:, :, None])[:, :, 0]

    def _weights(self, pilots: np.ndarray, point: np.ndarray) -> np.ndarray:
        """(frames, antennas): the least eigenvector of the paper's C, on each subarray's antennas."""
        frames, count = len(pilots), self.link.subarrays
        members = np.repeat(np.eye(count, dtype=np.complex64), self.link.antennas // count, axis=1)
        beams = np.concatenate([self._beams(pilots, np.tile(row, (frames, 1)), point) for row in members], 1)
        left = (beams - self._span.conj().T @ (self._span @ beams)).reshape(frames, count, -1)
        cost = left.conj() @ left.swapaxes(1, 2)
        return np.linalg.eigh(cost)[1][:, :, 0] @ members
