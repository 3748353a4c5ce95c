"""Each row's contribution to the error of each arm's mean. Every variance is a sum of their squares.

Let t be the target's shares and u an arm's weights, both summing to 1, f̂ that arm's predictions and e = y - f̂. With
c = t - u, and h from ``models/influence.py``, the error of the arm's mean u'y is

    Σ t (f - μ)  +  Σ u ε  +  Σ h ε  -  c'f̂  +  what smoothing leaves.
      target        noise     model   imbalance        unseen

Wainstein and Bai (2025) count the first two. For an arm that is not weighted, f̂ is y itself.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from ..inputs.study import Study
from ..models.influence import Influence
from ..runtime.arrays import Array

DIFFERENCE = np.array([-1.0, 1.0])


@dataclass(frozen=True, kw_only=True)
class Weighted:
    """One split's rows. ``shares`` sum to 1 in each arm, and ``target`` over all rows.

    ``held_out`` replaces ``fitted`` in the robust residuals. A subgroup has only the rows ``among``.
    """

    study: Study
    shares: Array
    target: Array
    fitted: Mapping[int, Array] = field(default_factory=dict)
    held_out: Mapping[int, Array] = field(default_factory=dict)
    influences: Mapping[int, Influence] = field(default_factory=dict)
    among: Array | None = None

    def arm_shares(self, arm: int) -> Array:
        return self.shares * (self.study.d == arm)

    def means(self) -> Array:
        """Each arm's weighted mean, less the first row's y so that a large offset costs no digits."""
        return np.bincount(self.study.d, self.shares * (self.study.y - self.study.y[0]), minlength=2)

    def imbalance(self) -> Array:
        """For each arm, the weighted mean of its predictions less the target's."""
        out = np.zeros(2)
        for arm, fhat in self.fitted.items():
            out[arm] = (self.arm_shares(arm) - self.target) @ (fhat - fhat[0])
        return out

    def weights(self) -> Array:
        """The shares with mean 1 in each arm."""
        return self.shares * np.bincount(self.study.d)[self.study.d * 1]


@dataclass(frozen=True, kw_only=True)
class Scores:
    """The terms above. Each has one row per arm, and the first four have one column per row of the data.

    ``coefficients`` are u + h, what each outcome is multiplied by. ``means`` are those of ``Weighted.means``.
    """

    target: Array
    noise: Array
    model: Array
    coefficients: Array
    means: Array
    imbalance: Array
    unseen_sd: Array

    @classmethod
    def average(cls, splits: Sequence["Scores"]) -> "Scores":
        """The scores of the mean over splits."""
        totals: dict[str, Any] = {f.name: sum(getattr(s, f.name) for s in splits) for f in fields(cls)}
        return cls(**{name: total / len(splits) for name, total in totals.items()})

    def of_rows(self, gradient: Array) -> Array:
        """Each row's whole contribution to ``gradient @ means``."""
        return gradient @ (self.target + self.noise + self.model)

    def augmented(self) -> "Scores":
        """The scores of the estimate that takes the imbalance off."""
        return replace(self, means=self.means - self.imbalance, imbalance=np.zeros(2))


def plain_scores(rows: Weighted, centres: Array) -> Scores:
    """The paper's two terms, with each arm's target term about its entry of ``centres`` (one, or one per row)."""
    y, target, noise = rows.study.y, np.empty((2, len(rows.shares))), np.zeros((2, len(rows.shares)))
    for arm in (0, 1):
        target[arm] = rows.target * (rows.fitted.get(arm, y) - y[0] - centres[arm])
        if arm in rows.fitted:
            noise[arm] = rows.arm_shares(arm) * (y - rows.fitted[arm])
    nothing = np.broadcast_to(0.0, noise.shape)
    return Scores(
        target=target,
        noise=noise,
        model=nothing,
        coefficients=nothing,
        means=rows.means(),
        imbalance=rows.imbalance(),
        unseen_sd=np.zeros(2),
    )


def robust_scores(rows: Weighted, centre_residuals: bool = True) -> Scores:
    """All the terms, from held-out residuals. Whatever is centred on its own mean is enlarged to make up for it."""
    study, sampling = rows.study, rows.study.sampling
    target, noise, model, coefficients = np.zeros((4, 2, len(study.y)))
    unseen_sd, among = np.zeros(2), True if rows.among is None else rows.among

    def centred(values: Array, shares: Array) -> Array:
        units = sampling.effective_units(shares)
        return (values - shares @ values) * np.sqrt(units / (units - 1)) if units > 1 + 1e-9 else values * np.nan

    for arm in (0, 1):
        own, coefficients[arm] = study.d == arm, rows.arm_shares(arm)
        fhat = rows.held_out.get(arm, rows.fitted.get(arm, study.y))
        target[arm] = rows.target * centred(fhat - study.y[0], rows.target)
        if arm not in rows.fitted:
            continue
        residuals = study.y - fhat
        level = sampling.shares(own & among) if centre_residuals else rows.arm_shares(arm)
        noise[arm] = coefficients[arm] * centred(residuals, level)
        if arm in rows.influences:
            # A model trained on both arms has the other arm's noise in it too.
            theirs = study.y - rows.held_out.get(1 - arm, rows.fitted.get(1 - arm, fhat))
            training = np.where(own, centred(residuals, sampling.shares(own)), centred(theirs, sampling.shares(~own)))
            h, unseen_sd[arm] = rows.influences[arm]
            model[arm] = h * training
            coefficients[arm] += h
    return Scores(
        target=target,
        noise=noise,
        model=model,
        coefficients=coefficients,
        means=rows.means(),
        imbalance=rows.imbalance(),
        unseen_sd=unseen_sd,
    )
