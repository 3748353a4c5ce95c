"""Which rows are treated."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataWarning, InputError, listing, note
from ..runtime.arrays import Array
from .columns import as_numbers, is_categorical


def read_treatment(column: pd.Series, treated: Any) -> tuple[Array, str]:
    """The mask of treated rows, and the treated level as text."""
    levels = [level.item() if isinstance(level, np.generic) else level for level in column.unique()]
    shown = listing(map(repr, levels))
    if len(levels) != 2:
        raise InputError(
            f"d must be binary, with exactly two values, but it has {len(levels)}: {shown}. "
            "Recode it, or keep the rows of the two groups to compare."
        )
    if treated is None:
        treated = _default_level(column, levels, shown)
    if not np.isscalar(treated) or treated not in levels:
        raise InputError(f"treated={treated!r} is not a value of d. Choose one of {shown}.")
    level = levels[levels.index(treated)]
    label = f"{level:g}" if isinstance(level, float) else str(level)
    return np.array(column == level, dtype=bool), label


def _default_level(column: pd.Series, levels: list[Any], shown: str) -> Any:
    if as_numbers(column) is not None and set(levels) == {0, 1}:
        return 1
    if is_categorical(column) or not all(isinstance(level, str) for level in levels):
        raise InputError(
            f"d has the {'categories' if is_categorical(column) else 'values'} {shown}, and which of them is "
            f"the treatment is unclear. Name it with treated=, for example treated={levels[0]!r}, or code d as 0/1."
        )
    if set(levels) == {"0", "1"}:
        return "1"
    note(
        DataWarning,
        f"d is text, so as in R its first value, {levels[0]!r}, counts as treated; reordering the rows can "
        "flip that. Name the treated level with treated=.",
    )
    return levels[0]
