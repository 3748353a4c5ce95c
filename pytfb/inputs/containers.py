"""Any array, list or data frame as pandas, with its contents not yet interpreted."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError


def is_labelled(value: Any) -> bool:
    """Whether the rows carry an index of the user's."""
    return isinstance(value, pd.DataFrame | pd.Series)


def as_frame(value: Any, argument: str) -> pd.DataFrame:
    """A frame with distinct text column names. Unnamed columns are X1, X2, ... for the argument X."""
    try:
        frame = _to_pandas(value, argument)
    except (ValueError, TypeError) as error:
        raise InputError(f"{argument} cannot be read as a table of rows and columns: {error}") from error
    names: dict[str, None] = {}
    for label in map(str, frame.columns):
        name, copies = label, 0
        while name in names:
            copies += 1
            name = f"{label}.{copies}"
        names[name] = None
    frame = frame.copy(deep=False)
    frame.columns = list(names)
    return frame


def as_series(value: Any, argument: str) -> pd.Series:
    """A vector, which may come as a single column."""
    frame = as_frame(value, argument)
    if frame.shape[1] != 1:
        raise InputError(f"{argument} must be a vector or a single column, but it has {frame.shape[1]} columns.")
    return frame.iloc[:, 0]


def _to_pandas(value: Any, argument: str) -> pd.DataFrame:
    if isinstance(value, pd.DataFrame):
        return value
    if isinstance(value, pd.Series):
        return value.to_frame(argument if value.name is None else value.name)
    if isinstance(value, pd.api.extensions.ExtensionArray | pd.Index | range):
        return pd.DataFrame({argument: pd.Series(value)})
    if isinstance(value, Mapping):
        return pd.DataFrame(dict(value))
    if value is None or np.isscalar(value):
        raise ValueError(f"got {value!r}." + " Column names and formulas need data=." * isinstance(value, str))
    sparse = sys.modules.get("scipy.sparse")
    if sparse and sparse.issparse(value):
        value = value.toarray()
    if not isinstance(value, np.ndarray | list | tuple):
        import narwhals

        other = narwhals.from_native(value, allow_series=True, pass_through=True)
        if other is not value:
            return _from_narwhals(other, argument)
    return _from_array(value, argument)


def _from_array(value: Any, argument: str) -> pd.DataFrame:
    if isinstance(value, np.ma.MaskedArray):
        value = np.where(np.ma.getmaskarray(value), None, value.data)  # type: ignore[call-overload]
    array = np.asarray(value)
    if array.dtype.names:
        return pd.DataFrame(array)
    if array.dtype.kind in "US":
        # NumPy would turn the numbers in a list of mixed rows into text.
        array = np.array(value, dtype=object) if array.dtype.kind == "U" else array.astype(str).astype(object)
    if array.ndim not in (1, 2):
        raise ValueError(f"it has {array.ndim} dimensions, not 1 or 2.")
    if array.dtype.kind in "fiu" and (array.dtype == np.float16 or not array.dtype.isnative):
        array = array.astype(float)
    if array.ndim == 1:
        return pd.DataFrame({argument: array}, copy=False)
    names = [f"{argument}{j + 1}" for j in range(array.shape[1])]
    return pd.DataFrame(array, columns=[argument] if len(names) == 1 else names, copy=False)


def _from_narwhals(table: Any, argument: str) -> pd.DataFrame:
    import narwhals

    if isinstance(table, narwhals.LazyFrame):
        table = table.collect()
    columns = {}
    for column in [table] if isinstance(table, narwhals.Series) else table.iter_columns():
        if isinstance(column.dtype, narwhals.Enum):
            values: Any = pd.Categorical(column.to_list(), categories=column.dtype.categories)
        elif column.dtype == narwhals.Categorical:
            values = pd.Categorical(column.to_list())
        elif column.dtype.is_float() or column.dtype.is_integer():
            values = column.to_numpy()
        else:
            values = pd.Series(column.to_list(), dtype=object)
        columns[column.name or argument] = values
    return pd.DataFrame(columns)
