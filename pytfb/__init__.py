"""Targeted Function Balancing (Wainstein and Bai, 2025), with the numbers of R's ``tfb``.

The public names are those in ``__all__`` here, in ``pytfb.datasets`` and in ``pytfb.baselines``.
"""

from . import baselines, datasets
from .api import tfb
from .effect import Effect, compare
from .errors import (
    DataWarning,
    InfeasibleError,
    InputError,
    MemoryLimitError,
    ModelWarning,
    OptionError,
    OverlapWarning,
    ScaleWarning,
    SolverError,
    SolverWarning,
    SplitError,
    TFBWarning,
)
from .imbalance import tfi
from .models.bart.public import BartFit, gbart
from .models.elasticnet.resampled import LassoFit, lasso_bootstrap
from .models.external import OutcomeModel
from .models.krls.public import KrlsFit, krls
from .records import Record
from .report.balance import BalanceTable, balance_table
from .report.summary import Summary
from .results import TFBResult
from .rrandom import set_seed

__version__ = "0.1.0"

__all__ = [
    "BalanceTable",
    "BartFit",
    "DataWarning",
    "Effect",
    "InfeasibleError",
    "InputError",
    "KrlsFit",
    "LassoFit",
    "MemoryLimitError",
    "ModelWarning",
    "OptionError",
    "OutcomeModel",
    "OverlapWarning",
    "Record",
    "ScaleWarning",
    "SolverError",
    "SolverWarning",
    "SplitError",
    "Summary",
    "TFBResult",
    "TFBWarning",
    "balance_table",
    "baselines",
    "compare",
    "datasets",
    "gbart",
    "krls",
    "lasso_bootstrap",
    "set_seed",
    "tfb",
    "tfi",
]
