"""did()'s CPU time and memory on one core, beside DoubleML's. Writes speed.csv; needs the extra [benchmarks].

python -m benchmarks.did.speed
"""

import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from .__main__ import COVARIATES, HERE, run
from .designs import Staggered
from .page import write_page


def panel(units):
    """Ten periods and three cohorts, which make 27 cells."""
    return Staggered(
        cohorts={0: units // 2, 4: units // 10, 6: units // 5, 8: units // 5}, periods=10, drawn=True, curve="curved"
    )


def ours(df):
    return run(COVARIATES, df, seed=1)


def doubleml(df):
    """With its own default of five folds, and LightGBM's defaults."""
    from doubleml.data import DoubleMLPanelData
    from doubleml.did import DoubleMLDIDMulti
    from lightgbm import LGBMClassifier, LGBMRegressor

    df = df.assign(start=df.start.replace(0, np.inf))
    data = DoubleMLPanelData(df, "y", "start", "time", "unit", x_cols=["x1", "x2", "x3", "x4"])
    learners = (kind(n_jobs=1, verbose=-1) for kind in (LGBMRegressor, LGBMClassifier))
    return DoubleMLDIDMulti(data, *learners, control_group="never_treated").fit().aggregate("group")


def measure(method, units):
    """In a process of its own, after a small run that pays for the imports."""
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        method(Staggered(cohorts={0: 100, 2: 100}, periods=2).draw(0))
        df, start = panel(units).draw(0), time.process_time()
        method(df)
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return {"method": method.__name__, "units": units, "cpu_seconds": seconds, "peak_gb": peak}


if __name__ == "__main__":
    rows = []
    for case in [(ours, 1000), (doubleml, 1000), (ours, 10_000), (doubleml, 10_000), (ours, 100_000)]:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            rows.append(pool.submit(measure, *case).result())
        print(rows[-1], flush=True)
    pd.DataFrame(rows).to_csv(HERE / "speed.csv", index=False, float_format="%.3g")
    write_page()
