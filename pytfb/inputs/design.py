"""Covariates as a matrix of numbers: indicator coding, and dropping what adds nothing."""

import contextlib
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataWarning, InputError, note
from ..runtime import memory
from ..runtime.arrays import BLOCK, EPS, Array, triangular_factor, varying
from .columns import as_factor, as_numbers, coded_levels, is_categorical, own_levels
from .limits import require_matrix
from .missing import MISSING
from .sentinels import warn_of_sentinels
from .text import number_text, unused_name

_LM_TOLERANCE = 1e-7
_SMALLER = "Use fewer rows or columns."
_CATEGORY, _ORDERED = "category", "ordered category"


@dataclass(frozen=True)
class Design:
    """Named numeric columns. ``sources`` lists the user's columns, and ``levels`` those of each factor.

    The other fields hold plain data only, and may be empty. ``origins`` has each column's variables, ``dtypes`` the
    name of each user's column's type, and ``categories`` all the levels of a categorical in the user's order.
    A formula's sources are its own columns, and ``terms`` has its main-effect factors: where each one's indicators
    start, and its levels with the reference first.
    """

    values: Array
    names: tuple[str, ...]
    sources: tuple[str, ...] = ()
    levels: dict[str, list[object]] = field(default_factory=dict)
    origins: tuple[tuple[str, ...], ...] = ()
    dtypes: dict[str, str] = field(default_factory=dict)
    categories: dict[str, list[object]] = field(default_factory=dict)
    terms: dict[str, tuple[int, list[object]]] = field(default_factory=dict)

    def variables(self) -> list[tuple[str, ...]]:
        """For each column, the user's variables that it came from."""
        if self.origins:
            return [tuple(origin) for origin in self.origins]
        found: list[tuple[str, ...]] = [(name,) for name in self.names]
        for name, start, levels in self._factors():
            found[start : start + len(levels) - 1] = [(name,)] * (len(levels) - 1)
        return found

    def select(self, keep: Array) -> "Design":
        if keep.all():
            return self
        origins = tuple(origin for origin, kept in zip(self.variables(), keep, strict=True) if kept)
        return Design(np.ascontiguousarray(self.values[:, keep]), tuple(self.named(keep)), origins=origins)

    def named(self, mask: Array) -> list[str]:
        return [self.names[j] for j in np.flatnonzero(mask)]

    def with_column(self, name: str, column: Array, variables: tuple[str, ...] = ()) -> "Design":
        values, origins = np.column_stack([self.values, column]), (*self.variables(), variables or (name,))
        return replace(self, values=values, names=(*self.names, name), origins=origins)

    def with_derived(self, name: str, column: Array) -> "Design":
        """Add a column that a model made, such as a propensity. It comes from no variable of the user's."""
        return replace(self.with_column(name, column), origins=(*self.variables(), ()))

    @property
    def derived(self) -> Array:
        """Which columns a model made."""
        return np.array([not variables for variables in self.variables()], dtype=bool)

    def _factors(self) -> Iterator[tuple[str, int, list[object]]]:
        """Each factor, the column of its second level, and its levels."""
        start = len(self.sources) - len(self.levels)
        for name, levels in self.levels.items():
            yield name, start, levels
            start += len(levels) - 1
        for name, (start, levels) in self.terms.items():
            yield name, start, levels

    def _has_first_level(self, name: str) -> bool:
        """Whether a formula without an intercept gave this factor's first level a column."""
        start, levels = self.terms[name]
        indicators = self.values[:, max(start - 1, 0) : start + len(levels) - 1]
        same_term = (
            start > 0 and self.names[start - 1].startswith(name) and self.origins[start - 1] == self.origins[start]
        )
        return same_term and bool((indicators.sum(axis=1) == 1).all())

    def factor_codes(self, rows: Array | slice = slice(None)) -> dict[str, Array]:
        """Each factor's level numbers, read back from its indicators."""
        return {
            name: (self.values[rows, start : start + len(levels) - 1] @ np.arange(1, len(levels))).astype(int)
            for name, start, levels in self._factors()
        }

    def with_first_levels(self) -> "Design":
        """Add the indicator of the first level of each factor that has three or more."""
        design = self
        codes = self.factor_codes()
        variables = self.variables()
        for name, start, levels in self._factors():
            if len(levels) > 2 and name in self.levels:
                design = design.with_column(f"{name}_{levels[0]}", codes[name] == 0, (name,))
            elif len(levels) > 2 and not self._has_first_level(name):
                first = number_text(levels[0]) if isinstance(levels[0], float) else levels[0]
                design = design.with_column(f"{name}{first}", codes[name] == 0, variables[start])
        return design

    def decoded(self, rows: Array) -> pd.DataFrame:
        """The user's own columns in their own types, with factors in place of their indicators.

        What a formula computes stays as numbers.
        """
        numeric = [name for name in self.sources if name not in self.levels]
        columns: dict[str, Any] = dict(zip(numeric, self.values[rows, : len(numeric)].T, strict=True))
        order, codes = {name: j for j, name in enumerate(self.sources)}, self.factor_codes(rows)
        for name, start, levels in self._factors():
            if name in self.terms:
                if name not in self.dtypes:
                    continue
                for indicator in self.names[start - self._has_first_level(name) : start + len(levels) - 1]:
                    del columns[indicator]
                order[name] = start
            columns[name] = pd.Categorical.from_codes(codes[name], levels)
        return pd.DataFrame({name: self._typed(name, columns[name]) for name in sorted(columns, key=order.__getitem__)})

    def filled_gaps(self, rows: Array | slice = slice(None)) -> dict[str, Array]:
        """For each variable whose gaps were filled with a value of its own, the rows that lacked it."""
        found = {}
        for j, (name, variables) in enumerate(zip(self.names, self.variables(), strict=True)):
            if len(variables) != 1 or variables[0] in self.levels:
                continue
            # A formula that has is.na() of the variable gets no second marker.
            own = re.escape(variables[0])
            if re.fullmatch(
                rf"{own}_{MISSING}(\.\d+)?|(I\(|as.\w+\()?is.na\({own}\)\)?(TRUE)?|ifelse\(is.na\({own}\),1,0\)", name
            ):
                found[variables[0]] = self.values[rows, j] == 1
        return found

    def observed_columns(self, names: Collection[str], most: int | None = None) -> dict[str, pd.Series]:
        """Those of the user's columns that stand here as they were passed, with their gaps back in them."""
        found: dict[str, Any] = {}
        position, variables = {name: j for j, name in enumerate(self.names)}, self.variables()
        factors = {name: (start, levels) for name, start, levels in self._factors()}
        for name in [name for name in names if name in self.dtypes and (name in factors or name in position)][:most]:
            if name in factors:
                start, levels = factors[name]
                codes = self.values[:, start : start + len(levels) - 1] @ np.arange(1, len(levels))
                found[name] = pd.Categorical.from_codes(codes.astype(int), levels)
            elif variables[position[name]] == (name,):
                found[name] = self.values[:, position[name]]
        filled = self.filled_gaps()
        columns = {name: self._typed(name, values) for name, values in found.items()}
        return {
            name: own.convert_dtypes().mask(filled[name]) if name in filled else own for name, own in columns.items()
        }

    def _typed(self, name: str, values: Any) -> pd.Series:
        column, dtype = pd.Series(values), self.dtypes.get(name)
        if dtype is None or (dtype in (_CATEGORY, _ORDERED) and not is_categorical(column)):
            return column
        if dtype in (_CATEGORY, _ORDERED):
            own = {plain(level): level for level in values.categories}
            levels = [own.pop(level, level) for level in self.categories[name]]
            return column.cat.set_categories([*levels, *own.values()], ordered=dtype == _ORDERED)
        if is_categorical(column):
            column = column.astype(object)
        elif dtype.lower().startswith(("int", "uint", "bool")):
            # A gap may be filled with a median that ends in .5.
            column = np.floor(column)
        # Types that have no name to parse, such as Arrow's decimals, stay as they are.
        with contextlib.suppress(TypeError, ValueError, NotImplementedError, ImportError):
            column = column.astype(dtype)
        return column


