"""What the unit tests, the doctests and the R parity suite share."""

import os
import sys

import hypothesis
import pytest

import pytfb
from pytfb.models.elasticnet import path
from pytfb.runtime.blas import one_blas_thread

pytest_plugins = ["r_parity.suite.plugin"]
os.environ["MPLBACKEND"] = "agg"
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
hypothesis.settings.load_profile("seeded")
NO_GLMNET = "needs python-glmnet, which has no wheel here"


def pytest_runtest_setup(item):
    if item.get_closest_marker("needs_glmnet") and not path.has_glmnet():
        pytest.skip(NO_GLMNET)


@pytest.fixture(params=["glmnet", "own"], ids="route={}".format)
def route(request, monkeypatch):
    """The elastic net's full path by glmnet's Fortran, and then by our own descent."""
    if request.param == "own":
        monkeypatch.setattr(path, "has_glmnet", lambda: False)
    elif not path.has_glmnet():
        pytest.skip(NO_GLMNET)


@pytest.fixture(autouse=True)
def clean_state():
    # The tests' matrices are small, and the tests themselves run in parallel.
    with one_blas_thread():
        yield
    pytfb.set_seed(None)
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
