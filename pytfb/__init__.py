"""Targeted Function Balancing (Wainstein and Bai, 2025), with the numbers of R's ``tfb``.

The public names are those in ``__all__`` here, in ``pytfb.datasets`` and in ``pytfb.baselines``.
"""

from . import baselines, datasets
from .api import tfb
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
from .followup.imbalance import tfi
from .models.external import OutcomeModel
from .report.balance import BalanceTable, balance_table
from .report.summary import Summary
from .results.effect import Effect, compare
from .results.records import Record
from .results.tfb import TFBResult
from .runtime.rrandom import set_seed
from .standalone.gbart import BartFit, gbart
from .standalone.krls import KrlsFit, krls
from .standalone.lasso import LassoFit, lasso_bootstrap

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
