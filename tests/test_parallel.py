import os
import signal

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_task_stream

import pytfb

from .common import QUICK, make_study, run


@pytest.mark.parametrize("split", [{}, {"folds": 2, "samples": 3}], ids=["refits", "splits"])
@pytest.mark.parametrize("fit", QUICK)
def test_the_answer_is_the_same_for_every_n_jobs(fit, split):
    spread = {"bart": {"chains": 2}, "gp": {}}.get(fit, {"bstrap_cov": True, "bstrap_reps": 9})
    options = {"fit": fit, "estimand": "ate", **split, **spread}
    assert run(n_jobs=2, **options) == run(n_jobs=1, **options)


def test_more_workers_than_folds_leaves_the_stream_where_r_does():
    after = []
    for jobs in (1, 5):
        pytfb.set_seed(1)
        with joblib.parallel_config(backend="threading"):
            after.append([run(fit="elasticnet", folds=2, seed=None, n_jobs=jobs).estimate for _ in range(2)])
    assert after[0] == after[1]


def test_workers_use_one_blas_thread():
    class Probe:
        def fit_draws(self, X_train, y_train, X_new, rng):
            from threadpoolctl import threadpool_info

            assert {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"} == {1}
            return X_new[:, 0], X_new.T

    with joblib.parallel_config(backend="loky", inner_max_num_threads=2):
        assert run(fit=Probe(), folds=2, n_jobs=2).status == "optimal"


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_failed_split_is_named(jobs):
    X, d, y = make_study()
    doomed = y[~run(folds=2, samples=3, bstrap_cov=False).sample_1.indices.i_2 & (d == 0)]

    class Fragile:
        def fit_draws(self, X_train, y_train, X_new, rng):
            if np.array_equal(y_train, doomed):
                raise ArithmeticError("no luck")
            return X_new[:, 0], X_new.T

    with pytest.raises(pytfb.SplitError, match="Split 1 of 3 failed in fold 2: ArithmeticError: no luck"):
        run(X, d, y, Fragile(), folds=2, samples=3, n_jobs=jobs)


@pytest.fixture
def cluster():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as local,
        Client(local),
    ):
        yield


@pytest.mark.skipif(os.name != "posix", reason="kills a worker with a POSIX signal")
@pytest.mark.slow
def test_on_dask_with_a_worker_killed_mid_run(cluster, tmp_path):
    main = os.getpid()

    class Mortal:
        def fit_draws(self, X_train, y_train, X_new, rng):
            if os.getpid() != main:
                (tmp_path / f"fold {os.getpid()} {y_train.sum()}").touch()
                if len(list(tmp_path.glob("fold*"))) > 6 and not (tmp_path / "killed").exists():
                    (tmp_path / "killed").touch()
                    os.kill(os.getpid(), signal.SIGKILL)
            return X_new[:, 0] * y_train.std(), rng.normal(size=(20, 3)) @ X_new.T

    data = make_study(20_000)
    with joblib.parallel_config(backend="dask"):
        krls, survived = run(fit="krls", folds=2, samples=3), run(*data, Mortal(), folds=2, samples=10)
    assert (tmp_path / "killed").exists() and len({path.name.split()[1] for path in tmp_path.glob("fold*")}) >= 2
    assert krls == run(fit="krls", folds=2, samples=3)
    assert survived.to_dict(matrices=False).keys() == {"final", *(f"sample_{k}" for k in range(1, 11))}
    assert survived.final == run(*data, Mortal(), folds=2, samples=10).final


def test_the_default_call_on_dask_gives_the_numbers_of_one_core(cluster):
    data = make_study(1200)
    with joblib.parallel_config(backend="dask"), get_task_stream() as stream:
        spread = pytfb.estimate(*data, samples=2, seed=1)
    assert stream.data
    assert spread == pytfb.estimate(*data, samples=2, seed=1, n_jobs=1)
    panel = pytfb.datasets.staggered_design(100, seed=1).query("time < 4")
    asked = {"data": panel, "unit": "unit", "time": "time", "first_treated": "start", "seed": 1}
    with joblib.parallel_config(backend="dask"), get_task_stream() as stream:
        spread = pytfb.did("~ x1", "y", **asked)
    assert len(stream.data) >= 1 and spread == pytfb.did("~ x1", "y", **asked, n_jobs=1)
