"""Weighted rows of X, standardised as glmnet does, and the path of any outcome on them by our own descent.

Let Z = √w (X - centre) / scale. The descent needs either Z'Z, from which it updates the gradient, or Z itself, from
which it updates the residuals (Friedman, Hastie and Tibshirani, 2010, sections 2.1 and 2.2). The iterates are the
same, so the cheaper is taken.
"""

from dataclasses import dataclass

import numpy as np

from ...runtime.arrays import BLOCK, Array
from .problem import WIDE, Path, Penalty, report_unconverged


@dataclass(frozen=True, kw_only=True)
class Columns:
    """``rows`` are distinct, and ``count`` is their number with repeats. ``matrix`` is Z' or else Z'Z."""

    X: Array
    penalty: Penalty
    rows: Array
    count: int
    shares: Array
    centre: Array
    inverse_scale: Array
    squares: Array
    matrix: Array
    by_residuals: bool

    @classmethod
    def of(
        cls, X: Array, rows: Array, sampling_weights: Array, penalty: Penalty, fitted_once: bool = False
    ) -> "Columns":
        """The columns on ``rows``, which may repeat. ``fitted_once`` says that one fit at one penalty is all."""
        from . import moments

        X = np.ascontiguousarray(X, dtype=float)
        distinct, shares = moments.distinct_rows(rows, sampling_weights)
        centre, inverse_scale, squares = moments.scaling(X, distinct, shares, penalty.intercept, penalty.standardize)
        # A step costs two sweeps of the rows by residuals, and one of the columns by Z'Z, which must first be formed.
        by_residuals = len(distinct) <= (2 if fitted_once else 0.5) * len(centre)
        standardised = X, distinct, np.sqrt(shares), centre, inverse_scale
        return cls(
            X=X,
            penalty=penalty,
            rows=distinct,
            count=len(rows),
            shares=shares,
            centre=centre,
            inverse_scale=inverse_scale,
            squares=squares,
            matrix=moments.standardised(*standardised) if by_residuals else moments.padded(_gram(*standardised)),
            by_residuals=by_residuals,
        )

    def path(self, y: Array, lambdas: Array | None, least: float = 0.0) -> Path:
        """The fit at ``lambdas``, or along glmnet's own sequence to just past ``least``. y is of every row of X."""
        from . import descent, moments

        penalty, columns = self.penalty, len(self.centre)
        level, sd, target = moments.scaled_outcome(y, self.rows, self.shares, penalty.intercept)
        if sd == 0 or not self.squares.any():
            return Path.flat(level, columns, lambdas)
        if self.by_residuals:
            state = np.sqrt(self.shares) * target
        else:
            state = moments.products(self.X, self.rows, self.shares * target, self.centre) * self.inverse_scale
        steps = penalty.steps(self.count, columns) if lambdas is None else lambdas / sd
        rules = descent.Rules(
            alpha=float(penalty.alpha),
            thresh=float(penalty.thresh),
            maxit=int(penalty.maxit),
            adaptive=lambdas is None,
            screens=columns >= WIDE,
            by_residuals=self.by_residuals,
            least=float(least / sd),
        )
        steps, slopes, converged = descent.descend(
            self.matrix, moments.padded(state[None])[0], self.squares, penalty.factors(columns), steps, rules
        )
        if not converged:
            report_unconverged(len(steps))
        if lambdas is None and steps[0] == 0:
            return Path.flat(level, columns, None)
        slopes *= sd * self.inverse_scale
        return Path(steps * sd, level - slopes @ self.centre, slopes.T)


def _gram(X: Array, rows: Array, root: Array, centre: Array, inverse_scale: Array) -> Array:
    """Z'Z, from blocks that stay in cache."""
    from . import moments

    gram = np.zeros((len(centre), len(centre)))
    for start in range(0, len(rows), BLOCK):
        some = slice(start, start + BLOCK)
        block = moments.standardised(X, rows[some], root[some], centre, inverse_scale)
        gram += block @ block.T
    return gram
