"""The covariates on a common scale. No outcome is used, so one coding serves every fold."""

from dataclasses import dataclass

import numpy as np
import scipy

from ...runtime.arrays import Array, evenly_spaced, take_rows, varying
from ..gp.inputs import symmetric_power

_ROWS_FOR_POWERS, _ROWS_FOR_SCALES = 1000, 100_000
# With more columns than this, and than rows, their principal components hold the same at less cost.
_WIDE = 300


@dataclass(frozen=True, kw_only=True)
class Coding:
    """Each column is standardised. A skewed one is then made symmetric by its power, and standardised again."""

    centre: Array
    scale: Array
    powers: Array
    symmetric_centre: Array
    symmetric_scale: Array
    rotation: Array | None = None

    @classmethod
    def of(cls, X: Array) -> "Coding":
        centre, scale = _moments(X)
        some = (take_rows(X, evenly_spaced(len(X), _ROWS_FOR_SCALES)) - centre) / scale
        powers = np.array([symmetric_power(column) for column in some[evenly_spaced(len(some), _ROWS_FOR_POWERS)].T])
        middle, unit = _moments(_transformed(some.T, powers).T)
        fields = {"centre": centre, "scale": scale, "powers": powers}
        fields |= {
            "symmetric_centre": np.where(powers == 1, 0, middle),
            "symmetric_scale": np.where(powers == 1, 1, unit),
        }
        if X.shape[1] <= max(len(X), _WIDE):
            return cls(**fields)
        return cls(**fields, rotation=np.linalg.svd(cls(**fields).columns(X)[1], full_matrices=False)[0].T)

    def columns(self, X: Array) -> tuple[Array, Array]:
        """The symmetric covariates, and the linear features, which add the skewed ones' plain forms.

        As everywhere in this package, each feature is a row of the array, with a column for each row of the data.
        """
        plain = np.ascontiguousarray(((X - self.centre) / self.scale).T)
        symmetric = (_transformed(plain, self.powers) - self.symmetric_centre[:, None]) / self.symmetric_scale[:, None]
        linear = np.vstack([symmetric, plain[self.powers != 1]])
        return symmetric, linear if self.rotation is None else self.rotation @ linear


def _moments(X: Array) -> tuple[Array, Array]:
    return X.mean(axis=0), np.where(varying(X), X.std(axis=0), 1)


def _transformed(plain: Array, powers: Array) -> Array:
    symmetric = plain.copy()
    for j in np.flatnonzero(powers != 1):
        symmetric[j] = scipy.stats.yeojohnson(plain[j], powers[j])
    return symmetric
