"""Simulate did() where the truth is known. An interrupted run resumes.

    python -m benchmarks.did                                  every design; writes results.csv and tables.md
    python -m benchmarks.did --into FOLDER --draws 5 --only X   the designs that match X, printed

Finished draws are kept in benchmarks/did/draws/. Delete that folder to start afresh.
"""

import argparse
import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import pytfb
from pytfb.core.estimate import Estimate
from pytfb.core.estimates import Errors

from ..journal import read_journal, run_tasks
from .designs import STAGGERED, sant_anna_zhao
from .page import write_page

HERE = Path(__file__).parent
COVARIATES = "~ x1 + x2 + x3 + x4"


def run(formula, df, seed, **options):
    options = {"unit": "unit", **options}
    return pytfb.did(formula, "y", data=df, time="time", first_treated="start", seed=seed, n_jobs=1, **options)


def score(quantity, estimate, se, lower, upper, truth):
    return {"quantity": quantity, "error": estimate - truth, "se": se, "covers": bool(lower <= truth <= upper)}


def overall(out, truth):
    found = score("overall", out.estimate, out.se, *out.confidence_interval.values(), truth)
    return found | {"warned": any(entry.code not in ("small_cohorts", "always_treated") for entry in out._notes)}


def two_periods(dgp, is_panel, seed):
    return [overall(run(COVARIATES, sant_anna_zhao(dgp, is_panel, seed), seed, unit="unit" if is_panel else None), 0)]


def staggered(design, seed):
    df, (by_event, truth) = design.draw(seed), design.truth()
    out = run(COVARIATES if design.curve else "~ 1", df, seed, **design.options)
    events = out.by("event")
    band, truths = events.simultaneous(), by_event[events.table.index]
    rows = [
        score(f"event {e}", *row[["estimate", "se", "lower", "upper"]], truths[e]) for e, row in events.table.iterrows()
    ]
    rows.append({"quantity": "band", "covers": bool(truths.between(band.lower, band.upper).all())})
    rows.append({"quantity": "pretest", "covers": out.pretest.p_value > 0.05})
    rows.append({"quantity": "pretest by cell", "covers": out.pretest.by_cell.p_value > 0.05})
    if design.curve:
        found = with_unseen_errors_added_up(out)
        rows.append(score("overall, unseen errors added up", out.estimate, found.se, *found.interval(0.95), truth))
    if "unit" not in design.options and not design.missing:
        estimate, se = textbook(df)
        rows.append(score("overall, textbook", estimate, se, estimate - 1.96 * se, estimate + 1.96 * se, truth))
    return [overall(out, truth), *rows]


def with_unseen_errors_added_up(out):
    """The bound that would be needed if every cell's model erred the same way. did() lets them average out."""
    effect, errors = out._effects(), out._effects().errors
    pairs = list(zip(errors.sources, errors.spans, strict=True))
    total = sum(source.unseen_sd(effect.gradients[:, span]).item() for source, span in pairs)
    seen = Errors(tuple(replace(source, unseen=0 * source.unseen) for source in errors.sources))
    return Estimate(out.estimate, np.sum(seen.factor(effect.gradients) ** 2) + total**2, out.df)


def textbook(df):
    """Callaway and Sant'Anna's overall effect without covariates, and its plain clustered SE, in a balanced panel."""
    y, units = df.pivot(index="unit", columns="time", values="y"), df.drop_duplicates("unit").set_index("unit")
    never, gains, scores = units.start == 0, pd.Series(0.0, y.index), pd.Series(0.0, y.index)
    for start, members in units[~never].groupby("start").groups.items():
        change = y.loc[:, start:].sub(y[start - 1], axis=0).sum(axis=1)
        change -= change[never].mean()
        gains[members] = change[members]
        scores[never] -= len(members) * change[never] / never.sum()
    periods = ~never * (y.columns.max() + 1 - units.start)
    estimate = gains.sum() / periods.sum()
    scores += gains - estimate * periods
    return estimate, np.linalg.norm(scores.groupby(units.cluster).sum()) / periods.sum()


# Each design's simulation, and its draws.
STUDY = {
    **{f"Panel, DGP {dgp}": (partial(two_periods, dgp, True), 300) for dgp in (1, 2, 3, 4)},
    **{f"Cross-sections, DGP {dgp}": (partial(two_periods, dgp, False), 150) for dgp in (1, 2, 3, 4)},
    **{name: (partial(staggered, design), 200 if design.curve else 300) for name, design in STAGGERED.items()},
}


def measure(design, number):
    return [{"design": design, "draw": number, **row} for row in STUDY[design][0](number)]


def summarise(draws):
    """For the pretest, ``covers`` is how often it did not reject. ``warned`` skips notes that only count units."""
    groups = draws.groupby(["design", "quantity"], sort=False)
    table = groups.agg(draws=("draw", "size"), bias=("error", "mean"), sd=("error", "std"), mean_se=("se", "mean"))
    table.insert(2, "rmse", groups.error.apply(lambda error: np.sqrt(np.mean(error**2))))
    table = table.assign(se_over_sd=table.mean_se / table.sd, covers=groups.covers.mean(), warned=groups.warned.mean())
    return table.astype({"warned": float}).loc[[name for name in STUDY if name in table.index]]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--into", type=Path, default=HERE)
    parser.add_argument("--only", default="")
    parser.add_argument("--draws", type=int, help="in place of each design's own number")
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    journal = args.into / "draws" / "journal.jsonl"
    done = {(row["design"], row["draw"]) for row in read_journal(journal)}
    wanted = [(k, name) for name, (_, draws) in STUDY.items() for k in range(args.draws or draws)]
    tasks = [
        partial(measure, name, k) for k, name in sorted(wanted) if (name, k) not in done and re.search(args.only, name)
    ]
    table = summarise(pd.DataFrame(run_tasks(tasks, journal, args.jobs)))
    print(table.round(3).to_string())
    if args.into == HERE and not args.only:
        table.to_csv(HERE / "results.csv", float_format="%.4g")
        write_page()


if __name__ == "__main__":
    main()
