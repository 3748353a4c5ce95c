"""The designs, and the estimators applied to each draw of them."""

from functools import cached_property, partial

import numpy as np

import pytfb
from pytfb import baselines, datasets

Q_GRID = (0.05, 0.25, 0.5, 0.75)


class Draw:
    """One data set. Estimators that others build on are computed once."""

    def __init__(self, X, d, y, seed, wide=None):
        self.plain, self.seed, self._wide = (X, d, y), seed, wide

    @cached_property
    def wide(self):
        X, d, y = self.plain
        return datasets.expand(X) if self._wide is None else self._wide, d, y

    def tfb(self, fit, wide=False, **options):
        options = {"folds": 2, "variant": "paper", "solver": "native", "n_jobs": 1, **options}
        return pytfb.tfb(*(self.wide if wide else self.plain), fit, "att", seed=self.seed, **options)

    @cached_property
    def tfb_k(self):
        return self.tfb("krls")

    @cached_property
    def q_path(self):
        return self.tfb_k.chi_q_path(Q_GRID).set_index("chi_q").assign(n_control=np.sum(self.plain[1] == 0))

    @cached_property
    def kbal(self):
        return baselines.kernel_balancing(*self.plain)

    @cached_property
    def kom(self):
        return baselines.kernel_optimal_matching(*self.plain)

    @cached_property
    def bal1(self):
        return baselines.approximate_balancing(*self.wide)

    @cached_property
    def lasso(self):
        X, d, y = self.wide
        return pytfb.lasso_bootstrap(X[d == 0], y[d == 0], bstrap_reps=2, seed=self.seed)

    def augmented_bal1(self, penalty):
        return baselines.augmented(
            self.bal1, *self.wide, "elasticnet", lambda_=penalty, variant="paper", seed=self.seed
        )


ESTIMATORS = {
    "difference in means": lambda draw: baselines.difference_in_means(*draw.plain),
    "entropy balancing": lambda draw: baselines.entropy_balancing(*draw.plain),
    "KBAL": lambda draw: draw.kbal,
    "augmented KBAL": lambda draw: baselines.augmented(draw.kbal, *draw.plain, "krls", seed=draw.seed),
    "KOM": lambda draw: draw.kom,
    "augmented KOM": lambda draw: baselines.augmented(draw.kom, *draw.plain, "krls", seed=draw.seed),
    "BAL1": lambda draw: draw.bal1,
    "augmented BAL1": lambda draw: draw.augmented_bal1(draw.lasso.lambda_),
    "augmented BAL1, lambda.1se": lambda draw: draw.augmented_bal1(draw.lasso.lambda_1se),
    "TFB-K": lambda draw: draw.tfb_k,
    "TFB-K, one fold": lambda draw: draw.tfb("krls", folds=1),
    "TFB-K, five folds": lambda draw: draw.tfb("krls", folds=5),
    "TFB-K, ten splits": lambda draw: draw.tfb("krls", samples=10),
    "TFB-K, variant r": lambda draw: draw.tfb("krls", variant="r"),
    **{f"TFB-K, q = {q}": lambda draw, q=q: draw.q_path.loc[q] for q in Q_GRID},
    "TFB-L": lambda draw: draw.tfb("elasticnet", wide=True),
    "TFB-L, one fold": lambda draw: draw.tfb("elasticnet", wide=True, folds=1),
    "TFB-L, variant r": lambda draw: draw.tfb("elasticnet", wide=True, variant="r"),
    "TFB, probit model": lambda draw: draw.tfb("probit"),
    "TFB, probit model, one fold": lambda draw: draw.tfb("probit", folds=1),
    "TFB, OLS": lambda draw: draw.tfb("ols", wide=True),
    "TFB, OLS, one fold": lambda draw: draw.tfb("ols", wide=True, folds=1),
}
NSW_FITS = {"TFB-K": ("krls", False), "TFB-L": ("elasticnet", True), "TFB-BART": ("bart", False)}
NSW_BASELINES = [
    "difference in means",
    "entropy balancing",
    "augmented BAL1, lambda.1se",
    *(f"{a}{b}" for b in ("BAL1", "KBAL", "KOM") for a in ("", "augmented ")),
]


def _draws(count, *names):
    return dict.fromkeys(names, count)


_Q_ROWS = [f"TFB-K, q = {q}" for q in Q_GRID]
_KERNEL_ROWS = ["difference in means", "TFB-K", "TFB-K, one fold", "TFB-K, variant r", *_Q_ROWS]
# Each design's generator, and the draws for each estimator. At 1,000 draws, DGP 2's lasso rows take over half an hour.
DESIGNS = {
    "DGP 1": (
        datasets.dgp1,
        _draws(1000, *_KERNEL_ROWS, "KBAL", "augmented KBAL", "KOM", "augmented KOM")
        | _draws(300, "TFB-K, five folds", "TFB-K, ten splits"),
    ),
    "DGP 1, heteroscedastic": (partial(datasets.dgp1, heteroscedastic=True), _draws(1000, "KBAL", "KOM", "TFB-K")),
    "Probit": (
        datasets.probit_design,
        _draws(1000, "difference in means", "TFB, probit model", "TFB, probit model, one fold"),
    ),
    "No overlap": (datasets.no_overlap, _draws(1000, "difference in means", "TFB, OLS", "TFB, OLS, one fold")),
    "DGP 2": (
        datasets.dgp2,
        _draws(1000, *_KERNEL_ROWS)
        | _draws(
            300, "BAL1", "augmented BAL1", "augmented BAL1, lambda.1se", "TFB-L", "TFB-L, one fold", "TFB-L, variant r"
        ),
    ),
    "Misspecified DGP 2": (partial(datasets.dgp2, misspecified=True), _draws(1000, "BAL1", "TFB-L")),
}


def figures(result):
    row = result.tidy().iloc[0] if isinstance(result, pytfb.Effect) else result
    return {"estimate": row["estimate"], "se": row["se"], "ress": row["ess_control"] / row["n_control"]}


def simulate(design, number, names):
    """The named estimators' figures on one draw. Every design's true effect is 0."""
    data = DESIGNS[design][0](seed=np.random.default_rng([list(DESIGNS).index(design), number]))
    draw = Draw(data.X, data.d, data.y, seed=number)
    return [{"design": design, "estimator": name, "draw": number, **figures(ESTIMATORS[name](draw))} for name in names]


def analyse_nsw(names, splits):
    """The named estimators on NSW, with each one's leftover imbalance in the ten covariates."""
    df = datasets.nsw()
    X = df.drop(columns=["treat", "re78"])
    draw, rows = Draw(X, df.treat, df.re78, seed=1, wide=datasets.nsw_design()), []
    for name in names:
        result = draw.tfb(*NSW_FITS[name], samples=splits) if name in NSW_FITS else ESTIMATORS[name](draw)
        left = result.balance("paper")["smd_after"][X.columns]
        rows.append(
            {"design": "NSW", "estimator": name, "draw": 0, **figures(result), "split_sd": result.tidy()["split_sd"][0]}
            | {f"imbalance_{column}": value for column, value in left.items()}
        )
    return rows
