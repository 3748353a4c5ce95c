"""The DataFrame that results give, which also goes to text, HTML and LaTeX fit to print."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import pandas as pd

from ..storage import labels, schema
from ..storage.pickles import PicklesAsSchema
from .digits import digits_for, digits_for_ratio, number, p_text
from .layout import html_table, latex_table, text_table, without_mathematics
from .lettering import printable
from .naming import labelled, with_given

_ON_ONE_SCALE = ("estimate", "se", "lower", "upper", "gap_lower", "gap_upper", "band_lower", "band_upper", "imbalance")
_COUNTS = ("rows", "ess", "n_control", "n_treated", "controls", "effective_controls")


class Table(PicklesAsSchema, pd.DataFrame):
    """Its ``attrs`` may hold ``notes`` to show below it, ``labels`` for its names, and whether it is of ``ratios``."""

    @property
    def _constructor(self) -> type:
        return type(self)

    @printable
    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *self._notes()])

    def _repr_html_(self) -> str | None:
        markup = super()._repr_html_()
        return markup and without_mathematics(markup) + html_table([], False, self._notes()) * bool(self._notes())

    def _notes(self) -> list[str]:
        return list(self.attrs.get("notes", ()))

    def _labelled(self, given: Any) -> Self:
        out = self.copy()
        out.attrs["labels"] = with_given(self.attrs.get("labels", {}), given)
        return out

    def _cells(self, row: dict[Any, Any]) -> list[str]:
        """An estimate and its interval take their digits from its SE."""
        forms: dict[str, Callable[[float], str]] = {"p_value": p_text, **dict.fromkeys(_COUNTS, "{:,.0f}".format)}
        estimate, se = row.get("estimate"), row.get("se")
        if isinstance(estimate, float) and isinstance(se, float):
            # An unbounded interval has nothing to do with the standard error.
            following = ("estimate", "se") if row.get("upper") == math.inf else _ON_ONE_SCALE
            forms |= dict.fromkeys(following, digits_for(se, estimate))
            if self.attrs.get("ratios") or str(row.get("kind")).endswith("ratio"):
                forms |= dict.fromkeys(following, digits_for_ratio(se, estimate)) | {"se": digits_for(se)}
        return [
            forms.get(name, number)(value) if isinstance(value, float | int) and not pd.isna(value) else number(value)
            for name, value in row.items()
        ]

    def _row_name(self, key: Any) -> str:
        """Only a row that is named for a variable takes its label. A subgroup's value might be spelt alike."""
        parts, own = key if isinstance(key, tuple) else (key,), self.attrs.get("labels", {})
        is_variable = self.index.names[0] in ("term", "name", "covariate")
        return ", ".join([labelled(parts[0], own if is_variable else {}), *map(str, parts[1:])])

    def _over(self) -> list[str]:
        """The upper headings, if there are any."""
        return []

    def _text_columns(self) -> list[int]:
        return [k for k, kind in enumerate(self.dtypes, 1) if not pd.api.types.is_numeric_dtype(kind)]

    def _text_rows(self) -> list[list[str]]:
        names = [name if self.columns.is_unique else k for k, name in enumerate(self.columns)]
        body = [
            [self._row_name(key), *self._cells(dict(zip(names, row, strict=True)))] for key, *row in self.itertuples()
        ]
        corner = ", ".join(
            labelled(name, self.attrs.get("labels", {})) for name in self.index.names if name is not None
        )
        return [[corner, *map(str, self.columns)], *body]

    def _as_text(self, *notes: str) -> str:
        return text_table(self._text_rows(), [*self._notes(), *notes], self._over(), self._text_columns())

    def _as_html(self, *notes: str, caption: str = "") -> str:
        return html_table(self._text_rows(), True, [*self._notes(), *notes], caption, self._over())

    def to_latex(self, *args: Any, **kwargs: Any) -> Any:
        """Write the table as a LaTeX tabular. With any argument, this is pandas' own method.

        Examples
        --------
        >>> print(Table({"a_b": [0.5]}, index=["50%"]).to_latex().splitlines()[4])
        50\\% & 0.5 \\\\
        """
        if args or kwargs:
            return super().to_latex(*args, **{"escape": True, **kwargs})
        rows, texts = self._text_rows(), self._text_columns()
        alignment = "".join("l" if k == 0 or k in texts else "r" for k in range(len(rows[0])))
        return latex_table(rows, alignment, True, self._notes(), self._over())


class PrintedTable(Table):
    """One that shows itself as a paper would, and not as pandas does."""

    @printable
    def __repr__(self) -> str:
        return self._as_text()

    def _repr_html_(self) -> str:
        return self._as_html()

    def to_html(self, *args: Any, **kwargs: Any) -> Any:
        """Write the table as HTML. With any argument, this is pandas' own method.

        Examples
        --------
        >>> PrintedTable({"share": [0.5]}, index=["a < b"]).to_html()[-38:]
        'a &lt; b</th><td>0.5</td></tr></table>'
        """
        return super().to_html(*args, **kwargs) if args or kwargs else self._as_html()


def storable(tag: str, kind: type[Table]) -> None:
    schema.register(tag, kind, labels.frame_parts, partial(labels.build_frame, kind))


storable("table", Table)
