import numpy as np

FOUND: np.dtype
FREQUENCIES: int

def rotate(frames: np.ndarray, turns: np.ndarray, out: np.ndarray) -> None: ...

class Sighting:
    score: float
    strength: float
    shift: int
    frequency: float
    look_frequency: float

class Pilot:
    def __init__(
        self,
        weights: np.ndarray,
        *,
        taps: int,
        reach: int,
        period: int,
        max_offset: float,
        antennas: int,
        few: int,
        many: int,
        frame: int,
    ) -> None: ...
    def measure(
        self, samples: np.ndarray, starts: np.ndarray, frequencies: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The scores, profiles and trials of quick looks."""
    def survey(self, samples: np.ndarray, frequency: float, thorough: bool) -> Sighting: ...

class Scanner:
    def __init__(
        self, filters: np.ndarray, *, cell: int, cells: int, taps: int, antennas: int, used: int
    ) -> None: ...
    def scan(self, samples: np.ndarray, blocks: int) -> tuple[np.ndarray, np.ndarray]: ...

class Track:
    start: int
    sample: int
    offset: float
    look_frequency: float
    slipped: bool
    def after(self, pilot: Pilot, sighting: Sighting, position: int) -> Track:
        """A copy that has taken in another frame."""
    def follow(self, pilot: Pilot, samples: np.ndarray, threshold: float) -> tuple[np.ndarray, bool]:
        """The latest frame and those that follow it, as FOUND, and whether the lock holds."""
    def next(self, pilot: Pilot) -> int: ...
