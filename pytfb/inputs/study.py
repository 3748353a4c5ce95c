"""The checked data of one analysis, read from whatever the user passed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataWarning, InputError, listing, note
from ..runtime.arrays import Array, varying
from . import checks
from .columns import is_missing, require_numbers
from .containers import as_frame, as_series, is_labelled
from .design import Design, encode
from .formula import Formula
from .sampling import Sampling
from .treatment import read_treatment

CONTROL, TREATED = 0, 1
ARM_NAMES = ("control", "treated")
ARM_LETTERS = ("c", "t")
WEIGHTED_ARMS = {"att": (CONTROL,), "atc": (TREATED,), "ate": (CONTROL, TREATED)}


def target_rows(d: Array, estimand: str) -> Array:
    """The rows whose means the weights aim at."""
    return np.ones(len(d), dtype=bool) if estimand == "ate" else d == (estimand == "att")


@dataclass(frozen=True)
class Study:
    """Private copies of the complete rows. ``kept`` marks them among the rows that were passed."""

    covariates: Design
    d: Array
    y: Array
    kept: Array
    sampling: Sampling
    index: pd.Index | None = None
    treated_level: str = "1"
    other_designs: dict[str, Design] = field(default_factory=dict)

    def aligned(self, values: Array, name: str) -> Any:
        """One value per row passed, NaN where omitted, under the user's index if there is one."""
        padded = np.full(len(self.kept), np.nan)
        padded[self.kept] = values
        return padded if self.index is None else pd.Series(padded, index=self.index, name=name)


def read_study(
    X: Any,
    d: Any,
    y: Any,
    *,
    data: Any = None,
    treated: Any = None,
    na_action: str = "error",
    cluster: Any = None,
    sampling_weights: Any = None,
    designs: Mapping[str, Any] | None = None,
    vectors: Mapping[str, Any] | None = None,
    allow_copies: bool = False,
) -> tuple[Study, dict[str, pd.Series]]:
    """Check and copy the data. ``y`` may be left out by passing ``...``, and is then empty.

    ``designs`` are further covariate tables, and ``vectors`` further columns, which are returned
    beside the study with the same rows omitted. ``allow_copies`` lets a covariate equal d or y.
    """
    omit = checks.choice("na_action", na_action, ("error", "omit")) == "omit"
    columns = {"d": d, **({} if y is ... else {"y": y}), **(vectors or {})}
    columns |= {name: v for name, v in (("cluster", cluster), ("sampling_weights", sampling_weights)) if v is not None}
    tables = {"X": X, **(designs or {})}
    frames, formulas, index = _resolve(tables, columns, data)
    weights = frames.pop("sampling_weights", None)
    weights = None if weights is None else require_numbers(weights.iloc[:, 0], "sampling_weights")
    kept = np.ones(len(frames["X"]), dtype=bool) if weights is None else _sampled_rows(weights)
    kept[kept] = _complete_rows(frames if kept.all() else {name: frame[kept] for name, frame in frames.items()}, omit)
    if not kept.all():
        frames = {name: frame[kept] for name, frame in frames.items()}
    mask, level = read_treatment(frames["d"].iloc[:, 0], treated)
    outcome = np.empty(0) if y is ... else np.array(require_numbers(frames["y"].iloc[:, 0], "y"))
    encoded = {}
    for name in tables:
        encoded[name] = encode(formulas[name].evaluate(frames[name]) if name in formulas else frames[name])
        if not allow_copies:
            _refuse_own_copies(encoded[name], name, mask, outcome)
    for name, formula in formulas.items():
        for role in ("d", "y"):
            if role in frames and (column := frames[role].columns[0]) in formula.variables:
                raise InputError(f"The formula for {name} uses {column!r}, which is {role} itself. Remove it.")
    sampling = _read_sampling(len(mask), frames.get("cluster"), None if weights is None else weights[kept])
    study = Study(encoded.pop("X"), mask, outcome, kept, sampling, index, level, encoded)
    return study, {name: frames[name].iloc[:, 0] for name in vectors or {}}


def _sampled_rows(weights: Array) -> Array:
    """The rows whose sampling weight is not 0."""
    if (weights < 0).any():
        raise InputError(f"sampling_weights must not be negative, but {(weights < 0).sum()} are. Correct them.")
    if (weights == 0).all():
        raise InputError("sampling_weights are all 0, which leaves no row. Correct them.")
    if left_out := int((weights == 0).sum()):
        note(DataWarning, f"{left_out} of {len(weights)} rows left out for a sampling weight of 0.")
    return weights != 0


def _read_sampling(rows: int, cluster: pd.DataFrame | None, weights: Array | None) -> Sampling:
    if weights is not None:
        if unknown := int((~np.isfinite(weights)).sum()):
            raise InputError(
                f"sampling_weights has {unknown} missing or infinite values. Supply them, or set them to 0 to leave "
                "those rows out."
            )
        weights = weights / weights.max()
        weights /= weights.mean()
    # Numbered in order of appearance, so that the clusters' names change nothing.
    return Sampling(rows, None if cluster is None else pd.factorize(cluster.iloc[:, 0])[0], weights)


def read_regression(X: Any, y: Any) -> tuple[Design, Array]:
    """The covariates and outcome of a stand-alone model."""
    frames, _, _ = _resolve({"X": X}, {"y": y}, None)
    _complete_rows(frames, omit=False, remedy="Impute them, or leave those rows out.")
    return encode(frames["X"]), np.array(require_numbers(frames["y"].iloc[:, 0], "y"))


