"""Which rows are treated, and the outcome as numbers."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataWarning, InputError, listing, note
from ..runtime.arrays import Array
from .columns import REAL, WITHOUT_LABELS, is_categorical, own_levels, require_numbers
from .text import NUMBER, decode

_CONTROL = re.compile(r"0|no|false|none|placebo|(control|comparison)s?( group| arm)?|(un|not )(treated|exposed)")
_TREATED = re.compile(r"yes|true|(treated|treatment|intervention|exposed)( group| arm)?")


def read_treatment(column: pd.Series, treated: Any, follows_r: bool = True) -> tuple[Array, str]:
    """The mask of treated rows, and the treated level as text. R takes text's first value for the treated one."""
    levels = _levels(column)
    shown = listing(map(repr, levels))
    if len(levels) != 2:
        raise InputError(
            f"d must be binary, with exactly two values, but it has {len(levels)}: {shown}. "
            "Recode it, with NaN for any missing-value code, or keep the rows of the two groups to compare."
        )
    treated = _default_level(column, levels, shown, follows_r) if treated is None else decode(treated)
    if not np.isscalar(treated) or treated not in levels:
        raise InputError(f"treated={treated!r} is not a value of d. Choose one of {shown}.")
    level = levels[levels.index(treated)]
    label = f"{level:g}" if isinstance(level, float) else str(level)
    return np.array(column == level, dtype=bool), label


def read_outcome(column: pd.Series) -> Array:
    """Two labels are refused, since neither their order nor their codes say which is the event."""
    if is_categorical(column) or column.dtype.kind in "OU":
        labels = _levels(column) if all(isinstance(value, str) for value in column) else []
        if len(labels) == 2 and not all(NUMBER.fullmatch(label) for label in labels):
            event = _evident_level(labels)
            if event is None:
                how = "with .map(), giving 1 to the event"
            else:
                codes = {label: int(label == event) for label in labels}
                how = f"with .map({codes}), which is y == {event!r} with any gaps kept"
            raise InputError(
                f"y must hold numbers, but has the labels {listing(map(repr, labels))}. Code them as 0 and 1 {how}, "
                f"or {WITHOUT_LABELS}."
            )
    return np.array(require_numbers(column, "y"))


def _levels(column: pd.Series) -> list[Any]:
    """The values in use, in the order of the categories or else of the rows."""
    found = own_levels(column).remove_unused_categories().categories if is_categorical(column) else column.unique()
    return [level.item() if isinstance(level, np.generic) else level for level in found]


def _default_level(column: pd.Series, levels: list[Any], shown: str, follows_r: bool) -> Any:
    if all(isinstance(level, REAL) for level in levels) and set(levels) == {0, 1}:
        return 1
    if set(levels) == {"0", "1"}:
        return "1"
    evident = _evident_level(levels)
    example = "" if evident is None else f", for example treated={evident!r}"
    if not follows_r or is_categorical(column) or not all(isinstance(level, str) for level in levels):
        raise InputError(
            f"d has the {'categories' if is_categorical(column) else 'values'} {shown}, and which of them is "
            f"the treatment is unclear. Name it with treated={example}, or code d as 0/1."
        )
    note(
        DataWarning,
        f"d is text, so as in R its first value, {levels[0]!r}, counts as treated; reordering the rows can "
        f"flip that. Name the treated level with treated={example}.",
    )
    return levels[0]


def _evident_level(levels: list[Any]) -> Any:
    """The level that its own words mark as the treatment or the event, or None.

    A hint gets pasted, so it must not guess: surveys code yes as 1 and no as 2, and SPSS labels come sorted.
    """
    if all(isinstance(level, REAL) for level in levels):
        return max(levels) if min(levels) <= 0 < max(levels) else None
    words = [re.sub(r"[-_\s]+", " ", str(level).strip().casefold()) for level in levels]
    candidates = []
    for level, own, other in zip(levels, words, reversed(words), strict=True):
        negated = re.fullmatch(f"(no |not |non ?|un){re.escape(own)}", other)
        if (_TREATED.fullmatch(own) or _CONTROL.fullmatch(other) or negated) and not _CONTROL.fullmatch(own):
            candidates.append(level)
    return candidates[0] if len(candidates) == 1 else None
