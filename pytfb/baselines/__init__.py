"""The methods that the paper compares TFB with.

Each reads ``X``, ``d``, ``y``, ``estimand``, ``data``, ``treated``, ``na_action`` and ``sampling_weights`` as
``pytfb.tfb`` does.
"""

from ..results.baseline import BaselineResult
from .approximate import approximate_balancing
from .entropy import entropy_balancing
from .kernel import kernel_balancing, kernel_optimal_matching
from .outcome import augmented, g_computation
from .unweighted import difference_in_means

__all__ = [
    "BaselineResult",
    "approximate_balancing",
    "augmented",
    "difference_in_means",
    "entropy_balancing",
    "g_computation",
    "kernel_balancing",
    "kernel_optimal_matching",
]
