"""The arms' means, their difference, and their ratios on the log scale by the delta method."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from ..runtime.arrays import Array
from .intervals import UNDEFINED, Inference
from .scores import DIFFERENCE


class Contrasts(NamedTuple):
    """A ratio is undefined unless both means are positive, and an odds ratio unless both are also below 1."""

    difference: Inference
    control: Inference
    treated: Inference
    log_ratio: Inference
    log_odds_ratio: Inference


def contrasts(infer: Callable[[Array], Inference], origin: float) -> Contrasts:
    """``infer`` gives the inference for a combination of the two means, each of which is less ``origin``."""
    control, treated = (
        found._replace(estimate=float(found.estimate + origin)) for found in (infer(unit) for unit in np.eye(2))
    )
    means, log_ratio, log_odds_ratio = np.array([control.estimate, treated.estimate]), UNDEFINED, UNDEFINED
    # Adding the origin back can leave a mean of exactly 0 or 1 off by rounding.
    rounding = 1e-12 * max(abs(origin), np.abs(means).max())
    if means.min() > rounding:
        log_ratio = infer(DIFFERENCE / means)._replace(estimate=float(DIFFERENCE @ np.log(means)))
        if means.max() < 1 - rounding:
            log_odds = float(DIFFERENCE @ scipy.special.logit(means))
            log_odds_ratio = infer(DIFFERENCE / (means * (1 - means)))._replace(estimate=log_odds)
    return Contrasts(infer(DIFFERENCE), control, treated, log_ratio, log_odds_ratio)
