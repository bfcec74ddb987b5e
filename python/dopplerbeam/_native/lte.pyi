import numpy as np

POWER_CELLS: float
SEGMENT: int
HOP: int
SIZE_MULTIPLE: int
DESIGNS: int
DESIGN_STEP_DB: float
CLEANEST: float

def scan(samples: np.ndarray, filters: np.ndarray, weights: np.ndarray, period: int, /) -> np.ndarray: ...
def cut(
    block: np.ndarray,
    dc: np.ndarray,
    windows: np.ndarray,
    length: int,
    phase: float,
    cycles: float,
    stretch: float,
    places: np.ndarray,
    samples: np.ndarray,
    probed: np.ndarray,
    means: np.ndarray,
    powers: np.ndarray,
    /,
) -> None: ...
def hear(
    channel: np.ndarray,
    inverse: np.ndarray,
    powers: np.ndarray,
    rows: int,
    comb: int,
    echoes: np.ndarray,
    split: int,
    /,
) -> tuple[list[complex], list[float], float, float, float]: ...
def correlate(
    block: np.ndarray,
    dc: np.ndarray,
    powers: np.ndarray,
    starts: np.ndarray,
    shift: int,
    length: int,
    lag: int,
    /,
) -> complex: ...

class Interpolator:
    def __init__(self, size: int, starts: np.ndarray, bins: np.ndarray, cycle: int, /) -> None: ...
    def add_port(
        self,
        symbols: np.ndarray,
        bins: np.ndarray,
        inverse: np.ndarray,
        lines: np.ndarray,
        residual: np.ndarray,
        freedom: float,
        /,
    ) -> None: ...
    def add_design(self, port: int, design: int, filters: np.ndarray, freedoms: np.ndarray, /) -> None: ...
    def run(
        self,
        samples: np.ndarray,
        indices: np.ndarray,
        cells: np.ndarray,
        variances: np.ndarray,
        snrs: np.ndarray,
        /,
    ) -> tuple[int, int]: ...

def combine(
    cells: np.ndarray, variances: np.ndarray, row: int, places: np.ndarray, /
) -> tuple[np.ndarray, np.ndarray]: ...
def likeliest_words(
    cells: np.ndarray, variances: np.ndarray, places: np.ndarray, signs: np.ndarray, sets: list[int], /
) -> list[int]: ...

class SearchSpace:
    def __init__(
        self,
        places: np.ndarray,
        limit: int,
        signs: np.ndarray,
        mask: int,
        formats: list[tuple[np.ndarray, np.ndarray]],
        /,
    ) -> None: ...

def find_messages(
    cells: np.ndarray, variances: np.ndarray, jobs: list[tuple[int, SearchSpace]], skipped: int, /
) -> list[tuple[int, int, int] | None]: ...

class Transport:
    def __init__(
        self, blocks: int, bits: int, f1: int, f2: int, windows: int, block_crc: int, crc: int, passes: int, /
    ) -> None: ...
    def decode(self, heard: np.ndarray, /) -> bytes | None: ...

class Allocation:
    def __init__(
        self,
        places: np.ndarray,
        limit: int,
        kinds: np.ndarray,
        depth: int,
        block: tuple[Transport, np.ndarray, np.ndarray] | None,
        /,
    ) -> None: ...

def receive(
    cells: np.ndarray, variances: np.ndarray, jobs: list[tuple[int, Allocation]], memory: np.ndarray, /
) -> tuple[np.ndarray, np.ndarray, list[tuple[int, bytes | None]]]: ...
def demodulate(
    cells: np.ndarray,
    variances: np.ndarray,
    depth: int,
    scrambling: np.ndarray,
    places: np.ndarray,
    codewords: int,
    rows: int,
    /,
) -> np.ndarray: ...
