"""Estimates, variances and intervals from weights and predictions."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from ..fitting.analysis import Setup, Split
from ..inputs.study import CONTROL, TREATED, target_rows
from ..runtime.arrays import Array


class Inference(NamedTuple):
    """An estimate and its variance, which is NaN where there is no sound one."""

    estimate: float
    variance: float

    def interval(self, confidence: float) -> tuple[float, float]:
        half = float(scipy.special.ndtri((1 + confidence) / 2) * np.sqrt(self.variance))
        return self.estimate - half, self.estimate + half

    @property
    def p_value(self) -> float:
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(2 * scipy.special.ndtr(-abs(self.estimate) / np.sqrt(self.variance)))


class Weighted(NamedTuple):
    """Rows with weights of mean 1 in each arm, and predictions of each weighted arm's outcome."""

    d: Array
    y: Array
    weights: Array
    fitted: Mapping[int, Array]
    estimand: str

    def difference(self) -> float:
        """The weighted difference in means."""
        weighted = self.weights * (self.y - self.y[0])
        return float(weighted[self.d].mean() - weighted[~self.d].mean())

    def imputed_effects(self) -> Array:
        """Each target row's effect, with predictions in place of the weighted arms' outcomes."""
        effects = self.fitted.get(TREATED, self.y) - self.fitted.get(CONTROL, self.y)
        return effects[target_rows(self.d, self.estimand)]

    def _weighted_residuals(self) -> dict[int, Array]:
        return {arm: (self.weights * (self.y - fhat))[self.d == arm] for arm, fhat in self.fitted.items()}

    def augmented(self) -> float:
        """The weighted difference less the imbalance that remains in the predictions."""
        correction = sum((2 * arm - 1) * part.mean() for arm, part in self._weighted_residuals().items())
        return float(self.imputed_effects().mean() + correction)

    def variance(self, centre: float) -> float:
        """The paper's variance estimator, with the effects centred on ``centre``."""
        parts = [self.imputed_effects() - centre, *self._weighted_residuals().values()]
        return float(sum(np.sum(part**2) / len(part) ** 2 for part in parts))

    def influence_variance(self, centre: float) -> float:
        """As ``variance``, with the covariance of its two parts, which vanishes only if the model is right."""
        target, influence = target_rows(self.d, self.estimand), np.zeros(len(self.d))
        influence[target] = (self.imputed_effects() - centre) / target.sum()
        for arm, part in self._weighted_residuals().items():
            influence[self.d == arm] += (2 * arm - 1) * part / len(part)
        return float(influence @ influence)


class SplitInference(NamedTuple):
    whole: Inference
    folds: list[Inference]
    augmented: float


def infer_split(setup: Setup, split: Split) -> SplitInference:
    study, settings, parts = setup.study, setup.settings, []
    for number, fold in enumerate(split.folds):
        rows, fitted = split.labels == number, {arm: fit.fhat for arm, fit in fold.fits.items()}
        parts.append(Weighted(study.d[rows], study.y[rows], fold.weights, fitted, settings.estimand))
    estimates = [part.difference() for part in parts]
    mean = float(np.mean(estimates))
    folds = [
        Inference(own, part.variance(mean if settings.variant.fold_variance_about_split else own))
        for own, part in zip(estimates, parts, strict=True)
    ]
    whole = Inference(mean, sum(fold.variance for fold in folds) / len(folds) ** 2)
    return SplitInference(whole, folds, float(np.mean([part.augmented() for part in parts])))


def median_of(splits: Sequence[Inference], rows: int) -> Inference:
    """The median estimate, with the paper's variance for it."""
    estimates, variances = np.array(splits).T
    median = float(np.median(estimates))
    return Inference(median, float(np.median(variances + (estimates - median) ** 2 / rows)))
