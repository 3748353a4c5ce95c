"""What the models that are linear in the covariates share."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError, ModelWarning, note
from ..inputs.design import independent_columns
from ..runtime.arrays import Array, centred_product, varying
from .base import ArmFit, Fitted, FoldData, Form


@dataclass(frozen=True)
class LinearForm(Form):
    """X is the covariates; V is kept as its factor."""

    covariance_factor: Array

    def X(self, data: FoldData) -> Array:
        return data.design.values[data.rows]

    def factor(self, data: FoldData) -> Array:
        return self.covariance_factor

    def spread(self, data: FoldData) -> Array:
        values = data.design.values
        return centred_product(values, values[data.rows[0]], self.covariance_factor, data.rows)


def from_slopes(data: FoldData, level: float, centre: Array, slopes: Array, factor: Array) -> Fitted:
    """The fit ``level + (x - centre) @ slopes``. With ``reg_d``, d's slope is left out of beta and V."""
    first = int(data.reg_d)
    beta, form = slopes[first:], LinearForm(factor[first:])
    own_level = level + (data.arm - centre[:first]) @ slopes[:first]
    fhat = own_level + centred_product(data.design.values, centre[first:], beta, data.rows)
    sigma2 = data.sigma2(level + centred_product(data.train_X, centre, slopes))
    return Fitted(ArmFit(fhat, beta, sigma2, len(beta), form), form.spread(data))


def require_more_rows_than_columns(name: str, data: FoldData) -> None:
    if len(data.train) <= len(data.names) + 1:
        raise InputError(
            f'fit="{name}" needs more training rows than coefficients, but has {len(data.train)} rows for '
            f'{len(data.names)} columns and an intercept. Use fit="elasticnet", or fewer columns.'
        )


def estimable_columns(data: FoldData) -> Array:
    """The columns whose slopes the training rows determine. The others get a slope of zero."""
    keep = independent_columns(data.train_X)
    if len(aliased := np.flatnonzero(~keep & varying(data.train_X))):
        note(
            ModelWarning,
            "Collinear within a model's training rows, so given no slope of their own there: {}.",
            [data.names[j] for j in aliased],
        )
    return keep
