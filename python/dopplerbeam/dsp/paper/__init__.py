"""The receivers of Ge et al., No-COBP and Optimal-COBP, as stages that work on batches of frames."""

from .bank import BANKS, Bank, branch_count
from .combiner import Combiner
from .detector import PaperDetector, detections, frequency_columns, round_offsets, whole_offsets
from .estimator import METHODS, Estimator, estimate_dtype
from .search import SEARCHES

__all__ = [
    "BANKS",
    "METHODS",
    "SEARCHES",
    "Bank",
    "Combiner",
    "Estimator",
    "PaperDetector",
    "branch_count",
    "detections",
    "estimate_dtype",
    "frequency_columns",
    "round_offsets",
    "whole_offsets",
]
