import numpy as np

def cut(
    block: np.ndarray,
    dc: np.ndarray,
    windows: np.ndarray,
    length: int,
    size: int,
    phase: float,
    cycles: float,
    stretch: float,
    places: np.ndarray,
    /,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]: ...
def hear(
    channel: np.ndarray,
    inverse: np.ndarray,
    weights: np.ndarray,
    rows: int,
    comb: int,
    echoes: np.ndarray,
    split: int,
    /,
) -> tuple[list[complex], list[float], float, float, float]: ...
def correlate(
    block: np.ndarray,
    dc: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    shift: int,
    length: int,
    lag: int,
    /,
) -> complex: ...
def combine(
    cells: np.ndarray, variances: np.ndarray, row: int, places: np.ndarray, /
) -> tuple[np.ndarray, np.ndarray]: ...
def power_sums(
    outputs: np.ndarray, gains: np.ndarray, kinds: np.ndarray, /
) -> tuple[tuple[float, float, float], tuple[float, float, float]]: ...
def equalise(
    outputs: np.ndarray, gains: np.ndarray, kinds: np.ndarray, first: float, second: float, /
) -> None: ...
def demodulate(
    cells: np.ndarray,
    variances: np.ndarray,
    depth: int,
    scrambling: np.ndarray,
    places: np.ndarray,
    codewords: int,
    rows: int,
    /,
) -> np.ndarray: ...
