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
        cleanings: int,
        passes: int,
        extra_passes: int,
        cancels: bool,
        omitted: float,
    ) -> None: ...

class Tables:
    def __init__(
        self,
        cosines: np.ndarray,
        weights: np.ndarray,
        wiener: np.ndarray,
        fresh: np.ndarray,
        damping: np.ndarray,
        leverage: np.ndarray,
        self_noise: np.ndarray,
        tap_vectors: np.ndarray,
        tap_phase: np.ndarray,
        ridge: np.ndarray,
        noise: float,
        doppler: float,
    ) -> None: ...

class Plan:
    @staticmethod
    def on_beams(
        tables: Tables,
        steering: np.ndarray,
        grams: np.ndarray,
        modes: np.ndarray,
        folded: bool,
        inputs: np.ndarray,
        courses: np.ndarray,
        outputs: np.ndarray,
    ) -> Plan: ...
    @staticmethod
    def on_shapes(
        tables: Tables,
        shapes: np.ndarray,
        from_beams: np.ndarray,
        grams: np.ndarray,
        modes: np.ndarray,
    ) -> Plan: ...
    def track(self, format: Format, queue: Queue, *arrays: np.ndarray) -> None: ...