def read_new_rows(new: Any, trained: Design, argument: str) -> Array:
    """Rows to predict, coded like the training rows. Named columns are matched by name."""
    frame = as_frame(new, "X")
    names, positional = list(trained.sources), tuple(f"X{j + 1}" for j in range(len(trained.sources)))
    unnamed = frame.shape[1] == len(names) and (len(names) == 1 or positional in (tuple(frame), tuple(names)))
    if not set(names) <= set(frame.columns) and not unnamed:
        raise InputError(f"{argument} must have the columns {listing(names)}, but has {listing(frame.columns)}.")
    frame = frame[names] if set(names) <= set(frame.columns) else frame.set_axis(names, axis=1)
    _complete_rows({argument: frame}, omit=False, remedy="Impute them, or leave those rows out.")
    parts = [require_numbers(frame[n], f"Column {n!r} of {argument}") for n in names if n not in trained.levels]
    for name, levels in trained.levels.items():
        if unseen := [level for level in frame[name].unique() if level not in levels]:
            raise InputError(f"Column {name!r} of {argument} has levels that training did not: {listing(unseen)}.")
        parts += [np.array(frame[name].astype(object) == level, dtype=float) for level in levels[1:]]
    return np.column_stack(parts)


def _resolve(
    tables: Mapping[str, Any], columns: Mapping[str, Any], data: Any
) -> tuple[dict[str, pd.DataFrame], dict[str, Formula], pd.Index | None]:
    """Every argument as a frame, with names looked up in ``data`` and rows shown to line up."""
    source = None if data is None else as_frame(data, "data")
    frames, formulas, labelled = {}, {}, []
    for argument, value in {**tables, **columns}.items():
        names = [value] if isinstance(value, str) else _as_names(value) if argument in tables else None
        if source is None or names is None:
            if source is None and names and len(names) != np.size(columns.get("y", columns.get("d"))):
                raise InputError(f"{argument} is {value!r}. Column names and formulas need data=.")
            frames[argument] = (
                as_frame(value, argument) if argument in tables else as_series(value, argument).to_frame()
            )
        else:
            if argument in tables and isinstance(value, str) and "~" in value and value not in source:
                roles = [v if isinstance(v, str) else getattr(v, "name", "") for v in columns.values()]
                formulas[argument] = Formula(value, list(source.columns), roles)
                names = formulas[argument].variables
            for name in names:
                if name not in source:
                    raise InputError(
                        f"{argument} names {name!r}, which is not a column of data.{checks.suggestion(name, source)}"
                    )
            frames[argument], value = as_frame(source[names], argument), data
        if is_labelled(value):
            labelled.append(argument)
    _refuse_misalignment(frames, labelled)
    return frames, formulas, frames[labelled[0]].index.copy(deep=True) if labelled else None


def _as_names(value: Any) -> list[str] | None:
    listed = isinstance(value, list | tuple | pd.Index) and len(value) > 0
    return list(value) if listed and all(isinstance(name, str) for name in value) else None


def _refuse_misalignment(frames: Mapping[str, pd.DataFrame], labelled: list[str]) -> None:
    if len({len(frame) for frame in frames.values()}) > 1:
        lengths = listing(f"{name} has {len(frame)}" for name, frame in frames.items())
        raise InputError(f"The lengths differ: {lengths}. Each needs one row per observation.")
    if frames["X"].empty:
        raise InputError(f"X is empty: it has {len(frames['X'])} rows and {frames['X'].shape[1]} columns.")
    for name in labelled[1:]:
        if not frames[name].index.equals(frames[labelled[0]].index):
            raise InputError(
                f"The indexes of {labelled[0]} and {name} disagree, so their rows may not match. Align them "
                "with .loc or .reindex, or pass .to_numpy() to match rows by position."
            )


def _complete_rows(
    frames: Mapping[str, pd.DataFrame],
    omit: bool,
    remedy: str = 'Impute them, or pass na_action="omit" to drop those rows.',
) -> Array:
    kept, counts = np.ones(len(next(iter(frames.values()))), dtype=bool), []
    for argument, frame in frames.items():
        if (frame.dtypes == np.float64).all() and np.isfinite(frame.to_numpy()).all():
            continue
        for name, column in frame.items():
            missing = is_missing(column)
            if missing.any():
                counts.append(f"{name if name == argument else f'{name!r} of {argument}'} ({missing.sum()})")
                kept &= ~missing
    if counts and not (omit and kept.any()):
        advice = remedy if kept.any() else "No row is complete: leave out the emptiest columns."
        raise InputError(f"Missing or infinite values in {listing(counts)}. {advice}")
    if counts:
        note(
            DataWarning,
            f"{(~kept).sum()} of {len(kept)} rows omitted for missing or infinite values in {{}}.",
            counts,
        )
    return kept


def _refuse_own_copies(design: Design, argument: str, d: Array, y: Array) -> None:
    for role, target in (("the treatment d", d * 1.0), ("the outcome y", y)):
        if len(target) and varying(target):
            for j in _affine_copies(design.values, target):
                raise InputError(f"Column {design.names[j]!r} of {argument} is {role} itself. Remove it.")


def _affine_copies(values: Array, target: Array) -> Array:
    """The columns that equal the target up to a shift and a scale."""
    low, high = target.argmin(), target.argmax()
    position = (target - target[low]) / (target[high] - target[low])
    columns = np.arange(values.shape[1])
    # A few rows rule out nearly every column.
    for rows in (slice(100), slice(None)):
        span = values[high, columns] - values[low, columns]
        error = values[rows, columns] - values[low, columns] - np.outer(position[rows], span)
        columns = columns[np.abs(error).max(axis=0) < 1e-12 * np.abs(span)]
    return columns
