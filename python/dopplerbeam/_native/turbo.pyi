import numpy as np

WINDOWS: int
SOFT_LIMIT: int
EXTRINSIC_LIMIT: int
WRAP_STEPS: int

def turbo(
    soft: np.ndarray, f1: int, f2: int, windows: int, crc: int, passes: int, data: np.ndarray
) -> int: ...
def tail_biting(soft: np.ndarray, data: np.ndarray) -> None: ...
