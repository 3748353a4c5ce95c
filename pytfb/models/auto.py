"""``fit="auto"``: a Gaussian process and BART, mixed by their held-out errors on the training rows.

The shares are those of stacking (Breiman, 1996). The spread is that of the mixture of the two posteriors, which has
their disagreement as one more direction, so the weights balance both fits and the shares matter little.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..inputs.design import Design
from ..inputs.sampling import Sampling
from ..runtime.arrays import Array
from ..runtime.rrandom import RStream
from ..settings import Settings
from .bart.model import Bart
from .base import ArmFit, Cells, Fitted, FoldData, Form, Model, Size
from .gp.form import Posterior
from .gp.model import GaussianProcess
from .influence import Influence, leave_out

# Fewer trees that learn which columns matter predicted better than gbart's defaults, in a quarter of the time.
_TREES = {
    "ntree": 100,
    "nskip": 200,
    "ndpost": 200,
    "keepevery": 2,
    "sparse": True,
    "usequants": True,
    "propensity": True,
}
# The process is tuned on a sixth of the training rows, within these limits, and factored to 1% of the noise.
_TUNING_ROWS, _TOLERANCE = (300, 1000), 0.01
# Leave-one-out errors flatter a model that was tuned on the same rows, so neither model is ever dropped.
_LEAST_SHARE = 0.1
# The radius is then about 6 posterior SDs. The paper's, which grows with the rows, cost precision and cut no bias.
_DEGREES_OF_FREEDOM = 25


def _without_propensity(data: FoldData) -> FoldData:
    """A score fitted to d would let the process mistake it for the treatment, so only the trees see it."""

    def design() -> Design:
        return data.design.select(np.arange(len(data.design.names)) < len(data.design.names) - 1)

    return data.once("plain", lambda: replace(data, design=data.for_both_arms("plain design", design)))


@dataclass(frozen=True)
class MixtureForm(Form):
    """X is the identity, and V the mixture's covariance. ``share`` is the process's."""

    flexible = True
    process: ArmFit
    trees: ArmFit
    share: float

    def _parts(self, data: FoldData) -> list[tuple[float, ArmFit, FoldData]]:
        return [(self.share, self.process, _without_propensity(data)), (1 - self.share, self.trees, data)]

    @property
    def _disagreement(self) -> Array:
        return np.sqrt(self.share * (1 - self.share)) * (self.process.fhat - self.trees.fhat)

    def composition(self) -> dict[str, float]:
        return {"gp": self.share, "bart": 1 - self.share}

    def X(self, data: FoldData) -> Array:
        return np.eye(len(data.rows))

    def factor(self, data: FoldData) -> Array:
        spreads = [share**0.5 * fit.form.spread(own) for share, fit, own in self._parts(data)]
        return np.column_stack([*spreads, self._disagreement])

    def spread(self, data: FoldData) -> Array:
        return self.factor(data)

    def influence(self, data: FoldData, fit: ArmFit, contrast: Array) -> Influence:
        coefficients, unseen_sd = np.zeros(len(data.train)), 0.0
        for share, part, own in self._parts(data):
            influence = part.form.influence(own, part, contrast)
            coefficients += share * influence.coefficients
            unseen_sd += share * influence.unseen_sd
        return Influence(coefficients, float(np.hypot(unseen_sd, contrast @ self._disagreement)))

    def training_residuals(self, data: FoldData, fit: ArmFit) -> Array:
        return np.sum([share * part.form.training_residuals(own, part) for share, part, own in self._parts(data)], 0)

    def held_out(self, data: FoldData, fit: ArmFit, residuals: Array) -> Array:
        held_out = np.zeros(len(residuals))
        for share, part, own in self._parts(data):
            held_out += share * part.form.held_out(own, part, part.form.training_residuals(own, part))
        return held_out


class Auto(Model):
    name = "auto"
    can_bootstrap = False
    is_in_r = False

    def __init__(self, options: dict[str, Any], settings: Settings) -> None:
        super().__init__(options, settings)
        self.trees = Bart(_TREES, settings)

    def _process(self, train: int) -> GaussianProcess:
        options = {"tuning_rows": int(np.clip(train // 6, *_TUNING_ROWS)), "tolerance": _TOLERANCE}
        return GaussianProcess(options, self.settings)

    @property
    def pools_arms_by_default(self) -> bool:
        return True

    def extend(self, design: Design, d: Array, seed: int, n_jobs: int | None) -> Design:
        return self.trees.extend(design, d, seed, n_jobs)

    def skip(self, stream: RStream, train: Sampling) -> None:
        self.trees.skip(stream, train)

    def cells(self, size: Size) -> Cells:
        process, trees = self._process(size.train).cells(size), self.trees.cells(size)
        return Cells(process.peak + trees.peak, process.kept + trees.kept)

    def fit(self, data: FoldData, stream: RStream, n_jobs: int | None) -> Fitted:
        plain, sampling = _without_propensity(data), data.train_sampling
        # Refits draw from a stream of their own, so that ``skip`` need not count them.
        refit_seed = stream.copy().child_seed()
        process = self._process(len(data.train)).fit(plain, stream, n_jobs).fit
        trees, fitted = self._fit_trees(data, stream, n_jobs)
        posterior = process.form.posterior(plain)  # type: ignore[attr-defined]
        if 1 < sampling.units < sampling.rows:
            errors = data.for_both_arms("errors", lambda: self._errors_by_halves(data, posterior, refit_seed, n_jobs))
        else:
            errors = (
                process.form.held_out(plain, process, data.train_y - posterior.fitted),
                trees.form.held_out(data, trees, data.train_y - fitted),
            )
        share = _stacking_share(*errors, sampling.row_weights())
        form = MixtureForm(process, trees, share)
        fhat = share * process.fhat + (1 - share) * trees.fhat
        sigma2 = share * process.sigma2 + (1 - share) * trees.sigma2
        return Fitted(ArmFit(fhat, fhat, sigma2, _DEGREES_OF_FREEDOM, form), form.spread(data))

    def _errors_by_halves(
        self, data: FoldData, process: Posterior, seed: int, n_jobs: int | None
    ) -> tuple[Array, Array]:
        """Each model's errors on half of the clusters, when trained on the other half.

        Trees can learn a cluster's own level, and their leverages do not show all of that. So they are fitted again.
        """
        stream = RStream(seed)
        halves = data.train_sampling.stratified_folds(data.d[data.train], 2, stream)
        of_trees = data.train_y.copy()
        for held in (halves == 0, halves == 1):
            rest = replace(data, train=data.train[~held])
            draws = self.trees.sample(rest, data.train_X[held], stream, n_jobs, keep_train=False)
            of_trees[held] -= draws.predictions()
        residuals = data.train_y - process.fitted
        return leave_out(residuals, process.root, process.weights, Sampling(len(halves), halves)), of_trees

    def _fit_trees(self, data: FoldData, stream: RStream, n_jobs: int | None) -> tuple[ArmFit, Array]:
        """The trees' fit, and their training rows' fitted values. For the ATE, one run predicts both arms."""
        if self.settings.estimand != "ate" or not data.reg_d:
            draws, rows = self.trees.sample(data, data.X, stream, n_jobs, keep_train=True), slice(None)
        else:
            both = np.vstack([replace(data, arm=arm).X for arm in (0, 1)])
            draws = data.for_both_arms("draws", lambda: self.trees.sample(data, both, stream, n_jobs, keep_train=True))
            rows = slice(data.arm * len(data.rows), (data.arm + 1) * len(data.rows))
        return self.trees.summarise(draws, data, rows).fit, draws.fitted


def _stacking_share(first: Array, second: Array, weights: Array) -> float:
    """The share of the first model that makes the mixed errors least, kept away from 0 and 1."""
    gap = second - first
    best = np.clip(weights @ (second * gap) / (weights @ gap**2), 0, 1) if gap.any() else 0.5
    return float(_LEAST_SHARE + (1 - 2 * _LEAST_SHARE) * best)
