import numpy as np
import pytest

import pytfb
from pytfb.models.krls import lowrank
from pytfb.models.krls.spectrum import Spectrum
from r_parity.measure import distance

from .shared import SOLVER_DRIFT, check_whole_result, study

STAGE = "KRLS at low rank"
X, d, y = study(700, 2)
X = np.column_stack([X[:, 0], X[:, 1] > 0])
# These kernels are singular, which leaves R's own lower end for lambda to rounding.
LOWER_END = 0.05


@pytest.fixture(autouse=True)
def no_whole_kernel(monkeypatch):
    monkeypatch.setattr(Spectrum, "of", None)


def test_whole_result(r, within, monkeypatch):
    # R's solver needs minutes at the size from which the rank is looked for.
    monkeypatch.setattr(lowrank, "useful_rank", lambda kernel, train: train)
    arguments, options = (X[:300], d[:300], y[:300], "krls", "att"), {"folds": 2, "L": LOWER_END}
    theirs = r("tfb", "sketched_tfb", 11, *arguments, **options, drift=SOLVER_DRIFT)
    check_whole_result(pytfb.tfb(*arguments, seed=11, solver="native", **options), theirs, within)


def test_stand_alone_fit(r, within):
    ours, probe = pytfb.krls(X, y, L=LOWER_END), np.sin(np.arange(1, len(y) + 1))
    for name, value in r("KRLS", "large_krls", X, y, L=LOWER_END).items():
        within("krls()", distance(ours[name] @ probe if "vcov" in name else ours[name], value), 1e-8)
