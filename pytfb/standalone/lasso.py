"""``lasso_bootstrap()``: the cross-validated elastic net with a bootstrap covariance."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import warns_once
from ..inputs import checks
from ..inputs.design import Design
from ..inputs.study import read_new_rows, read_regression
from ..models.elasticnet.resampled import fit_and_resample
from ..models.elasticnet.selection import RULES, Search
from ..runtime.arrays import Array
from ..runtime.rrandom import Seed, open_stream


@dataclass(frozen=True, eq=False, repr=False)
class LassoFit:
    """What :func:`pytfb.lasso_bootstrap` returns.

    Attributes
    ----------
    coefficients : ndarray
        One slope per entry of ``names``.
    intercept, lambda_ : float
        The intercept, and the penalty that was used (``lambda.min``).
    V : ndarray
        The bootstrap covariance of the slopes.
    lambdas, cvm : ndarray
        The penalties tried and their cross-validated loss (None for one fixed penalty).
    lambda_1se : float
        The largest penalty whose loss is within one standard error of the least.
    names : tuple of str
        The columns, after indicator coding.
    seed : int or None
        The seed that repeats the fit.
    """

    coefficients: Array
    intercept: float
    lambda_: float
    V: Array
    lambdas: Array
    cvm: Array | None
    lambda_1se: float
    names: tuple[str, ...]
    seed: int | None
    _design: Design = field(repr=False)

    def predict(self, X: Any) -> Array:
        """Predict the outcome.

        Parameters
        ----------
        X : array-like or data frame
            Rows with the training columns.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import pytfb
        >>> df = pytfb.datasets.tfb_sampledat1()
        >>> pytfb.lasso_bootstrap(df[["x1", "x2"]], df.y0, 20, seed=1).predict([[1, 0], [3, 0]]).round()
        array([1., 3.])
        """
        return self.intercept + read_new_rows(X, self._design, "X") @ self.coefficients

    def __repr__(self) -> str:
        selected = np.count_nonzero(self.coefficients)
        return f"LassoFit(lambda_={self.lambda_:.4g}, {selected} of {len(self.names)} columns selected)"


@warns_once
def lasso_bootstrap(
    X: Any,
    y: Any,
    bstrap_reps: int = 400,
    method: str = "residual",
    alpha: float = 1,
    seed: Seed = None,
    *,
    n_jobs: int | None = None,
    **options: Any,
) -> LassoFit:
    """Fit the lasso at ``cv.glmnet``'s ``lambda.min``, and bootstrap its coefficients at that penalty.

    Parameters
    ----------
    X : array-like or data frame
        Covariates. Text and categorical columns become indicators.
    y : array-like
        The outcome.
    bstrap_reps : int
        The number of refits.
    method : {"residual", "pairs"}
        Resample residuals, as the paper does, or whole rows, as R's ``tfb`` does.
    alpha : float
        1 is the lasso, 0 is ridge, and between them lies the elastic net.
    seed : int or numpy.random.Generator, optional
        An integer gives the folds and resamples of R's ``set.seed``.
    n_jobs : int, optional
        Workers for the refits. The answer does not depend on it.
    **options
        The other options of ``fit="elasticnet"``, such as ``nfolds`` and ``penalty_factor``.

    Returns
    -------
    LassoFit

    Examples
    --------
    >>> import pytfb
    >>> df = pytfb.datasets.tfb_sampledat4()
    >>> fit = pytfb.lasso_bootstrap(df.loc[:, "z1":], df.y, bstrap_reps=50, seed=1)
    >>> fit.coefficients[:2].round(), fit.V.shape
    (array([8., 4.]), (19, 19))
    """
    search = Search.from_options(checks.options({"alpha": alpha, **options}, RULES, "lasso_bootstrap"))
    method = checks.choice("method", method, ("residual", "pairs"))
    reps = checks.at_least(2)("bstrap_reps", bstrap_reps)
    n_jobs = checks.optional_jobs(n_jobs)
    design, outcome = read_regression(X, y)
    search.check(len(outcome), design.names)
    stream, seed = open_stream(seed)
    chosen, factor = fit_and_resample(design.values, outcome, search, method, reps, stream, n_jobs)
    search_fields = chosen.path.lambdas, chosen.loss, chosen.lambda_1se
    return LassoFit(
        chosen.slopes, chosen.intercept, chosen.lambda_, factor @ factor.T, *search_fields, design.names, seed, design
    )
