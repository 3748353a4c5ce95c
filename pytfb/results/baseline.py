"""What a baseline returns."""

from dataclasses import dataclass
from typing import Any

from ..inference.report_data import ReportData
from ..storage import records, schema
from .effect import Effect
from .fields import inference_fields
from .records import Lazy


@dataclass(frozen=True)
class _Weights(Lazy):
    found: ReportData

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

    def __init__(self, report_data: ReportData, figures: dict[str, Any] | None = None) -> None:
        self._found, self._stored_figures = report_data, figures
        fields = inference_fields(report_data.inference, report_data.confidence, _Weights(report_data))
        super().__init__(fields | report_data.details)

    @property
    def _by_level(self) -> list[ReportData]:
        return [self._found]


schema.register(
    "baseline_result",
    BaselineResult,
    lambda out: {"figures": out._figures[0], "versions": out._versions, **records.write_baseline(out._found)},
    lambda figures, versions=None, **stored: BaselineResult(records.read_baseline(**stored), figures)._made_with(
        versions
    ),
)
