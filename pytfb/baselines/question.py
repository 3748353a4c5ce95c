"""The question that every baseline reads, and the result that it returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import pending_notes
from ..fitting.cautions import warn_if_few_rows
from ..fitting.folds import check_counts
from ..inference.classic import Inference, Weighted
from ..inference.findings import Findings
from ..inputs import checks
from ..inputs.design import prune
from ..inputs.study import WEIGHTED_ARMS, Study, read_study, target_rows
from ..results.effect import Effect, inference_fields
from ..results.records import Lazy
from ..runtime.arrays import Array, effective_size


class BaselineResult(Effect):
    """What a baseline returns: all of :class:`pytfb.Effect`, with ``weights`` and the method's own figures.

    Attributes
    ----------
    weights : ndarray or Series
        One per row passed, with mean 1 in each group. All 1 for the methods that do not weight.
    tolerance, components, penalty : float
        What BAL1, KBAL and KOM chose or were given; for the ATE, the larger of the two groups' values.
    """

    def __init__(self, findings: Findings) -> None:
        self._found = findings
        weights = Lazy(findings.study.aligned, findings.weights[0], "weights")
        super().__init__(inference_fields(findings.inference, findings.confidence, weights) | findings.details)

    def __reduce__(self) -> tuple[Any, ...]:
        return BaselineResult, (self._found,)

    @property
    def _findings(self) -> Findings:
        return self._found


@dataclass(frozen=True)
class Question:
    study: Study
    estimand: str
    confidence: float = 0.95

    @classmethod
    def read(cls, X: Any, d: Any, y: Any, estimand: str, confidence: float = 0.95, **reading: Any) -> "Question":
        estimand = checks.choice("estimand", estimand, checks.ESTIMANDS)
        study = read_study(X, d, y, **reading)[0]
        check_counts(np.zeros(len(study.d), dtype=int), study.d, 1, 0)
        return cls(study, estimand, checks.probability("confidence", confidence))

    @property
    def target(self) -> Array:
        return target_rows(self.study.d, self.estimand)

    def arms(self) -> Iterator[tuple[int, Array]]:
        """Each weighted arm, with the mask of its rows."""
        return ((arm, self.study.d == arm) for arm in WEIGHTED_ARMS[self.estimand])

    def standardised(self, collinear: bool = False) -> Array:
        """The covariates that vary, with mean 0 and SD 1 over all rows."""
        values = prune(self.study.covariates, "X", collinear=collinear, as_lm=False).values
        return (values - values.mean(axis=0)) / values.std(axis=0, ddof=1)

    def weighted(self, shares: Mapping[int, Array], fitted: Mapping[int, Array] | None = None) -> Weighted:
        """``shares`` holds weights on any scale for the arms that have them."""
        weights = np.ones(len(self.study.d))
        for arm, share in shares.items():
            weights[self.study.d == arm] = share / share.mean()
            warn_if_few_rows(arm, effective_size(share))
        return Weighted(self.study.d, self.study.y, weights, fitted or {}, self.estimand)

    def answer(self, method: str, rows: Weighted, inference: Inference | None = None, **details: Any) -> BaselineResult:
        """By default the weighted difference in means, with no standard error."""
        inference = inference or Inference(rows.difference(), np.nan)
        warnings = tuple(entry.message for entry in pending_notes())
        parts = [rows.weights], [dict(rows.fitted)], [inference.estimate], warnings, details
        return BaselineResult(Findings(method, self.study, self.estimand, inference, self.confidence, *parts))
