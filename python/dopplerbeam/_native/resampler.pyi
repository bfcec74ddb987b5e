import numpy as np

TAP_MULTIPLE: int

def resample(
    window: np.ndarray,
    phasors: np.ndarray | None,
    weights: np.ndarray,
    first: int,
    step: int,
    unit: int,
    resampled: np.ndarray,
) -> None: ...
