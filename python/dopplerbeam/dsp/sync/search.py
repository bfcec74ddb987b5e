"""The search through a stream for candidates."""

from collections import deque

from ...model.link import Link
from .buffer import StreamBuffer
from .correlator import Candidate, Correlator
from .nulling import nulled
from .scanners import choose_scanner

# Samples that are scanned with the nulls of their first block: enough that finding those costs little.
STRETCH = 1 << 13


class CandidateSearch:
    """Lists candidates in order. Blocks lie on a fixed grid, so cuts in the stream do not matter."""

    def __init__(self, link: Link, correlator: Correlator) -> None:
        self._scanner = choose_scanner(link, correlator)
        self._stride = self._scanner.strides[0]
        self._stretch = max(1, STRETCH // self._scanner.hop)  # blocks
        self._base = 1  # stretches count from this block; those that begin before the stream stand alone
        self._clear = -link.frame_samples  # no stronger sender is looked for before this position
        self._nulls: tuple[int, StreamBuffer | None] | None = None  # of a stretch, by its first block
        self._candidates: deque[Candidate] = deque()
        self._floor = -int(link.format.prefixes[0]) - link.taps
        self._next_block, self._taken = self._block_of(self._floor), self._floor - 1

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
        block = self._block_of(position)
        first = self._stretch_of(block) if block < self._base + self._stretch else block
        return self._position_of(first) - self._scanner.margin

    def skip_to(self, position: int) -> None:
        """Candidates before `position` are of no interest."""
        self._floor = max(self._floor, position)
        block = self._block_of(position)
        if self._stretch > 1 and block >= self._base + self._stretch:
            # Stretches begin anew, so that a long lock need keep no samples for their nulls.
            self._base, self._next_block, self._nulls = block, block, None
            self._floor = max(self._floor, self._taken + 1)
            self._candidates.clear()
        self._next_block = max(self._next_block, block)
        self._stride = self._scanner.strides[0]
        while self._candidates and self._candidates[0].position < position:
            self._candidates.popleft()

    def clear(self, position: int) -> None:
        """A frame at `position` showed without nulls: what dominates this stretch is the link itself."""
        self._clear = max(self._clear, position + STRETCH)
        self._candidates = deque(
            one for one in self._candidates if not one.masked or one.position >= self._clear
        )

    def take(self) -> Candidate:
        """The candidate at the frontier."""
        self._taken = self._candidates[0].position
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
        stretch = self._stretch_of(self._next_block)
        left = stretch + (self._stretch if stretch >= self._base else 1) - self._next_block
        blocks = min(blocks, self._stride, left, older if older > 0 else blocks)
        if blocks <= 0:
            return False
        if not self._nulls or self._nulls[0] != stretch:
            low = self._position_of(stretch)
            self._nulls = stretch, nulled(buffer, low, low + scanner.extent)
        span = first - scanner.margin, first + (blocks - 1) * scanner.hop + scanner.extent
        found = scanner.scan(buffer.read(*span), blocks, first)
        if (view := self._nulls[1]) and span[1] > self._clear:
            hidden = scanner.scan(view.read(*span), blocks, first)
            found = sorted(
                found + [one._replace(masked=True) for one in hidden if one.position >= self._clear]
            )
        self._candidates.extend(candidate for candidate in found if candidate.position >= self._floor)
        self._next_block += blocks
        self._stride = min(2 * self._stride, scanner.strides[1])
        return True

    def _position_of(self, block: int) -> int:
        return self._scanner.origin + block * self._scanner.hop

    def _stretch_of(self, block: int) -> int:
        return block if block < self._base else block - (block - self._base) % self._stretch

    def _block_of(self, position: int) -> int:
        return (position - self._scanner.origin) // self._scanner.hop
