"""Keeps the arrays of one batch for the next, so that the system need not clear their pages again."""

import numpy as np

# Just under the most that glibc's thresholds follow; see M_MMAP_THRESHOLD in mallopt(3).
_BYTES = 31 << 20


def keep_freed_memory() -> None:
    """Free a large block that was never touched. glibc then reuses smaller ones instead of unmapping them."""
    np.empty(_BYTES, np.uint8)
