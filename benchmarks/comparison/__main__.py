"""Run estimate() beside DoubleML and a plain regression, and write the page. An interrupted run resumes.

    python -m benchmarks.comparison --ihdp FOLDER --acic FOLDER     the whole study; needs the extra [benchmarks]
    python -m benchmarks.comparison --into FOLDER --draws 5 --only X   the designs and methods that match X, printed
    python -m benchmarks.comparison --page                          only the page, from the stored results

The IHDP folder holds ihdp.csv.gz (x1 to x25, d, and mu0_K, mu1_K for K from 1 to 10). The ACIC folder holds
covariates.csv.gz, outcomes.csv.gz (d1, y1, d2, y2, ...) and truth.csv (setting, satt). Finished draws are kept in
benchmarks/comparison/draws/. Delete that folder to start afresh.
"""

import argparse
import re
from functools import partial
from pathlib import Path

import pandas as pd

from ..journal import read_journal, run_tasks
from .methods import METHODS
from .page import scores, write_page
from .study import entries

HERE = Path(__file__).parent


def measure(design, make, method, number):
    draw = make(number)
    estimate, lower, upper, details = METHODS[method](draw, number)
    row = {"design": design, "method": method, "draw": number, "covers": bool(lower <= draw.truth <= upper)}
    return [row | {"error": (estimate - draw.truth) / draw.unit, "width": (upper - lower) / draw.unit} | details]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--ihdp", type=Path)
    parser.add_argument("--acic", type=Path)
    parser.add_argument("--into", type=Path, default=HERE)
    parser.add_argument("--only", default="")
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--page", action="store_true")
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    if not args.page:
        journal, chosen = args.into / "draws" / "journal.jsonl", entries(args.ihdp, args.acic)
        done = {(row["design"], row["method"], row["draw"]) for row in read_journal(journal)}
        tasks = [
            partial(measure, entry.name, entry.make, method, number)
            for number in range(args.draws)
            for entry in chosen
            for method in entry.methods
            if number < entry.draws
            and (entry.name, method, number) not in done
            and re.search(args.only, f"{entry.name} {method}")
        ]
        results = pd.DataFrame(run_tasks(tasks, journal, args.jobs)).sort_values(["design", "method", "draw"])
        print(scores(results).round(4).to_string())
        if args.only or args.into != HERE:
            return
        compression = {"method": "gzip", "mtime": 0}
        results.to_csv(HERE / "results.csv.gz", index=False, float_format="%.5g", compression=compression)
    write_page(pd.read_csv(HERE / "results.csv.gz"), HERE.parents[1] / "docs" / "comparison.md")


if __name__ == "__main__":
    main()
