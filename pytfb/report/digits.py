"""Numbers as text. Those of one line share their last digit, which is the second of their standard error."""

import math
import numbers
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pandas as pd

from ..core.estimate import Estimate
from ..core.ratios import Ratio

# Past these powers of ten, a number is written with an exponent.
_LEAST_PLACE, _MOST_PLACE = -6, 11


def number(value: Any) -> str:
    """Four significant digits, or whole numbers with thousands marked. For a figure that has no standard error."""
    if pd.isna(value):
        return ""
    if not isinstance(value, numbers.Real) or isinstance(value, numbers.Integral):
        return str(value)
    return f"{value:,.0f}" if 1e3 <= abs(float(value)) < 1e12 else f"{value:.4g}"


def digits_for(se: float, value: float = 0.0) -> Callable[[float], str]:
    """How to write a line's numbers. An ``se`` that is only the rounding error of its ``value`` sets no digits."""
    if not 1e-12 * abs(value) < se < math.inf:
        return number
    return partial(_to_place, int(f"{se:.1e}".partition("e")[2]) - 1)


def written_alike(*values: float) -> list[str]:
    """To the fourth digit of the largest, for figures that are compared and have no SE. A year takes no comma."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    return [text.replace(",", "") if largest < 1e4 else text for text in map(digits_for(largest / 100), values)]


def _to_place(place: int, value: float) -> str:
    if not math.isfinite(value):
        return number(value)
    if _LEAST_PLACE <= place <= _MOST_PLACE:
        return f"{value:z,.{max(-place, 0)}f}"
    return f"{value / 10 ** (place + 1):z,.1f}e{place + 1:+03d}"


def digits_for_ratio(se_of_log: float, ratio: float) -> Callable[[float], str]:
    """A ratio errs in proportion to its size, so the digits are those that its lower side needs."""
    return digits_for(se_of_log * ratio * math.exp(-min(se_of_log, 3)), ratio)


def estimate_text(found: Estimate, confidence: float | None = None) -> str:
    """As in 3.59 (SE 0.50), 95% interval 2.60 to 4.58."""
    written = digits_for(found.se, found.estimate)
    text = written(found.estimate) + f" (SE {written(found.se)})" * (not math.isnan(found.se))
    return text if confidence is None else f"{text}, {100 * confidence:g}% interval {interval_text(found, confidence)}"


def interval_text(found: Estimate, confidence: float) -> str:
    return _pieces_text(found, found.pieces(confidence) if isinstance(found, Ratio) else [found.interval(confidence)])


def row_interval(row: Any) -> str:
    return _pieces_text(row, pieces_of(row))


def pieces_of(row: Any) -> list[tuple[float, float]]:
    """The interval in a row of a table of estimates, less its gap if it has one."""
    if pd.isna(getattr(row, "gap_lower", None)):
        return [(row.lower, row.upper)]
    return [(row.lower, row.gap_lower), (row.gap_upper, row.upper)]


def _pieces_text(found: Any, pieces: Sequence[tuple[float, float]]) -> str:
    """An unbounded interval has nothing to do with the standard error."""
    written = digits_for(found.se, found.estimate) if math.isfinite(pieces[-1][1]) else number
    return " and ".join(f"{written(lower)} to {written(upper)}" for lower, upper in pieces)


def point_text(found: Estimate) -> str:
    return digits_for(found.se, found.estimate)(found.estimate)


def p_text(value: float) -> str:
    return "" if math.isnan(value) else "< 0.001" if value < 0.001 else f"{value:.{2 if value >= 0.1 else 3}f}"


def p_in_words(value: float) -> str:
    return "no p-value" if math.isnan(value) else f"p {'= ' * (value >= 0.001)}{p_text(value)}"
