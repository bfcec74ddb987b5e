"""Link keys of frames with data between their known cells."""

import numpy as np


def grid_with(known, cycle=1, unused=()):
    """QPSK values where (symbols, subcarriers) `known` is set, and data elsewhere."""
    values = np.exp(0.5j * np.pi * (np.random.default_rng(7).integers(0, 4, (cycle, *known.shape)) + 0.5))
    grid = np.where(known, values, np.nan)
    grid[..., list(unused)] = 0
    return grid if cycle > 1 else grid[0]


def comb(step, rows, symbols=6, subcarriers=64, stagger=0):
    """(symbols, subcarriers) bool. Each of `rows` lies `stagger` subcarriers above the one before."""
    known = np.zeros((symbols, subcarriers), bool)
    for count, row in enumerate(rows):
        known[row, count * stagger % step :: step] = True
    return known


FORMATS = {
    "comb": {"grid": grid_with(comb(2, [1, 4])), "modulation": "bpsk,bpsk,qpsk,16qam,16qam,16qam"},
    "sparse comb": {"grid": grid_with(comb(4, [0, 3]))},
    "scattered": {"grid": grid_with(comb(8, range(6), stagger=4)), "taps": 6},
    "cycle": {
        "grid": grid_with(comb(2, [2, 5], subcarriers=128), cycle=5, unused=range(40, 88)),
        "cyclic_prefix": [13, 9, 9, 9, 9, 9],
    },
}
