import os
import shutil
import signal
import subprocess
import sys
import tracemalloc
from collections import Counter
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import scipy.stats

import pytfb
from pytfb.models.bart import sampler
from pytfb.models.bart.chain import Chain
from pytfb.models.bart.posterior import split_rhat
from pytfb.models.bart.prior import Options, Problem

from .common import X, make_study, run, y


def every_tree(bins, ranges, rows, depth, options):
    """Each tree as nested tuples, with its prior probability and its leaves' rows."""
    grow = options.base / (1 + depth) ** options.power * any(low < stop for low, stop in ranges)
    yield None, 1 - grow, [rows]
    for variable, (low, stop) in enumerate(ranges):
        for cut in range(low, stop):
            left = rows & (bins[variable] <= cut)
            if min(left.sum(), (rows & ~left).sum()) < 5:
                continue
            sides = [
                list(every_tree(bins, [*ranges[:variable], part, *ranges[variable + 1 :]], side, depth + 1, options))
                for part, side in (((low, cut), left), ((cut + 1, stop), rows & ~left))
            ]
            for (a, p, first), (b, q, second) in product(*sides):
                yield (variable, cut, a, b), grow / len(ranges) / (stop - low) * p * q, first + second


def shape_of(nodes, node=0):
    if nodes[node][sampler.SLOT] >= 0:
        return None
    left = next(
        k
        for k in range(1, len(nodes), 2)
        if nodes[k][sampler.PARENT] == node and nodes[k][sampler.SLOT] != sampler.UNUSED
    )
    return nodes[node][sampler.VARIABLE], nodes[node][sampler.CUT], shape_of(nodes, left), shape_of(nodes, left + 1)


@pytest.mark.parametrize(
    ("counts", "ntree"),
    [([[6, 5], [5, 7], [5, 6]], 1), ([[7], [3], [6], [8]], 1), ([[6, 5], [4, 8]], 2)],
    ids=["grid", "thin cell", "two trees"],
)
@pytest.mark.slow
def test_trees_are_visited_with_their_exact_posterior_probabilities(counts, ntree):
    covariates = np.repeat(list(np.ndindex(np.shape(counts))), np.ravel(counts), axis=0) * 1.0
    outcome = covariates @ [0.3, 0.4] + np.random.default_rng(0).normal(size=len(covariates))
    options = Options(ntree=ntree, base=0.6, power=0.2)
    problem = Problem.of(covariates, outcome, covariates[:0], options)
    chain, n = Chain(problem, np.random.default_rng(1)), len(outcome)
    trees = list(every_tree(problem.bins, [(0, cuts) for cuts in problem.cuts], np.ones(n, bool), 0, options))
    exact, mean = {}, np.zeros(n)
    for forest in product(trees, repeat=ntree):
        leaves = np.array([leaf for _, _, own in forest for leaf in own], dtype=float)
        signal_part = problem.tau**2 * leaves.T @ leaves
        covariance = signal_part + chain.sigma2 * np.eye(n)
        weight = np.prod([prior for _, prior, _ in forest]) * scipy.stats.multivariate_normal(cov=covariance).pdf(
            problem.target
        )
        exact[tuple(shape for shape, _, _ in forest)] = weight
        mean += weight * signal_part @ np.linalg.solve(covariance, problem.target)
    total, steps, visits, sampled_mean = sum(exact.values()), 150_000, Counter(), np.zeros(n)
    for _ in range(steps):
        chain.sweep()
        visits[tuple(shape_of(nodes) for nodes in chain.nodes[:, :13].tolist())] += 1
        sampled_mean += chain.train_fit() / steps
    assert len(exact) >= 8 and set(visits) <= set(exact)
    assert sum(abs(visits[forest] / steps - weight / total) for forest, weight in exact.items()) / 2 < 0.025
    assert sampled_mean == pytest.approx(mean / total, abs=0.003)


def test_sigma_and_the_mean_match_a_closed_form_when_no_tree_can_split():
    outcome = np.array([0.3, 1.9, -0.8, 1.1, 2.6, 0.2, -1.4, 0.9])
    fit = pytfb.gbart(np.arange(8), outcome, ntree=3, ndpost=40_000, sigest=1.0, seed=1)
    sigma, prior_variance = np.linspace(0.2, 12, 5000), (np.ptp(outcome) / 4) ** 2
    density = scipy.stats.invgamma(1.5, scale=scipy.stats.chi2(3).ppf(0.1) / 2).pdf(sigma**2) * sigma
    density *= sigma**-7 * np.exp(-8 * outcome.var() / (2 * sigma**2)) / np.sqrt(sigma**2 + 8 * prior_variance)
    assert fit.sigma_mean == pytest.approx(np.average(sigma, weights=density), rel=0.01)
    assert fit.yhat_train[:, 0].var() == pytest.approx(
        np.average(1 / (8 / sigma**2 + 1 / prior_variance), weights=density), rel=0.04
    )


