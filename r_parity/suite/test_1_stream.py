import numpy as np
import pytest

import pytfb
from pytfb.runtime.rrandom import RStream
from r_parity.measure import distance

STAGE = "Random stream"


@pytest.mark.parametrize(
    ("seed", "n"),
    [(1, 1), (0, 2), (-7, 10), (112, 1000), (2**31 - 1, 32768), (3, 32769), (4, 65536), (5, 65537), (6, 200_000)],
)
def test_draws_are_bit_for_bit(r, within, seed, n):
    stream = RStream(seed)
    ours = {
        "runif": stream.runif(n),
        "rnorm": stream.rnorm(n),
        "permutation": stream.permutation(n) + 1,
        "resample": stream.resample(n) + 1,
        "folds": stream.fold_labels(n, 3) + 1,
        "after": stream.runif(2),
    }
    for name, theirs in r("base", "draws", seed, n, drift=0).items():
        within("runif, rnorm and sample", distance(ours[name][-200:], theirs), 0)


@pytest.mark.parametrize("name", [f"tfb_sampledat{k}" for k in range(1, 5)])
def test_sample_data(r, within, name):
    ours, theirs = getattr(pytfb.datasets, name)(), r("tfb", "sample_data", name)
    assert (list(ours.columns), ours.shape) == (theirs["columns"], tuple(theirs["shape"]))
    within("sample data sets", distance(ours.iloc[::111], theirs["some_rows"]), 1e-13)
    within("sample data sets", distance(np.arange(1, 1001) @ ours.to_numpy(), theirs["sums"]), 1e-13)
