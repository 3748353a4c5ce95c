"""What a baseline returns."""

from dataclasses import dataclass
from typing import Any

from ..inference.findings import Findings
from ..storage import records, schema
from .effect import Effect
from .fields import inference_fields
from .records import Lazy


@dataclass(frozen=True)
class _Weights(Lazy):
    found: Findings

    def build(self) -> Any:
        return self.found.study.aligned(self.found.weights[0], "weights")


class BaselineResult(Effect):
    """What a baseline returns: all of ``pytfb.Effect``, with ``weights`` and the method's own figures.

    Attributes
    ----------
    weights : ndarray or Series
        One per row passed, with mean 1 in each group. Where a method does not weight, the sampling weights or 1.
    tolerance, components, penalty : float
        What BAL1, KBAL and KOM chose or were given; for the ATE, the larger of the two groups' values.
    """

    def __init__(self, findings: Findings, figures: dict[str, Any] | None = None) -> None:
        self._found, self._stored_figures = findings, figures
        fields = inference_fields(findings.inference, findings.confidence, _Weights(findings))
        super().__init__(fields | findings.details)

    @property
    def _findings(self) -> Findings:
        return self._found


schema.register(
    "baseline_result",
    BaselineResult,
    lambda out: {"figures": out._figures, **records.write_baseline(out._found)},
    lambda figures, **stored: BaselineResult(records.read_baseline(**stored), figures),
)
