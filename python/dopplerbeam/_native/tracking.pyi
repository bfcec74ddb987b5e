import numpy as np

class Queue:
    def __init__(self) -> None: ...

class Plan:
    def __init__(
        self,
        steering: np.ndarray,
        cosines: np.ndarray,
        weights: np.ndarray,
        grams: np.ndarray,
        modes: np.ndarray,
        gains: np.ndarray,
        damping: np.ndarray,
        leverage: np.ndarray,
        self_noise: np.ndarray,
        tap_vectors: np.ndarray,
        tap_phase: np.ndarray,
        ridge: np.ndarray,
        grid: np.ndarray,
        period: float,
        noise: float,
        level_step: float,
        levels: int,
        axes: int,
        solver_steps: int,
        refinements: int,
        passes: int,
        extra_passes: int,
    ) -> None: ...
    def track(self, queue: Queue, *arrays: np.ndarray) -> None: ...
