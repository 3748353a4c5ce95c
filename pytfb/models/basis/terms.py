"""Products of lines, steps and hinges in single columns, as in the adaptive splines of Friedman (1991)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...runtime.arrays import Array

LINE, STEP, RISE, FALL = "line", "step", "rise", "fall"
# A column's number, its shape, and the knot.
Factor = tuple[int, str, float]
Product = tuple[Factor, ...]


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


@dataclass(frozen=True)
class Terms:
    """Products, each standardised by its entry of ``centres`` and ``scales``."""

    products: tuple[Product, ...] = ()
    centres: tuple[float, ...] = ()
    scales: tuple[float, ...] = ()

    def __len__(self) -> int:
        return len(self.products)

    def __add__(self, other: "Terms") -> "Terms":
        return Terms(self.products + other.products, self.centres + other.centres, self.scales + other.scales)

    def __call__(self, columns: Array) -> Array:
        return (evaluate(self.products, columns) - np.array(self.centres)[:, None]) / np.array(self.scales)[:, None]
