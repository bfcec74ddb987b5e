"""The search through a stream for candidates."""

from collections import deque

from ...model.link import Link
from .buffer import StreamBuffer
from .correlator import Candidate, Correlator
from .scanners import choose_scanner


class CandidateSearch:
    """Lists candidates in order. Blocks lie on a fixed grid, so cuts in the stream do not matter."""

    def __init__(self, link: Link, correlator: Correlator) -> None:
        self._scanner = choose_scanner(link, correlator)
        self._stride = self._scanner.strides[0]
        self._candidates: deque[Candidate] = deque()
        self._floor = -int(link.format.prefixes[0]) - link.taps
        self._next_block = self._block_of(self._floor)

    @property
    def frontier(self) -> int:
        """No candidate that is still to come lies before this position."""
        if self._candidates:
            return self._candidates[0].position
        return max(self._floor, self._position_of(self._next_block))

    @property
    def has_candidate(self) -> bool:
        """Whether one has been found at the frontier."""
        return bool(self._candidates)

    def first_sample(self, position: int) -> int:
        """The first sample that a search from `position` on reads."""
        return self._position_of(self._block_of(position)) - self._scanner.margin

    def skip_to(self, position: int) -> None:
        """Candidates before `position` are of no interest."""
        self._floor = max(self._floor, position)
        self._next_block = max(self._next_block, self._block_of(position))
        self._stride = self._scanner.strides[0]
        while self._candidates and self._candidates[0].position < position:
            self._candidates.popleft()

    def take(self) -> Candidate:
        """The candidate at the frontier."""
        return self._candidates.popleft()

    def scan(self, buffer: StreamBuffer) -> bool:
        """Move the frontier on. False if that takes more samples."""
        scanner, first = self._scanner, self._position_of(self._next_block)
        if buffer.ended:
            blocks = -((first - buffer.end) // scanner.hop)
        else:
            blocks = (buffer.end - first - scanner.extent) // scanner.hop + 1
        # Only the blocks that reach into earlier pieces are read as a copy.
        older = -((first - scanner.margin - buffer.piece_start) // scanner.hop)
        blocks = min(blocks, self._stride, older if older > 0 else blocks)
        if blocks <= 0:
            return False
        samples = buffer.read(first - scanner.margin, first + (blocks - 1) * scanner.hop + scanner.extent)
        found = scanner.scan(samples, blocks, first)
        self._candidates.extend(candidate for candidate in found if candidate.position >= self._floor)
        self._next_block += blocks
        self._stride = min(2 * self._stride, scanner.strides[1])
        return True

    def _position_of(self, block: int) -> int:
        return self._scanner.origin + block * self._scanner.hop

    def _block_of(self, position: int) -> int:
        return (position - self._scanner.origin) // self._scanner.hop
