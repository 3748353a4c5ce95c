"""The cross-validated elastic net with a bootstrap covariance.

V is the covariance of the slopes over refits at the one chosen penalty: of resampled residuals in Wainstein and Bai
(2025), and of resampled rows in R's tfb.
"""

from functools import partial

import numpy as np

from ...runtime.arrays import Array
from ...runtime.rrandom import RStream
from ..bootstrap import covariance_factor, replicate
from .refit import Refit
from .selection import Search, Selection


def fit_and_resample(
    refit: Refit, search: Search, method: str, reps: int, stream: RStream, n_jobs: int | None
) -> tuple[Selection, Array]:
    """The chosen fit, and a factor of its slopes' covariance at that one penalty."""
    chosen = search.run(refit, stream)
    at, fitted = np.array([chosen.lambda_]), chosen.intercept + refit.X @ chosen.slopes
    once = partial(refit.pairs, at) if method == "pairs" else partial(refit.residuals, at, fitted)
    return chosen, covariance_factor(replicate(once, refit.sampling, reps, stream, n_jobs))
