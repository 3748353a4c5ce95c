"""Run survival() beside grf and riskRegression, store the results and write the page. An interrupted run resumes.

    python -m benchmarks.survival                              300 draws of every design and method
    python -m benchmarks.survival --only pytfb --draws 100     the designs and methods that match
    python -m benchmarks.survival --draws 0                    only the page

Only the draws that results.csv.gz and the journal in benchmarks/survival/draws/ lack are run. To run a method afresh,
remove its rows from both.
"""

import argparse
import re
from functools import partial
from pathlib import Path

import pandas as pd

from ..journal import read_journal, run_tasks
from .designs import DESIGNS
from .methods import METHODS
from .page import write_page

HERE = Path(__file__).parent
STORED, KEY = HERE / "results.csv.gz", ["design", "method", "draw"]


def measure(design, method, number):
    return [{"design": design, "method": method, "draw": number} | METHODS[method](design, number)]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", default="")
    parser.add_argument("--draws", type=int, default=300)
    args = parser.parse_args()
    journal = HERE / "draws" / "journal.jsonl"
    stored = pd.read_csv(STORED).to_dict("records") if STORED.exists() else []
    done = {tuple(row[name] for name in KEY) for row in stored + read_journal(journal)}
    tasks = [
        partial(measure, design, method, number)
        for number in range(args.draws)
        for design in DESIGNS
        for method in METHODS
        if (design, method, number) not in done
        and re.search(args.only, f"{design} {method}")
        # grf has no form for competing events.
        and (design, method) != ("competing causes", "grf")
    ]
    results = pd.DataFrame(stored + run_tasks(tasks, journal, 1)).drop_duplicates(KEY, keep="last").sort_values(KEY)
    results.to_csv(STORED, index=False, float_format="%.5g", compression={"method": "gzip", "mtime": 0})
    write_page(results, HERE / "tables.md")


if __name__ == "__main__":
    main()
