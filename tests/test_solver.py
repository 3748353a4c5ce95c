import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pytfb
from pytfb.runtime import memory
from pytfb.weights import conic
from pytfb.weights.native import solve_native
from pytfb.weights.problem import Group, Multiplier, lower_bound, objective
from pytfb.weights.solve import Solver

from .common import make_study, run

SHAPES = ["linear", "free", "zero V", "rank deficient", "duplicated", "binary edge", "no overlap", "wide"]


def random_group(rng, shape, scale=1.0, sigma2=1.0):
    rows, columns = int(rng.integers(2, 70)), 90 if shape == "wide" else int(rng.integers(1, 8))
    B = rng.normal(size=(rows, columns)) + (6 if shape == "no overlap" else 0.4) * rng.normal(size=columns)
    if shape == "rank deficient":
        B = B[:, :2] @ rng.normal(size=(min(columns, 2), 9))
    if shape == "duplicated":
        B = B[rng.integers(max(rows // 4, 1), size=rows)]
    if shape == "binary edge":
        B = (B > 0.3) - rng.choice([0, 0.5, 1], columns)
    a = rng.normal(size=rows) + 1 if shape in ("free", "zero V") else B @ rng.normal(size=B.shape[1])
    return Group.build(B * scale * (shape != "zero V"), a, sigma2)


def as_in_the_paper(groups):
    """The problem written out for Clarabel, sharing no code with either route."""
    shares = [cp.Variable(len(g.a), nonneg=True) for g in groups]
    tfi = sum(cp.norm(g.B.T @ u) + cp.abs(g.a @ u) for g, u in zip(groups, shares, strict=True))
    noise = sum(g.sigma2 * cp.sum_squares(u) for g, u in zip(groups, shares, strict=True))
    problem = cp.Problem(cp.Minimize(cp.square(tfi) + noise), [cp.sum(u) == 1 for u in shares])
    return problem.solve(solver=cp.CLARABEL), [u.value for u in shares]


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(3))
def test_both_routes_match_clarabel(seed, shape, count):
    rng = np.random.default_rng([seed, SHAPES.index(shape)])
    groups = [random_group(rng, shape, 0.3) for _ in range(count)]
    value, shares = as_in_the_paper(groups)
    answer = solve_native(groups)
    assert answer.gap <= 1e-8
    assert objective(groups, answer.shares) == pytest.approx(value, rel=2e-6)
    assert np.concatenate(answer.shares) == pytest.approx(np.concatenate(shares), abs=1e-3)
    through_cvxpy, certificate = Solver.choose("clarabel", None).solve(groups)
    assert certificate.status == "optimal"
    assert np.concatenate(through_cvxpy) == pytest.approx(np.concatenate(answer.shares), abs=1e-3)


@settings(max_examples=150)
@given(
    st.integers(0, 2**32),
    st.lists(st.sampled_from(SHAPES), min_size=1, max_size=2),
    st.sampled_from([1e-6, 0.1, 1, 1e4]),
    st.sampled_from([0, 1e-3, 1, 1e4]),
)
def test_native_reaches_its_gap(seed, shapes, scale, sigma2):
    rng = np.random.default_rng(seed)
    groups = [random_group(rng, shape, scale, sigma2) for shape in shapes]
    answer = solve_native(groups)
    assert answer.gap <= 1e-8
    assert all(u.min() >= 0 and u.sum() == pytest.approx(1, abs=1e-12) for u in answer.shares)


@given(st.integers(0, 2**32))
def test_no_multipliers_give_a_bound_above_the_optimum(seed):
    rng = np.random.default_rng(seed)
    groups = [random_group(rng, "free") for _ in range(2)]
    size = 10 ** rng.uniform(-3, 1)
    guesses = [Multiplier(size * rng.normal(size=g.B.shape[1]), size * rng.normal()) for g in groups]
    assert lower_bound(groups, guesses) <= objective(groups, solve_native(groups).shares)


@pytest.mark.parametrize("count", [1, 2])
def test_many_rows_need_no_second_pass(count, monkeypatch):
    rng = np.random.default_rng(count)
    groups = [Group.build(B / 10, B @ [1, 2, 3], 1.0) for B in rng.normal(0.4, 1, size=(count, 3000, 3))]
    monkeypatch.setattr(np.linalg, "svd", None)
    answer = solve_native(groups)
    monkeypatch.undo()
    assert answer.gap <= 1e-8 and (answer.shares[0] > 0).sum() > 1500
    assert 3000 * answer.shares[0] == pytest.approx(3000 * as_in_the_paper(groups)[1][0], abs=0.02)


def test_conic_multipliers_certify_by_themselves():
    assert conic.solve_conic([random_group(np.random.default_rng(1), "free")], "clarabel", {}).gap < 1e-6


@pytest.mark.parametrize("variant", ["r", "paper"])
@pytest.mark.parametrize("estimand", ["att", "atc", "ate"])
@pytest.mark.slow
def test_krls_on_nsw(estimand, variant):
    out = pytfb.tfb(
        "~ .",
        "treat",
        "re78",
        "krls",
        estimand,
        folds=2,
        data=pytfb.datasets.nsw(),
        seed=1,
        variant=variant,
        solver="native",
    )
    assert (out.solver, out.status) == ("native", "optimal") and out.gap <= 1e-8


@pytest.mark.parametrize("variant", ["r", "paper"])
@pytest.mark.parametrize("fit", ["ols", "krls"])
def test_clarabel_copes_with_dollars(fit, variant):
    df = pytfb.datasets.nsw().iloc[::7]
    native, clarabel = (
        pytfb.tfb("~ .", "treat", "re78", fit, "att", data=df, variant=variant, solver=s)
        for s in ("native", "clarabel")
    )
    assert (clarabel.solver, clarabel.status) == ("clarabel", "optimal")
    assert abs(clarabel.estimate - native.estimate) < 1e-3 * native.se


@pytest.mark.parametrize(("solver", "options"), [("native", {"max_iter": 0}), ("clarabel", {"max_iter": 3})])
def test_uncertified_weights_warn(solver, options):
    df = pytfb.datasets.nsw().iloc[::3]
    with pytest.warns(pytfb.SolverWarning, match="not certified"):
        out = pytfb.tfb("~ .", "treat", "re78", "krls", "att", data=df, solver=solver, solver_options=options)
    assert out.status == "inaccurate" and out.gap > 1e-6


def test_another_cvxpy_solver():
    out = run(solver="SCS", solver_options={"eps": 1e-9})
    assert out.solver == "scs" and out.estimate == pytest.approx(run().estimate, abs=1e-5)


def test_memory_estimate_counts_cvxpy(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 2e8)
    data = make_study(40_000, 30)
    assert run(*data, solver="native").status == "optimal"
    with pytest.raises(pytfb.MemoryLimitError, match=r'This ols analysis.*solver="native"'):
        run(*data, solver="clarabel")
