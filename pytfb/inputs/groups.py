"""The grouping of a finished analysis's rows that ``subgroups`` is given."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from .alignment import refuse_moved_column, refuse_other_rows
from .arguments import refuse_disagreement
from .columns import as_numbers
from .containers import LONG, Table, as_table, order_may_vary
from .reading import read_labels
from .study import Study


def later_table(names: Sequence[str], argument: str, study: Study, data: Any, original: Table | None) -> Table:
    """Where a later question looks its columns up: in ``data``, the ``original`` data, or else the covariates."""
    table = original if data is None else as_table(data)
    if table is None:
        return _from_covariates(names, argument, study)
    if data is not None and table.order_may_vary:
        raise InputError(
            "data is a lazy query, which need not give its rows in the order that was analysed. Collect it once, and "
            "pass that frame to both calls."
        )
    if len(table) != len(study.kept):
        raise InputError(f"data has {len(table)} rows, but needs one for each of the {len(study.kept)} rows passed.")
    if table.is_labelled and study.index is not None:
        refuse_disagreement("the data", study.index, argument, table.frame([]).index)
    refuse_other_rows(table, study, original, "data")
    return table


def _from_covariates(names: Sequence[str], argument: str, study: Study) -> Table:
    """The covariates as they were passed, with a gap in each row that was omitted or filled."""
    known = study.covariates.observed_columns(names)
    if computed := [name for name in names if name not in known and name in study.covariates.names]:
        known |= {name: pd.Series(study.covariates.values[:, study.covariates.names.index(name)]) for name in computed}
    for name in names:
        if name not in known:
            raise InputError(
                f"{argument} names {name!r}, but this result holds only its covariates, and that is not one of their "
                "plain columns. Pass data=."
            )
        if (values := as_numbers(known[name])) is not None and (np.abs(values) >= LONG).any():
            raise InputError(f"This result holds {name!r} as floats, which lose some of its digits. Pass data=.")
    frame = pd.DataFrame(known).set_axis(np.flatnonzero(study.kept))
    if not study.kept.all():
        frame = frame.convert_dtypes(convert_string=False, convert_floating=False).reindex(range(len(study.kept)))
    return Table(frame if study.index is None else frame.set_axis(study.index), "the covariates")


def read_groups(g: Any, study: Study, data: Any, original: Table | None) -> tuple[pd.Categorical, Any]:
    """The kept rows' labels, and their name."""
    if np.isscalar(g):
        groups, name = read_labels(g, "g", study, later_table([str(g)], "g", study, data, original)), g
    else:
        if order_may_vary(g):
            raise InputError("g is a lazy query, whose order of rows may differ from that analysed. Name a column.")
        groups, name = read_labels(g, "g", study), getattr(g, "name", None)
        refuse_moved_column(g, name, study, original)
    if len(groups.categories) > max(20, len(groups) / 8):
        raise InputError(
            f"g has {len(groups.categories)} levels in {len(groups)} rows. Group them first, as pandas.qcut does."
        )
    return groups, name
