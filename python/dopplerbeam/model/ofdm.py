"""From data cells to one antenna's waveform."""

import numpy as np

from .link import Link


def random_cells(link: Link, frames: int, rng: np.random.Generator) -> np.ndarray:
    """(frames, data cells) complex64, drawn evenly from the link's constellation."""
    points = link.constellation.points
    # One draw a cell, so the cells do not depend on how the frames are batched.
    return points[(rng.random((frames, link.data_cells)) * len(points)).astype(np.intp)]


def fill_grid(link: Link, cells: np.ndarray) -> np.ndarray:
    """(frames, symbols, subcarriers) complex64: the link's grid with (frames, data cells) put in."""
    grids = np.repeat(link.grid[None], len(cells), axis=0)
    grids[:, link.data_mask] = cells
    return grids


def modulate(link: Link, cells: np.ndarray) -> np.ndarray:
    """(frames, frame samples) complex64: the unitary inverse DFT of each symbol, with its prefix."""
    bodies = np.fft.ifft(fill_grid(link, cells), norm="ortho").astype(np.complex64)
    prefixes = bodies[..., link.subcarriers - link.cyclic_prefix :]
    return np.concatenate([prefixes, bodies], axis=-1).reshape(len(cells), link.frame_samples)


def signal_power(link: Link) -> float:
    """The mean power of a sample of `modulate`'s waveform."""
    return float(np.where(link.data_mask, 1.0, np.abs(link.grid) ** 2).mean())
