import numpy as np
import pytest

import pytfb
from pytfb.runtime import arrays
from pytfb.runtime.rrandom import RStream

from .common import make_study, run


@pytest.mark.parametrize("scale", [1e-170, 1, 1e170])
@pytest.mark.parametrize("distance", [1, 0.05, 1e-7, 0])
def test_triangular_factor_of_a_tall_table_is_as_good_as_qr(distance, scale):
    X = np.random.default_rng(0).normal(size=(5000, 4))
    X[:, 3] = X[:, 0] + distance * X[:, 3]
    ours, theirs = arrays.triangular_factor(scale * X, scale * 0.1) / scale, np.linalg.qr(X - 0.1, mode="r")
    if distance:
        assert np.abs(ours.diagonal()) == pytest.approx(np.abs(theirs.diagonal()), rel=1e-14 / distance + 1e-12)
    assert np.abs(ours) == pytest.approx(np.abs(theirs), abs=1e-9)


def test_ols_on_many_rows_is_least_squares_with_hc3():
    X, d, y = make_study(12_000, 4)
    X = (X + 3 * X[:, :1]) * [1, 1e6, 1e-6, 1] + [1e4, 0, 0, 0]
    out, own = run(X, d, y), X[d == 0]
    Q, R = np.linalg.qr(np.column_stack([np.ones(len(own)), own - own.mean(axis=0)]))
    smoother = np.linalg.solve(R, Q.T)[1:]
    scores = smoother * (y[d == 0] - Q @ (y[d == 0] @ Q)) / (1 - (Q**2).sum(axis=1))
    assert out.betas.beta_c == pytest.approx(smoother @ y[d == 0], rel=1e-9, abs=0)
    assert out.covariances.V_c == pytest.approx(scores @ scores.T, rel=1e-9, abs=0)


def test_overlap_sees_every_block_of_rows():
    X, d, y = make_study(5000, 2)
    X[:, 1] = 10.0 * d + np.arange(5000) / 5000
    with pytest.warns(pytfb.OverlapWarning, match="No overlap in X2"):
        run(X, d, y)


@pytest.mark.parametrize("n", [12_288, 30_000])
def test_a_long_permutation_is_drawn_as_if_one_row_at_a_time(n):
    stream, plain, pool, expected = RStream(n), RStream(n), list(range(n)), []
    while pool:
        pick = plain.resample(len(pool), 1)[0]
        expected.append(pool[pick])
        pool[pick] = pool[-1]
        pool.pop()
    assert stream.permutation(n).tolist() == expected and stream.runif(1) == plain.runif(1)
