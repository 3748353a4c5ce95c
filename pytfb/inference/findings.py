"""What the reports need to know about any method's estimate."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..inputs.study import Study
from ..runtime.arrays import Array, effective_size
from .classic import Inference


@dataclass(frozen=True)
class Findings:
    """``weights``, ``fitted`` and ``estimates`` have one entry per split; ``details`` are the method's own figures."""

    method: str
    study: Study
    estimand: str
    inference: Inference
    confidence: float
    weights: list[Array]
    fitted: list[dict[int, Array]]
    estimates: list[float]
    warnings: tuple[str, ...]
    details: dict[str, Any]

    def effective_size(self, arm: int) -> float:
        return float(np.mean([effective_size(w[self.study.d == arm]) for w in self.weights]))

    def r_squared(self, arm: int) -> float:
        y = self.study.y[self.study.d == arm]
        error = np.mean([np.mean((y - fitted[arm][self.study.d == arm]) ** 2) for fitted in self.fitted])
        return float(1 - error / y.var()) if y.var() > 0 else np.nan
