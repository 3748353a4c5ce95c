"""What every estimate offers, whether it comes from TFB or from a baseline."""

import os
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import pandas as pd

from ..errors import InputError, warns_once
from ..inference.intervals import Inference
from ..inference.report_data import ReportData
from ..inputs import checks
from ..inputs.events import range_of_a_mean
from ..report import plots
from ..report.balance import BalanceTable, tabulate_balance
from ..report.summary import Summary, headline, summarise, tidy_row
from ..report.table import Table
from ..settings import ContrastKind, Denominator
from ..storage import files
from .contrast import Contrast, contrast
from .fields import interval_record
from .records import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Effect(Record):
    """An estimated treatment effect with its diagnostics: the base of ``TFBResult`` and ``BaselineResult``.

    Attributes
    ----------
    estimate, variance, se, p_value : float
        The last three are NaN for a method that has no sound standard error.
    confidence_interval : Record
        ``lower`` and ``upper``.
    inference : {"classic", "robust"}
    df : float
        The degrees of freedom of the interval's t quantile; infinite for a normal interval.
    means : DataFrame
        The target's mean outcome under ``control`` and ``treated``: ``estimate``, ``se``, ``lower`` and ``upper``.
        The interval of a risk or a proportion stays within 0 and 1.
    pooled_weights : ndarray or Series
        One per row passed, with mean 1 in each group and NaN where omitted. The difference in means under these
        weights is ``estimate``, for any folds and splits.
    estimand : str
    treated : str
        The value of ``d`` that counted as treated.
    warnings : tuple of str
        The warnings that the call gave.
    """

    _stored_figures: dict[str, Any] | None = None

    @property
    @abstractmethod
    def _report_data(self) -> ReportData: ...

    @property
    def _inference(self) -> Inference:
        return self._report_data.inference

    @cached_property
    def _figures(self) -> dict[str, Any]:
        """The summary's figures; for a stored result, as they were first reported."""
        return self._stored_figures or tidy_row(self._report_data)

    def __getattr__(self, name: str) -> Any:
        if name == "pooled_weights":
            raise AttributeError(
                f"{self._report_data.method} is not a weighted difference in means, so no weights give its estimate."
            )
        return super().__getattr__(name)

    @property
    def estimate(self) -> float:
        return self._inference.estimate

    @property
    def variance(self) -> float:
        return self._inference.variance

    @property
    def se(self) -> float:
        return self.variance**0.5

    @property
    def confidence_interval(self) -> Record:
        return interval_record(*self._inference.interval(self._report_data.confidence))

    @property
    def p_value(self) -> float:
        return self._inference.p_value

    @property
    def df(self) -> float:
        return self._inference.df

    @property
    def inference(self) -> str:
        return "robust" if self._report_data.robust else "classic"

    @property
    def means(self) -> pd.DataFrame:
        found = self._report_data
        possible = range_of_a_mean(found.study.outcomes)
        rows = [
            (mean.estimate, mean.se, *np.clip(mean.interval(found.confidence), *possible))
            for mean in found.contrasts.means
        ]
        return Table(rows, index=list(found.question.names), columns=["estimate", "se", "lower", "upper"])

    @property
    def pooled_weights(self) -> Any:
        found = self._report_data
        if found.pooled is None:
            raise AttributeError("pooled_weights")
        return found.study.aligned(found.pooled, "pooled_weights")

    @property
    def estimand(self) -> str:
        return self._report_data.estimand

    @property
    def treated(self) -> str:
        return self._report_data.study.treated_level

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._report_data.warnings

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
        return summarise(self._report_data, self._figures)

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
        return Table([self._figures])

    def contrast(self, kind: ContrastKind = "difference") -> Contrast:
        """Compare the two arms' means by their difference, their ratio or their odds ratio.

        A ratio's interval and test are made on the log scale. All are marginal: they compare the target's mean
        outcome under treatment with its mean outcome under control.

        Parameters
        ----------
        kind : {"difference", "ratio", "odds_ratio"}
            For a 0/1 outcome, the risk difference, the risk ratio and the odds ratio.

        Returns
        -------
        Contrast

        Examples
        --------
        >>> import pytfb
        >>> draw = pytfb.datasets.probit_design(seed=1)
        >>> out = pytfb.tfb(draw.X, draw.d, draw.y, "probit", "att", inference="robust")
        >>> ratio = out.contrast("ratio")
        >>> ratio.confidence_interval.lower < 1 < ratio.confidence_interval.upper
        True
        """
        return contrast(self._report_data, checks.choice("kind", kind, get_args(ContrastKind)))

    @warns_once
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result, with a copy of its data, to one file that ``pytfb.load`` opens in later releases too.

        The file holds plain arrays and JSON, and no code. It is replaced in one step or not at all.

        Parameters
        ----------
        path : str or path
            The file's name, used as given. ``.tfb`` is the usual ending.

        Examples
        --------
        >>> import pathlib, tempfile, pytfb
        >>> out = pytfb.tfb(["x1", "x2"], "d", "y", "ols", "att", data=pytfb.datasets.tfb_sampledat1())
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     out.save(pathlib.Path(folder, "effect.tfb"))
        """
        files.write(self, path)

    @warns_once
    def balance(self, denominator: Denominator = "cobalt") -> BalanceTable:
        """Tabulate balance before and after weighting: averaged over the splits, or for the robust estimate's weights.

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
        found = self._report_data
        return tabulate_balance(found.study, found.question, found.balancing, found.fitted, denominator)

    def plot_balance(self, ax: "Axes | None" = None, *, denominator: Denominator = "cobalt", top: int = 25) -> "Axes":
        """Draw a Love plot, with the covariates most relevant to the outcome on top.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default a new figure.
        denominator : {"cobalt", "paper"}
            As in ``balance``.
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
        return plots.weights(self._report_data, ax)

    def __repr__(self) -> str:
        return headline(self._report_data)


def load(path: str | os.PathLike[str]) -> Any:
    """Open a file that a result's ``save`` wrote, in this release or an earlier one. It runs no code from the file.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    TFBResult or BaselineResult
        With the numbers that it reported when it was made.

    Raises
    ------
    ValueError
        If the file is cut short or damaged, is not pytfb's, is from a later release, or would not fit in memory.

    Examples
    --------
    >>> import pathlib, tempfile, pytfb
    >>> out = pytfb.tfb(["x1", "x2"], "d", "y", "ols", "att", data=pytfb.datasets.tfb_sampledat1())
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     out.save(path := pathlib.Path(folder, "effect.tfb"))
    ...     pytfb.load(path) == out
    True
    """
    result = files.read(path)
    if not isinstance(result, Effect):
        raise ValueError(f"{os.fspath(path)!r} is damaged: it holds no result. Restore it from a copy.")
    return result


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
    table = Table([result._figures for result in labelled.values()], index=list(labelled))
    return table.astype(
        {name: "Int64" for name in ("folds", "samples", "seed", "components", "n_clusters") if name in table}
    )
