import numpy as np
import pytest

from pytfb import datasets


def difference(d, y):
    return y[d == 1].mean() - y[d == 0].mean()


@pytest.mark.parametrize(("controls", "count", "expected"), [("psid", 2490, -15205), ("experimental", 260, 1794)])
def test_nsw(controls, count, expected):
    df = datasets.nsw(controls)
    assert df.shape == (185 + count, 12) and df.treat.sum() == 185 and round(difference(df.treat, df.re78)) == expected


def test_nsw_design_has_full_rank():
    design = datasets.nsw_design()
    assert np.linalg.matrix_rank((design - design.mean()) / design.std()) == 52


@pytest.mark.parametrize(
    ("design", "published", "error"),
    [
        (datasets.dgp1, 0.3558, 0.004),
        (datasets.dgp2, 2.9097, 0.026),
        (datasets.probit_design, 0.1124, 0.001),
        (datasets.no_overlap, -1.5945, 0.003),
    ],
)
def test_confounding_is_the_papers(design, published, error):
    """``error`` is the Monte Carlo error of the paper's bias, and of ours over as many rows."""
    draw = design(10**6, seed=1)
    assert difference(draw.d, draw.y) == pytest.approx(published, abs=3 * 2**0.5 * error) and draw.effect == 0
    assert np.array_equal(design(50, seed=2).y, design(50, seed=2).y)


@pytest.mark.parametrize(
    ("design", "options", "r2"),
    [
        (datasets.dgp1, {}, 0.6),
        (datasets.dgp1, {"r2": 0.3}, 0.3),
        (datasets.dgp1, {"heteroscedastic": True}, 0.6),
        (datasets.dgp2, {}, 0.5),
        (datasets.dgp2, {"r2": 0.8}, 0.8),
        (datasets.dgp2, {"misspecified": True}, 0.5),
        (datasets.dgp2, {"misspecified": True, "r2": 0.2}, 0.2),
    ],
)
def test_r_squared(design, options, r2):
    draw = design(300_000, seed=1, **options)
    assert draw.f0.var() / draw.y.var() == pytest.approx(r2, abs=0.005 if "r2" in options else 0.02)


def test_less_overlap_means_more_confounding():
    draws = [datasets.dgp1(100_000, overlap=level, seed=1) for level in ("high", "medium", "low")]
    assert np.all(np.diff([difference(draw.d, draw.f0) for draw in draws]) > 0.05)


def test_expansion():
    assert datasets.expand({"a": [2], "b": [3]}).iloc[0].to_dict() == {"a": 2, "b": 3, "a^2": 4, "b^2": 9, "a:b": 6}
    assert [datasets.expand(datasets.dgp2(5, size=k).X).shape[1] for k in (1, 2, 3)] == [209, 629, 1274]
