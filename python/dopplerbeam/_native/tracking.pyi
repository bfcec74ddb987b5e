import numpy as np

class Queue:
    def __init__(self) -> None: ...

class Format:
    def __init__(
        self,
        times: np.ndarray,
        known: np.ndarray,
        bits: np.ndarray,
        steps: np.ndarray,
        blocks: np.ndarray,
        solver_steps: int,
        refinements: int,
        passes: int,
        extra_passes: int,
        phase_leak: float,
    ) -> None: ...

class Plan:
    def __init__(
        self,
        steering: np.ndarray,
        cosines: np.ndarray,
        weights: np.ndarray,
        grams: np.ndarray,
        modes: np.ndarray,
        wiener: np.ndarray,
        damping: np.ndarray,
        leverage: np.ndarray,
        self_noise: np.ndarray,
        tap_vectors: np.ndarray,
        tap_phase: np.ndarray,
        ridge: np.ndarray,
        folded: bool,
        noise: float,
    ) -> None: ...
    def track(self, format: Format, queue: Queue, *arrays: np.ndarray) -> None: ...
