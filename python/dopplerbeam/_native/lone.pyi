import numpy as np

SUBCARRIERS: int
MODES: int
LAGS: int
ORDER: int
SPREAD_ROW: int

class Band:
    def __init__(
        self,
        used: np.ndarray,
        tones: np.ndarray,
        empty: np.ndarray,
        modes: np.ndarray,
        transposed: np.ndarray,
        slopes: np.ndarray,
        powers: np.ndarray,
        misfits: np.ndarray,
        penalties: np.ndarray,
        roots: np.ndarray,
        least_snr_db: float,
        snr_step_db: float,
        steady: np.ndarray,
        dynamics: np.ndarray,
        spreads: np.ndarray,
        usual_spread: int,
    ) -> None: ...

class Format:
    preamble: int
    used: int
    tones: int
    def __init__(self, times: np.ndarray, known: np.ndarray, bits: np.ndarray) -> None: ...

def whiten(
    band: Band,
    format: Format,
    least_coherence: float,
    margin: float,
    rounds: int,
    samples: np.ndarray,
    whitening: np.ndarray,
    unmixing: np.ndarray,
) -> list[tuple[int, np.ndarray, np.ndarray, float]]: ...
def track(
    band: Band,
    format: Format,
    pairs: np.ndarray,
    gap: float,
    erased: float,
    samples: np.ndarray,
    whitening: np.ndarray,
    unmixing: np.ndarray,
    prior_means: np.ndarray,
    prior_variances: np.ndarray,
    cells: np.ndarray,
    variances: np.ndarray,
    facts: np.ndarray,
    taps: np.ndarray,
) -> None: ...
