"""Figures published for R's tfb. Those from MOSEK carry its default tolerance, about 2e-4 here."""

import inspect

import pytest

import pytfb

df = pytfb.datasets.tfb_sampledat1()


@pytest.mark.parametrize("solver", ["native", "clarabel"])
def test_results_solved_by_mosek(solver):
    att, atc = (pytfb.tfb(df[["x1", "x2"]], df.d, df.y, "ols", name, solver=solver) for name in ("att", "atc"))
    assert att.estimate == pytest.approx(1.227715, abs=5e-4)
    assert atc.estimate == pytest.approx(-0.9137507, abs=5e-4)
    assert atc.variance == pytest.approx(0.02996335, rel=5e-4)
    assert atc.betas.beta_t == pytest.approx([3.944461, 2.823169], abs=1e-6)
    assert (att.estimate, atc.estimate) == pytest.approx((1.227645, -0.913908), abs=1e-6)


def test_r_variant_of_krls_depends_on_units():
    data = pytfb.datasets.tfb_sampledat3()

    def estimate(unit):
        return pytfb.tfb(data[["x1", "x2"]], data.d, data.y * unit, "krls", "att", folds=2, seed=1).estimate / unit

    assert estimate(1) == pytest.approx(-0.096, abs=5e-4)
    with pytest.warns(pytfb.ScaleWarning, match='variant="paper"'):
        assert estimate(1000) == pytest.approx(-0.2, abs=5e-3)
    with pytest.warns(pytfb.ScaleWarning):
        # R's own figure here varies with its solver's scaling; this is the optimum.
        assert estimate(1e-3) == pytest.approx(0.182, abs=5e-4)


def test_arguments_are_rs_in_rs_order():
    parameters = list(inspect.signature(pytfb.tfb).parameters.values())[:9]
    assert [p.name for p in parameters] == ["X", "d", "y", "fit", "estimand", "quiet", "folds", "samples", "bstrap_cov"]
    assert [p.default for p in parameters[5:]] == [True, 1, 1, False]
