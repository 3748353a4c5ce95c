"""Simulate trials and studies with an instrument, and write their tables. An interrupted run resumes.

python -m benchmarks.experiments                     all draws that are not yet stored; needs the extra [benchmarks]
python -m benchmarks.experiments --draws 50 --only X    the designs and methods that match X, up to 50 draws
python -m benchmarks.experiments --again X           first forget the stored draws that match X
python -m benchmarks.experiments --page              only the tables, from the stored results
"""

import argparse
import re
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ..journal import read_journal, run_tasks
from .designs import DESIGNS, TRIALS, WEAK, draw
from .methods import DOUBLE_ML, OF_INSTRUMENTS, OF_TRIALS
from .page import scores, write_page

HERE = Path(__file__).parent
KEY = ["design", "method", "draw"]


def methods_for(design):
    if design in TRIALS:
        return OF_TRIALS
    # A ratio has no mean error to compare where the instrument is weak, so one rival's coverage is enough.
    return {name: own for name, own in OF_INSTRUMENTS.items() if design not in WEAK or name != list(DOUBLE_ML)[1]}


def measure(design, method, number):
    study = draw(design, number)
    estimate, se, pieces, details = methods_for(design)[method](study, number)
    row = {"design": design, "method": method, "draw": number, "error": estimate - study.truth, "se": se}
    covers = any(lower <= study.truth <= upper for lower, upper in pieces)
    return [row | {"covers": covers, "length": float(np.diff(pieces).sum())} | details]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", default="")
    parser.add_argument("--again")
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--page", action="store_true")
    parser.add_argument("--jobs", type=int, default=-1)
    args, stored, journal = parser.parse_args(), HERE / "results.csv.gz", HERE / "draws" / "journal.jsonl"
    rows = pd.read_csv(stored).to_dict("records") if stored.exists() else []

    def store(rows):
        results = pd.DataFrame(rows).drop_duplicates(KEY).sort_values(KEY)
        results.to_csv(stored, index=False, float_format="%.5g", compression={"method": "gzip", "mtime": 0})
        journal.unlink(missing_ok=True)

    if not args.page:
        rows += read_journal(journal)
        if args.again:
            store(rows := [row for row in rows if not re.search(args.again, f"{row['design']} {row['method']}")])
        done = {tuple(row[name] for name in KEY) for row in rows}
        tasks = [
            partial(measure, design, method, number)
            for number in range(args.draws)
            for design in DESIGNS
            for method in methods_for(design)
            if (design, method, number) not in done and re.search(args.only, f"{design} {method}")
        ]
        store(rows + run_tasks(tasks, journal, args.jobs))
    results = pd.read_csv(stored)
    print(scores(results).round(3).to_string())
    scores(results).rename_axis(["design", "method"]).to_csv(HERE / "scores.csv", float_format="%.4g")
    write_page(results, HERE / "tables.md")


if __name__ == "__main__":
    main()
