"""Forgetting the levels of factors whose rows were left out after the covariates were coded."""

from dataclasses import replace

import numpy as np

from .design import Design


def without_empty_levels(design: Design) -> Design:
    """The design as it would have been coded from its own rows."""
    keep, variables, codes = np.ones(len(design.names), dtype=bool), design.variables(), design.factor_codes()
    in_use, second_columns = {}, {}
    for name, start, levels in design._factors():
        used = np.unique(codes[name])
        in_use[name], second_columns[name] = [levels[k] for k in used], start + used[0]
        if len(used) == len(levels):
            continue
        # Its indicators, and in a formula its interactions too.
        own = np.array([set(variables[start]) <= set(each) for each in variables])
        keep &= ~own | design.values.any(axis=0)
        if used[0] and not (name in design.terms and design._has_first_level(name)):
            keep[start + used[0] - 1] = False
    if keep.all():
        return design
    dropped = set(design.named(~keep)) if design.terms else set()
    return replace(
        design,
        values=np.ascontiguousarray(design.values[:, keep]),
        names=tuple(design.named(keep)),
        sources=tuple(name for name in design.sources if name not in dropped),
        origins=tuple(each for each, kept in zip(variables, keep, strict=True) if kept),
        levels={name: in_use[name] for name in design.levels},
        terms={name: (int(keep[: second_columns[name]].sum()), in_use[name]) for name in design.terms},
    )
