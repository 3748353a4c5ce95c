"""Any array, list or data frame as pandas, with its contents not yet interpreted."""

import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listing
from .checks import suggestion
from .text import distinct_names


def is_labelled(value: Any) -> bool:
    """Whether the rows carry an index of the user's."""
    return isinstance(value, pd.DataFrame | pd.Series)


class Table:
    """Columns by name, converted only when asked for, so that one that goes unused can be of any type."""

    def __init__(self, value: Any, argument: str) -> None:
        self._argument, self.is_labelled = argument, is_labelled(value)
        with _reading(argument):
            self._source, labels = _open(value, argument)
        self._labels = [str(label) for label in labels]
        self.names = distinct_names(self._labels)
        self._positions = {name: j for j, name in enumerate(self.names)}

    def __contains__(self, name: object) -> bool:
        return name in self._positions

    def __len__(self) -> int:
        return len(self._source)

    def frame(self, names: list[str] | None = None) -> pd.DataFrame:
        """These columns, or all."""
        names = self.names if names is None else names
        positions = [self._positions[name] for name in names]
        with _reading(self._argument):
            if isinstance(self._source, pd.DataFrame):
                frame = self._source if names == self.names else self._source.iloc[:, positions]
            elif _is_arrow(self._source, "Table"):
                frame = pd.DataFrame({k: _from_arrow(self._source.column(j)) for k, j in enumerate(positions)})
            else:
                columns = _from_narwhals(self._source, list(dict.fromkeys(names)))
                frame = pd.DataFrame({k: columns[name] for k, name in enumerate(names)})
        frame = frame.copy(deep=False)
        frame.columns = distinct_names(names)
        return frame

    def namesakes(self, name: str) -> list[str]:
        """The columns that the user's table calls by this name."""
        if self.names == self._labels:
            return [name]
        return [own for own, label in zip(self.names, self._labels, strict=True) if label == name] or [name]

    def require(self, name: str, asker: str) -> None:
        """Refuse a name that matches no column, or two that differ."""
        if name not in self:
            hint = suggestion(name, self.names) or f" Its columns are {listing(map(repr, self.names))}."
            if len(self.names) == 1:
                hint += " If it came from a text file, check the separator and the header row."
            raise InputError(f"{asker} names {name!r}, which is not a column of {self._argument}.{hint}")
        if len(namesakes := self.namesakes(name)) > 1:
            first, *others = (column for _, column in self.frame(namesakes).items())
            if not all(first.equals(other) for other in others):
                raise InputError(
                    f"{asker} names {name!r}, but {self._argument} has {len(namesakes)} different columns with that "
                    "name. Rename or drop the duplicates."
                )


def as_frame(value: Any, argument: str) -> pd.DataFrame:
    """A frame with distinct text column names. Unnamed columns are X1, X2, ... for the argument X."""
    return Table(value, argument).frame()


def as_series(value: Any, argument: str) -> pd.Series:
    """A vector, which may come as a single column."""
    frame = as_frame(value, argument)
    if frame.shape[1] != 1:
        raise InputError(f"{argument} must be a vector or a single column, but it has {frame.shape[1]} columns.")
    return frame.iloc[:, 0]


@contextmanager
def _reading(argument: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        raise InputError(f"{argument} cannot be read as a table of rows and columns: {error}") from error


def _open(value: Any, argument: str) -> tuple[Any, list[Any]]:
    """A pandas, Arrow or narwhals table, and its column labels."""
    if _is_arrow(value, "Table", "RecordBatch"):
        table = sys.modules["pyarrow"].table(value)
        # Arrow stores a pandas index as a column, which is no covariate.
        own = [j for j, name in enumerate(table.column_names) if not re.fullmatch(r"__index_level_\d+__", name)]
        return table.select(own), [table.column_names[j] for j in own]
    if _is_arrow(value, "Array", "ChunkedArray"):
        return _from_arrow(value).to_frame(argument), [argument]
    familiar = pd.DataFrame | pd.Series | pd.Index | np.ndarray | list | tuple | Mapping
    if not isinstance(value, familiar):
        import narwhals

        other = narwhals.from_native(value, allow_series=True, pass_through=True)
        if isinstance(other, narwhals.Series):
            other = other.alias(other.name or argument).to_frame()
        if isinstance(other, narwhals.LazyFrame):
            # Once, because a query need not give its rows in the same order twice.
            other = other.collect()
        if isinstance(other, narwhals.DataFrame):
            return other, other.columns
    frame = _to_pandas(value, argument)
    return frame, list(frame.columns)


def _is_arrow(value: Any, *kinds: str) -> bool:
    arrow = sys.modules.get("pyarrow")
    return arrow is not None and isinstance(value, tuple(getattr(arrow, kind) for kind in kinds))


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
        advice = " Column names and formulas need data=." if isinstance(value, str) else ""
        raise ValueError(f"got {value!r}.{advice}")
    sparse = sys.modules.get("scipy.sparse")
    if sparse and sparse.issparse(value):
        value = value.toarray()
    return _from_array(value, argument)


def _from_array(value: Any, argument: str) -> pd.DataFrame:
    if isinstance(value, np.ma.MaskedArray):
        value = np.where(np.ma.getmaskarray(value), None, value.data)  # type: ignore[call-overload]
    array = np.asarray(value)
    if array.dtype.names:
        return pd.DataFrame(array)
    if array.dtype.kind in "US":
        # NumPy would turn the numbers in a list of mixed rows into text.
        array = np.array(value, dtype=object)
    if array.ndim not in (1, 2):
        raise ValueError(f"it has {array.ndim} dimensions, not 1 or 2.")
    if array.dtype.kind in "fiu" and (array.dtype == np.float16 or not array.dtype.isnative):
        array = array.astype(float)
    columns = array[:, None] if array.ndim == 1 else array
    names = [f"{argument}{j + 1}" for j in range(columns.shape[1])]
    frame = pd.DataFrame(columns, columns=[argument] if len(names) == 1 else names, copy=False)
    return frame.infer_objects() if array.dtype == object else frame


def _from_arrow(column: Any) -> pd.Series:
    """A dictionary becomes a categorical with the same order of levels."""
    if str(column.type) == "halffloat":
        return pd.Series(column.to_numpy(zero_copy_only=False), dtype=float)
    return column.to_pandas(integer_object_nulls=True).reset_index(drop=True)


def _from_narwhals(table: Any, names: list[str]) -> dict[str, Any]:
    import narwhals

    columns = {}
    for name in names:
        column = table.get_column(name)
        if isinstance(column.dtype, narwhals.Enum):
            values: Any = pd.Categorical(column.to_list(), categories=column.dtype.categories)
        elif column.dtype == narwhals.Categorical:
            values = pd.Categorical(column.to_list())
        elif column.dtype in (narwhals.Int128, narwhals.UInt128):
            # NumPy has no type this wide.
            values = pd.Series(column.to_list(), dtype=object).infer_objects()
        elif column.dtype.is_float() or column.dtype.is_integer():
            values = column.to_numpy()
        else:
            complete_flags = column.dtype == narwhals.Boolean and not column.null_count()
            values = pd.Series(column.to_list(), dtype=bool if complete_flags else object)
        columns[name] = values
    return columns
