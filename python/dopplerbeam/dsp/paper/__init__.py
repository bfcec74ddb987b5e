"""The receivers of Ge et al., No-COBP and Optimal-COBP, as stages that work on batches of frames."""

from .bank import BANKS, Bank
from .combiner import Combiner
from .detector import PaperDetector
from .estimator import METHODS, Estimator, estimate_dtype
from .search import SEARCHES

__all__ = ["BANKS", "METHODS", "SEARCHES", "Bank", "Combiner", "Estimator", "PaperDetector", "estimate_dtype"]
