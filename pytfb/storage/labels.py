"""pandas' indexes, frames and scalar labels in the schema, free of any one version of pandas."""

import datetime
import decimal
import uuid
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .schema import register


def _index_parts(index: pd.Index) -> dict[str, Any]:
    plain = isinstance(index.dtype, np.dtype) and index.dtype.kind in "biuf"
    values = index.to_numpy() if plain else index.tolist()
    return {"values": values, "dtype": str(index.dtype), "name": index.name}


def _index(values: Any, dtype: str, name: Any) -> pd.Index:
    # Before pandas 3, text is held as objects. So is any type that this installation lacks.
    if dtype != "str" or int(pd.__version__.split(".")[0]) >= 3:
        with suppress(TypeError, ValueError, ImportError, NotImplementedError):
            return pd.Index(values, dtype=dtype, name=name, tupleize_cols=False)
    return pd.Index(values, dtype=object, name=name, tupleize_cols=False)


def _datetime_parts(index: pd.DatetimeIndex) -> dict[str, Any]:
    instants = index if index.tz is None else index.tz_convert(None)
    zone = None if index.tz is None else str(index.tz)
    return {"instants": instants.to_numpy(), "zone": zone, "step": index.freqstr, "name": index.name}


def _datetimes(instants: Any, zone: str | None, step: str | None, name: Any) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(instants, name=name)
    if zone is not None:
        index = index.tz_localize("UTC")
        # The instants are right in UTC too, so a zone or a step that is unknown here is only left off.
        with suppress(KeyError, ValueError):
            index = index.tz_convert(zone)
    with suppress(ValueError):
        index = pd.DatetimeIndex(index, freq=step)
    return index


def without_unused_labels(index: pd.Index | None) -> pd.Index | None:
    """An index remembers the labels of rows that were filtered out, as levels and as categories."""
    if isinstance(index, pd.MultiIndex):
        index = index.remove_unused_levels()
        return index.set_levels([without_unused_labels(level) for level in index.levels])
    return index.remove_unused_categories() if isinstance(index, pd.CategoricalIndex) else index


def frame_parts(frame: pd.DataFrame) -> dict[str, Any]:
    values = [_as_index(column) for _, column in frame.items()]
    return {"index": frame.index, "columns": frame.columns, "values": values, "attrs": dict(frame.attrs)}


def build_frame(cls: type, index: pd.Index, columns: pd.Index, values: list[pd.Index], attrs: dict[str, Any]) -> Any:
    frame = cls({k: pd.Series(column, copy=True) for k, column in enumerate(values)}, index=pd.RangeIndex(len(index)))
    frame.index, frame.columns, frame.attrs = index, columns, attrs
    return frame


def _as_index(column: pd.Series) -> pd.Index:
    column = column.astype(np.float32) if column.dtype == np.float16 else column
    return pd.Index(column.array, dtype=column.dtype, tupleize_cols=False)


def _register_as_text(tag: str, cls: type, write: Any, read: Any) -> None:
    register(tag, cls, lambda value: {"text": write(value)}, lambda text: read(text))


register("index", pd.Index, _index_parts, _index)
register("range_index", pd.RangeIndex, lambda i: {"start": i.start, "stop": i.stop, "step": i.step, "name": i.name})
register("datetime_index", pd.DatetimeIndex, _datetime_parts, _datetimes)
register("timedelta_index", pd.TimedeltaIndex, lambda i: {"data": i.to_numpy(), "freq": i.freqstr, "name": i.name})
register(
    "period_index",
    pd.PeriodIndex,
    lambda i: {"ordinals": i.asi8, "freq": i.freqstr, "name": i.name},
    pd.PeriodIndex.from_ordinals,
)
register(
    "interval_index",
    pd.IntervalIndex,
    lambda i: {"left": i.left, "right": i.right, "closed": i.closed, "name": i.name},
    pd.IntervalIndex.from_arrays,
)
register(
    "categorical_index",
    pd.CategoricalIndex,
    lambda i: {"codes": np.asarray(i.codes), "categories": i.categories, "ordered": i.ordered, "name": i.name},
    lambda name, **parts: pd.CategoricalIndex(pd.Categorical.from_codes(**parts), name=name),
)
register(
    "multi_index",
    pd.MultiIndex,
    lambda i: {"levels": list(i.levels), "codes": [np.asarray(codes) for codes in i.codes], "names": list(i.names)},
)
register("frame", pd.DataFrame, frame_parts, lambda **parts: build_frame(pd.DataFrame, **parts))
register(
    "series",
    pd.Series,
    lambda s: {"data": _as_index(s), "index": s.index, "name": s.name},
    lambda data, index, name: pd.Series(data, name=name, copy=True).set_axis(index),
)
register("interval", pd.Interval, lambda i: {"left": i.left, "right": i.right, "closed": i.closed})
register("period", pd.Period, lambda p: {"ordinal": p.ordinal, "freq": p.freqstr})
register("na", type(pd.NA), lambda _: {}, lambda: pd.NA)
register("nat", type(pd.NaT), lambda _: {}, lambda: pd.NaT)
register(
    "time_span", datetime.timedelta, lambda t: {"days": t.days, "seconds": t.seconds, "microseconds": t.microseconds}
)
_register_as_text("timestamp", pd.Timestamp, pd.Timestamp.isoformat, pd.Timestamp)
_register_as_text("timedelta", pd.Timedelta, str, pd.Timedelta)
_register_as_text("date", datetime.date, datetime.date.isoformat, datetime.date.fromisoformat)
_register_as_text("time", datetime.time, datetime.time.isoformat, datetime.time.fromisoformat)
_register_as_text("datetime", datetime.datetime, datetime.datetime.isoformat, datetime.datetime.fromisoformat)
_register_as_text("decimal", decimal.Decimal, str, decimal.Decimal)
_register_as_text("uuid", uuid.UUID, str, uuid.UUID)
_register_as_text("bytes", bytes, bytes.hex, bytes.fromhex)
