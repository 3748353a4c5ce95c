"""One Markov chain's state, and its steps between sweeps of the trees.

Those draw σ² (Chipman, George and McCulloch, 2010), a probit fit's latent outcomes (Albert and Chib, 1993), and the
split probabilities of a sparse one (Linero, 2018).
"""

import functools

import numpy as np
import scipy

from ...runtime.arrays import Array
from . import sampler
from .prior import Problem

# Linero's (2018) prior for sparsity: θ / (θ + columns) is Beta(1/2, 1), here on a grid.
_SPARSITY_GRID = np.arange(1, 1001) / 1001
_HALF_LOG_GRID = np.log(_SPARSITY_GRID) / 2


@functools.lru_cache(maxsize=8)
def _concentrations(columns: int) -> tuple[Array, Array]:
    """θ on the grid, and the log of the Dirichlet's normalising constant there."""
    theta = columns * _SPARSITY_GRID / (1 - _SPARSITY_GRID)
    return theta, scipy.special.gammaln(theta) - columns * scipy.special.gammaln(theta / columns)


class Chain:
    """Starts from stumps of value zero."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        options = problem.options
        rows = len(problem.target)
        most = sampler.MOST_LEAVES
        self.nodes = np.zeros((options.ntree, 2 * most + 1, 5), dtype=np.int32)
        self.nodes[:, 1:, sampler.SLOT] = sampler.UNUSED
        self.leaves = np.zeros((options.ntree, most + 1, 2), dtype=np.int32)
        self.leaves[:, 0, sampler.ROWS] = rows
        self.values = np.zeros((options.ntree, most + 1))
        self.slots = np.zeros((options.ntree, problem.bins.shape[1]), dtype=np.uint8)
        self.sizes = np.ones(options.ntree, dtype=np.int64)
        self.grow = options.base / (1.0 + np.arange(most + 2)) ** options.power
        self.uses = np.zeros(len(problem.cuts), dtype=np.int64)
        self.split_probability = np.ones(len(problem.cuts)) / max(len(problem.cuts), 1)
        self.concentration = 1.0
        self.response = np.zeros(rows) if options.probit else np.rint(problem.target / sampler.GRAIN) * sampler.GRAIN
        self.residual = self.response.copy()
        self.sigma2 = problem.sigest**2

    def step(self, sparse: bool = False) -> int:
        """One iteration. Returns how many trees changed shape."""
        problem, options = self.problem, self.problem.options
        if options.probit:
            sampler.redraw_latent(problem.target, problem.offset, self.response, self.residual, self.rng)
        accepted = self.sweep()
        if not options.probit:
            squares = options.sigdf * problem.sigma_scale + np.einsum("i,i", self.residual, self.residual)
            self.sigma2 = squares / self.rng.chisquare(options.sigdf + len(self.residual))
        if sparse and len(self.uses):
            self._redraw_split_probability()
        return accepted

    def sweep(self) -> int:
        """Update the trees, with everything else held."""
        problem, odds = self.problem, self.split_probability.cumsum()
        trees = self.nodes, self.leaves, self.values, self.slots, self.sizes, self.uses
        prior = problem.tau**2, problem.options.second_birth
        return sampler.sweep(
            problem.bins, problem.cuts, odds, self.grow, *trees, self.residual, self.sigma2, *prior, self.rng
        )

    def train_fit(self) -> Array:
        return self.response - self.residual

    def test_fit(self) -> Array:
        return sampler.predict(self.slots, self.values, self.sizes, len(self.residual))

    def _redraw_split_probability(self) -> None:
        columns = len(self.uses)
        shape = self.concentration / columns + self.uses
        # A Dirichlet draw in logs, because gammas of small shape underflow.
        logs = np.log(self.rng.gamma(shape + 1)) - self.rng.exponential(size=columns) / shape
        logs -= np.logaddexp.reduce(logs)
        self.split_probability = np.exp(logs)
        theta, normaliser = _concentrations(columns)
        density = normaliser + (theta * logs.mean() - _HALF_LOG_GRID)
        self.concentration = theta[np.argmax(density + self.rng.gumbel(size=len(theta)))]
