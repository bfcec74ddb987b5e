"""Pilot-halves: each beam's frequency is the turn between the two equal halves of the pilot."""

import numpy as np

from ...model.link import Link
from ...support.errors import InputError
from ..paper import Bank
from ..paper.scope import require_papers_link
from .search import PeakSearch

_DOPPLERS = np.linspace(-1, 1, 21)


def with_halves_pilot(link: Link) -> Link:
    """`link` with its pilot's energy moved to the even subcarriers, so that the pilot repeats."""
    require_papers_link(link, "pilot-halves")
    grid = link.grid.copy()
    grid[0, 1::2] = 0
    if link.subcarriers % 2 or np.count_nonzero(grid[0]) <= link.taps:
        raise InputError("pilot-halves needs an even count of subcarriers, and more even ones than taps")
    grid[0] *= np.linalg.norm(link.grid[0]) / np.linalg.norm(grid[0])
    return link.replace(grid=grid, unused=None)


def frequencies_from_halves(bank: Bank, symbols: np.ndarray) -> np.ndarray:
    """(frames, 2) doppler and offset, from (frames, symbols, subcarriers, antennas) samples.

    They turn the beams' correlations into line, which is the maximum-likelihood use of the repetition.
    """
    weights = np.ones((len(symbols), bank.link.antennas), np.complex64)
    first, second = np.split(bank.beamform(symbols[:, :1], weights)[:, 0].astype(complex), 2, axis=1)
    correlations = np.einsum("fnq,fnq->fq", second, first.conj()) * bank.searched
    doppler, total = PeakSearch(np.pi * bank.cosines, _DOPPLERS)(correlations, any_phase=True)
    return np.stack([doppler, np.angle(total) / np.pi], axis=1)
