"""Which methods run on which designs, and how often."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from pytfb import datasets

from . import designs, ordinary
from .methods import DOUBLE_ML, FLEXIBLE, LOGIT, OURS, REGRESSION

STRONG, DENSE, LARGE, SAMPLED = "strong", "dense", "large", "sampled"
ALL = (OURS, *DOUBLE_ML, REGRESSION)


class Entry(NamedTuple):
    kind: str
    name: str
    make: Callable
    draws: int = 100
    methods: tuple[str, ...] = ALL


def entries(ihdp_folder=None, acic_folder=None):
    """A star marks a design that had no part in choosing the default fit's constants."""
    simulated, two = partial(partial, designs.without_effect), (OURS, REGRESSION)
    found = [
        Entry(STRONG, "DGP 1", simulated(datasets.dgp1, 1000)),
        Entry(STRONG, "DGP 1, n = 300", simulated(datasets.dgp1, 300)),
        Entry(STRONG, "DGP 2", simulated(datasets.dgp2, 1000)),
        Entry(STRONG, "Kang and Schafer", simulated(datasets.kang_schafer, 1000)),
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
        Entry(LARGE, "Register, n = 20,000", partial(ordinary.register, 20_000), 20, two),
        Entry(LARGE, "Register, n = 100,000", partial(ordinary.register, 100_000), 6, two),
        Entry(LARGE, "Claims, ATE *", ordinary.claims, 12, two),
        Entry(LARGE, "Hard outcome, easy treatment", ordinary.hard_outcome, 30, two),
        Entry(LARGE, "Easy outcome, hard treatment", ordinary.hard_treatment, 20, two),
        Entry(SAMPLED, "Case-control", ordinary.case_control, 100, (*two, LOGIT)),
        Entry(SAMPLED, "High values oversampled", ordinary.high_values_oversampled, 100, two),
        Entry(SAMPLED, "Case-control, other fits", ordinary.case_control, 24, tuple(FLEXIBLE)),
        Entry(SAMPLED, "High values, other fits", ordinary.high_values_oversampled, 24, tuple(FLEXIBLE)),
    ]
    if ihdp_folder:
        found.append(Entry(STRONG, "IHDP, in SDs of y", partial(designs.ihdp, ihdp_folder)))
    if acic_folder:
        found.append(Entry(STRONG, "ACIC 2016, in SDs of y", partial(designs.acic, acic_folder), 77))
    return found
