"""How often each warning fires on clean draws.

python -m benchmarks.alarms [--write]
"""

import sys
import warnings
from collections import Counter

import pytfb
from pytfb import datasets

from .tools import ROOT, markdown, replace_section

DRAWS = 200
CASES = {
    "DGP 1, KRLS": (datasets.dgp1, "krls"),
    "DGP 2, OLS": (datasets.dgp2, "ols"),
    "DGP 2, KRLS": (datasets.dgp2, "krls"),
    "Probit": (datasets.probit_design, "probit"),
}
# Each warning, and words that only it has.
KINDS = {
    "Target outside the range": "Part of the target",
    "Fitted outcome off balance": "off balance",
    "Few rows": "effective sample size",
    "Few events": "events",
    "Wild predictions": "far beyond any observed",
    "Any warning": "",
}


def rates(design, fit, estimand):
    counts = Counter()
    for seed in range(DRAWS):
        draw = design(seed=seed)
        out = pytfb.tfb(draw.X, draw.d, draw.y, fit, estimand, folds=2, variant="paper", seed=seed, solver="native")
        counts.update(kind for kind, words in KINDS.items() if any(words in text for text in out.warnings))
    return [f"{counts[kind] / DRAWS:.1%}" for kind in KINDS]


if __name__ == "__main__":
    warnings.simplefilter("ignore", pytfb.TFBWarning)
    rows = [[f"{name}, {e.upper()}", *rates(*case, e)] for name, case in CASES.items() for e in ("att", "ate")]
    print(table := markdown([f"{DRAWS} draws", *KINDS], rows))
    if "--write" in sys.argv:
        replace_section(ROOT / "docs" / "diagnostics.md", "alarms", table)
