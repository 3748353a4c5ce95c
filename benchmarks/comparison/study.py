"""Which methods run on which designs, and how often."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from pytfb import datasets

from . import designs, hard, ordinary
from .methods import DOUBLE_ML, FLEXIBLE, LIMIT, LOGIT, OURS, REGRESSION

STRONG, DENSE, HARD, LARGE, SAMPLED = "strong", "dense", "hard", "large", "sampled"
PEERS = (*DOUBLE_ML, REGRESSION)
ALL = (OURS, *PEERS, LIMIT)


class Entry(NamedTuple):
    """A design with ``fixed_rows`` has no population beyond them."""

    kind: str
    name: str
    make: Callable
    draws: int = 100
    methods: tuple[str, ...] = ALL
    fixed_rows: bool = False


@cache
def population_effect(make):
    """The mean of 400 samples' own effects, or of two if those agree."""
    first, second = (make(number).truth for number in (1000, 1001))
    return first if np.isclose(first, second) else np.mean([make(number).truth for number in range(1000, 1400)])


def entries(ihdp_folder=None, acic_folder=None):
    """A star marks a design that had no part in choosing the default fit's constants."""
    simulated, two = partial(partial, designs.without_effect), (OURS, REGRESSION)
    three, without_limit = (*two, LIMIT), (OURS, *PEERS)
    found = [
        Entry(STRONG, "DGP 1", simulated(datasets.dgp1, 1000), 100, without_limit),
        Entry(STRONG, "DGP 1, n = 300", simulated(datasets.dgp1, 300), 100, without_limit),
        Entry(STRONG, "DGP 2", simulated(datasets.dgp2, 1000), 100, without_limit),
        Entry(STRONG, "Kang and Schafer", simulated(datasets.kang_schafer, 1000), 100, without_limit),
        Entry(STRONG, "150 columns, ATE", designs.wide),
        Entry(STRONG, "Thresholds, ATE", designs.thresholds),
        Entry(STRONG, "Binary outcome", designs.binary),
        Entry(DENSE, "Forty confounders", ordinary.forty),
        Entry(DENSE, "Diagnosis flags", ordinary.flags),
        Entry(DENSE, "Faint outcome", ordinary.faint),
        Entry(DENSE, "Correlated, ATE *", ordinary.correlated),
        Entry(DENSE, "Events *", ordinary.dense_events),
        Entry(DENSE, "200 rows *", ordinary.small),
        Entry(DENSE, "Factors, ATE *", ordinary.factors),
        Entry(DENSE, "Mixed roles *", ordinary.mixed_roles),
        Entry(HARD, "Climb", hard.climb, 120, three),
        Entry(HARD, "Plateau", hard.plateau, 120, three),
        Entry(HARD, "Referral *", hard.referral, 100, three),
        Entry(HARD, "Mixed shapes", hard.mixed_shapes, 120, three),
        Entry(HARD, "Five shapes", hard.five_shapes, 120, three),
        Entry(HARD, "Other shapes, ATE", hard.other_shapes, 120, three),
        Entry(HARD, "Ridges *", hard.ridges, 120, three),
        Entry(LARGE, "Register, n = 20,000", partial(ordinary.register, 20_000), 20, three),
        Entry(LARGE, "Register, n = 100,000", partial(ordinary.register, 100_000), 6, three),
        Entry(LARGE, "Claims, ATE *", ordinary.claims, 12, three),
        Entry(LARGE, "Hard outcome, easy treatment", ordinary.hard_outcome, 30, three),
        Entry(LARGE, "Easy outcome, hard treatment", ordinary.hard_treatment, 20, three),
        Entry(SAMPLED, "Case-control", ordinary.case_control, 120, (*two, LOGIT)),
        Entry(SAMPLED, "High values oversampled", ordinary.high_values_oversampled, 100, two),
        Entry(SAMPLED, "Case-control, other fits", ordinary.case_control, 24, tuple(FLEXIBLE)),
        Entry(SAMPLED, "High values, other fits", ordinary.high_values_oversampled, 24, tuple(FLEXIBLE)),
    ]
    if ihdp_folder:
        found.append(Entry(STRONG, "IHDP, in SDs of y", partial(designs.ihdp, ihdp_folder), 100, without_limit, True))
    if acic_folder:
        found.append(
            Entry(STRONG, "ACIC 2016, in SDs of y", partial(designs.acic, acic_folder), 77, without_limit, True)
        )
    return found
