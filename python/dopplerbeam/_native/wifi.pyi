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
def clocks(
    samples: np.ndarray, pilots: np.ndarray, starts: np.ndarray, views: np.ndarray, clocks: np.ndarray
) -> None: ...
def cut(
    samples: np.ndarray,
    bodies: np.ndarray,
    length: int,
    starts: np.ndarray,
    clocks: np.ndarray,
    out: np.ndarray,
) -> None: ...
