from mmap import mmap

from numpy import ndarray

class Guard:
    def __init__(self, mapping: mmap) -> None: ...
    @property
    def tripped(self) -> bool: ...

def json_lines(table: dict[str, ndarray], exact: tuple[str, ...]) -> bytes: ...
