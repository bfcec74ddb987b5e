from numpy import ndarray

SUMS: int

def period(channels: int, /) -> int: ...
def screen(
    samples: ndarray,
    first_sample: int,
    factor: float,
    rails: ndarray,
    sums: ndarray,
    hits: ndarray,
    step: int,
    level: float,
    /,
) -> tuple[bool, bool]: ...
def correct(samples: ndarray, map: ndarray, corrected: ndarray, /) -> None: ...
def filter(window: ndarray, weights: ndarray, filtered: ndarray, /) -> None: ...
