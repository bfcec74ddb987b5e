"""The turbo kernel's plain counterpart, which gives the same bits after the same passes."""

import numpy as np

from .._native import turbo as kernels
from .crc import Crc
from .turbo import PASSES, interleaver

# (8 states, 2 bits fed into the register). A state is the register, with the newest bit highest.
_STATE, _FED = np.indices((8, 2))
_NEXT = _FED << 2 | _STATE >> 1
_DATA = (_FED ^ _STATE >> 1 ^ _STATE) & 1
_PARITY = (_FED ^ _STATE >> 2 ^ _STATE) & 1
_ARRIVALS = np.argsort(_NEXT.ravel()).reshape(8, 2)


class _Constituent:
    """Max-log-MAP in windows, each of which starts from the metrics that its neighbours last reached."""

    def __init__(self, parity: np.ndarray, tail: np.ndarray, windows: int) -> None:
        self._parity = parity.reshape(windows, -1).T[..., None, None] * _PARITY
        self._entry, self._exit = np.zeros((2, windows + 1, 8))
        self._entry[0, 1:] = -np.inf
        for data, check in tail[::-1]:
            self._exit[-1] = self._exit[-1, _NEXT[:, 0]] + data * _DATA[:, 0] + check * _PARITY[:, 0]

    def posterior(self, data: np.ndarray) -> np.ndarray:
        """(K,) from the (K,) sums of systematic and prior values."""
        steps, windows = self._parity.shape[:2]
        branches = self._parity + data.reshape(windows, steps).T[..., None, None] * _DATA
        forward, backward = np.empty((2, steps + 1, windows, 8))
        forward[0], backward[-1] = self._entry[:-1], self._exit[1:]
        for step, back in zip(range(steps), reversed(range(steps)), strict=True):
            leaving = forward[step][..., None] + branches[step]
            forward[step + 1] = leaving.reshape(windows, 16)[:, _ARRIVALS].max(axis=-1)
            backward[back] = (backward[back + 1][:, _NEXT] + branches[back]).max(axis=-1)
        self._entry[1:], self._exit[:-1] = forward[-1], backward[0]
        paths = forward[:-1, ..., None] + branches + backward[1:][..., _NEXT]
        return (paths[..., _DATA == 1].max(axis=-1) - paths[..., _DATA == 0].max(axis=-1)).T.ravel()


def decode(soft: np.ndarray, crc: Crc, passes: int = PASSES, windows: int = 1) -> tuple[np.ndarray, int]:
    """As `turbo.decode`. With one window it is the textbook decoder."""
    size = len(soft) - 4
    soft = np.clip(soft, -kernels.SOFT_LIMIT, kernels.SOFT_LIMIT).astype(float)
    tails = soft[size:].reshape(2, 3, 2)
    halves = [_Constituent(soft[:size, 1 + half], tails[half], windows) for half in (0, 1)]
    orders = [np.arange(size), interleaver(size)]
    prior, total = np.zeros((2, size))
    for done in range(passes):
        order, data = orders[done % 2], soft[:size, 0] + prior
        total[order] = halves[done % 2].posterior(data[order])
        if crc.remainder(total >= 0) == 0:
            return np.packbits(total >= 0), done + 1
        prior = np.clip(np.ceil(0.75 * (total - data)), -kernels.EXTRINSIC_LIMIT, kernels.EXTRINSIC_LIMIT)
    return np.packbits(total >= 0), 0
