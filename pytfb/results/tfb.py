"""What ``tfb()`` returns: R's nested list, as a view of the stored analysis."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import warns_once
from ..fitting.analysis import Analysis, Setup, Split
from ..followup.chi_q import chi_q_path
from ..inference.classic import SplitInference, infer_split, median_of
from ..inference.findings import Findings
from ..inputs import checks
from ..inputs.study import ARM_LETTERS
from ..report import plots
from ..runtime import memory
from ..runtime.arrays import Array
from .effect import Effect, inference_fields
from .records import Costly, Lazy, Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Raise this, and migrate in ``_restore``, when what ``Analysis`` holds changes.
_FORMAT = 1
_CHI_Q_GRID = (0.05, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)


class TFBResult(Effect):
    """What :func:`pytfb.tfb` returns: R's nested names by attribute or key, and all of :class:`pytfb.Effect`.

    Attributes
    ----------
    weights : ndarray or Series
        One per row passed: mean 1 in each arm of each fold, and NaN where omitted. With several splits,
        each has its own, as in ``out.sample_1.final.weights``.
    tfi : Record
        Targeted function imbalance ``before`` and ``after`` weighting, averaged over folds and splits.
    solver, status : str
        Who found the weights; ``"optimal"`` if every fold's are certified, else ``"inaccurate"``.
    gap : float
        The largest relative duality gap of any fold.
    seed : int or None
        The seed that repeats the analysis; None on the running stream of ``set_seed``.
    variant : str
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        setup, splits = analysis.setup, analysis.splits
        self._splits = [infer_split(setup, split) for split in splits]
        self._final = median_of([split.whole for split in self._splits], len(setup.study.d))
        views = [_split_fields(setup, split, found) for split, found in zip(splits, self._splits, strict=True)]
        if setup.settings.folds == 1:
            super().__init__(views[0])
        else:
            final = Record(inference_fields(self._final, setup.settings.confidence))
            super().__init__({"final": final} | {f"sample_{k + 1}": Record(view) for k, view in enumerate(views)})

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (_FORMAT, self._analysis)

    def __getitem__(self, key: str) -> Any:
        if key in ("estimate", "variance", "se", "confidence_interval", "p_value") and key not in self:
            return getattr(self, key)
        return super().__getitem__(key)

    def __getattr__(self, name: str) -> Any:
        if name == "weights" and "sample_2" in self:
            raise AttributeError(
                "Each split has its own weights, and no single set gives the median estimate. "
                "Take one split's, such as out.sample_1.final.weights, or use out.balance()."
            )
        if name == "weights" and "sample_1" in self:
            return self["sample_1"]["final"]["weights"]
        return super().__getattr__(name)

    @cached_property
    def _findings(self) -> Findings:
        setup, splits, seed, warnings = self._analysis
        settings, fits = setup.settings, dict.fromkeys(arm.fit for arm in setup.arms.values())
        return Findings(
            method=f"TFB ({', '.join(fits)})",
            study=setup.study,
            estimand=settings.estimand,
            inference=self._final,
            confidence=settings.confidence,
            weights=[split.weights() for split in splits],
            fitted=[split.fitted() for split in splits],
            estimates=[split.whole.estimate for split in self._splits],
            warnings=warnings,
            details={
                "augmented": float(np.median([split.augmented for split in self._splits])),
                **{f"tfi_{when}": value for when, value in self.tfi.items()},
                **{"folds": settings.folds, "samples": settings.samples, "chi_q": settings.chi_q},
                **{
                    "variant": self.variant,
                    "seed": seed,
                    "solver": self.solver,
                    "status": self.status,
                    "gap": self.gap,
                },
            },
        )

    @property
    def _folds(self) -> list[Any]:
        return [fold for split in self._analysis.splits for fold in split.folds]

    @property
    def tfi(self) -> Record:
        before, after = np.mean([(fold.tfi_before, fold.tfi_after) for fold in self._folds], axis=0).tolist()
        return Record({"before": before, "after": after})

    @property
    def solver(self) -> str:
        return ", ".join(dict.fromkeys(fold.certificate.solver for fold in self._folds))

    @property
    def status(self) -> str:
        return "optimal" if all(fold.certificate.status == "optimal" for fold in self._folds) else "inaccurate"

    @property
    def gap(self) -> float:
        return float(max(fold.certificate.gap for fold in self._folds))

    @property
    def seed(self) -> int | None:
        return self._analysis.seed

    @property
    def variant(self) -> str:
        return self._analysis.setup.settings.variant.name

    def to_dict(self, matrices: bool = True) -> dict[str, Any]:
        """Give R's nested list as plain dicts.

        Parameters
        ----------
        matrices : bool
            Whether to build ``Xs`` and ``covariances``, which are large for KRLS and BART.

        Returns
        -------
        dict

        Examples
        --------
        >>> import pytfb
        >>> out = pytfb.tfb(["x1", "x2"], "d", "y", "ols", "att", data=pytfb.datasets.tfb_sampledat1())
        >>> list(out.to_dict(matrices=False))
        ['estimate', 'variance', 'weights', 'confidence_interval', 'p_value', 'betas', 'yhats']
        """
        if matrices:
            cells = sum(
                len(fit.beta) * (len(fit.beta) + len(fit.fhat)) for fold in self._folds for fit in fold.fits.values()
            )
            memory.require(8 * cells, "Building every X and covariance", "Use to_dict(matrices=False).")
        return _plain(self, () if matrices else ("Xs", "covariances"))

    @warns_once
    def chi_q_path(self, chi_q: Sequence[float] = _CHI_Q_GRID) -> pd.DataFrame:
        """Find the weights again for other values of ``chi_q``, from the models already fitted.

        Parameters
        ----------
        chi_q : sequence of float
            The values to try.

        Returns
        -------
        DataFrame
            For each value: the estimate, its SE and interval, and each group's effective sample size.

        Examples
        --------
        >>> import pytfb
        >>> out = pytfb.tfb(["x1", "x2"], "d", "y", "ols", "att", data=pytfb.datasets.tfb_sampledat1())
        >>> out.chi_q_path([0.5, 0.95]).estimate.round(2).tolist()
        [1.23, 1.23]
        """
        grid = [checks.probability("chi_q", q) for q in np.ravel(chi_q).tolist()]
        setup = self._analysis.setup
        rows = [
            TFBResult(
                self._analysis._replace(setup=replace(setup, settings=replace(setup.settings, chi_q=q)), splits=splits)
            ).tidy()
            for q, splits in zip(grid, chi_q_path(self._analysis, grid), strict=True)
        ]
        columns = ["chi_q", "estimate", "se", "lower", "upper", "ess_control", "ess_treated"]
        return pd.DataFrame(pd.concat(rows, ignore_index=True)[columns])

    def plot_chi_q(self, ax: "Axes | None" = None, *, chi_q: Sequence[float] = _CHI_Q_GRID) -> "Axes":
        """Draw the estimate and the effective sample size against ``chi_q``.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default a new figure. The sample size goes on a twin axis.
        chi_q : sequence of float
            As in :meth:`chi_q_path`.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import pytfb
        >>> out = pytfb.tfb(["x1", "x2"], "d", "y", "ols", "att", data=pytfb.datasets.tfb_sampledat1())
        >>> ax = out.plot_chi_q()
        """
        return plots.chi_q(self.chi_q_path(chi_q), self._findings, ax)

    def plot_splits(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each split's estimate and interval, in order of size, with the median.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import pytfb
        >>> df = pytfb.datasets.tfb_sampledat1()
        >>> ax = pytfb.tfb(["x1", "x2"], "d", "y", "ols", "att", folds=2, samples=9, data=df).plot_splits()
        """
        return plots.splits([split.whole for split in self._splits], self._findings, ax)


def _restore(version: int, analysis: Analysis) -> TFBResult:
    if version > _FORMAT:
        raise ValueError("This result was saved by a later release of pytfb. Upgrade pytfb to open it.")
    return TFBResult(analysis)


def _plain(record: Record, without: tuple[str, ...]) -> dict[str, Any]:
    values = {name: record[name] for name in record if name not in without}
    return {name: _plain(value, without) if isinstance(value, Record) else value for name, value in values.items()}


def _split_fields(setup: Setup, split: Split, found: SplitInference) -> dict[str, Any]:
    """One split under R's names. Arrays are built when read, so changing one cannot change the result."""
    single = setup.settings.folds == 1
    final = inference_fields(found.whole, setup.settings.confidence, Lazy(_weights, setup, split))
    models = {
        group: Record(
            {
                f"{prefix}_{ARM_LETTERS[arm]}{'' if single else fold + 1}": kind(build, setup, split, fold, arm)
                for arm in setup.arms
                for fold in range(len(split.folds))
            }
        )
        for group, prefix, build, kind in (
            ("betas", "beta", _beta, Lazy),
            ("Xs", "X", _X, Costly),
            ("covariances", "V", _V, Costly),
            ("yhats", "yhat", _yhat, Lazy),
        )
    }
    if single:
        return final | models
    return {
        "final": Record(final),
        "indices": Record({f"i_{k + 1}": Lazy(_mask, setup, split, k) for k in range(len(split.folds))}),
        **models,
        "estimates": Record({f"wdim_{k + 1}": fold.estimate for k, fold in enumerate(found.folds)}),
        "variances": Record({f"v_hat_{k + 1}": fold.variance for k, fold in enumerate(found.folds)}),
    }


def _weights(setup: Setup, split: Split) -> Any:
    return setup.study.aligned(split.weights(), "weights")


def _mask(setup: Setup, split: Split, fold: int) -> Array:
    mask = setup.study.kept.copy()
    mask[setup.study.kept] = split.labels == fold
    return mask


def _beta(setup: Setup, split: Split, fold: int, arm: int) -> Array:
    return split.folds[fold].fits[arm].beta.copy()


def _yhat(setup: Setup, split: Split, fold: int, arm: int) -> Any:
    fhat, index = split.folds[fold].fits[arm].fhat.copy(), setup.study.index
    if setup.settings.folds == 1:
        return setup.study.aligned(fhat, "yhat")
    return fhat if index is None else pd.Series(fhat, index=index[_mask(setup, split, fold)], name="yhat")


def _X(setup: Setup, split: Split, fold: int, arm: int) -> Array:
    fit = split.folds[fold].fits[arm]
    memory.require(8 * len(fit.fhat) * len(fit.beta), "This X", "The estimate and diagnostics do not need it.")
    return fit.form.X(setup.fold_data(split.labels, fold, arm))


def _V(setup: Setup, split: Split, fold: int, arm: int) -> Array:
    fit = split.folds[fold].fits[arm]
    memory.require(8 * len(fit.beta) ** 2, "This covariance", "The estimate and diagnostics do not need it.")
    factor = fit.form.factor(setup.fold_data(split.labels, fold, arm))
    return factor @ factor.T
