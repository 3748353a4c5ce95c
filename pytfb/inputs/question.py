"""What is estimated: for each arm, the mean outcome that a target would have in it.

Every estimand is one problem, once for each arm: weight the rows that the arm observes toward the target. This is the
only file that knows how the estimands differ.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..runtime.arrays import Array
from .study import ARM_NAMES, CONTROL, TREATED, Study

NO_ARM = -1


@dataclass(frozen=True, kw_only=True)
class Question:
    """``target`` is each row's share of the target, and ``observed_by`` the arm whose outcome it shows, or ``NO_ARM``.

    The ``weighted`` arms have a model and balancing weights. Any other arm's observed rows are the target itself.
    ``estimand`` and the arms' ``names`` are only for messages and reports.
    """

    target: Array
    observed_by: Array
    weighted: tuple[int, ...]
    estimand: str
    names: tuple[str, ...]

    @property
    def arms(self) -> range:
        return range(len(self.names))

    def observed(self, arm: int) -> Array:
        return self.observed_by == arm

    def take(self, rows: Array) -> "Question":
        """The same question of these rows (numbers or a mask) by themselves."""
        return replace(self, target=_summing_to_one(self.target[rows]), observed_by=self.observed_by[rows])

    def within(self, mask: Array) -> "Question":
        """The question of a subgroup, with the other rows left in place but in neither the target nor an arm."""
        observed_by = np.where(mask, self.observed_by, np.int8(NO_ARM))
        return replace(self, target=_summing_to_one(self.target * mask), observed_by=observed_by)


def ask(study: Study, estimand: str) -> Question:
    """The question that an estimand puts to a study."""
    in_target = {"att": study.d == TREATED, "atc": study.d == CONTROL, "ate": np.ones(len(study.d), dtype=bool)}[
        estimand
    ]
    observed_by = study.d.astype(np.int8)
    weighted = tuple(arm for arm in range(len(ARM_NAMES)) if not np.array_equal(observed_by == arm, in_target))
    return Question(
        target=study.sampling.shares(in_target),
        observed_by=observed_by,
        weighted=weighted,
        estimand=estimand,
        names=ARM_NAMES,
    )


def _summing_to_one(shares: Array) -> Array:
    """Rows that hold none of the target keep shares of 0."""
    return shares / (shares.sum() or 1)
