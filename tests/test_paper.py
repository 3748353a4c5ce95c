"""The study's command, and what its stored results are claimed to show."""

import math
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from benchmarks.paper import experiments, page, published, scores

ROOT = Path(__file__).parents[1]
STORED = pd.read_csv(ROOT / "benchmarks" / "paper" / "results.csv.gz")
KEY = ["design", "estimator", "draw"]


@pytest.mark.slow
def test_quick_study_resumes_and_repeats_the_stored_draws(tmp_path):
    command = [sys.executable, "-m", "benchmarks.paper", "--quick", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    journal, first = tmp_path / "draws" / "journal.jsonl", pd.read_csv(tmp_path / "results.csv.gz")
    journal.write_text(journal.read_text()[:-20])
    assert subprocess.check_output(command, cwd=ROOT, text=True).startswith("1 tasks to run")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "results.csv.gz"), first)
    assert (tmp_path / "figures" / "paper-q.png").exists() and "TFB-BART" in (tmp_path / "paper.md").read_text("utf-8")
    # The lasso's rows depend on which library fits it, and NSW's on the number of splits.
    exact = (
        first[~first.estimator.str.contains("TFB-L|augmented BAL1") & (first.design != "NSW")].set_index(KEY).estimate
    )
    assert exact.to_numpy() == pytest.approx(STORED.set_index(KEY).estimate[exact.index].to_numpy(), abs=1e-4)


def test_every_tfb_row_agrees_with_the_paper():
    table = scores.score(STORED)
    for design, rows in published.SIMULATIONS.items():
        assert all(table.draws[design, name] == count for name, count in experiments.DESIGNS[design][1].items())
        assert [scores.misses(table.loc[design, name], rows[name]) for name in rows if name.startswith("TFB")] in (
            [[]],
            [[], []],
        )
    assert scores.misses(table.loc["DGP 1", "KOM"], published.SIMULATIONS["DGP 1"]["TFB-K"]) == ["bias", "RMSE", "RESS"]


@pytest.mark.parametrize("name", experiments.NSW_FITS)
def test_nsw_medians(name):
    row = STORED.set_index(KEY).loc["NSW", name, 0]
    # Ours and the paper's are each a median of 100 splits, whose Monte Carlo error is √(π/2) times a mean's.
    error = row.split_sd * math.sqrt(math.pi / 2 * (1 / 100 + 1 / 100))
    assert abs(row.estimate - published.NSW[name]) < 2.58 * error
    assert abs(row.estimate - published.EXPERIMENT) < 1.96 * row.se


def test_the_page_shows_the_stored_results(tmp_path):
    page.write_page(STORED, tmp_path)
    for own in (ROOT / "docs" / "paper.md", ROOT / "benchmarks" / "paper" / "tables.md"):
        assert (tmp_path / own.name).read_text("utf-8") == own.read_text("utf-8")