def plain(level: Any) -> object:
    """A level as text or a Python number."""
    if isinstance(level, np.number | np.bool_):
        return level.item()
    return level if type(level) in (bool, int, float) else str(level)


def describe_columns(frame: pd.DataFrame) -> tuple[dict[str, str], dict[str, list[object]]]:
    """A design's ``dtypes`` and ``categories``."""
    dtypes, categories = {}, {}
    for name, kind in frame.dtypes.items():
        if isinstance(kind, np.dtype):
            dtypes[name] = kind.name
        elif is_categorical(frame[name]):
            factor = own_levels(frame[name])
            dtypes[name] = _ORDERED if factor.ordered else _CATEGORY
            categories[name] = [plain(level) for level in factor.categories]
        else:
            # pandas reads "string[pyarrow]" as its own string type, not as Arrow's.
            dtypes[name] = "utf8[pyarrow]" if str(kind) == "string[pyarrow]" else str(kind)
    return dtypes, categories


class Numbers(NamedTuple):
    """A private copy of a table of finite numbers, with each column's minimum and maximum."""

    values: Array
    extremes: Array


def copy_numbers(frame: pd.DataFrame) -> Numbers | None:
    """None unless the frame holds only finite NumPy numbers. Each block is scanned while it is in cache."""
    if frame.empty or not all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in frame.dtypes):
        return None
    memory.require(8 * frame.size, f"A copy of {len(frame):,} rows by {frame.shape[1]:,} columns", _SMALLER)
    source = frame.to_numpy(dtype=None if frame.dtypes.nunique() == 1 else float)
    values, step = np.empty(source.shape), max(16 * BLOCK // source.shape[1], 8)
    low = source[:step].astype(float, order="C")
    high = low.copy()
    for start in range(0, len(values), step):
        block = values[start : start + step]
        block[:] = source[start : start + step]
        np.minimum(low[: len(block)], block, out=low[: len(block)])
        np.maximum(high[: len(block)], block, out=high[: len(block)])
    extremes = np.array([low.min(axis=0), high.max(axis=0)])
    return Numbers(values, extremes) if np.isfinite(extremes).all() else None


def encode(frame: pd.DataFrame, copied: Numbers | None = None, *, keep_unused: bool = False) -> Design:
    """Numeric columns, then an indicator for each level but the first of every other column.

    A number's gaps get its median and a column that marks them, and a factor's gaps a level of their own.
    ``copied`` is the frame's ``copy_numbers``, if known. ``keep_unused`` codes the levels that no row has, for rows
    that come later.
    """
    dtypes, categories = describe_columns(frame)
    if copied := copied or copy_numbers(frame):
        warn_of_sentinels(copied.values, [repr(name) for name in frame.columns], extremes=copied.extremes)
        return Design(copied.values, tuple(frame.columns), tuple(frame.columns), dtypes=dtypes)
    numeric, markers, factors, levels = [], [], {}, {}
    for name, column in frame.items():
        values = as_numbers(column)
        gaps = column.isna().to_numpy() if values is None else ~np.isfinite(values)
        if gaps.all():
            raise InputError(f"Column {name!r} is missing in every row that is used. Leave it out.")
        if values is None:
            levels[name], codes = _levels_and_codes(column, keep_unused)
            factors[name] = codes
            continue
        warn_of_sentinels(values[~gaps, None], [repr(name)])
        if gaps.any():
            values = np.where(gaps, np.median(values[~gaps]), values)
            markers.append((unused_name(f"{name}_{MISSING}", frame.columns), name, gaps))
        numeric.append((name, name, values))
    if levels:
        widest, count = max(levels, key=lambda name: len(levels[name])), sum(len(own) - 1 for own in levels.values())
        remedy = f"Column {widest!r} has {len(levels[widest]):,} levels: merge some, or leave it out."
        require_matrix(len(frame), len(numeric) + len(markers) + count, "Coding the covariates", remedy)
    indicators = [
        (f"{name}_{level}", name, codes == k)
        for name, codes in factors.items()
        for k, level in enumerate(levels[name])
        if k
    ]
    columns = numeric + markers + indicators
    matrix = np.empty((len(frame), len(columns)))
    for j, (_, _, values) in enumerate(columns):
        matrix[:, j] = values
    names, origins = tuple(name for name, _, _ in columns), tuple((origin,) for _, origin, _ in columns)
    sources = (*frame.columns, *(name for name, _, _ in markers))
    return Design(matrix, names, sources, levels, origins, dtypes, categories)


def _levels_and_codes(column: pd.Series, keep_unused: bool) -> tuple[list[object], Array]:
    factor = as_factor(column)
    levels, codes = list(factor.categories), factor.codes.astype(int)
    if (codes < 0).any():
        codes[codes < 0] = len(levels)
        levels.append(unused_name(MISSING, levels))
    if keep_unused:
        return levels, codes
    used = coded_levels(codes)
    if len(used) == 1:
        note(DataWarning, "Constant columns, with one level and so no indicator, are left out: {}.", [str(column.name)])
    position = np.zeros(len(levels), dtype=int)
    position[used] = np.arange(len(used))
    return [levels[k] for k in used], position[codes]


def prune(design: Design, argument: str, *, collinear: bool, as_lm: bool) -> Design:
    """Drop constant columns and, if asked, those that an intercept and earlier columns explain."""
    varies = varying(design.values)
    if not varies.any():
        raise InputError(f"{argument} has no column that varies, so there is nothing to balance.")
    if not varies.all():
        note(DataWarning, f"Constant columns dropped from {argument}: {{}}.", design.named(~varies))
    design = design.select(varies)
    if not collinear:
        return design
    keep = independent_columns(design.values, as_lm=as_lm)
    if not keep.any():
        # Every column is a large offset plus a little variation. R stops here.
        keep = independent_columns(design.values)
    if not keep.all():
        text = f"Columns dropped from {argument} as linear combinations of an intercept and earlier columns: {{}}."
        if as_lm and independent_columns(design.values).sum() > keep.sum():
            text += " R's rule drops some only because their mean dwarfs their spread: centre them to keep them."
        elif as_lm and len(design.names) >= len(design.values):
            text += ' With more columns than rows, variant="paper" keeps them for penalised fits and BART.'
        note(DataWarning, text, design.named(~keep))
    return design.select(keep)


def independent_columns(values: Array, *, as_lm: bool = False) -> Array:
    """The columns that an intercept and the earlier columns do not explain.

    R's ``lm`` measures what is left of a column against its raw length, not its centred length.
    """
    require_matrix(min(len(values), 9 * values.shape[1]), values.shape[1], "Finding collinear columns", _SMALLER)
    mean = values.mean(axis=0)
    raw_length = np.sqrt(np.einsum("ij,ij->j", values, values))
    reduced = triangular_factor(values, mean) if len(values) > values.shape[1] else values - mean
    length = raw_length if as_lm else np.linalg.norm(reduced, axis=0)
    threshold = np.maximum(_LM_TOLERANCE * length, 16 * EPS * raw_length)
    basis = np.empty((min(reduced.shape), len(reduced)))
    keep, rank = np.zeros(values.shape[1], dtype=bool), 0
    for j, column in enumerate(reduced.T):
        if rank == min(len(values) - 1, len(basis)):
            break
        for _ in range(2):
            column = column - (basis[:rank] @ column) @ basis[:rank]
        left = np.linalg.norm(column)
        if left > threshold[j]:
            keep[j], basis[rank] = True, column / left
            rank += 1
    return keep
