"""The question that every baseline reads, and how it becomes a result."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..errors import OptionError, pending_notes
from ..fitting import cautions
from ..fitting.folds import check_clusters, check_counts
from ..fitting.overlap import check_overlap
from ..inference import variances
from ..inference.contrasts import contrasts
from ..inference.findings import Findings
from ..inference.intervals import Inference
from ..inference.scores import Scores, Weighted
from ..inputs import checks
from ..inputs.design import prune
from ..inputs.request import Data
from ..inputs.study import WEIGHTED_ARMS, Study, target_rows
from ..results.baseline import BaselineResult
from ..runtime.arrays import Array

Infer = Callable[[Array], Inference]


def refuse_cluster(cluster: Any, method: str) -> None:
    if cluster is not None:
        raise OptionError(
            f"{method} has no standard error, so cluster would change nothing. Remove it, and pass it to "
            "baselines.augmented with these weights."
        )


def without_variance(means: Array) -> Infer:
    return lambda gradient: Inference(float(gradient @ means), np.nan)


@dataclass(frozen=True)
class Question:
    study: Study
    estimand: str
    confidence: float = 0.95
    robust: bool = False

    @classmethod
    def read(cls, data: Data, estimand: str, confidence: float = 0.95) -> "Question":
        estimand, study = checks.choice("estimand", estimand, checks.ESTIMANDS), data.read()[0]
        check_counts(np.zeros(len(study.d), dtype=int), study.d, 1, 0)
        check_clusters(study, 1)
        return cls(study, estimand, checks.probability("confidence", confidence), data.has_design)

    @cached_property
    def target(self) -> Array:
        """Each row's share in the target's means."""
        return self.study.sampling.shares(target_rows(self.study.d, self.estimand))

    def arms(self) -> Iterator[tuple[int, Array]]:
        """Each weighted arm, with the mask of its rows."""
        return ((arm, self.study.d == arm) for arm in WEIGHTED_ARMS[self.estimand])

    def base(self, own: Array) -> Array:
        """These rows' sampling weights, with mean 1."""
        return self.study.sampling.take(own).row_weights()

    def standardised(self, collinear: bool = False) -> Array:
        """The covariates that vary, with mean 0 and SD 1 over all rows."""
        values = prune(self.study.covariates, "X", collinear=collinear, as_lm=False).values
        return (values - values.mean(axis=0)) / values.std(axis=0, ddof=1)

    def weighted(self, shares: Mapping[int, Array], fitted: Mapping[int, Array] | None = None) -> Weighted:
        """``shares`` holds weights on any scale for the arms that have them."""
        study = self.study
        joined = study.sampling.shares(study.d) + study.sampling.shares(~study.d)
        for arm, share in shares.items():
            joined[study.d == arm] = share / share.sum()
        return Weighted(study=study, shares=joined, target=self.target, fitted=fitted or {})

    def by_scores(self, scores: Scores, rows: Weighted) -> Infer:
        """The sandwich variance, with the small-sample allowances if the inference is robust."""
        return partial(variances.robust, scores, rows) if self.robust else partial(variances.sandwich, scores)

    def answer(
        self, method: str, rows: Weighted, infer: Infer | None = None, *, adjusts: bool = True, **details: Any
    ) -> BaselineResult:
        """By default the weighted difference in means, with no standard error."""
        found, weights = contrasts(infer or without_variance(rows.means()), self.study.y[0]), rows.weights()
        cautions.check_groups(self.study)
        cautions.check_effective_size(self.study.d, [weights])
        if adjusts:
            check_overlap(self.study, self.estimand)
        findings = Findings(
            method=method,
            study=self.study,
            estimand=self.estimand,
            contrasts=found,
            robust=self.robust and not np.isnan(found.difference.variance),
            confidence=self.confidence,
            weights=[weights],
            balancing=[weights],
            pooled=None if rows.fitted else weights,
            fitted=[dict(rows.fitted)],
            estimates=[found.difference.estimate],
            warnings=tuple(entry.message for entry in pending_notes()),
            details=details,
        )
        return BaselineResult(findings)
