"""The grouping of a finished analysis's rows that ``subgroups`` is given."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from .reading import read_labels
from .study import Study


def snapshot(data: Any) -> Any:
    """The user's table as it stands, so that sorting it later changes nothing. Its columns are not copied."""
    return data.copy(deep=False) if isinstance(data, pd.DataFrame) else copy.copy(data)


def read_groups(g: Any, study: Study, data: Any, original: Any) -> tuple[pd.Categorical, Any]:
    """The kept rows' labels, and their name. A name is looked up in ``data``, the ``original`` data, or X."""
    table = original if data is None else data
    if not np.isscalar(g) or table is not None:
        groups, name = read_labels(g, "g", study, table), g if np.isscalar(g) else getattr(g, "name", None)
    else:
        covariates, name = study.covariates.decoded(np.arange(len(study.d))), g
        if str(g) not in covariates:
            raise InputError(
                f"g names {g!r}, but this result holds only its covariates, and that is not one of their plain "
                "columns. Pass data=, or the column itself."
            )
        column = covariates[str(g)].set_axis(np.flatnonzero(study.kept)).reindex(range(len(study.kept)))
        groups = read_labels(column.array, "g", study)
    if len(groups.categories) > max(20, len(groups) / 8):
        raise InputError(
            f"g has {len(groups.categories)} levels in {len(groups)} rows. Group them first, as pandas.qcut does."
        )
    return groups, name
