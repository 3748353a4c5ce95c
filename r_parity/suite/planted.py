"""A pytest plugin that plants the error named by PLANTED_ERROR in pytfb, to show that the suite notices."""

import os
from dataclasses import replace

import pytest

from pytfb import settings
from pytfb.fitting import balancing
from pytfb.models.bart.prior import Problem
from pytfb.runtime import rrandom


def hc0_for_hc3(patch):
    patch.setitem(settings.VARIANTS, "r", replace(settings.VARIANTS["r"], ols_adjusts_for_leverage=False))


def shifted_stream(patch):
    start = rrandom.RStream.__init__
    patch.setattr(rrandom.RStream, "__init__", lambda self, seed: (start(self, seed), self.runif(1))[0])


def one_more_degree_of_freedom(patch):
    radius = balancing.radius
    patch.setattr(balancing, "radius", lambda chi_q, df: radius(chi_q, df + 1))


def wider_leaf_prior(patch):
    build = Problem.of
    patch.setattr(Problem, "of", lambda *given: replace(problem := build(*given), tau=1.5 * problem.tau))


# Each error, and the stage that must catch it.
ERRORS = {
    "HC0": (hc0_for_hc3, "test_3_ols.py"),
    "stream": (shifted_stream, "test_1_stream.py"),
    "df": (one_more_degree_of_freedom, "test_7_tfb.py"),
    "prior": (wider_leaf_prior, "test_6_bart.py"),
}


@pytest.fixture(autouse=True)
def plant(monkeypatch):
    ERRORS[os.environ["PLANTED_ERROR"]][0](monkeypatch)
