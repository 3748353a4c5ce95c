"""The studies' commands, their pages, and the list of planted errors."""

import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from benchmarks.comparison import page as comparison_page
from benchmarks.coverage import page as coverage_page
from benchmarks.coverage.cells import CELLS
from benchmarks.did import page as did_page
from benchmarks.experiments import page as experiments_page
from benchmarks.outside import page as outside_page
from benchmarks.survival import page as survival_page

from .planted import ERRORS

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    ("study", "only"), [("coverage", r"Steep propensity \| ols \| att \| 2"), ("comparison", "300 estimate")]
)
@pytest.mark.slow
def test_a_study_resumes(study, only, tmp_path):
    command = [
        sys.executable,
        "-m",
        f"benchmarks.{study}",
        "--into",
        tmp_path,
        "--only",
        only,
        "--jobs",
        "1",
        "--draws",
    ]
    subprocess.run([*command, "1"], cwd=ROOT, check=True, capture_output=True)
    first = (tmp_path / "draws" / "journal.jsonl").read_text()
    assert subprocess.check_output([*command, "2"], cwd=ROOT, text=True).startswith("1 tasks to run")
    assert (tmp_path / "draws" / "journal.jsonl").read_text().startswith(first)


@pytest.mark.parametrize(
    ("study", "file", "page"),
    [("coverage", "results.csv", coverage_page), ("comparison", "results.csv.gz", comparison_page)],
)
def test_a_page_shows_the_stored_results(study, file, page, tmp_path):
    pages = [ROOT / "docs" / f"{study}.md", ROOT / "benchmarks" / study / "tables.md"]
    copies = [Path(shutil.copy(own, tmp_path)) for own in pages]
    page.write_page(pd.read_csv(ROOT / "benchmarks" / study / file), *copies)
    assert [copy.read_text("utf-8") for copy in copies] == [own.read_text("utf-8") for own in pages]


def test_the_comparisons_page_shows_the_stored_outside_results(tmp_path):
    copy = Path(shutil.copy(page := ROOT / "docs" / "comparison.md", tmp_path))
    outside_page.write_page(pd.read_csv(ROOT / "benchmarks" / "outside" / "results.csv"), copy)
    assert copy.read_text("utf-8") == page.read_text("utf-8")


@pytest.mark.parametrize(("study", "page"), [("experiments", experiments_page), ("survival", survival_page)])
def test_the_tables_show_the_stored_draws(study, page, tmp_path):
    copy = Path(shutil.copy(tables := ROOT / "benchmarks" / study / "tables.md", tmp_path))
    page.write_page(pd.read_csv(tables.with_name("results.csv.gz")), copy)
    assert copy.read_text("utf-8") == tables.read_text("utf-8")


def test_the_tables_of_did_show_the_stored_results(tmp_path):
    copy = Path(shutil.copy(tables := ROOT / "benchmarks" / "did" / "tables.md", tmp_path))
    did_page.write_page(copy)
    assert copy.read_text("utf-8") == tables.read_text("utf-8")


def test_the_stored_coverage_is_of_every_cell_in_full():
    stored = pd.read_csv(ROOT / "benchmarks" / "coverage" / "results.csv")
    assert list(stored.iloc[:, :7].itertuples(index=False, name=None)) == [(*cell, cell.draws) for cell in CELLS]


@pytest.mark.parametrize("error", ERRORS, ids=lambda error: error.what)
def test_a_planted_error_still_has_its_place(error):
    assert error.right in (ROOT / "pytfb" / error.file).read_text("utf-8")
