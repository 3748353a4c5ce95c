"""The coverage of several effects together, and of three ways to add their unseen errors.

python -m benchmarks.coverage.together             run or resume the study, and write its tables in the docs
python -m benchmarks.coverage.together --only X    the cells whose text matches X, printed
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from scipy.special import expit

import pytfb

from ..journal import run_cells
from ..tools import markdown, replace_section

HERE = Path(__file__).parent
ROWS, CLUSTER_SIZE, STUDIES = 600, 10, 6
FORMULA, OUTCOMES = "d ~ x0 + x1 + x2 + x3", ["gain", "cost", "ill"]
FUNCTIONS = {"difference": lambda e: e["gain"] - e["cost"], "ratio": lambda e: e["gain"] / e["cost"]}


def population(rows, seed, clustered=False):
    """A curved outcome, a skewed one and a binary one, which share some noise. Clusters differ in level and effect."""
    rng = np.random.default_rng(seed)
    df = pd.DataFrame(rng.normal(size=(rows, 4))).add_prefix("x").assign(cluster=np.arange(rows) // CLUSTER_SIZE)
    level, slope, centre = rng.normal(size=(3, rows))[:, df.cluster] * clustered
    df["x0"] = (df.x0 + 0.5 * centre) / np.hypot(1, 0.5 * clustered)
    df["d"] = rng.random(rows) < expit(0.8 * df.x0 + 0.4 * df.x1 - 0.3)
    shared, (own, spread), chance = rng.normal(size=rows) + 0.6 * level, rng.normal(size=(2, rows)), rng.random(rows)

    def outcomes(d):
        return pd.DataFrame(
            {
                "gain": df.x0 + np.sin(1.5 * df.x1) + d * (1 + 0.4 * df.x0 + 0.3 * slope) + 0.8 * shared + 0.6 * own,
                "cost": (3 + 2 * d) * np.exp(0.2 * df.x0 + 0.1 * df.x2 + 0.25 * shared + 0.2 * spread),
                "ill": 1.0 * (chance < expit(0.7 * df.x1 - 0.5 * d + 0.8 * shared - 0.5)),
            }
        )

    return df.join(outcomes(df.d)), (outcomes(1) - outcomes(0))[df.d].mean()


@cache
def truth(clustered):
    return population(2_000_000, 10**6, clustered)[1]


class Cell(NamedTuple):
    design: str
    fit: str
    draws: int

    @property
    def name(self):
        return " | ".join(self[:2])

    def estimate(self, df, y, seed):
        cluster = "cluster" if "clusters" in self.design else None
        return pytfb.estimate(FORMULA, y=y, data=df, cluster=cluster, fit=self.fit, samples=1, seed=seed, n_jobs=1)


class Together(Cell):
    def measure(self, seed):
        clustered = "clusters" in self.design
        if self.design.startswith("One call"):
            out = self.estimate(population(ROWS, seed, clustered)[0], OUTCOMES, seed)
        else:
            # Each outcome has three quarters of the rows, in another order and with other folds.
            df = population(ROWS * 4 // 3, seed, clustered)[0].sample(frac=1, random_state=seed)
            parts = {"gain": df.iloc[:ROWS].sort_index(), "cost": df.iloc[-ROWS:]}
            out = pytfb.joint({y: self.estimate(parts[y], y, 2 * seed + k) for k, y in enumerate(parts)})
        true, row = truth(clustered)[out.table.index], {}
        for name, function in FUNCTIONS.items():
            found = out.combine(function)
            row[name] = found.estimate - function(true), found.se, found.confidence_interval.upper - found.estimate
        band, errors = (
            out.simultaneous(),
            out._estimates.mapped((out.table.estimate - true).to_numpy(), np.eye(len(true))),
        )
        row |= {"band": bool(((band.lower <= true) & (true <= band.upper)).all()), "p": errors.test().p_value}
        return [{"cell": self.name, "seed": seed, **row}]

    def score(self, draws):
        row = self._asdict() | {"draws": len(draws)}
        for name in FUNCTIONS:
            row |= _scored(name, [draw[name] for draw in draws])
        return row | {
            "band": np.mean([draw["band"] for draw in draws]),
            "rejects": np.mean([draw["p"] < 0.05 for draw in draws]),
        }


class Unseen(Cell):
    """Studies of one surface, so that a fit's smoothing errs the same way in each: the worst case for their mean."""

    def measure(self, seed):
        each = {str(k): self.estimate(population(ROWS // 2, [seed, k])[0], "gain", seed) for k in range(STUDIES)}
        out = pytfb.joint(each, independent=True)
        unseen, row = np.sqrt([own.variance_parts.variance["unseen"] for own in each.values()]), {}
        for name, signs in {"mean": np.ones(STUDIES), "gap": (-1.0) ** np.arange(STUDIES)}.items():
            found = out.combine(lambda e, signs=signs: np.mean(signs * e))
            error = found.estimate - signs.mean() * truth(False)["gain"]
            added = np.sqrt(found.se**2 + (unseen.sum() ** 2 - unseen @ unseen) / STUDIES**2)
            for rule, se in {"ours": found.se, "added": added}.items():
                row[f"{name}_{rule}"] = error, se, se * scipy.stats.t.ppf(0.975, found.df)
        return [{"cell": self.name, "seed": seed, **row}]

    def score(self, draws):
        row = self._asdict() | {"draws": len(draws)}
        for name in ("mean_ours", "mean_added", "gap_ours", "gap_added"):
            row |= _scored(name, [draw[name] for draw in draws])
        return row


def _scored(name, draws):
    errors, se, halves = np.transpose(draws)
    return {name: np.mean(np.abs(errors) <= halves), f"{name}_se_ratio": se.mean() / errors.std(ddof=1)}


CELLS = [
    *(Together(f"{route}{units}", "auto", 500) for route in ("One call", "joint()") for units in ("", ", clusters")),
    *(Unseen("Six studies", fit, 200) for fit in ("auto", "krls")),
]


def write_page(cells, page):
    def shown(cell, names):
        return [f"{cell[name]:.1%} ({cell[f'{name}_se_ratio']:.2f})" for name in names]

    rows = [
        [cell.design, *shown(cell, FUNCTIONS), f"{cell.band:.1%}", f"{cell.rejects:.1%}"]
        for _, cell in cells.dropna(subset="band").iterrows()
    ]
    replace_section(page, "together", markdown(["Route", "Difference", "Ratio", "All at once", "Test rejects"], rows))
    names = ["mean_ours", "mean_added", "gap_ours", "gap_added"]
    rows = [[cell.fit, *shown(cell, names)] for _, cell in cells.dropna(subset=names).iterrows()]
    replace_section(page, "unseen", markdown(["Fit", "Mean", "Mean, if added", "Gap", "Gap, if added"], rows))


if __name__ == "__main__":
    # Workers can import these cells, and not those of __main__.
    from . import together

    if (table := run_cells(__doc__, together.CELLS, HERE, "together")) is not None:
        write_page(table, HERE / "tables.md")
