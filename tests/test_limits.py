"""What would take all memory is refused before it is begun, and a broken cache is done without."""

import subprocess
import sys
import tracemalloc

import numba
import numpy as np
import pandas as pd
import pytest
import scipy

import pytfb
from pytfb.runtime import jit, memory

ROWS = 20_000


@pytest.fixture
def refused(monkeypatch):
    """Runs a call that must be refused with 200 MB free, having taken less than that."""
    monkeypatch.setattr(memory, "available_bytes", lambda: 2e8)
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(ROWS, 30))).add_prefix("x")
    data = data.assign(d=np.arange(ROWS) % 2, y=rng.normal(size=ROWS), k=np.arange(ROWS) % 100)
    data["f"] = pd.Categorical(np.arange(ROWS) % 8000)

    def check(X, words, **options):
        tracemalloc.start()
        try:
            with pytest.raises(pytfb.InputError, match=words):
                pytfb.tfb(X, "d", "y", "ols", "att", data=data, **options)
            assert tracemalloc.get_traced_memory()[1] < 1.2e8
        finally:
            tracemalloc.stop()

    return check


@pytest.mark.parametrize(
    ("X", "words"),
    [
        (["f"], "'f' has 8,000 levels"),
        ("~ x0 + f", "widest term is f, with 7,999"),
        ("~ factor(k):cut(x0, 50):poly(x1, 5)", "widest term"),
        ("~ (. - f)^3", "GB of memory"),
        ("~ .^30", "100,000 terms"),
        ("~ " + "*".join(f"x{j}" for j in range(30)), "100,000 terms"),
        ("~ I(k %in% 1:1e10)", "10,000,000 values"),
        ("~ I(k %in% seq(0, 1, by=1e-12))", "10,000,000 values"),
        ("~ I(k %in% seq(0, 1, length.out=1e12))", "10,000,000 values"),
        ("~ I(k %in% 1:9e6)", "GB of memory"),
        ("~ cut(x0, 1e10)", "limit of 100,000"),
        ("~ poly(x0, 1e9, raw=TRUE)", "limit of 1,000"),
        ("~ ns(x0, df=1e9)", "limit of 1,000"),
        ("~ bs(x0, degree=1e9)", "limit of 1,000"),
        ("~ bs(x0, df=900)", "GB of memory"),
        (scipy.sparse.eye_array(ROWS), "Making X dense"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_too_much_is_refused_before_it_is_built(refused, X, words):
    refused(X, words)


@pytest.mark.parametrize("options", [{"folds": 10**10}, {"folds": 2, "samples": 10**10}])
def test_absurd_counts_are_refused(refused, options):
    refused(["x0"], "folds|memory", **options)


def double(x):
    return 2 * x


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda content: b"", lambda content: content[:-30], lambda content: b"\x80junk"])
def test_a_damaged_cache_is_replaced(tmp_path, monkeypatch, ending, damage):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert jit.compiled(double)(2) == 4
    (path,) = tmp_path.rglob(f"*.{ending}")
    path.write_bytes(damage(path.read_bytes()))
    assert jit.compiled(double)(3) == 6
    again = jit.compiled(double)
    assert again(4) == 8 and sum(again.stats.cache_hits.values()) == 1


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path, monkeypatch):
    def full(*paths):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("os.replace", full)
    assert jit.compiled(double)(2) == 4


@pytest.mark.slow
def test_a_change_to_a_called_function_in_another_file_reaches_the_cache(tmp_path):
    start = "from pytfb.runtime.jit import compiled\n"
    (tmp_path / "outer.py").write_text(f"{start}from inner import value\ntwice = compiled(lambda: 2 * value())\n")
    for number in (1, 20):
        (tmp_path / "inner.py").write_text(f"{start}value = compiled(lambda: {number})\n")
        code = f"import sys; sys.path.append({str(tmp_path)!r}); import outer; print(outer.twice())"
        assert int(subprocess.check_output([sys.executable, "-c", code])) == 2 * number
