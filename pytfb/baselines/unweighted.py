"""The difference in means."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import warns_once
from ..inference.scores import robust_scores
from ..inputs.request import Data
from ..results.baseline import BaselineResult
from ..settings import Estimand, NaAction
from .question import Question


@warns_once
def difference_in_means(
    X: Any,
    d: Any,
    y: Any,
    estimand: Estimand = "att",
    *,
    confidence: float = 0.95,
    data: Any = None,
    treated: Any = None,
    na_action: NaAction = "error",
    cluster: Any = None,
    sampling_weights: Any = None,
) -> BaselineResult:
    """Compare the groups' means with no adjustment. The standard error is Neyman's, and ignores confounding.

    Parameters
    ----------
    X, d, y, estimand, confidence, data, treated, na_action, cluster, sampling_weights
        As in ``pytfb.tfb``. ``X`` and ``estimand`` serve only the balance table.

    Returns
    -------
    BaselineResult

    Examples
    --------
    >>> import pytfb
    >>> df = pytfb.datasets.nsw("experimental")
    >>> out = pytfb.baselines.difference_in_means("~ .", "treat", "re78", data=df)
    >>> round(out.estimate), round(out.se)
    (1794, 671)
    """
    given = Data(
        X, d, y, frame=data, treated=treated, na_action=na_action, cluster=cluster, sampling_weights=sampling_weights
    )
    question = Question.read(given, estimand, confidence)
    rows = question.weighted({})
    levels = rows.means() + question.study.y[0]
    with_means = replace(rows, fitted={arm: np.full(len(own), levels[arm]) for arm, own in question.arms()})
    infer = question.by_scores(robust_scores(with_means), with_means)
    return question.answer("Difference in means", rows, infer, adjusts=False)
