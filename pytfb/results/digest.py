"""All that a result says without its rows. A file saved with ``rows=False`` holds this, and a report shows it."""

import re
from dataclasses import dataclass
from typing import Any

from ..report.background import Background
from ..report.balance import BalanceTable
from ..report.summary import Summary
from ..storage import records, schema
from .answer import Answer

# The parts of warnings, of this release or an earlier one, that quote values of single rows.
_QUOTED_VALUES = (
    r"(?<=predicts far beyond any observed outcome ).*?(?=\. It extrapolates)",
    r"(?<=which it never equals\. Its values are ).*",
    r"(?<=that is no plain number counts as missing: ).*",
    r"(?<=has a knot on its lowest value, ).*?(?=\. Choose)",
    r"(?<=The outcome model warned: ).*",
)


def without_values(warning: str) -> str:
    for pattern in _QUOTED_VALUES:
        warning = re.sub(pattern, "[values withheld]", warning, flags=re.DOTALL)
    return warning


@dataclass(frozen=True, kw_only=True)
class Digest:
    """``figures`` are the rows of ``tidy()``, ``balance`` has a table by denominator, and ``others`` are attributes."""

    answer: Answer
    p_equal: float
    figures: list[dict[str, Any]]
    warnings: tuple[str, ...]
    headline: str
    summary: Summary
    balance: dict[str, BalanceTable]
    background: Background
    others: dict[str, Any]


def _write(digest: Digest) -> dict[str, Any]:
    answer, cobalt, paper = digest.answer, digest.balance["cobalt"], digest.balance["paper"]
    return {
        "figures": digest.figures,
        "estimates": records._write_estimates(answer.contrasts),
        "p_equal": digest.p_equal,
        "estimand": answer.estimand,
        "confidence": answer.confidence,
        "levels": list(answer.levels),
        "range_of_a_mean": list(answer.possible),
        "binary": answer.binary,
        "warnings": list(digest.warnings),
        "headline": digest.headline,
        "summary": digest.summary,
        "balance": cobalt,
        # Most columns do not depend on the denominator.
        "paper_balance": paper[[name for name in paper if not paper[name].equals(cobalt[name])]],
        "background": digest.background,
        "others": digest.others,
    }


def _read(
    estimates: dict[str, Any],
    estimand: str,
    confidence: float,
    levels: list[Any],
    range_of_a_mean: list[float],
    binary: bool,
    warnings: list[str],
    balance: BalanceTable,
    paper_balance: BalanceTable,
    figures: list[dict[str, Any]],
    p_equal: float,
    headline: str,
    summary: Summary,
    background: Background,
    others: dict[str, Any],
) -> Digest:
    paper = balance.assign(**{name: column.array for name, column in paper_balance.items()})
    paper.attrs = paper_balance.attrs
    answer = Answer(
        contrasts=records._read_estimates(**estimates),
        estimand=estimand,
        confidence=confidence,
        levels=tuple(levels),
        possible=(range_of_a_mean[0], range_of_a_mean[1]),
        binary=binary,
    )
    return Digest(
        answer=answer,
        p_equal=p_equal,
        figures=figures,
        warnings=tuple(warnings),
        headline=headline,
        summary=summary,
        balance={"cobalt": balance, "paper": paper},
        background=background,
        others=others,
    )


schema.register("digest", Digest, _write, _read)
