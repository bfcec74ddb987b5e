import numpy as np

PADDING: int
STRETCH: int
LEAST_NOISE: float
ERASED: float

class Tables:
    def __init__(
        self,
        times: np.ndarray,
        weights: np.ndarray,
        scales: np.ndarray,
        steadier: np.ndarray,
        windows: np.ndarray,
        mixers: np.ndarray,
        vectors: np.ndarray,
        phase: np.ndarray,
        starts: np.ndarray,
        bins: np.ndarray,
        cycle: int,
        /,
    ) -> None: ...
    def add_port(
        self,
        symbols: np.ndarray,
        bins: np.ndarray,
        inverse: np.ndarray,
        analysis: np.ndarray,
        solver: np.ndarray,
        spreader: np.ndarray,
        quiet: int,
        /,
    ) -> None: ...
    def set_scores(self, forms: np.ndarray, shares: np.ndarray, /) -> None: ...
    def match(
        self,
        samples: np.ndarray,
        indices: np.ndarray,
        offsets: np.ndarray,
        cells: np.ndarray,
        variances: np.ndarray,
        powers: np.ndarray,
        misfits: np.ndarray,
        scores: np.ndarray,
        taps: np.ndarray,
        /,
    ) -> None: ...
