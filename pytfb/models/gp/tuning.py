"""The prior's parameters that maximise the marginal likelihood times weak priors, within bounds.

The gradient is ½ tr((αα' - K⁻¹) ∂K) with α = K⁻¹y (Rasmussen and Williams, 2006, equation 5.9). All parameters are
on the log scale.
"""

import numpy as np
import scipy

from ...runtime.arrays import Array
from .kernel import LEVEL, Prior, distances

_MOST_STEPS = 40


class Likelihood:
    """Minus the log posterior of the parameters, with its gradient."""

    def __init__(self, Z: Array, y: Array, pooled: bool) -> None:
        self.pooled, self.y = pooled, y
        self.Z, self.arm = Z[:, int(pooled) :], (Z[:, 0] > 0) * 1 if pooled else np.zeros(len(y), dtype=int)
        self.same = np.outer(Z[:, 0], Z[:, 0]) if pooled else 0.0
        columns = self.Z.shape[1]
        # Each block of parameters: its size, its prior centre, the SD of its mean and of its members, and its bounds.
        self.blocks = {
            "amplitude": (1, np.log(0.5), 2.0, 1.0, (-9.0, 6.0)),
            "lengths": (columns, np.log(2 * np.sqrt(max(columns, 1))), 1.5, 1.0, (-2.5, 7.0)),
            "slopes": (columns, np.log(0.1 / max(columns, 1)), 2.5, 2.0, (-14.0, 3.0)),
            "noise": (1 + pooled, np.log(0.3), 3.0, 0.5, (-11.0, 1.5)),
            "contrast": (int(pooled), np.log(0.03), 2.0, 1.0, (-9.0, 0.0)),
        }
        self.sizes = [block[0] for block in self.blocks.values()]

    def start(self) -> Array:
        return np.repeat([block[1] for block in self.blocks.values()], self.sizes)

    def bounds(self) -> Array:
        return np.repeat([block[4] for block in self.blocks.values()], self.sizes, axis=0)

    def prior(self, logs: Array) -> Prior:
        amplitude, lengths, slopes, noise, contrast = np.split(np.exp(logs), np.cumsum(self.sizes)[:-1])
        return Prior(
            amplitude=float(amplitude[0]),
            lengths=lengths,
            slopes=slopes,
            noise=noise,
            contrast=float(contrast[0]) if self.pooled else None,
        )

    def __call__(self, logs: Array) -> tuple[float, Array]:
        value, gradient = self.evidence(self.prior(logs))
        parts = np.split(logs, np.cumsum(self.sizes)[:-1])
        pulls = []
        for part, (size, centre, sd, spread, _) in zip(parts, self.blocks.values(), strict=True):
            if size:
                gaps = (part - part.mean()) / spread
                value += ((part.mean() - centre) / sd) ** 2 / 2 + np.sum(2.5 * np.log1p(gaps**2 / 4))
                pull = 5 * gaps / (4 + gaps**2) / spread
                pulls.append(pull - pull.mean() + (part.mean() - centre) / sd**2 / size)
        return value, gradient + np.concatenate(pulls)

    def evidence(self, prior: Prior) -> tuple[float, Array]:
        """Minus the log marginal likelihood, less its constant, and its gradient."""
        scaled = self.Z / prior.lengths
        r = distances(scaled, scaled)
        decay = np.exp(-r)
        decay *= prior.amplitude
        matern = np.multiply(np.add(r, 1, out=r), decay, out=r)
        surface = (self.Z * prior.slopes) @ self.Z.T
        surface += matern
        factor = 1 + (prior.contrast or 0) * self.same
        K = surface * factor
        K += LEVEL * (1 + self.same)
        K.flat[:: len(K) + 1] += prior.noise[self.arm]
        root, failed = scipy.linalg.lapack.dpotrf(K.T, lower=1, overwrite_a=1)
        if failed:
            return 1e12, np.zeros(sum(self.sizes))
        alpha = scipy.linalg.lapack.dpotrs(root, self.y, lower=1)[0]
        value = self.y @ alpha / 2 + np.log(root.diagonal()).sum()
        lower = scipy.linalg.lapack.dpotri(root, lower=1, overwrite_c=1)[0]
        W = lower + lower.T
        W.flat[:: len(W) + 1] /= 2
        W -= np.outer(alpha, alpha)
        noise = np.bincount(self.arm, W.diagonal(), len(prior.noise)) * prior.noise
        contrast = [prior.contrast * np.vdot(W * self.same, surface)] if prior.contrast is not None else []
        W *= factor
        slopes = prior.slopes * np.einsum("ij,ij->j", W @ self.Z, self.Z)
        amplitude = np.vdot(W, matern)
        W *= decay
        lengths = 6 * (W.sum(axis=1) @ scaled**2 - np.einsum("ij,ij->j", W @ scaled, scaled))
        return float(value), np.concatenate([[amplitude], lengths, slopes, noise, contrast]) / 2


def tune(Z: Array, y: Array, pooled: bool) -> Prior:
    likelihood = Likelihood(Z, y, pooled)
    found = scipy.optimize.minimize(
        likelihood,
        likelihood.start(),
        jac=True,
        method="L-BFGS-B",
        bounds=likelihood.bounds(),
        options={"maxfun": _MOST_STEPS, "maxiter": _MOST_STEPS, "ftol": 0.02 / max(abs(len(y)), 1), "maxcor": 20},
    )
    return likelihood.prior(found.x)
