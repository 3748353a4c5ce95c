"""What every estimated effect offers, as a view of its ``Reported``."""

import os
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import pandas as pd

from .. import checks
from ..core.contrasts import KINDS, Contrasts, against_first, differences
from ..core.estimate import Estimate
from ..core.estimates import Estimates
from ..core.study import CONTROL, Study
from ..errors import InputError, OptionError, listing
from ..inference.weighted_rows import WeightedRows
from ..notes import Note, warns_once
from ..report import comparisons, plots, sections
from ..report.balance import BalanceTable, tabulate_balance
from ..report.description import coefficient_names
from ..report.document import Block
from ..report.methods import adjusts, methods_paragraph
from ..report.naming import Labels, with_given
from ..report.renaming import Renaming
from ..report.reported import Reported
from ..report.summary import Summary, headline, summarise
from ..report.table import Table
from ..report.table_one import TableOne, characteristics, table_one
from ..settings import ContrastKind, Denominator
from ..storage.schema import Stored
from .contrast import Contrast, Origin
from .fields import interval_record
from .records import Record
from .result import OneStudy, write_report

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OF_ONE_EFFECT = ("estimate", "variance", "se", "confidence_interval", "p_value", "df")


class Effect(OneStudy):
    """An estimated treatment effect with its diagnostics: the base of ``TFBResult`` and ``BaselineResult``.

    Attributes
    ----------
    estimate, variance, se, p_value : float
        The last three are NaN for a method that has no sound standard error. With three or more levels of
        treatment, ``table`` takes the place of these, of ``confidence_interval`` and of ``df``.
    confidence_interval : Record
        ``lower`` and ``upper``.
    inference : {"classic", "robust"}
    df : float
        The degrees of freedom of the interval's t quantile; infinite for a normal interval.
    means : DataFrame
        The target's mean outcome under ``control`` and ``treated``, or under each level if ``reference`` was given:
        ``estimate``, ``se``, ``lower`` and ``upper``. The interval of a risk or a proportion stays within 0 and 1.
    table : DataFrame
        The same four columns for each level's difference from the reference.
    p_equal : float
        The p-value of the test that every level has the same mean.
    pooled_weights : ndarray or Series
        One per row passed, with mean 1 in each group, 0 where y is missing, and NaN where omitted. The difference in
        means under these weights is ``estimate``, for any folds and splits.
    estimand : str
    treated : str
        The value of ``d`` that counted as treated.
    warnings : tuple of str
        The warnings that the call gave.
    """

    _contrasts: Contrasts

    @property
    @abstractmethod
    def _reported(self) -> Reported: ...

    @property
    @abstractmethod
    def _rows(self) -> WeightedRows: ...

    @property
    def _data_sets(self) -> list[WeightedRows]:
        """The rows behind the result: one set, one for each imputation, or none."""
        return [self._rows]

    def _attributes(self) -> dict[str, Any]:
        """The further ones that need no rows."""
        return dict(self._rows.details[0])

    def _characteristics(self) -> pd.DataFrame:
        return characteristics(self._rows.study, self._rows.question, self._rows.balancing)

    def _balance(self, denominator: Denominator) -> BalanceTable:
        found = self._rows
        return tabulate_balance(found.study, found.question, found.balancing, found.fitted, denominator)

    def _in_full(self) -> Reported:
        """With the costly fields too, and none of the values that warnings quote."""
        balance = {denominator: self.balance(denominator) for denominator in get_args(Denominator)}
        return replace(
            self._reported.without_values(),
            characteristics=self._characteristics(),
            balance=balance,
            attributes=self._attributes(),
        )

    def _without_rows(self) -> Any:
        return Stored("result_without_rows", reported=self._to_share()).built

    def _to_share(self) -> Reported:
        return self._in_full().renamed(Renaming(self._bands()))

    def _bands(self) -> dict[str, str]:
        return self._rows.study.as_asked.get("bands", {})

    @property
    def _notes(self) -> tuple[Note, ...]:
        return self._reported.notes

    @property
    def _study(self) -> Study | None:
        return None

    def _effects(self) -> Estimates:
        together, each, arms = self._contrasts.together, self._contrasts.effects(), len(self._contrasts.means)
        found = None if together is None else together.linear(differences(against_first(arms), arms))
        if isinstance(found, Estimates):
            effects = found.as_reported(each)
        else:
            effects = Estimates.known(each, None if found is None else found.factor)
        return replace(effects, labels=tuple(self._reported.levels[1:]))

    @property
    def _labels(self) -> Labels:
        return self._reported.about.get("labels", {})

    def _more_findings(self, reported: Reported) -> Iterable[Block]:
        """What a kind of study reports straight after its estimate."""
        return ()

    def _more_methods(self) -> str:
        return ""

    def _sections(self, labels: Labels, answers: Iterable[Any] = (), with_sensitivity: bool = False) -> Iterator[Block]:
        reported = self._in_full().labelled(labels)
        yield from sections.findings(reported, self._data_sets, self._more_findings(reported))
        yield from (block for answer in answers for block in answer._section(labels))
        yield from sections.methods(methods_paragraph(reported.about, with_sensitivity) + self._more_methods())
        yield from sections.appendix(reported)

    def _tidy_rows(self) -> list[dict[str, Any]]:
        return self._reported.figures

    def _coefficients(self) -> dict[str, Estimate]:
        return dict(zip(coefficient_names(self._reported.about), self._contrasts.effects(), strict=True))

    def _table_facts(self) -> dict[str, Any]:
        about = self._reported.about
        return {
            "outcome": about["outcome"],
            "N": about["rows"] - about["omitted"],
            "n_clusters": about["clusters"],
            "se_type": self.inference + ", clustered" * bool(about["clusters"]) if about["has_se"] else None,
            "Imputations": about["imputations"] or None,
            "Estimand": about["asked"],
            "Method": about["method"],
            "fixed_effects": "+".join(about.get("fixed_effects", ())) if adjusts(about) else None,
        }

    @property
    def _effect(self) -> Estimate:
        if len(self._contrasts.means) > 2:
            raise AttributeError("_effect")
        return self._contrasts.difference

    def __getattr__(self, name: str) -> Any:
        if name in _OF_ONE_EFFECT:
            raise AttributeError(
                f"With {len(self._contrasts.means)} levels of treatment there is no one {name}. See table, means, "
                "pairwise() and p_equal."
            )
        if name == "pooled_weights":
            raise AttributeError(
                f"{self._rows.method} is not a weighted difference in means, so no weights give its estimate."
            )
        return super().__getattr__(name)

    @property
    def estimate(self) -> float:
        return self._effect.estimate

    @property
    def variance(self) -> float:
        return self._effect.variance

    @property
    def se(self) -> float:
        return self.variance**0.5

    @property
    def confidence_interval(self) -> Record:
        return interval_record(*self._effect.interval(self._confidence))

    @property
    def p_value(self) -> float:
        return self._effect.p_value

    @property
    def df(self) -> float:
        return self._effect.df

    @property
    def inference(self) -> str:
        return self._reported.about["options"]["inference"]

    @property
    def means(self) -> pd.DataFrame:
        return comparisons.means(self._reported)

    @property
    def table(self) -> pd.DataFrame:
        return comparisons.against_reference(self._reported, "difference")[comparisons.INTERVAL]

    @property
    def p_equal(self) -> float:
        return self._contrasts.p_equal

    @property
    def pooled_weights(self) -> Any:
        found = self._rows
        if found.pooled is None:
            raise AttributeError("pooled_weights")
        return found.study.aligned(found.pooled, "pooled_weights")

    @property
    def estimand(self) -> str:
        return self._reported.about["estimand"]

    @property
    def treated(self) -> str:
        return self._reported.about["treated"]

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._reported.warnings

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
        return summarise(self._reported.labelled())

    def tidy(self) -> pd.DataFrame:
        """Give the summary's figures as one row, or as one for each level against the reference.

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
        return Table(self._tidy_rows())

    @warns_once
    def contrast(self, kind: ContrastKind = "difference", *, level: Any = None) -> Any:
        """Compare the arms' means by their difference, their ratio or their odds ratio.

        A ratio's interval and test are made on the log scale. All are marginal: they compare the target's mean
        outcome under treatment with its mean outcome under control.

        Parameters
        ----------
        kind : {"difference", "ratio", "odds_ratio"}
            For a 0/1 outcome, the risk difference, the risk ratio and the odds ratio.
        level : optional
            With three or more levels of treatment, the one to compare with the reference.

        Returns
        -------
        Contrast or DataFrame
            With three or more levels and no ``level``, a row for each, with the columns of ``pairwise``.

        Examples
        --------
        >>> import pytfb
        >>> draw = pytfb.datasets.probit_design(seed=1)
        >>> out = pytfb.tfb(draw.X, draw.d, draw.y, "probit", "att", inference="robust")
        >>> ratio = out.contrast("ratio")
        >>> ratio.confidence_interval.lower < 1 < ratio.confidence_interval.upper
        True
        """
        reported, checked = self._reported, checks.choice("kind", kind, KINDS)
        if level is None and not reported.has_one_effect:
            return comparisons.against_reference(reported, checked)
        reference, *levels = reported.levels
        if (level := levels[0] if level is None else level) not in levels:
            raise OptionError(f"level must be one of {listing(map(repr, levels))}; got {level!r}.")
        found = comparisons.comparison(reported, (CONTROL, reported.levels.index(level)), checked)
        between = {} if reported.has_one_effect else {"level": level, "against": reference}
        arm = reported.levels.index(level)
        # The two means give the risk ratio itself, so an odds ratio needs no approximation for its E-value.
        has_e_value = checked != "difference" and reported.possible[0] >= 0
        of_result = Origin(
            row=list(self._coefficients())[arm - 1],
            facts=self._table_facts(),
            labels=dict(self._labels),
            is_risk=reported.about["is_risk"],
            log_ratio=self._contrasts.pairs[CONTROL, arm]["ratio"] if has_e_value else None,
        )
        return Contrast._of(found, checked, self.estimand, self._confidence, of_result, **between)

    @warns_once
    def pairwise(self, kind: ContrastKind = "difference", *, simultaneous: bool = False) -> pd.DataFrame:
        """Compare every level of the treatment with every other.

        Parameters
        ----------
        kind : {"difference", "ratio", "odds_ratio"}
            As in ``contrast``.
        simultaneous : bool
            Widen the intervals so that all hold at once with the result's confidence, and adjust the p-values to match.

        Returns
        -------
        DataFrame
            Indexed by ``level`` and ``against``: ``estimate``, ``se`` (of the logarithm, for a ratio), ``lower``,
            ``upper`` and ``p_value``.

        Examples
        --------
        >>> import pytfb
        >>> out = pytfb.tfb(["x1", "x2"], "d", "y", "ols", "att", data=pytfb.datasets.tfb_sampledat1())
        >>> out.pairwise().estimate.round(2).to_dict()
        {('treated', 'control'): 1.23}
        """
        return comparisons.pairwise(
            self._reported, checks.choice("kind", kind, KINDS), checks.flag("simultaneous", simultaneous)
        )

    @warns_once
    def report(
        self,
        path: str | os.PathLike[str],
        *,
        subgroups: Any = None,
        projection: Any = None,
        sensitivity: Any = None,
        title: str | None = None,
        labels: Labels | None = None,
    ) -> None:
        """Write a report for a co-author or referee: one HTML file that needs no network and lists no rows.

        It has the estimate in a sentence, the warnings, who is in the target, balance, weights and overlap, the
        spread over splits, a methods paragraph with its references, and the versions and seed.

        Parameters
        ----------
        path : str or path
            The file's name, used as given.
        subgroups, projection, sensitivity : optional
            What this result's method of that name returned, or a list of such answers. Each gets a section.
        title : str, optional
            By default it names the treatment and the outcome.
        labels : dict, optional
            Texts to show in place of columns' names. By default, those that a Stata or SPSS file gave the frame.

        Examples
        --------
        >>> import pathlib, tempfile, pytfb
        >>> df = pytfb.datasets.tfb_sampledat1()
        >>> out = pytfb.estimate(["x1", "x2"], "d", "y", data=df, fit="ols", seed=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     out.report(pathlib.Path(folder, "study.html"), subgroups=out.subgroups(df.x1 > 0))
        """
        about, labels = self._reported.labelled(labels).about, with_given(self._labels, labels)
        given = {"subgroups": subgroups, "projection": projection, "sensitivity": sensitivity}
        answers = [answer for name, own in given.items() for answer in self._own_answers(name, own)]
        blocks = list(self._sections(labels, answers, any(own._from_method == "sensitivity" for own in answers)))
        write_report(
            path, f"The effect of {about['treatment']} on {about['outcome']}" if title is None else str(title), blocks
        )

    def _own_answers(self, method: str, given: Any) -> list[Any]:
        """One answer or several. Each must have this result's estimand, and on some scale its estimates."""
        each = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
        for answer in each:
            if getattr(type(answer), "_from_method", None) != method:
                raise OptionError(
                    f"{method} takes what this result's {method}() returns, or a list of them; got "
                    f"{type(answer).__name__}. Call that first, and pass its answer."
                )
            kind, theirs = answer.get("kind", "difference"), np.ravel(answer.get("overall", answer.get("estimate")))
            own = comparisons.tabulate(self._contrasts.effects(kind), self._confidence, logs=kind != "difference")
            if "level" in answer:
                pairs = self.pairwise()["estimate"]
                pair = answer["level"], answer["against"]
                own = Table({"estimate": [pairs.get(pair, -pairs.get(pair[::-1], np.nan))]})
            is_same = len(own) == len(theirs) and np.allclose(own["estimate"], theirs, rtol=1e-9, atol=0)
            if not is_same or answer["estimand"] != self.estimand:
                raise InputError(f"The {method} passed came from another result. Call {method}() on this one.")
        return each

    @warns_once
    def table_one(self, *, labels: Labels | None = None) -> TableOne:
        """Tabulate each covariate as n (%) or mean (SD), by group, before and after weighting, for a paper.

        Parameters
        ----------
        labels : dict, optional
            Texts to show in place of columns' names.

        Returns
        -------
        TableOne
            A DataFrame of texts. It prints as text, and has ``to_html()`` and ``to_latex()``.

        Examples
        --------
        >>> import pytfb
        >>> out = pytfb.estimate("treat ~ age + married", y="re78", data=pytfb.datasets.nsw(), fit="ols", seed=1)
        >>> out.table_one(labels={"age": "Age"}).loc["Age, mean (SD)", "Before weighting"].tolist()
        ['34.9 (10.4)', '25.8 (7.2)', '-1.26']
        """
        return table_one(self._characteristics(), self._reported, with_given(self._labels, labels))

    @warns_once
    def balance(self, denominator: Denominator = "cobalt", *, labels: Labels | None = None) -> BalanceTable:
        """Tabulate balance before and after weighting: averaged over the splits, or for the robust estimate's weights.

        Parameters
        ----------
        denominator : {"cobalt", "paper"}
            Standardise by the unweighted SD of the target group (pooled for the ATE), or of the whole sample.
        labels : dict, optional
            Texts to show in place of columns' names. The index keeps the names.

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
        return self._balance(denominator)._labelled(labels)

    def plot_balance(
        self,
        ax: "Axes | None" = None,
        *,
        denominator: Denominator = "cobalt",
        top: int = 25,
        labels: Labels | None = None,
    ) -> "Axes":
        """Draw a Love plot. The flagged covariates are on top, and then those most relevant to the outcome.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default a new figure.
        denominator : {"cobalt", "paper"}
            As in ``balance``.
        top : int
            How many covariates get a line each. The others share the last line.
        labels : dict, optional
            Texts to show in place of columns' names.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import pytfb
        >>> out = pytfb.tfb(["x1", "x2"], "d", "y", "ols", "att", data=pytfb.datasets.tfb_sampledat1())
        >>> ax = out.plot_balance()
        """
        return self.balance(denominator, labels=labels).plot_balance(ax, top=top)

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
        return plots.weights(self._data_sets or [self._rows], ax)

    def plot_splits(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the estimate and interval of each split, or of each imputation, with the reported ones.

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
        >>> df = pytfb.datasets.tfb_sampledat1()
        >>> ax = pytfb.tfb(["x1", "x2"], "d", "y", "ols", "att", folds=2, samples=9, data=df).plot_splits()
        """
        return plots.splits(self._reported, ax)

    def __repr__(self) -> str:
        return headline(self._reported)
