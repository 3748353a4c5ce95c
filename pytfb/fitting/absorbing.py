"""What fixed effects that are nested in the clusters do to a study's rows and to a model's columns."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.design import Design, without_empty_levels
from ..core.nested_factors import Nested
from ..core.question import Question, ask
from ..core.study import Study
from ..errors import DataWarning, InputError, listing
from ..models.base import Model
from ..notes import note
from ..runtime.arrays import Array, varying

# Fixed effects for some clusters only are left to the model, unless they mark this share of the rows.
_WORTH_ABSORBING = 0.05


def comparable_rows(study: Study, estimand: str, columns: Mapping[str, Any]) -> tuple[Study, dict[str, Any]]:
    """The study and its further ``columns``, without the levels whose target rows have nothing to be compared with.

    Nothing says what such a level's outcome would be in the arm that it lacks. A regression with fixed effects
    learns no effect from them either.
    """
    if study.target_kept is not None:
        _refuse_fixed_effects(study.without_target())
        return study, dict(columns)
    lost, question = np.zeros(len(study.d), dtype=bool), None
    names: list[str] = []
    for design in (study.covariates, *study.other_designs.values()):
        nested = study.nested_in(design)
        if nested is not None and nested.complete:
            question = question or ask(study, estimand)
            lost |= _unmatched(nested, question)
            names += _variables(design, nested)
    if question is None or not lost.any():
        return study, dict(columns)
    factor, share = listing(dict.fromkeys(names), most=3), question.target @ lost
    if study.sampling.count_units((question.target > 0) & ~lost) < 2:
        raise InputError(
            f"The treatment hardly ever varies within the levels of {factor}, which lie within the clusters, so its "
            "effect cannot be told from theirs. Where whole clusters were treated, leave that factor out of the "
            "covariates, keep cluster=, and adjust for what is known about each cluster."
        )
    text = (
        "{lost} of {rows} rows ({share:.1%} of the target) are left out: in their level of {factor}, which lies within "
        "a cluster, there is no row of the other group to compare them with. The estimate is the effect in the other "
        "levels. To keep them, leave that factor out of the covariates."
    )
    note(DataWarning, "levels_without_comparison", text, lost=lost.sum(), rows=len(lost), share=share, factor=factor)
    rest = study.take(~lost)
    others = {name: without_empty_levels(design) for name, design in rest.other_designs.items()}
    rest = replace(rest, covariates=without_empty_levels(rest.covariates), other_designs=others)
    return rest, {name: column[~lost] for name, column in columns.items()}


def _refuse_fixed_effects(study: Study) -> None:
    for design in (study.covariates, *study.other_designs.values()):
        if (nested := study.nested_in(design)) is not None and nested.complete:
            raise InputError(
                f"target cannot go with {listing(dict.fromkeys(_variables(design, nested)), most=3)}, whose levels lie "
                "within the clusters: another population's rows are in none of those clusters. Leave that factor out "
                "of the covariates, and adjust for what is known about each cluster."
            )


def _unmatched(nested: Nested, question: Question) -> Array:
    """The rows of the levels that hold some of the target, and no row of a weighted arm."""
    levels, lost = nested.matrix[:, np.flatnonzero(nested.is_level)], np.zeros(len(question.target), dtype=bool)
    # Where two factors cross, losing a level of one can leave a level of the other without an arm.
    while True:
        lacks_an_arm = np.any([(question.observed(arm) & ~lost) @ levels == 0 for arm in question.weighted], axis=0)
        unmatched = lacks_an_arm & ((question.target * ~lost) @ levels > 0)
        if not unmatched.any():
            return lost
        lost |= levels @ unmatched > 0


def _variables(design: Design, nested: Nested) -> Iterable[str]:
    """The user's variables behind the fixed effects, leaving out those that also serve elsewhere."""
    inside, outside = (
        [name for names, own in zip(design.variables(), nested.columns, strict=True) if own == kind for name in names]
        for kind in (True, False)
    )
    return [name for name in inside if name not in outside] or inside


def absorbed(design: Design, study: Study, model: Model) -> tuple[Design, Any]:
    """The model's own columns, and the sparse ones that it is to absorb, or None. One fold needs no such help."""
    nested = study.nested_in(design)
    if nested is None:
        return design, None
    # The levels that lost all their rows have been spoken of.
    in_use = np.count_nonzero(design.values, axis=0) > 0
    marked = np.diff(nested.matrix[:, : nested.columns.sum()].indptr) > 0
    if not nested.complete and marked.mean() < _WORTH_ABSORBING:
        return design, None
    if model.settings.folds == 1:
        return design if model.uses_own_columns else design.select(in_use), None
    if not model.uses_own_columns:
        design = design.select(in_use & ~nested.columns)
        if not varying(design.values).any():
            # A model needs a column. This one is constant in each cluster, so the levels absorb what is made of it.
            assert study.sampling.clusters is not None
            design = Design(study.sampling.clusters[:, None] * 1.0, ("cluster",))
    return design, nested.matrix
