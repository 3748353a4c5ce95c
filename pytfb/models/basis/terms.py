"""Products of lines, steps and hinges in single columns, as in the adaptive splines of Friedman (1991)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array

LINE, STEP, RISE, FALL = "line", "step", "rise", "fall"
# A column's number, its shape, and the knot.
Factor = tuple[int, str, float]
Product = tuple[Factor, ...]
_EXTRAPOLATION = 0.5


def evaluate(products: Sequence[Product], columns: Array) -> Array:
    values = np.ones((len(products), columns.shape[1]))
    for value, product in zip(values, products, strict=True):
        for column, shape, knot in product:
            value *= _shaped(columns[column], shape, knot)
    return values


def _shaped(x: Array, shape: str, knot: float) -> Array:
    if shape == LINE:
        return x
    if shape == STEP:
        return x > knot
    return np.maximum(x - knot if shape == RISE else knot - x, 0)


class Term(NamedTuple):
    """A product, kept from ``low`` to ``high`` and then standardised."""

    product: Product
    centre: float
    scale: float
    low: float
    high: float

    @classmethod
    def of(cls, product: Product, values: Array) -> "Term":
        """From its values in the training rows. A steep term may go only a little past them."""
        low, high = float(values.min()), float(values.max())
        margin = _EXTRAPOLATION * (high - low)
        return cls(product, float(values.mean()), float(values.std()), low - margin, high + margin)


FoundTerms = tuple[Term, ...]


def term_features(terms: FoundTerms, columns: Array) -> Array:
    features = evaluate([term.product for term in terms], columns)
    for values, term in zip(features, terms, strict=True):
        values[:] = (np.clip(values, term.low, term.high) - term.centre) / term.scale
    return features
