from numpy import ndarray

KNOTS: int

def sum_paths(
    gains: ndarray,
    along: ndarray,
    across: ndarray,
    edges: ndarray,
    positions: ndarray,
    travelled: ndarray,
    knots: ndarray,
    /,
) -> None: ...
def mix_taps(
    knots: ndarray, gains: ndarray, edges: ndarray, basis: ndarray, signals: ndarray, stream: ndarray, /
) -> None: ...
def add_noise(key: int, first_sample: int, deviations: ndarray, stream: ndarray, /) -> None: ...
