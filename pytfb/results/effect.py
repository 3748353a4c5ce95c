"""What every estimate offers, whether it comes from TFB or from a baseline."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..errors import InputError, warns_once
from ..inference.classic import Inference
from ..inference.findings import Findings
from ..report import plots
from ..report.balance import BalanceTable, tabulate_balance
from ..report.summary import Summary, headline, tidy_row
from ..report.table import Table
from .records import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def inference_fields(inference: Inference, confidence: float, weights: Any = None) -> dict[str, Any]:
    """R's fields for one estimate, in R's order."""
    interval = Record(dict(zip(("lower", "upper"), inference.interval(confidence), strict=True)))
    return {
        "estimate": inference.estimate,
        "variance": inference.variance,
        **({} if weights is None else {"weights": weights}),
        "confidence_interval": interval,
        "p_value": inference.p_value,
    }


class Effect(Record):
    """An estimated treatment effect with its diagnostics: the base of ``TFBResult`` and ``BaselineResult``.

    Attributes
    ----------
    estimate, variance, se, p_value : float
        The last three are NaN for a method that has no sound standard error.
    confidence_interval : Record
        ``lower`` and ``upper``.
    estimand : str
    treated : str
        The value of ``d`` that counted as treated.
    warnings : tuple of str
        The warnings that the call gave.
    """

    @property
    @abstractmethod
    def _findings(self) -> Findings: ...

    @property
    def estimate(self) -> float:
        return self._findings.inference.estimate

    @property
    def variance(self) -> float:
        return self._findings.inference.variance

    @property
    def se(self) -> float:
        return self.variance**0.5

    @property
    def confidence_interval(self) -> Record:
        return inference_fields(self._findings.inference, self._findings.confidence)["confidence_interval"]

    @property
    def p_value(self) -> float:
        return self._findings.inference.p_value

    @property
    def estimand(self) -> str:
        return self._findings.estimand

    @property
    def treated(self) -> str:
        return self._findings.study.treated_level

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._findings.warnings

    def summary(self) -> Summary:
        """Report the estimate with everything needed to judge it.

        Returns
        -------
        Summary
            Text when printed, HTML in a notebook, and LaTeX through ``to_latex()``.

        Examples
        --------
        >>> import pytfb
        >>> out = pytfb.tfb(["x1", "x2"], "d", "y", "ols", "att", data=pytfb.datasets.tfb_sampledat1())
        >>> print(out.summary())  # doctest: +ELLIPSIS
        TFB (ols) estimate of the ATT...
        """
        return Summary(self._findings)

    def tidy(self) -> pd.DataFrame:
        """Give the summary's figures as one row.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import pytfb
        >>> out = pytfb.tfb(["x1", "x2"], "d", "y", "ols", "att", data=pytfb.datasets.tfb_sampledat1())
        >>> out.tidy()[["estimate", "se", "lower", "upper"]].round(2)
           estimate    se  lower  upper
        0      1.23  0.18   0.87   1.59
        """
        return Table([tidy_row(self._findings)])

    @warns_once
    def balance(self, denominator: str = "cobalt") -> BalanceTable:
        """Tabulate balance before and after weighting, averaged over the splits.

        Parameters
        ----------
        denominator : {"cobalt", "paper"}
            Standardise by the unweighted SD of the target group (pooled for the ATE), or of the whole sample.

        Returns
        -------
        BalanceTable

        Examples
        --------
        >>> import pytfb
        >>> out = pytfb.tfb(["x1", "x2"], "d", "y", "ols", "att", data=pytfb.datasets.tfb_sampledat1())
        >>> out.balance().loc["x1", ["smd_before", "smd_after"]].astype(float).round(2).tolist()
        [0.73, 0.02]
        """
        found = self._findings
        return tabulate_balance(found.study, found.estimand, found.weights, found.fitted, denominator)

    def plot_balance(self, ax: "Axes | None" = None, *, denominator: str = "cobalt", top: int = 25) -> "Axes":
        """Draw a Love plot, with the covariates most relevant to the outcome on top.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default a new figure.
        denominator : {"cobalt", "paper"}
            As in :meth:`balance`.
        top : int
            How many covariates get a line each. The others share the last line.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import pytfb
        >>> out = pytfb.tfb(["x1", "x2"], "d", "y", "ols", "att", data=pytfb.datasets.tfb_sampledat1())
        >>> ax = out.plot_balance()
        """
        return self.balance(denominator).plot_balance(ax, top=top)

    def plot_weights(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the distribution of each weighted group's weights, pooled over the splits.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import pytfb
        >>> out = pytfb.tfb(["x1", "x2"], "d", "y", "ols", "ate", data=pytfb.datasets.tfb_sampledat1())
        >>> ax = out.plot_weights()
        """
        return plots.weights(self._findings, ax)

    def __repr__(self) -> str:
        return headline(self._findings)


def compare(results: Iterable[Effect] | Mapping[str, Effect]) -> pd.DataFrame:
    """Put several results side by side.

    Parameters
    ----------
    results : list or dict
        Results of ``tfb`` and of the baselines. A dict's keys label the rows.

    Returns
    -------
    DataFrame
        One ``tidy()`` row per result.

    Examples
    --------
    >>> import pytfb
    >>> study = dict(X=["x1", "x2"], d="d", y="y", estimand="att", data=pytfb.datasets.tfb_sampledat1())
    >>> table = pytfb.compare([pytfb.baselines.difference_in_means(**study), pytfb.tfb(fit="ols", **study)])
    >>> table[["method", "estimate"]].round(2)
                    method  estimate
    0  Difference in means      1.98
    1            TFB (ols)      1.23
    """
    results = [results] if isinstance(results, Effect) else results
    labelled: dict[Any, Effect] = dict(results) if isinstance(results, Mapping) else dict(enumerate(results))
    if not labelled or not all(isinstance(result, Effect) for result in labelled.values()):
        raise InputError("compare takes a list or dict of results from pytfb.tfb or pytfb.baselines.")
    table = Table([tidy_row(result._findings) for result in labelled.values()], index=list(labelled))
    return table.astype({name: "Int64" for name in ("folds", "samples", "seed", "components") if name in table})