@pytest.mark.parametrize("fit", [-3.0, -0.5, 0.2, 2.0])
def test_latent_draws_are_truncated_normal(fit):
    latent, residual = np.full(20_000, fit), np.zeros(20_000)
    sampler.redraw_latent(np.ones(20_000), 0.1, latent, residual, np.random.default_rng(0))
    assert scipy.stats.kstest(latent - fit, scipy.stats.truncnorm(-fit - 0.1, np.inf).cdf).pvalue > 0.001


def test_test_rows_follow_training_rows_through_deep_trees():
    fit = pytfb.gbart(X, X.sum(axis=1), X[::-1], ntree=3, power=0.3, nskip=3000, ndpost=300, seed=1)
    assert fit.varcount.sum(axis=1).max() > 20
    assert fit.yhat_test[:, ::-1] == pytest.approx(fit.yhat_train, abs=1e-5)


def test_threads_do_not_change_the_draws():
    one, three = (pytfb.gbart(X, y, X[:5], chains=3, ndpost=50, ntree=20, seed=1, n_jobs=jobs) for jobs in (1, 3))
    assert one == three and one.sigma.shape == (150, 3) and len(np.unique(one.sigma[-1])) == 3


def test_sums_are_exact_in_any_order():
    chain = Chain(Problem.of(X, y, X, Options()), np.random.default_rng(0))
    for _ in range(20):
        chain.step()
    assert np.array_equal(chain.train_fit(), chain.test_fit()) and sum(chain.residual) == sum(chain.residual[::-1])


def test_rhat_sees_chains_that_disagree():
    draws = np.random.default_rng(0).normal(size=(2, 2000))
    assert split_rhat(draws) < 1.01 and split_rhat(draws + np.array([[0], [2]])) > 1.4


def test_sparse_prior_finds_the_columns_that_matter():
    wide, _, outcome = make_study(200, 30)
    assert (
        pytfb.gbart(wide, outcome, sparse=True, ntree=30, nskip=500, ndpost=200, seed=1).varprob_mean[[0, -1]].sum()
        > 0.7
    )


@pytest.mark.parametrize("estimand", ["att", "atc", "ate"])
def test_binary_outcome_is_balanced_as_a_probability(estimand):
    out = run(
        y=y > 0.5, fit="bart", estimand=estimand, type="pbart", keepevery=2, propensity=True, folds=2, variant="paper"
    )
    assert all(0 < yhat.min() < 0.2 and 0.8 < yhat.max() < 1 for yhat in out.sample_1.yhats.values())
    with pytest.raises(pytfb.InputError, match="0s and 1s"):
        run(fit="bart", type="pbart")


def test_mixed_with_another_fit():
    out = run(fit=["bart", "ols"], estimand="ate", ntree=20, ndpost=100)
    assert np.array_equal(out.betas.beta_t, run(estimand="atc").betas.beta_t) and abs(out.estimate - 1) < 3 * out.se


def test_nothing_n_by_n_is_built():
    data = make_study(6000)
    run(fit="bart")
    tracemalloc.start()
    run(*data, "bart").summary()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6000**2


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
@pytest.mark.parametrize("chains", [1, 2])
def test_ctrl_c_stops_a_long_fit(chains):
    code = f"""
import os, signal, threading, numpy as np, pytfb
signal.signal(signal.SIGINT, signal.default_int_handler)
x = np.arange(200.0)
pytfb.gbart(x, x, ndpost=2, nskip=0)
threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
pytfb.gbart(x, x, keepevery=10**9, chains={chains})
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=300)
    assert done.returncode == -signal.SIGINT and "KeyboardInterrupt" in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="blocks Linux's cache folders")
@pytest.mark.parametrize("has_home", [True, False])
@pytest.mark.slow
def test_compiled_code_is_cached_when_the_install_is_read_only(tmp_path, has_home):
    shutil.copytree(Path(pytfb.__file__).parent, tmp_path / "pytfb", ignore=shutil.ignore_patterns("__pycache__"))
    # A file where a folder is needed stops even root from writing there.
    for blocked in [tmp_path / "pytfb/models/bart/__pycache__", *[tmp_path / "home"] * (not has_home)]:
        blocked.touch()
    environment = {"PATH": os.environ["PATH"], "HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}
    code = (
        "from pytfb.models.bart.sampler import _birth_chance as f; f(1, 1); print(len(f.stats.cache_hits), "
        "f.stats.cache_path)"
    )
    first, second = (
        subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True).split()
        for _ in range(2)
    )
    assert (first[0], second[0]) == ("0", "1") and second[1].startswith(str(tmp_path))


def test_the_propensity_column_is_the_chance_of_treatment():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 2))
    chance = np.where(X[:, 0] > 0, 0.8, 0.2)
    out = pytfb.tfb(
        X, rng.random(600) < chance, X[:, 1] ** 2, "bart", "att", propensity=True, ntree=5, ndpost=9, seed=1
    )
    assert np.abs(out._analysis.setup.modelled[0].design.values[:, -1] - chance).mean() < 0.08
