import numpy as np

SHORT_COUNT: int
LONG_FIRST: int
LONG_COUNT: int
AFTER: int
AHEAD: int
BEHIND: int

def repetition(samples: np.ndarray, coefficients: np.ndarray) -> None: ...
def onsets(
    coefficients: np.ndarray, least_variance: float, scores: np.ndarray, means: np.ndarray
) -> None: ...
def cut(
    samples: np.ndarray, firsts: np.ndarray, advances: np.ndarray, turns: float, out: np.ndarray
) -> None: ...
