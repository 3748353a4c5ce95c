"""Data for the cases, and the check of one whole result against R's."""

from collections.abc import Mapping

import numpy as np

from pytfb.runtime.rrandom import RStream
from r_parity.measure import TOLERANCES, differences, distance, excess_objective, splits

# An interior-point solver's last digits depend on the machine, and on whether it is MOSEK or ECOS.
SOLVER_DRIFT = 5e-3


def study(n=120, p=3, seed=1):
    """X, d and y with confounding and a curved outcome, the same on every platform."""
    stream = RStream(seed)
    X = stream.rnorm(n * p).reshape(n, p).round(6)
    d = (0.6 * X[:, 0] - 0.4 * X[:, 1] + stream.rnorm(n) > 0).astype(float)
    return X, d, (2 * X[:, 0] + X[:, 1] + 0.5 * X[:, 0] ** 2 + d * (1 + X[:, 1]) + stream.rnorm(n)).round(6)


def sketch(tree):
    """As ``sketch`` in stages.R."""
    if isinstance(tree, Mapping):
        return {name: sketch(value) for name, value in tree.items()}
    if np.ndim(tree) < 2 or tree.shape[1] == 1:
        return tree
    cells = tree.ravel(order="F")
    sums = [np.linalg.norm(cells), *(cells @ np.sin(k * np.arange(1, len(cells) + 1)) for k in range(1, 5))]
    return {"shape": np.array(tree.shape), "sums": np.array(sums)}


def outline(tree):
    """Every name, in order, with the size of what it holds."""
    if not isinstance(tree, Mapping):
        return int(np.size(tree))
    if "shape" in tree:
        return tuple(map(int, tree["shape"]))
    return [(name, outline(value)) for name, value in tree.items()]


def check_whole_result(ours, theirs, within):
    """Names and shapes, then folds and models, then what the solver found."""
    sketched = sketch(ours)
    assert outline(sketched) == outline(theirs)
    for mine, other in zip(splits(sketched), splits(theirs), strict=True):
        for name, mask in other.get("indices", {}).items():
            within("fold membership", distance(mine["indices"][name], mask), 0)
        for part in ("betas", "yhats", "Xs", "covariances"):
            for name, value in other[part].items():
                pair = (v["sums"] if isinstance(v, dict) else v for v in (mine[part][name], value))
                within(part, distance(*pair), TOLERANCES["models"])
    assert ours.status == "optimal"
    within("objective, ours above R's", max(-excess_objective(ours, theirs)[0], 0), 1e-8)
    for quantity, difference in differences(ours, theirs).items():
        within("estimate (in SEs)" if quantity == "estimate" else quantity, difference, TOLERANCES[quantity])
    answer = theirs.get("final", theirs)
    for end, value in answer["confidence_interval"].items():
        within("interval (in SEs)", abs(ours.confidence_interval[end] - value) / ours.se, 2e-3)
    within("p-value (absolute)", abs(ours.p_value - answer["p_value"]), 1e-3)
    for mine, other in zip(splits(ours), splits(theirs), strict=True):
        for name, value in other.get("estimates", {}).items():
            variance = other["variances"][name.replace("wdim", "v_hat")]
            within("fold estimates (in SEs)", abs(mine["estimates"][name] - value) / variance**0.5, 1e-3)
            within("fold variances", distance(mine["variances"][name.replace("wdim", "v_hat")], variance), 1e-3)
