"""The pilot as the theory and the baselines see it."""

import numpy as np

from ..model.link import Link


def delayed_copies(cells: np.ndarray, taps: int) -> np.ndarray:
    """(subcarriers, taps) complex128: the symbol of `cells` at each whole delay. The paper's B."""
    symbol = np.fft.ifft(cells.astype(complex), norm="ortho")
    return np.stack([np.roll(symbol, delay) for delay in range(taps)], axis=1)


def with_random_pilot(link: Link, rng: np.random.Generator) -> Link:
    """`link` with its pilot's cells drawn from its constellation, as in the paper's simulations."""
    grid = link.grid.copy()
    grid[0] = np.where(grid[0] == 0, 0, rng.choice(link.constellation.points, link.subcarriers))
    return link.replace(grid=grid)
