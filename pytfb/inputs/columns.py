"""What one column holds: numbers, categories, or something to refuse."""

import decimal
import numbers
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataWarning, InputError, listing, note
from ..runtime.arrays import Array

_MISSING_MARKS = {"", ".", "-", "?", "na", "n/a", "#n/a", "nan", "null"}
_NUMBER = re.compile(r"[-+\u2212(]?[$€£]?\s?[-+]?(\d[\d,. '\xa0\u202f]*|[.,]\d+)(e[-+]?\d+)?\s?[%€)]?", re.IGNORECASE)
_DATE = re.compile(r"(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/. ](\d\d?|[A-Za-z]{3})[-/. ]\d{2,4})([ T].*)?")
_MOST_TEXT_LEVELS = 100
# The order of ASCII punctuation in Unicode collation, which R uses to sort text levels.
_PUNCTUATION = "\t\n _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$"


def is_categorical(column: pd.Series) -> bool:
    arrow_dictionary = isinstance(column.dtype, pd.ArrowDtype) and str(column.dtype).startswith("dictionary")
    return arrow_dictionary or isinstance(column.dtype, pd.CategoricalDtype)


def as_numbers(column: pd.Series) -> Array | None:
    """The column as floats with NaN where missing, or None if it does not hold numbers."""
    if is_categorical(column):
        return None
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    real = (numbers.Real, decimal.Decimal, np.bool_)
    if column.dtype.kind == "O" and all(isinstance(value, real) for value in column.dropna()):
        return np.where(column.isna(), np.nan, column.astype(object)).astype(float)
    return None


def is_missing(column: pd.Series) -> Array:
    """NaN, None, pd.NA and infinities."""
    values = as_numbers(column)
    return column.isna().to_numpy() if values is None else ~np.isfinite(values)


def require_numbers(column: pd.Series, what: str) -> Array:
    values = as_numbers(column)
    if values is None:
        raise InputError(
            f"{what} must hold numbers, but has type {column.dtype} with values such as "
            f"{listing(map(repr, column.dropna().head(3).tolist()))}. Convert it, for example with pandas.to_numeric."
        )
    return values


def as_factor(column: pd.Series) -> pd.Categorical:
    """A categorical column with its own levels, or a text column with its levels in natural order."""
    name = column.name
    if is_categorical(column):
        factor = _own_levels(column)
    elif column.dtype.kind in "OU" and all(isinstance(v, str | numbers.Real) for v in column):
        text = column.astype(str).to_numpy(dtype=object)
        factor = pd.Categorical(text, categories=sorted(pd.unique(text), key=natural_order))
        _refuse_misread_text(name, list(factor.categories), len(text))
    else:
        raise InputError(
            f"Column {name!r} holds values such as {column.iloc[0]!r}, neither real numbers nor categories. "
            "Leave it out or convert it (dates, for example, to days since a fixed day)."
        )
    used = [str(level) for level in factor.remove_unused_categories().categories]
    if len(used) > max(20, len(factor) / 2):
        raise InputError(f"Column {name!r} looks like an ID: {len(used)} levels in {len(factor)} rows. Leave it out.")
    if len(used) > _MOST_TEXT_LEVELS:
        note(DataWarning, f"Column {name!r} has {len(used)} levels, each of which becomes an indicator.")
    tidy = pd.Series([level.strip().casefold() for level in used])
    doubtful = tidy.duplicated(keep=False) | tidy.isin(_MISSING_MARKS)
    note_items = [f"{used[k]!r} in {name}" for k in np.flatnonzero(doubtful)]
    if note_items:
        text = "Kept as levels of their own, though they look like missing values or respellings: {}."
        note(DataWarning, text, note_items)
    return factor


def _own_levels(column: pd.Series) -> pd.Categorical:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array.copy()
    return column.array.__arrow_array__().to_pandas().array


def _refuse_misread_text(name: Any, levels: list[str], rows: int) -> None:
    remedy = f'If these really are categories, say so: df[{name!r}].astype("category").'
    real = [level.strip() for level in levels if level.strip().casefold() not in _MISSING_MARKS]
    if real and all(_DATE.fullmatch(level) for level in real):
        raise InputError(f"Column {name!r} holds dates as text, such as {real[0]!r}. Convert them to numbers. {remedy}")
    numeric = [level for level in real if _NUMBER.fullmatch(level)]
    if numeric and (len(numeric) == len(real) or len(numeric) > 10):
        odd = [level for level in levels if level.strip() not in numeric]
        raise InputError(
            f"Column {name!r} holds numbers stored as text, such as {listing(map(repr, numeric[:2] + odd[:3]))}. "
            f"Convert it with pandas.to_numeric, or read the file with decimal=, thousands= or na_values=. {remedy}"
        )
    if len(levels) > min(_MOST_TEXT_LEVELS, max(20, rows / 4)):
        raise InputError(
            f"Column {name!r} looks like an ID or free text: {len(levels)} distinct values in {rows} rows. "
            f"Leave it out. {remedy}"
        )


def natural_order(text: str) -> tuple[list[tuple[int, int]], list[str], list[bool]]:
    """Sort key: punctuation, numbers by value, then letters; accents and case only break ties."""
    primary, accents, capitals = [], [], []
    for token in re.findall(r"[0-9]+|[\s\S][\u0300-\u036f]*", unicodedata.normalize("NFD", text)):
        if token[0] in "0123456789":
            primary.append((1, int(token)))
        elif token[0].isalpha():
            primary += [(2, ord(letter)) for letter in token[0].casefold()]
            accents.append(token[1:])
            capitals.append(token[0].isupper())
        else:
            primary.append((0, _PUNCTUATION.find(token[0]) if token[0] in _PUNCTUATION else ord(token[0])))
    return primary, accents, capitals
