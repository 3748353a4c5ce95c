"""Anyone's weights, read together with the rows that they weight."""

from typing import Any

import numpy as np

from ..errors import DataWarning, InputError, OptionError, note
from ..runtime.arrays import Array
from .columns import require_numbers
from .study import ARM_NAMES, WEIGHTED_ARMS, Study, read_study


def read_weighted(X: Any, d: Any, y: Any, w: Any, estimand: str, **reading: Any) -> tuple[Study, Array]:
    """The study, and weights of mean 1 in each weighted arm and exactly 1 in the other. ``w`` may be a result."""
    if hasattr(type(w), "estimand"):
        if w.estimand != estimand:
            raise OptionError(f'These weights are for the {w.estimand.upper()}. Pass estimand="{w.estimand}".')
        try:
            w = w.weights
        except AttributeError as error:
            raise InputError(str(error)) from None
    study, vectors = read_study(X, d, y, vectors={"w": w}, **reading)
    given, weights = require_numbers(vectors["w"], "w"), np.ones(len(study.d))
    for arm, name in enumerate(ARM_NAMES):
        own = given[study.d == arm]
        if arm not in WEIGHTED_ARMS[estimand]:
            if np.ptp(own) > 1e-9 * np.abs(own).max():
                note(
                    DataWarning,
                    f"The {name} rows' weights vary, but the {estimand.upper()} leaves that group unweighted. "
                    "Check estimand.",
                )
        elif own.min() < -1e-8 * own.max() or own.max() <= 0:
            raise InputError(
                f"w must not be negative, nor all 0, among the {name} rows; it runs from {own.min():g} to "
                f"{own.max():g}."
            )
        else:
            weights[study.d == arm] = own / own.mean()
    return study, weights
