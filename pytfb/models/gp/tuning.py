"""The prior's parameters that maximise the marginal likelihood times weak priors, within bounds.

The gradient is ½ tr((αα' - K⁻¹) ∂K) with α = K⁻¹y (Rasmussen and Williams, 2006, equation 5.9). All parameters are
on the log scale, for standardised data.

Rows of one cluster share a level of their own, lest short length scales be chosen to fit those levels. Its variance
then joins the noise's, and the posterior takes the rows as independent: a fit that allowed for the correlation would
learn the surface within clusters, which need not be E[y | X] (Pepe and Anderson, 1994).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from ...runtime.arrays import Array
from .kernel import LEVEL, Prior, distances

_MOST_STEPS = 40
# A gain in the log posterior that is too small to matter.
_NEGLIGIBLE = 0.05
_TAIL_DF = 4


class _Block(NamedTuple):
    """Parameters whose mean is normal about ``centre``, and which scatter about that mean as Student's t.

    So covariates are taken to matter alike, until the data show that a few matter far more.
    """

    size: int
    centre: float
    sd_of_mean: float
    scatter: float
    bounds: tuple[float, float]

    def penalty(self, logs: Array) -> tuple[float, Array]:
        """Minus the log density, and its gradient."""
        if not self.size:
            return 0.0, logs
        off, gaps = (logs.mean() - self.centre) / self.sd_of_mean, (logs - logs.mean()) / self.scatter
        value = off**2 / 2 + (_TAIL_DF + 1) / 2 * np.log1p(gaps**2 / _TAIL_DF).sum()
        pull = (_TAIL_DF + 1) * gaps / (_TAIL_DF + gaps**2) / self.scatter
        return value, pull - pull.mean() + off / self.sd_of_mean / self.size


class Likelihood:
    """Minus the log posterior of the parameters, with its gradient. ``curved`` columns have a length scale."""

    def __init__(self, Z: Array, y: Array, pooled: bool, curved: int, clusters: Array | None = None) -> None:
        self.pooled = pooled
        self.y = y
        self.Z = Z[:, int(pooled) :]
        self.arm = (Z[:, 0] > 0) * 1 if pooled else np.zeros(len(y), dtype=int)
        self.same = 2.0 * np.equal.outer(Z[:, 0], Z[:, 0]) - 1 if pooled else np.zeros((len(y), len(y)))
        self.level = LEVEL * (1 + self.same)
        self.together = None
        if clusters is not None and len(np.unique(clusters)) < len(y):
            self.together = np.equal.outer(clusters, clusters) * 1.0
        # Fresh memory for each step would take longer than the arithmetic.
        self._buffers = np.empty((6, len(y), len(y)))
        columns = self.Z.shape[1]
        self.blocks = (
            _Block(1, np.log(0.5), 2.0, 1.0, (-9, 6)),  # amplitude
            _Block(curved, np.log(2 * np.sqrt(max(curved, 1))), 1.5, 1.0, (-2.5, 7)),  # lengths
            _Block(columns, np.log(0.1 / max(columns, 1)), 2.5, 2.0, (-14, 3)),  # slopes
            _Block(1 + pooled, np.log(0.3), 3.0, 0.5, (-11, 1.5)),  # noise
            _Block(int(pooled), np.log(0.03), 2.0, 1.0, (-9, 0)),  # contrast
            _Block(int(self.together is not None), np.log(0.05), 3.0, 1.0, (-11, 1.5)),  # the clusters' levels
        )
        self.sizes = [block.size for block in self.blocks]

    def _split(self, logs: Array) -> list[Array]:
        return np.split(logs, np.cumsum(self.sizes)[:-1])

    def prior(self, logs: Array) -> Prior:
        amplitude, lengths, slopes, noise, contrast, _ = self._split(np.exp(logs))
        return Prior(
            amplitude=float(amplitude[0]),
            lengths=lengths,
            slopes=slopes,
            noise=noise,
            contrast=float(contrast[0]) if self.pooled else None,
        )

    def between_clusters(self, logs: Array) -> float:
        """The variance of the clusters' levels."""
        return float(np.exp(self._split(logs)[-1]).sum())

    def __call__(self, logs: Array) -> tuple[float, Array]:
        value, gradient = self.evidence(self.prior(logs), self.between_clusters(logs))
        values, pulls = zip(*map(_Block.penalty, self.blocks, self._split(logs)), strict=True)
        return value + sum(values), gradient + np.concatenate(pulls)

    def evidence(self, prior: Prior, between_clusters: float = 0.0) -> tuple[float, Array]:
        """Minus the log marginal likelihood, less its constant, and its gradient."""
        matern, decay, surface, factor, K, W = self._buffers
        scaled = self.Z[:, : len(prior.lengths)] / prior.lengths
        distances(scaled, scaled, out=matern)
        np.exp(np.subtract(np.log(prior.amplitude), matern, out=decay), out=decay)
        matern += 1
        matern *= decay
        np.matmul(self.Z * prior.slopes, self.Z.T, out=surface)
        surface += matern
        np.multiply(self.same, prior.contrast or 0, out=factor)
        factor += 1
        np.multiply(surface, factor, out=K)
        K += self.level
        if self.together is not None:
            K += between_clusters * self.together
        K.flat[:: len(K) + 1] += prior.noise[self.arm]
        root, failed = scipy.linalg.lapack.dpotrf(K.T, lower=1, overwrite_a=1)
        if failed:
            return 1e12, np.zeros(sum(self.sizes))
        alpha = scipy.linalg.lapack.dpotrs(root, self.y, lower=1)[0]
        value = self.y @ alpha / 2 + np.log(root.diagonal()).sum()

        # W = K⁻¹ - αα', from its lower triangle.
        lower = scipy.linalg.lapack.dpotri(root, lower=1, overwrite_c=1)[0]
        lower = scipy.linalg.blas.dsyr(-1.0, alpha, a=lower, lower=1, overwrite_a=1)
        np.add(lower, lower.T, out=W)
        W.flat[:: len(W) + 1] /= 2
        noise = np.bincount(self.arm, W.diagonal(), len(prior.noise)) * prior.noise
        surface *= self.same
        contrast = [] if prior.contrast is None else [prior.contrast * np.vdot(W, surface)]
        shared = [] if self.together is None else [between_clusters * np.vdot(W, self.together)]
        W *= factor
        amplitude, slopes = np.vdot(W, matern), prior.slopes * np.einsum("ij,ij->j", W @ self.Z, self.Z)
        W *= decay
        lengths = 6 * (W.sum(axis=1) @ scaled**2 - np.einsum("ij,ij->j", W @ scaled, scaled))
        return float(value), np.concatenate([[amplitude], lengths, slopes, noise, contrast, shared]) / 2


def tune(Z: Array, y: Array, pooled: bool, curved: int, clusters: Array | None) -> Prior:
    likelihood = Likelihood(Z, y, pooled, curved, clusters)
    found = scipy.optimize.minimize(
        likelihood,
        np.repeat([block.centre for block in likelihood.blocks], likelihood.sizes),
        jac=True,
        method="L-BFGS-B",
        bounds=np.repeat([block.bounds for block in likelihood.blocks], likelihood.sizes, axis=0),
        options={"maxfun": _MOST_STEPS, "maxiter": _MOST_STEPS, "ftol": _NEGLIGIBLE / len(y), "maxcor": 20},
    )
    prior = likelihood.prior(found.x)
    return replace(prior, noise=prior.noise + likelihood.between_clusters(found.x))
