"""Weighted rows of X, standardised as glmnet does, and the path of any outcome on them by our own descent.

Let Z = √w (X - centre) / scale. The descent needs either Z'Z, from which it updates the gradient, or Z itself, from
which it updates the residuals (Friedman, Hastie and Tibshirani, 2010, sections 2.1 and 2.2). The iterates are the
same, so the cheaper is taken.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...runtime.arrays import BLOCK, Array, in_blocks
from .problem import WIDE, Path, Penalty, report_unconverged

if TYPE_CHECKING:
    from .moments import Scaling


@dataclass
class Columns:
    """``X`` is stored by row, and ``rows`` may repeat. ``fitted_once`` says that one fit at one penalty is all."""

    X: Array
    rows: Array
    sampling_weights: Array
    penalty: Penalty
    fitted_once: bool = False

    def path(self, y: Array, lambdas: Array | None, least: float = 0.0) -> Path:
        """The fit at ``lambdas``, or along glmnet's own sequence to just past ``least``. y is of every row of X."""
        from . import descent, units

        penalty, rows, columns = self.penalty, len(self.rows), self.X.shape[1]
        rules = descent.Rules(
            alpha=float(penalty.alpha),
            thresh=float(penalty.thresh),
            maxit=int(penalty.maxit),
            adaptive=lambdas is None,
            screens=columns >= WIDE,
            # A step costs two sweeps of the rows by residuals, and one of the columns by Z'Z, once that is formed.
            by_residuals=rows <= (3 if self.fitted_once else 0.5) * columns,
        )
        steps = penalty.steps(rows, columns) if lambdas is None else lambdas
        problem = y, penalty.factors(columns), steps, float(least), rules
        if rules.by_residuals:
            found = units.fit_rows(
                self.X, self.rows, self.sampling_weights, penalty.intercept, penalty.standardize, *problem
            )
        else:
            found = units.fit(*self._scaling_and_gram, *problem)
        reached, intercepts, slopes, converged = found
        if not converged:
            report_unconverged(len(reached))
        return Path(reached, intercepts, slopes.T)

    @cached_property
    def _scaling_and_gram(self) -> tuple["Scaling", Array]:
        """Z'Z is summed over blocks that stay in cache."""
        from . import moments

        penalty = self.penalty
        own = moments.scaling(self.X, self.rows, self.sampling_weights, penalty.intercept, penalty.standardize)
        gram = np.zeros((self.X.shape[1],) * 2)
        for some in in_blocks(len(own.rows), BLOCK):
            block = moments.standardised(own._replace(rows=own.rows[some], shares=own.shares[some]))
            gram += block @ block.T
        return own, moments.padded(gram)
