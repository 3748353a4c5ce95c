"""Which of a table's covariates are the levels of one factor, and which factors are too long to list."""

from typing import NamedTuple

import numpy as np

from ..core.study import Study

_MOST_LEVELS = 20


class Factor(NamedTuple):
    """``start`` is the column of its second level. Fixed effects take one line, as do very many levels."""

    name: str
    start: int
    levels: list[object]
    takes_one_line: bool


def factors_of(study: Study) -> list[Factor]:
    design = study.covariates
    nested = study.nested_in(design)
    absorbed = nested.columns if nested is not None and nested.complete else np.zeros(len(design.names), dtype=bool)
    return [
        Factor(name, start, levels, len(levels) > _MOST_LEVELS or bool(absorbed[start : start + len(levels) - 1].any()))
        for name, start, levels in design.factors()
    ]
