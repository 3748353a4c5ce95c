"""Run R's tfb beside pytfb, through rpy2, and say whether they agree."""

from .comparison import Comparison, compare
from .session import RUnavailableError

__all__ = ["Comparison", "RUnavailableError", "compare"]
