"""Models from outside: scikit-learn estimators, and the user's own through ``OutcomeModel``."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from ..errors import InputError, ModelWarning, OptionError, note
from ..runtime.arrays import Array
from ..runtime.rrandom import RStream
from ..settings import Settings
from .base import Cells, Fitted, FoldData, Model, Size, from_draws
from .bootstrap import replicate


@runtime_checkable
class OutcomeModel(Protocol):
    """What ``tfb(fit=...)`` needs from a model of your own: one method, ``fit_draws``.

    Examples
    --------
    >>> import numpy as np, pytfb
    >>> class BayesianBootstrapLine:
    ...     def fit_draws(self, X_train, y_train, X_new, rng):
    ...         train, new = (np.column_stack([np.ones(len(X)), X]) for X in (X_train, X_new))
    ...         roots = np.sqrt(rng.exponential(size=(200, len(train))))
    ...         draws = np.array([new @ np.linalg.lstsq(train * r[:, None], y_train * r)[0] for r in roots])
    ...         return draws.mean(axis=0), draws
    >>> df = pytfb.datasets.tfb_sampledat1()
    >>> out = pytfb.tfb(["x1", "x2"], "d", "y", BayesianBootstrapLine(), "att", folds=2, data=df, seed=1)
    >>> round(out.estimate, 1)
    1.2
    """

    def fit_draws(self, X_train: Array, y_train: Array, X_new: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Train, then predict the mean outcome with its uncertainty.

        Parameters
        ----------
        X_train, y_train : ndarray
            The training rows, as numbers. With ``reg_d``, the first column is the treatment.
        X_new : ndarray
            The fold's rows, followed by the training rows (whose residuals give σ²).
        rng : numpy.random.Generator
            The only source of randomness to use, so that ``seed`` repeats the result.

        Returns
        -------
        predictions : ndarray, shape (len(X_new),)
        draws : ndarray, shape (draws, len(X_new))
            Two or more plausible prediction vectors, from a posterior or a bootstrap. They describe the
            uncertainty of the mean, without the outcome's noise.
        """


@contextmanager
def _relaying_warnings() -> Iterator[None]:
    """Turn a model's own warnings into notes, so that 400 refits warn once."""
    if threading.current_thread() is not threading.main_thread():
        # The warnings filter is shared by all threads.
        yield
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        yield
    for warning in caught:
        text = str(warning.message).strip().split("\n")[0].split(". ")[0]
        note(ModelWarning, "The outcome model warned: {}.", [f"{warning.category.__name__} ({text})"])


def _checked(values: Any, rows: int, what: str, draws: bool = False) -> Array:
    array = np.asarray(values, dtype=float)
    if not draws and array.shape == (rows, 1):
        array = array[:, 0]
    if array.ndim != 1 + draws or array.shape[-1] != rows or len(array) < 2:
        expected = f"(2 or more, {rows})" if draws else f"({rows},)"
        raise InputError(f"The outcome model's {what} have shape {array.shape}; they must have shape {expected}.")
    if not np.isfinite(array).all():
        raise InputError(f"The outcome model's {what} include missing or infinite values.")
    return array


class _External(Model):
    is_in_r = False

    def __init__(self, model: Any, settings: Settings) -> None:
        super().__init__({}, settings)
        self.model, self.name = model, type(model).__name__

    def skip(self, stream: RStream, n_train: int) -> None:
        stream.child_seed()
        super().skip(stream, n_train)

    def cells(self, size: Size) -> Cells:
        draws = self.settings.bstrap_reps * size.rows
        return Cells(5 * draws + 3 * (size.train + size.rows) * size.columns, kept=draws)


class UserModel(_External):
    can_bootstrap = False

    def fit(self, data: FoldData, stream: RStream, n_jobs: int | None) -> Fitted:
        new, rng, rows = (
            np.vstack([data.X, data.train_X]),
            np.random.default_rng(stream.child_seed()),
            len(data.rows),
        )
        with _relaying_warnings():
            answer = self.model.fit_draws(data.train_X.copy(), data.train_y.copy(), new, rng)
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise InputError("fit_draws must return a pair: the predictions, and a matrix of draws.")
        predictions, draws = (
            _checked(answer[0], len(new), "predictions"),
            _checked(answer[1], len(new), "draws", True),
        )
        return from_draws(predictions[:rows].copy(), draws[:, :rows], data.sigma2(predictions[rows:]), data)


class Learner(_External):
    """A scikit-learn estimator. A classifier of a 0/1 outcome predicts its probability."""

    always_bootstraps = True

    def __init__(self, model: Any, settings: Settings) -> None:
        from sklearn.base import clone, is_classifier

        try:
            super().__init__(clone(model), settings)
        except (TypeError, RuntimeError) as error:
            raise OptionError(f"fit is not a scikit-learn estimator that can be cloned: {error}") from error
        self.classifies = hasattr(model, "predict_proba") or (
            hasattr(model, "__sklearn_tags__") and is_classifier(model)
        )

    @property
    def uses_own_columns(self) -> bool:
        from sklearn.compose import ColumnTransformer

        return any(isinstance(part, ColumnTransformer) for part in self.model.get_params(deep=True).values())

    def check_outcome(self, y: Array) -> None:
        if self.classifies and not (hasattr(self.model, "predict_proba") and np.isin(y, (0, 1)).all()):
            raise OptionError(
                f"{self.name} is a classifier, which needs predict_proba and a y of 0s and 1s. Use a regressor."
            )
        if self.settings.folds == 1:
            note(
                ModelWarning,
                f"With one fold, {self.name} predicts the rows it was trained on. A flexible learner then has "
                "residuals that are too small, and so an interval that is too narrow. Use folds=2 or more.",
            )

    def fit(self, data: FoldData, stream: RStream, n_jobs: int | None) -> Fitted:
        train: Any = data.train_X
        new: Any = data.X
        if self.uses_own_columns:
            train, new = data.design.decoded(data.train), data.design.decoded(data.rows)
            if data.reg_d:
                train.insert(0, "d", data.train_X[:, 0], allow_duplicates=True)
                new.insert(0, "d", data.X[:, 0], allow_duplicates=True)
        refit = partial(self._predict, stream.child_seed(), train, data.train_y)
        both = pd.concat([new, train], ignore_index=True) if self.uses_own_columns else np.vstack([new, train])
        predictions, rows = refit(both, np.arange(len(train))), len(data.rows)
        draws = replicate(partial(refit, new), len(train), self.settings.bstrap_reps, stream, n_jobs)
        return from_draws(predictions[:rows].copy(), draws, data.sigma2(predictions[rows:]), data)

    def _predict(self, seed: int, X: Any, y: Array, new: Any, rows: Array) -> Array:
        from sklearn.base import clone

        model, y = clone(self.model), y[rows]
        if self.classifies and y.min() == y.max():
            return np.full(len(new), y[0])
        unseeded = [key for key, value in model.get_params().items() if key.endswith("random_state") and value is None]
        if unseeded:
            model.set_params(**dict.fromkeys(unseeded, int(np.random.default_rng([seed, *rows[:8]]).integers(2**31))))
        with _relaying_warnings():
            model.fit(X.take(rows, axis=0), y)
            predictions = model.predict_proba(new.copy())[:, 1] if self.classifies else model.predict(new.copy())
        return _checked(predictions, len(new), "predictions")
