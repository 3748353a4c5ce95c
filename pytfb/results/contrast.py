"""A comparison of two arms' means."""

import numpy as np

from ..report.summary import as_text
from ..report.table import number
from ..storage import schema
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
    level, against
        With three or more levels of treatment, the two that are compared.
    subgroups
        From ``pytfb.Subgroups.difference``, the two whose effects are compared in place of the groups' means.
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
        compared = f"{self.get('level', 'treated')} to {self.get('against', 'control')}"
        if "subgroups" in self:
            compared = "the effect in {} to that in {}".format(*self["subgroups"])
        return as_text(f"{name} of {compared}, in the {self['estimand'].upper()}'s target", lines, [])


schema.register("contrast", Contrast, Record._parts)
