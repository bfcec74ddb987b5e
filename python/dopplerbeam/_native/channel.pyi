from collections.abc import Sequence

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
    knots: ndarray,
    gains: ndarray,
    edges: ndarray,
    signals: Sequence[ndarray],
    turns: ndarray,
    add: bool,
    stream: ndarray,
    /,
) -> None: ...
def oscillate(edges: ndarray, phases: ndarray, turns: ndarray, /) -> None: ...
def interpolate(signal: ndarray, weights: ndarray, delayed: ndarray, /) -> None: ...
def add_noise(key: int, first_sample: int, deviations: ndarray, stream: ndarray, /) -> None: ...
