"""KRLS as TFB's outcome model."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ...errors import OptionError, ScaleWarning, note
from ...inputs import checks
from ...inputs.sampling import Sampling
from ...runtime.arrays import Array, varying
from ...runtime.rrandom import RStream
from ...settings import Settings
from ..base import ArmFit, Cells, Fitted, FoldData, Model, Size
from ..bootstrap import covariance_factor, replicate, resampled_residuals
from . import nystrom
from .form import KernelForm, root_weights, whitened_outcome
from .kernels import Kernel, Scaling
from .spectrum import RULES, Spectrum

_LANDMARKS = 500


def _callable(name: str, value: Any) -> Any:
    if not callable(value):
        raise OptionError(f"{name} must be a function of two rows; got {value!r}.")
    return value


class Krls(Model):
    name = "krls"
    rules: ClassVar[checks.Rules] = {
        **RULES,
        "kernelfn": _callable,
        "approx": checks.one_of("none", "nystrom"),
        "nystrom_m": checks.at_least(1),
    }
    memory_remedy = 'approx="nystrom" scales to many rows, and a smaller nystrom_m or n_jobs needs less still.'

    def __init__(self, options: dict[str, Any], settings: Settings) -> None:
        super().__init__(options, settings)
        self.kernel = Kernel(options.get("whichkernel", "gaussian"), options.get("sigma"), options.get("kernelfn"))
        self.most_landmarks = options.get("nystrom_m", _LANDMARKS) if options.get("approx") == "nystrom" else None
        if "nystrom_m" in options and self.most_landmarks is None:
            raise OptionError('nystrom_m has no effect without approx="nystrom". Add that, or remove nystrom_m.')
        if self.most_landmarks and (settings.bstrap_cov or "eigtrunc" in options):
            raise OptionError('approx="nystrom" works with neither bstrap_cov nor eigtrunc. Remove them.')
        if "sigma" in options and self.kernel.name != "gaussian":
            raise OptionError(
                f"sigma is the Gaussian kernel's bandwidth. Remove it for whichkernel={self.kernel.name!r}."
            )

    def check_outcome(self, y: Array) -> None:
        sd = float(y.std(ddof=1))
        if self.settings.variant.krls_scales_variance_twice and not self.bootstraps and sd and not 0.1 <= sd <= 10:
            note(
                ScaleWarning,
                f"R's tfb applies var(y) twice to the KRLS covariance, so this answer depends on y's units, and "
                f'SD(y) is {sd:.3g}. Use variant="paper", which is unit-free, or divide y by its SD.',
            )

    def check_fold(self, data: FoldData) -> None:
        if self.kernel.function is None:
            return
        Z = Scaling.of(data.train_X)(data.train_X[:6])
        K = self.kernel(Z, Z)
        if not np.allclose(K, K.T):
            raise OptionError("kernelfn must be symmetric in its two rows.")
        if self.options.keys() & {"whichkernel", "sigma"} and not np.allclose(
            K, replace(self.kernel, function=None)(Z, Z)
        ):
            raise OptionError(
                "kernelfn differs from the kernel that whichkernel and sigma describe. Pass only one of the two."
            )

    def cells(self, size: Size) -> Cells:
        width = min(self.most_landmarks or size.train, size.train)
        peak = (5 * size.train + 4 * size.rows) * width
        return Cells(peak, kept=width * (1 + self.bootstraps * min(width, self.settings.bstrap_reps)))

    def fit(self, data: FoldData, stream: RStream, n_jobs: int | None) -> Fitted:
        form = KernelForm(self.kernel, eigtrunc=self.options.get("eigtrunc"))
        if self.most_landmarks:
            Z = Scaling.of(data.train_X)(data.train_X)
            form = replace(form, landmarks=nystrom.choose_landmarks(self.kernel, Z, self.most_landmarks))
        (level, y), sampling = whitened_outcome(data), data.train_sampling
        spectrum, to_beta = form.decomposition(data)
        clusters = sampling.members if 1 < sampling.units < sampling.rows else ()
        lambda_, coordinates = _ridge(spectrum, y, self.options, clusters)
        fitted = spectrum.vectors @ (coordinates * spectrum.kept_values)
        noise = np.sqrt(np.mean((y - fitted) ** 2))
        if self.settings.variant.krls_scales_variance_twice:
            noise *= y.std(ddof=1)
        form = replace(form, lambda_=lambda_, noise=float(noise))
        features = form.features(data)
        if self.bootstraps:
            simple = sampling.clusters is None and sampling.uneven_weights is None
            if self.settings.variant.penalised_bootstrap == "pairs" and simple:
                refit = partial(_refit_pairs, form, data.train_X, y, self.options)
            else:
                smoother = to_beta / (spectrum.kept_values + lambda_)
                refit = partial(_refit_residuals, spectrum.vectors, smoother, fitted, y - fitted, sampling)
            factor = covariance_factor(replicate(refit, sampling, self.settings.bstrap_reps, stream, n_jobs))
            form = replace(form, bootstrap_factor=factor)
            spread = form.X(data) @ factor
        else:
            spread = features * (noise / (spectrum.kept_values + lambda_))
        sigma2 = data.sigma2(level + fitted / root_weights(data))
        # The exact fit has one coefficient per training row, and the approximation stands for the exact fit.
        return Fitted(ArmFit(level + features @ coordinates, to_beta @ coordinates, sigma2, len(y), form), spread)


def _ridge(
    spectrum: Spectrum, y: Array, options: dict[str, Any], clusters: Sequence[Array] = ()
) -> tuple[float, Array]:
    """Lambda, and the coefficients of a centred y in eigenvector coordinates."""
    lambda_ = spectrum.choose_lambda(y / y.std(ddof=1), options, clusters) if varying(y) else 1.0
    return lambda_, y @ spectrum.vectors / (spectrum.kept_values + lambda_)


def _refit_pairs(form: KernelForm, X: Array, y: Array, options: dict[str, Any], rows: Array) -> Array:
    spectrum, to_beta = form.decompose(X[rows], np.ones(len(rows)))
    return to_beta @ _ridge(spectrum, y[rows] - y[rows].mean(), options)[1]


def _refit_residuals(
    vectors: Array, smoother: Array, fitted: Array, residuals: Array, sampling: Sampling, rows: Array
) -> Array:
    y, root = fitted + resampled_residuals(residuals, rows, sampling), np.sqrt(sampling.row_weights())
    return smoother @ ((y - root * (root @ y) / len(y)) @ vectors)
