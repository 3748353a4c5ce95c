"""The difference in means."""

from typing import Any

from ..errors import warns_once
from ..inference.classic import Inference
from .question import BaselineResult, Question


@warns_once
def difference_in_means(
    X: Any,
    d: Any,
    y: Any,
    estimand: str = "att",
    *,
    confidence: float = 0.95,
    data: Any = None,
    treated: Any = None,
    na_action: str = "error",
) -> BaselineResult:
    """Compare the groups' means with no adjustment. The standard error is Neyman's, and ignores confounding.

    Parameters
    ----------
    X, d, y, estimand, confidence, data, treated, na_action
        As in :func:`pytfb.tfb`. ``X`` and ``estimand`` serve only the balance table.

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
    question = Question.read(X, d, y, estimand, confidence, data=data, treated=treated, na_action=na_action)
    rows = question.weighted({})
    variance = sum(part.var(ddof=1) / len(part) for part in (rows.y[rows.d], rows.y[~rows.d]))
    return question.answer("Difference in means", rows, Inference(rows.difference(), float(variance)))
