import numpy as np

WINDOWS: int
SOFT_LIMIT: int
EXTRINSIC_LIMIT: int
MEAN_SOFT: float
WRAP_STEPS: int

def turbo(
    soft: np.ndarray, f1: int, f2: int, windows: int, crc: int, passes: int, data: np.ndarray
) -> int: ...
def encode(bits: np.ndarray, f1: int, f2: int) -> np.ndarray: ...
def quantise(soft: np.ndarray) -> np.ndarray: ...
def crc24(data: bytes, generator: int) -> int: ...
def tail_biting(
    soft: np.ndarray, runs: np.ndarray, order: np.ndarray, mask: int
) -> tuple[int, int | None]: ...
