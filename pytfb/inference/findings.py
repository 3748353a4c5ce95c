"""What the reports need to know about any method's estimate."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import OverlapWarning, note
from ..fitting.analysis import Analysis
from ..fitting.cautions import check_effective_size
from ..inputs.study import ARM_NAMES, Study
from ..runtime.arrays import Array, effective_size
from .contrasts import Contrasts
from .intervals import Inference
from .splits import Evidence, Reported

_GOOD_PART_OF_AN_SE = 0.5


@dataclass(frozen=True, kw_only=True)
class Findings:
    """Weights have mean 1 in each arm. ``details`` are the method's own figures.

    ``weights`` are the sets that the summary describes, and ``balancing`` those that the balance table does: one for
    each split, as with ``fitted`` and ``estimates``, or the one average. The weighted difference in means under
    ``pooled`` is the estimate, for a method that has such weights.
    """

    method: str
    study: Study
    estimand: str
    contrasts: Contrasts
    robust: bool
    confidence: float
    weights: list[Array]
    balancing: list[Array]
    pooled: Array | None
    fitted: list[dict[int, Array]]
    estimates: list[float]
    warnings: tuple[str, ...]
    details: dict[str, Any]

    @property
    def inference(self) -> Inference:
        return self.contrasts.difference

    def effective_size(self, arm: int) -> float:
        return float(np.mean([effective_size(w[self.study.d == arm]) for w in self.weights]))

    def r_squared(self, arm: int) -> float:
        own = self.study.d == arm
        y, shares = self.study.y[own], self.study.sampling.shares(own)[own]
        error = np.mean([shares @ (y - fitted[arm][own]) ** 2 for fitted in self.fitted])
        return float(1 - error / (shares @ (y - shares @ y) ** 2)) if y.max() > y.min() else np.nan


def _described_weights(evidence: Evidence) -> list[Array]:
    settings = evidence.setup.settings
    if settings.robust:
        return [evidence.pooled_rows.weights()]
    if settings.folds_count_by_target:
        return [rows.weights() for rows in evidence.rows]
    return [split.weights() for split in evidence.splits]


def check_weights(evidence: Evidence, reported: Reported) -> None:
    """Warn of weights that rest on few rows, or that fail to balance even the fit."""
    check_effective_size(evidence.setup.study.d, _described_weights(evidence))
    gap = float(np.mean([split.whole.estimate - split.augmented for split in reported.splits]))
    variance = reported.contrasts.difference.variance
    if evidence.setup.settings.robust:
        variance -= gap**2
    if gap**2 > max(_GOOD_PART_OF_AN_SE**2 * variance, (1e-9 * np.ptp(evidence.setup.study.y)) ** 2):
        allowed = "allows for this" if evidence.setup.settings.robust else 'ignores this; inference="robust" does not'
        note(
            OverlapWarning,
            f"The weights leave the fitted outcome off balance by {abs(gap):.3g}, which by the model's own account "
            f"biases the estimate by that much: the groups overlap too little. The interval {allowed}. Compare the "
            "augmented estimate in summary(), and consider a target with more overlap.",
        )


def tfb_findings(analysis: Analysis, reported: Reported) -> Findings:
    setup, splits = analysis.setup, analysis.splits
    settings, evidence = setup.settings, Evidence(setup, splits)
    folds, weights = [fold for split in splits for fold in split.folds], _described_weights(evidence)
    tfi = np.mean([(fold.tfi_before, fold.tfi_after) for fold in folds], axis=0)
    over_splits = np.mean if settings.robust else np.median
    details = {
        "augmented": float(over_splits([split.augmented for split in reported.splits])),
        "tfi_before": float(tfi[0]),
        "tfi_after": float(tfi[1]),
        "folds": settings.folds,
        "samples": settings.samples,
        "chi_q": settings.chi_q,
        "variant": settings.variant.name,
        "seed": analysis.seed,
        "solver": ", ".join(dict.fromkeys(fold.certificate.solver for fold in folds)),
        "status": "optimal" if all(fold.certificate.status == "optimal" for fold in folds) else "inaccurate",
        "gap": float(max(fold.certificate.gap for fold in folds)),
    }
    if settings.robust:
        details["model_share"] = reported.model_share
    for arm in setup.arms:
        if (shares := [fold.fits[arm].form.composition() for fold in folds])[0]:
            parts = (f"{name} {np.mean([each[name] for each in shares]):.0%}" for name in shares[0])
            details[f"models_{ARM_NAMES[arm]}"] = ", ".join(parts)
    return Findings(
        method=f"TFB ({', '.join(dict.fromkeys(arm.fit for arm in setup.arms.values()))})",
        study=setup.study,
        estimand=settings.estimand,
        contrasts=reported.contrasts,
        robust=settings.robust,
        confidence=settings.confidence,
        weights=weights,
        balancing=weights if settings.folds_count_by_target else [rows.weights() for rows in evidence.rows],
        pooled=evidence.pooled_rows.weights(),
        fitted=[dict(rows.fitted) for rows in evidence.rows],
        estimates=[split.whole.estimate for split in reported.splits],
        warnings=analysis.warnings,
        details=details,
    )
