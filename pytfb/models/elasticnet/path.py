"""One elastic net path: by glmnet's Fortran where python-glmnet is installed, and otherwise by our own descent."""

import functools
import importlib.util
from dataclasses import replace

import numpy as np

from ...runtime.arrays import Array, mean_of, varying
from .columns import Columns
from .problem import WIDE, Path, Penalty, report_unconverged


@functools.cache
def has_glmnet() -> bool:
    return importlib.util.find_spec("glmnet") is not None


def fit_path(
    X: Array, y: Array, penalty: Penalty, lambdas: Array | None = None, sampling_weights: Array | None = None
) -> Path:
    """The fit at ``lambdas``, or along glmnet's own sequence. Both routes stop at the same iterates."""
    sampling_weights = np.ones(len(y)) if sampling_weights is None else sampling_weights
    if has_glmnet():
        return _with_glmnet(X, y, penalty, lambdas, sampling_weights)
    return Columns(np.ascontiguousarray(X, dtype=float), np.arange(len(y)), sampling_weights, penalty).path(y, lambdas)


def _with_glmnet(X: Array, y: Array, penalty: Penalty, lambdas: Array | None, sampling_weights: Array) -> Path:
    if not penalty.intercept:
        # With their mirror image the data have mean 0, and y is scaled as R's glmnet scales it.
        scale = np.where(varying(X), np.sqrt(variance(X, sampling_weights)) if penalty.standardize else 1, np.inf)
        mirrored = replace(penalty, intercept=True, standardize=False, lambda_min_ratio=penalty.least_ratio(*X.shape))
        path = _with_glmnet(
            np.vstack([X, -X]) / scale, np.concatenate([y, -y]), mirrored, lambdas, np.tile(sampling_weights, 2)
        )
        return Path(path.lambdas, np.zeros(len(path.lambdas)), path.slopes / scale[:, None])
    if varying(y) and varying(X).any():
        path = _call_fortran(X, y, penalty, lambdas, sampling_weights)
        if np.isfinite(path.lambdas).all():
            return path
    return Path.flat(mean_of(y, sampling_weights), X.shape[1], lambdas)


def variance(values: Array, sampling_weights: Array) -> Array:
    """Each column's weighted variance as glmnet takes it, with no correction for the mean."""
    return np.average(
        (values - np.average(values, axis=0, weights=sampling_weights)) ** 2, axis=0, weights=sampling_weights
    )


def _call_fortran(X: Array, y: Array, penalty: Penalty, lambdas: Array | None, sampling_weights: Array) -> Path:
    # The package's estimator class picks its algorithm by another rule than R's, and so stops at other iterates.
    from glmnet._glmnet import elnet

    columns = X.shape[1]
    count, intercepts, packed, order, active, _, found, _, status = elnet(
        ka=1 if columns < WIDE else 2,
        parm=penalty.alpha,
        x=np.array(X, order="F"),
        y=y.copy(),
        w=sampling_weights.copy(),
        jd=0,
        vp=penalty.factors(columns),
        cl=np.array([[-9.9e35, 9.9e35]]).repeat(columns, axis=0).T,
        nx=columns,
        flmin=penalty.least_ratio(*X.shape) if lambdas is None else 1.0,
        ulam=np.zeros(1) if lambdas is None else lambdas,
        thr=penalty.thresh,
        ne=columns + 1,
        nlam=penalty.nlambda if lambdas is None else len(lambdas),
        isd=int(penalty.standardize),
        maxit=penalty.maxit,
    )
    if status > 0:
        raise RuntimeError(f"glmnet found no solution (its error code is {status}). Check the elastic net's options.")
    if status < 0 or count == 0:
        report_unconverged(count)
    used = active[:count].max()
    slopes = np.zeros((columns, count))
    slopes[order[:used] - 1] = packed[:used, :count]
    found = found[:count]
    if lambdas is None and count > 2:
        # The first penalty comes back as infinity; it is the next step up the geometric sequence.
        found[0] = found[1] ** 2 / found[2] if found[2] > 0 else np.nan
    return Path(found, intercepts[:count], slopes)
