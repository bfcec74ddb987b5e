import numpy as np

CLUSTER: int
FOUND: np.dtype
FREQUENCIES: int

def rotate(frames: np.ndarray, turns: np.ndarray, out: np.ndarray) -> None: ...

class Detection:
    score: float
    strength: float
    shift: int
    frequency: float
    tuning: float
    index: int
    profile: np.ndarray

class Correlator:
    span: int
    def __init__(
        self,
        groups: list[tuple[np.ndarray, np.ndarray]],
        *,
        subcarriers: int,
        cycle: int,
        prefixes: np.ndarray,
        steered: bool,
        taps: int,
        reach: int,
        period: int,
        sparsity: int,
        max_offset: float,
        pull_in: float,
        aliased: bool,
        antennas: int,
        few: int,
        many: int,
        frame: int,
    ) -> None:
        """Each group is its weights (cycle, symbols, subcarriers) and its windows (symbols,)."""
    def beams(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weights (beams, antennas) and frequencies of a quick correlation's beams."""
    def measure(
        self, samples: np.ndarray, starts: np.ndarray, frequencies: np.ndarray, index: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The scores, profiles and trials of quick correlations."""
    def survey(self, samples: np.ndarray, frequency: float, index: int, thorough: bool) -> Detection: ...

class Scanner:
    def __init__(
        self, filters: np.ndarray, *, cell: int, cells: int, taps: int, antennas: int, used: int
    ) -> None: ...
    def scan(self, samples: np.ndarray, blocks: int) -> tuple[np.ndarray, np.ndarray]: ...

class Track:
    start: int
    sample: int
    offset: float
    tuning: float
    index: int
    slipped: bool
    def after(self, correlator: Correlator, detection: Detection, position: int) -> Track:
        """A copy that has taken in another frame."""
    def follow(
        self, correlator: Correlator, samples: np.ndarray, threshold: float
    ) -> tuple[np.ndarray, bool]:
        """The latest frame and those that follow it, as FOUND, and whether the lock holds."""
    def next(self, correlator: Correlator) -> int: ...
