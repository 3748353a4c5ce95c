"""KRLS as TFB's outcome model."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ...errors import OptionError, ScaleWarning, note
from ...inputs import checks
from ...runtime.arrays import Array, mean_of, varying
from ...runtime.rrandom import RStream
from ...settings import Settings
from ..base import ArmFit, Cells, Fitted, FoldData, Form, Model, Size
from ..bootstrap import covariance_factor, replicate
from . import nystrom
from .kernels import Kernel, Scaling
from .spectrum import RULES, Spectrum

_LANDMARKS = 500


@dataclass(frozen=True)
class KernelForm(Form):
    """X is the kernel between the fold's rows and the training rows, or the landmarks among them.

    V is ``noise``² (K + λI)⁻², rebuilt when asked for, unless a bootstrap gave its factor.
    """

    kernel: Kernel
    landmarks: Array | None = None
    eigtrunc: float | None = None
    lambda_: float = 1.0
    noise: float = 1.0
    bootstrap_factor: Array | None = None

    def X(self, data: FoldData) -> Array:
        scaled = Scaling.of(data.train_X)
        centres = data.train_X if self.landmarks is None else data.train_X[self.landmarks]
        return self.kernel(scaled(data.X), scaled(centres))

    def factor(self, data: FoldData) -> Array:
        if self.bootstrap_factor is not None:
            return self.bootstrap_factor
        spectrum, to_beta = self.decompose(data.train_X)
        return to_beta * (self.noise / (spectrum.kept_values + self.lambda_))

    def decompose(self, train_X: Array) -> tuple[Spectrum, Array]:
        """The spectrum, and the map from eigenvector coordinates to coefficients on X's columns."""
        Z = Scaling.of(train_X)(train_X)
        if self.landmarks is not None:
            return nystrom.approximate(self.kernel, Z, self.landmarks)
        spectrum = Spectrum.of(self.kernel(Z, Z), self.eigtrunc)
        return spectrum, spectrum.vectors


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
        level = mean_of(data.train_y)
        y = data.train_y - level
        spectrum, to_beta = form.decompose(data.train_X)
        lambda_, coordinates = _ridge(spectrum, y, self.options)
        fitted = spectrum.vectors @ (coordinates * spectrum.kept_values)
        noise = np.sqrt(np.mean((y - fitted) ** 2))
        if self.settings.variant.krls_scales_variance_twice:
            noise *= y.std(ddof=1)
        form = replace(form, lambda_=lambda_, noise=float(noise))
        if self.bootstraps:
            if self.settings.variant.penalised_bootstrap == "pairs":
                refit = partial(_refit_pairs, form, data.train_X, y, self.options)
            else:
                refit = partial(_refit_residuals, spectrum, lambda_, fitted, y - fitted)
            factor = covariance_factor(replicate(refit, len(y), self.settings.bstrap_reps, stream, n_jobs))
            form = replace(form, bootstrap_factor=factor)
        else:
            factor = to_beta * (noise / (spectrum.kept_values + lambda_))
        X, beta = form.X(data), to_beta @ coordinates
        # The exact fit has one coefficient per training row, and the approximation stands for the exact fit.
        return Fitted(ArmFit(level + X @ beta, beta, data.sigma2(level + fitted), len(y), form), X @ factor)


def _ridge(spectrum: Spectrum, y: Array, options: dict[str, Any]) -> tuple[float, Array]:
    """Lambda, and the coefficients of a centred y in eigenvector coordinates."""
    lambda_ = spectrum.choose_lambda(y / y.std(ddof=1), options) if varying(y) else 1.0
    return lambda_, y @ spectrum.vectors / (spectrum.kept_values + lambda_)


def _refit_pairs(form: KernelForm, X: Array, y: Array, options: dict[str, Any], rows: Array) -> Array:
    spectrum, to_beta = form.decompose(X[rows])
    return to_beta @ _ridge(spectrum, y[rows] - y[rows].mean(), options)[1]


def _refit_residuals(spectrum: Spectrum, lambda_: float, fitted: Array, residuals: Array, rows: Array) -> Array:
    y = fitted + residuals[rows]
    return spectrum.vectors @ ((y - y.mean()) @ spectrum.vectors / (spectrum.kept_values + lambda_))
