from collections.abc import Sequence

import numpy as np

SHORT_COUNT: int
LONG_FIRST: int
LONG_COUNT: int
AFTER: int
AHEAD: int
BEHIND: int
REACH: int
BACK_OFF: int
FIELD_SAMPLES: int
MOST_MIXES: int

class Search:
    def __init__(self, antennas: int, short_threshold: float, long_threshold: float) -> None: ...
    def take(self, samples: np.ndarray, view: np.ndarray | None) -> list[tuple[int, int, float]]: ...

def balance(samples: np.ndarray, covariance: np.ndarray, view: np.ndarray) -> float: ...
def repetition(
    samples: np.ndarray, view: np.ndarray | None, coefficients: np.ndarray, viewed: np.ndarray
) -> None: ...
def onsets(
    coefficients: np.ndarray, least_variance: float, short_threshold: float, long_threshold: float
) -> list[tuple[int, bool, float, complex]]: ...
def acquire(
    samples: np.ndarray, view: np.ndarray | None, training: np.ndarray, cfos: list[float], enough: float
) -> tuple[int, int, float, float]: ...
def cut(
    bodies: np.ndarray,
    pilots: np.ndarray | None,
    frames: Sequence[np.ndarray],
    views: Sequence[np.ndarray | None],
    clocks: np.ndarray,
    out: np.ndarray,
) -> None: ...
def equalise(
    known: np.ndarray,
    bits: np.ndarray,
    samples: np.ndarray,
    cells: np.ndarray,
    variances: np.ndarray,
    qualities: np.ndarray,
) -> None: ...
def modulate(
    known: np.ndarray, bits: np.ndarray, prefixes: np.ndarray, cells: np.ndarray, samples: np.ndarray
) -> None: ...
def descramble(bits: np.ndarray) -> list[bytes]: ...
