"""A comparison of the two arms' means."""

import numpy as np

from ..errors import DataWarning, InputError, note
from ..inference.report_data import ReportData
from ..inputs.study import CONTROL
from ..report.summary import as_text
from ..report.table import number
from ..runtime.arrays import is_binary
from ..storage import schema
from .fields import interval_record
from .records import Record


class Contrast(Record):
    """What ``pytfb.Effect.contrast`` returns.

    Attributes
    ----------
    kind : {"difference", "ratio", "odds_ratio"}
    estimate : float
        The treated mean less the control mean, or over it, or the ratio of their odds.
    se, df : float
        The standard error, which for a ratio is that of its logarithm, and the interval's degrees of freedom.
    confidence_interval : Record
        ``lower`` and ``upper``, on the scale of ``estimate``.
    p_value : float
        Two-sided, against no effect: a difference of 0, or a ratio of 1.
    estimand, confidence
        Those of the result.
    """

    def __repr__(self) -> str:
        lines = [
            ("Estimate", number(self["estimate"])),
            (f"{100 * self['confidence']:g}% interval", " to ".join(map(number, self["confidence_interval"].values()))),
            ("p-value", f"{self['p_value']:.3g}"),
        ]
        if np.isnan(self["se"]):
            lines[1:] = [("Standard error", "none: this result has no sound one")]
        name = self["kind"].replace("_", " ").capitalize()
        return as_text(f"{name} of treated to control, in the {self['estimand'].upper()}'s target", lines, [])


schema.register("contrast", Contrast, Record._parts)


def contrast(found: ReportData, kind: str) -> Contrast:
    y, both, means = found.study.outcomes, found.contrasts.pairs[CONTROL, found.arm], found.contrasts.means
    inference = {"difference": both.difference, "ratio": both.log_ratio, "odds_ratio": both.log_odds_ratio}[kind]
    if kind == "odds_ratio" and not 0 <= y.min() <= y.max() <= 1:
        raise InputError(
            f"An odds ratio needs a y from 0 to 1, but y runs from {y.min():g} to {y.max():g}. Recode it, or use "
            'contrast("ratio").'
        )
    if kind == "ratio" and is_binary(y) and y.min() != 0:
        note(
            DataWarning,
            f"y has the two values {y.min():g} and {y.max():g}, so this is the ratio of the means of those codes, and "
            "not a risk ratio. For that, recode y as 0/1, with 1 for the event.",
        )
    if np.isnan(inference.estimate):
        raise InputError(
            f"The {kind.replace('_', ' ')} needs two means {'above 0' if kind == 'ratio' else 'between 0 and 1'}, but "
            f"they are {means[found.arm].estimate:.3g} (treated) and {means[CONTROL].estimate:.3g} (control). Use "
            'contrast("difference")' + (", or recode y as 0/1." if is_binary(y) and y.min() else ".")
        )
    values = np.array([inference.estimate, *inference.interval(found.confidence)])
    with np.errstate(over="ignore"):
        estimate, lower, upper = (values if kind == "difference" else np.exp(values)).tolist()
    return Contrast(
        {
            "kind": kind,
            "estimate": estimate,
            "se": inference.se,
            "df": inference.df,
            "confidence_interval": interval_record(lower, upper),
            "p_value": inference.p_value,
            "estimand": found.estimand,
            "confidence": found.confidence,
        }
    )
