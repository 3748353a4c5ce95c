"""Plant errors in a copy of the package, one at a time, and check that the tests notice each.

python -m tests.planted [PATTERN]      only the errors whose file or description matches
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]


class Planted(NamedTuple):
    """``tests`` is a test file's name without ``test_``, and then words that select among its tests."""

    what: str
    file: str
    right: str
    wrong: str
    tests: str


ERRORS = [
    Planted(
        "noise for the propensity",
        "models/bart/model.py",
        "(d[in_study] == arm) * 1.0,",
        "np.sin(np.arange(in_study.sum())) > 0,",
        "bart propensity",
    ),
    Planted(
        "augmented's variance times 100",
        "baselines/outcome.py",
        "classic_scores(rows, means)",
        "classic_scores(replace(rows, shares=10 * rows.shares), means)",
        "robust augmented",
    ),
    Planted(
        "no covariance across folds",
        "inference/scores.py",
        "influence * noise",
        "influence * 0",
        "robust closed_form",
    ),
    Planted(
        "a lasso's intercept from centred columns",
        "models/elasticnet/units.py",
        "intercepts[m] -= slopes[m, j] * own.centre[j]",
        "pass",
        "elasticnet refits_stop",
    ),
    Planted("no covariance in a ratio's interval", "core/ratios.py", "squared * self.covariance", "0.0", "iv pieces"),
    Planted("few takers widen a ratio", "questions/compliers.py", "0 * own.few_events", "own.few_events", "iv walds"),
    *(
        Planted(what, f"questions/did/{file}.py", right, wrong, f"did {tests}")
        for what, file, right, wrong, tests in [
            ("cohorts of known size", "averages", "per_size * (effects - means[:, None])", "0 * per_size", "shares"),
            ("placebos in the mean", "averages", '["event"].to_numpy() >= 0', '["event"].to_numpy() >= -1', "windows"),
            ("few controls with all their df", "cell", "max(controls - 1, 1)", "np.inf", "three_controls"),
        ]
    ),
    *(
        Planted(what, "inference/redistribution.py", right, wrong, f"survival {tests}")
        for what, right, wrong, tests in [
            ("weight handed on evenly", "-gap)", "0 * gap)", "either_hazard"),
            ("censoring as an end", "np.where(is_censored, 0, evenly)", "np.where(is_censored, 0, 1)", "aalen"),
            ("no time lost", "seen[-1] @ shares", "seen[-2] @ shares", "area_above"),
        ]
    ),
    Planted("one pseudo-event", "core/events.py", "_PSEUDO_EVENTS = 2", "_PSEUDO_EVENTS = 1", "robust events"),
    Planted("the median's spread", "inference/classic.py", "** 2 / rows]", "** 2]", "results across_splits"),
    Planted(
        "an unweighted target",
        "core/question.py",
        "study.sampling.shares(in_target",
        "_summing_to_one(in_target",
        "sampling targets",
    ),
    Planted("a penalty of u² for u²/s", "weights/face.py", "np.sqrt(base)", "base / base", "sampling cvxpy"),
    Planted("a loose dual bound", "weights/problem.py", "depth @ (width * depth)", "depth @ depth", "sampling cvxpy"),
    Planted("a radius without its root", "fitting/balancing.py", "np.sqrt(2 * scipy", "(2 * scipy", "results by_hand"),
    Planted(
        "a GLM's response",
        "models/glm.py",
        "precision=root_weight / np.maximum(train_slope, 1e-150)",
        "precision=root_weight",
        "robust derivative",
    ),
    Planted(
        "a GLM's held-out residuals",
        "models/predictions.py",
        "self.response[own] * self.fold_precision[own, None]",
        "self.response[own]",
        "robust glm_residuals",
    ),
    Planted(
        "ridge as least squares",
        "models/linear.py",
        "np.diag(np.sqrt(self.ridge))",
        "np.diag(0 * self.ridge)",
        "robust ridge",
    ),
    Planted(
        "shrinkage left out",
        "models/linear.py",
        "np.hypot(coefficients @ residuals,",
        "np.hypot(0,",
        "robust shrinkage",
    ),
    Planted(
        "a posterior's influence",
        "models/influence.py",
        "Influence(precision * whitened,",
        "Influence(whitened,",
        "gp influence",
    ),
    Planted(
        "the process's spread in SDs",
        "models/gp/form.py",
        "        spread *= unit\n",
        "        along *= unit\n",
        "gp posterior",
    ),
    Planted("a shrunken index", "models/auto/model.py", "(10.0, 1.0, small", "(10.0, 1e-9, 1e-9", "auto weak"),
    Planted(
        "the default fit's influence", "models/auto/form.py", "features / self.noise", "features", "auto derivative"
    ),
    Planted(
        "a leftover bias of the wrong sign",
        "diagnostics/leftover_confounding.py",
        "float(pull @ ",
        "float(-pull @ ",
        "auto told",
    ),
    Planted("a length scale's gradient", "models/gp/tuning.py", "lengths = 6 *", "lengths = 3 *", "gp gradient"),
    Planted(
        "in-sample σ² for a learner",
        "models/external.py",
        "data.train_y - held_out",
        "data.train_y - predictions[rows:]",
        "learners sigma",
    ),
    *(
        Planted(what, f"core/{file}.py", right, wrong, tests)
        for what, file, right, wrong, tests in [
            ("a normal quantile", "estimate", "stdtrit(self.df, level)", "ndtri(level)", "robust closed_form"),
            ("a one-sided p-value", "estimate", "float(2 * (scipy", "float((scipy", "core paired"),
            (
                "scores summed by row",
                "sampling",
                "drawn = self.totals(scores),",
                "drawn = scores,",
                "sampling repeating",
            ),
            ("a ratio's gradient", "contrasts", "1 / levels)", "1 / levels[0])", "robust ratios"),
            ("an odds ratio's gradient", "contrasts", "(levels * (1 - levels))", "levels", "robust ratios"),
            ("a target that keeps its df", "source", "units - is_centred", "units", "by_hand worked"),
            ("bias that is not known", "source", "parts.values())) ** 2", "parts.values()))", "by_hand worked"),
            ("no limit on the df", "source", "), self.most_df)", "), math.inf)", "closed_forms units"),
            ("unseen errors that cancel", "source", ", axis=1).sum(axis=0)", ", axis=(0, 1))", "core unseen"),
            ("imbalance left out", "estimates", "own @ source.imbalance", "0", "core unseen"),
            ("unseen errors left out", "estimates", "stretched @ self.root", "0 * stretched", "core unseen"),
            ("few events of its own for a copy", "estimates", "(arms[:, None] == arms)", "0", "core copy"),
            (
                "places that are not renumbered",
                "estimates",
                "renumbered(source.places, places)",
                "source.places",
                "core overlapping",
            ),
            ("a one-sided slope", "estimates", "(2 * step.sum())", "step.sum()", "core way"),
            ("samples that share their df", "estimates", "uncertain @ uncertain.T", "np.diag(inverses)", "core paired"),
            ("a one-sided maximum", "joint_inference", "np.abs(root @ block.T)", "(root @ block.T)", "joint sidaks"),
            ("Hotelling's scale", "joint_inference", "/ (df * self.rank)", "/ df", "core hotellings"),
            ("the Wishart's trace", "joint_inference", "np.outer(traces, traces) + ", "2 * ", "core hotellings"),
            ("B without 1/m", "imputed", "np.sqrt((1 + 1 / m) /", "np.sqrt(1 /", "joint rubins"),
        ]
    ),
    Planted(
        "everyone as the target",
        "questions/confounding.py",
        "if is_everyone else of_arm",
        "if True else of_arm",
        "bounds missing",
    ),
    Planted(
        "no outcome missing",
        "questions/confounding.py",
        "question.observed(k), study",
        "study.d == k, study",
        "bounds missing",
    ),
    Planted("clusters not matched", "questions/joining.py", "_by_cluster(each), ", "", "joint same_clusters"),
    Planted("rows matched by place", "questions/joining.py", "first.equals(other)", "True", "joint any_order"),
    Planted(
        "work shared past gaps", "fitting/sharing.py", "np.packbits(np.isnan(study.y))", "np.zeros(1)", "joint alone"
    ),
    *(
        Planted(what, f"inference/{file}.py", right, wrong, tests)
        for what, file, right, wrong, tests in [
            ("no allowance for centring", "scores", "np.sqrt(sampling.centring_factor(shares))", "1", "by_hand worked"),
            ("an uncentred target", "scores", "(values - shares @ values)", "values", "by_hand worked"),
            ("u without h", "scores", "coefficients=influence +", "coefficients=0 * influence +", "by_hand worked"),
            ("nothing between splits", "scores", "mean.whole) /", "mean.whole) * 0 /", "robust closed_form"),
            ("one model for all noise", "scores", "errors[judge]", "errors[arm]", "closed_forms each_arms_noise"),
            ("noise centred on all rows", "scores", " & split.among)", ")", "closed_forms shifting"),
            ("covariances counted once", "robust", "2 * np.triu", "np.triu", "by_hand worked"),
            ("skewness by chance", "robust", "third**2 - by_chance", "third**2", "robust neymans"),
            ("a model's share of all", "robust", "1 - without_model /", "without_model /", "closed_forms share"),
            ("a correction's sign", "weighted", "] -= error.correction", "] += error.correction", "by_hand worked"),
            (
                "folds that count whole",
                "weighted",
                "fold_shares[number] * error.influence.c",
                "error.influence.c",
                "robust closed_form",
            ),
            (
                "the first split for the median",
                "classic",
                "parts[middle(parts.sum(axis=1))]",
                "parts[:1]",
                "results across_splits",
            ),
            ("a fold's variance unscaled", "splits", " / fold_shares**2", "", "closed_forms folds_variances"),
            (
                "an augmented estimate's sign",
                "splits",
                "means() - split.imb",
                "means() + split.imb",
                "robust imbalance",
            ),
        ]
    ),
    *(
        Planted(what, f"questions/{file}.py", right, wrong, f"closed_forms {tests}")
        for what, file, right, wrong, tests in [
            ("a path that keeps its chi_q", "chi_q", ", chi_q=chi_q)", ")", "path"),
            ("a spread not cut to ev_n", "reopening", "setup.settings.ev_n", "None", "path"),
            ("the scale's derivative", "confounding", "/ (2 * self.scale or 1)", "/ self.scale", "covariance"),
            ("the bounds' covariance", "confounding", "[scale], parts,", "[scale], -parts,", "covariance"),
            ("a moment not debiased", "confounding", " - weights**2", "", "moments"),
            ("a target of known size", "confounding", " - self._shares @ parts)", ")", "moments"),
            ("rho with its sign", "confounding", "abs(self.rho) * np", "self.rho * np", "covariance"),
            ("unweighted moments", "confounding", "self._shares @ values", "values.mean()", "moments"),
            (
                "an unweighted stack",
                "nuisance",
                "study.sampling.shares(rows)[rows]",
                "rows[rows] / rows.sum()",
                "stack",
            ),
            (
                "folds that count equally",
                "subgroups",
                "folds_count_by_target=True",
                "folds_count_by_target=False",
                "count_by",
            ),
            (
                "an idle fold's influence",
                "subgroups",
                "0 * error.influence.coefficients",
                "error.influence.coefficients + np.nan",
                "idle",
            ),
            ("a subgroup of three rows", "subgroups", "LEAST_CLUSTERS = 4, 2", "LEAST_CLUSTERS = 3, 2", "idle"),
            ("TFI without the fit's own gap", "imbalance", "imbalance @ slopes[first:]", "0", "tfi"),
            ("TFI's radius", "imbalance", "radius(chi_q, len(imbalance))", "radius(chi_q, 1)", "tfi"),
        ]
    ),
    *(
        Planted(what, f"questions/{file}.py", right, wrong, f"projection {tests}")
        for what, file, right, wrong, tests in [
            (
                "residuals with no leverage",
                "projection",
                "leave_out(left, orthonormal, root, sampling.take(rows))",
                "left",
                "jackknife",
            ),
            ("a projection without its noise", "projection", "weights * noise[:, None]", "0", "four_means"),
            (
                "a projection without the model's error",
                "projection",
                "(arm.model_error)",
                "(0 * arm.model_error)",
                "counted_whole",
            ),
            ("a curve in the residuals passed over", "term_weights", "p_value <= _CLEAR", "p_value <= -1", "quadratic"),
            (
                "terms balanced only nearly",
                "term_weights",
                "columns.T @ weighted, gap)",
                "columns.T @ weighted, 0 * gap)",
                "lacks",
            ),
        ]
    ),
    *(
        Planted(what, file, right, wrong, f"questions {tests}")
        for what, file, right, wrong, tests in [
            ("a tilt without its square", "fitting/overlap_population.py", "axis=1)) ** 2", "axis=1))", "tilt"),
            ("a level's whole variance", "fitting/balancing.py", "group.sigma2 / 2", "group.sigma2", "minimise"),
            (
                "knots from the target too",
                "reading/formula/bases.py",
                "seen = _observed(x.learnt)",
                "seen = _observed(x)",
                "coded_alike",
            ),
            (
                "an unweighted other population",
                "core/question.py",
                "in_target * study.tilt",
                "in_target",
                "its_own_means",
            ),
        ]
    ),
]


def survives(error, copy):
    path, (name, words) = copy / "pytfb" / error.file, error.tests.split(maxsplit=1)
    source = path.read_text("utf-8")
    path.write_text(source.replace(error.right, error.wrong, 1), "utf-8")
    command = [sys.executable, "-m", "pytest", "-qx", f"tests/test_{name}.py", "-m", "", "-k", words]
    # Without bytecode, an edit of the same length in the same second cannot be missed.
    done = subprocess.run(command, cwd=copy, capture_output=True, env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"})
    path.write_text(source, "utf-8")
    return done.returncode != 1


def main(pattern=""):
    with tempfile.TemporaryDirectory() as folder:
        copy, missed = Path(folder, "copy"), 0
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "*.pyc", "draws"))
        for error in (error for error in ERRORS if re.search(pattern, error.file + error.what)):
            missed += (survived := survives(error, copy))
            print(f"{'MISSED' if survived else 'caught'}  {error.what} ({error.file})", flush=True)
    return missed


if __name__ == "__main__":
    sys.exit(bool(main(*sys.argv[1:])))
