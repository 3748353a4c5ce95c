"""Covariates as a matrix of numbers: indicator coding, and dropping what adds nothing."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..errors import DataWarning, InputError, note
from ..runtime.arrays import EPS, Array, triangular_factor, varying
from .columns import as_factor, as_numbers

_LM_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Design:
    """Named numeric columns. ``sources`` lists the user's columns, and ``levels`` those of each factor."""

    values: Array
    names: tuple[str, ...]
    sources: tuple[str, ...] = ()
    levels: dict[str, list[object]] = field(default_factory=dict)

    def select(self, keep: Array) -> "Design":
        if keep.all():
            return self
        return Design(np.ascontiguousarray(self.values[:, keep]), tuple(self.named(keep)))

    def named(self, mask: Array) -> list[str]:
        return [self.names[j] for j in np.flatnonzero(mask)]

    def with_column(self, name: str, column: Array) -> "Design":
        return replace(self, values=np.column_stack([self.values, column]), names=(*self.names, name))

    def factor_codes(self, rows: Array | slice = slice(None)) -> dict[str, Array]:
        """Each factor's level numbers, read back from its indicators."""
        codes, start = {}, len(self.sources) - len(self.levels)
        for name, levels in self.levels.items():
            indicators = self.values[rows, start : start + len(levels) - 1]
            codes[name] = (indicators @ np.arange(1, len(levels))).astype(int)
            start += len(levels) - 1
        return codes

    def with_first_levels(self) -> "Design":
        """Add the indicator of the first level of each factor that has three or more."""
        design = self
        for name, codes in self.factor_codes().items():
            if len(self.levels[name]) > 2:
                design = design.with_column(f"{name}_{self.levels[name][0]}", codes == 0)
        return design

    def decoded(self, rows: Array) -> pd.DataFrame:
        """The user's own columns, with factors in place of their indicators."""
        numeric = [name for name in self.sources if name not in self.levels]
        frame = pd.DataFrame(self.values[rows, : len(numeric)], columns=numeric)
        for name, codes in self.factor_codes(rows).items():
            frame[name] = pd.Categorical.from_codes(codes, self.levels[name])
        return frame[list(self.sources)]


def encode(frame: pd.DataFrame) -> Design:
    """Numeric columns, then an indicator for each level but the first of every other column."""
    if all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in frame.dtypes):
        return Design(np.array(frame, dtype=float, order="C"), tuple(frame.columns), tuple(frame.columns))
    numeric, indicators, levels = [], [], {}
    for name, column in frame.items():
        values = as_numbers(column)
        if values is not None:
            numeric.append((name, values))
            continue
        factor = as_factor(column)
        levels[name] = list(factor.categories)
        indicators += [(f"{name}_{level}", factor.codes == k) for k, level in enumerate(levels[name]) if k]
    matrix = np.empty((len(frame), len(numeric) + len(indicators)))
    for j, (_, values) in enumerate(numeric + indicators):
        matrix[:, j] = values
    return Design(matrix, tuple(name for name, _ in numeric + indicators), tuple(frame.columns), levels)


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
