"""One-sided R formulas. formulaic expands the terms; this module gives R's meaning to what is inside them."""

import ast
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listing
from .checks import suggestion
from .columns import as_factor, as_numbers, natural_order

_TOKEN = re.compile(
    r"""`[^`]+`|"[^"]*"|'[^']*'|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?:[^\W\d]|\.)[\w.]*|%\w*%|[<>=!]=|\*\*|\S"""
)
_NAME = re.compile(r"`|[^\W\d]|\.(?!\d)")
# R's operators inside a call, as the Python ones of the same precedence.
_OPERATORS = {"^": "**", "%%": "%", "&": "and", "|": "or", "!": "not", "TRUE": "True", "FALSE": "False"}


def _factor(values: Any) -> pd.Series:
    column = pd.Series(values)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    numeric = as_numbers(column) is not None
    factor = pd.Categorical(column, categories=sorted(column.unique(), key=None if numeric else natural_order))
    return pd.Series(factor.rename_categories(lambda level: f"{level:.15g}") if numeric else factor)


def _relevel(values: pd.Series, ref: Any) -> pd.Series:
    return values.cat.reorder_categories([str(ref), *(k for k in values.cat.categories if k != str(ref))])


def _poly(values: Any, degree: int = 1, raw: bool = False) -> pd.DataFrame:
    from formulaic.transforms import poly

    return pd.DataFrame(np.asarray(poly(np.asarray(values), degree=degree, raw=raw)), columns=range(1, degree + 1))


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "I": lambda x: x,
    "factor": _factor,
    "as.factor": _factor,
    "as.numeric": lambda x: x.cat.codes + 1.0 if isinstance(x.dtype, pd.CategoricalDtype) else x.astype(float),
    "relevel": _relevel,
    "poly": _poly,
    "scale": lambda x: (x - x.mean()) / x.std(ddof=1),
    "ifelse": lambda test, yes, no: np.where(test, yes, no),
    "log": lambda x, base=np.e: np.log(x) / np.log(base),
    "pmin": np.minimum,
    "pmax": np.maximum,
    "mean": np.mean,
    "median": np.median,
    "sd": lambda x: x.std(ddof=1),
    **{name: getattr(np, name) for name in ("log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos", "floor")},
}


class _Elementwise(ast.NodeTransformer):
    """Turn ``and``, ``or`` and ``not`` into functions of whole columns, and comparisons into 0/1."""

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        return self._call("_all" if isinstance(node.op, ast.And) else "_any", node.values)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        return self._call("_not", [node.operand]) if isinstance(node.op, ast.Not) else self.generic_visit(node)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        # In R, TRUE + TRUE is 2.
        return ast.BinOp(self.generic_visit(node), ast.Mult(), ast.Constant(1.0))  # type: ignore[arg-type]

    def _call(self, name: str, arguments: list[ast.expr]) -> ast.AST:
        return ast.Call(ast.Name(name, ast.Load()), [self.visit(argument) for argument in arguments], [])


_LOGIC = {
    "_all": lambda *tests: pd.Series(np.all(tests, axis=0) * 1.0),
    "_any": lambda *tests: pd.Series(np.any(tests, axis=0) * 1.0),
    "_not": lambda test: pd.Series(np.logical_not(test) * 1.0),
}


class Formula:
    """A parsed formula. ``variables`` lists the columns of the data that it reads."""

    def __init__(self, text: str, columns: list[str], outside_dot: list[str]) -> None:
        import formulaic

        left, _, right = text.partition("~")
        if left.strip():
            raise InputError(f'X must be a one-sided formula such as "~ age + educ"; remove {left.strip()!r} from it.')
        self._text, self._columns = text, columns
        self._atoms: dict[str, list[str]] = {}
        tokens, pieces = _TOKEN.findall(right), []
        while tokens:
            token = tokens.pop(0)
            if token == ".":
                rest = [self._alias([f"`{name}`"]) for name in columns if name not in outside_dot]
                pieces.append(f"({' + '.join(rest)})")
            elif _NAME.match(token):
                pieces.append(self._alias([token, *_take_arguments(tokens)]))
            else:
                pieces.append(token)
        try:
            self._terms = formulaic.Formula(" ".join(pieces))
            if not isinstance(self._terms, formulaic.SimpleFormula):
                raise SyntaxError("it has several parts")
        except Exception as error:
            raise InputError(
                f"The formula {text!r} cannot be read: {type(error).__name__}. Check its syntax."
            ) from error
        used = {str(name) for name in self._terms.required_variables}
        self._atoms = {alias: atom for alias, atom in self._atoms.items() if alias in used}
        read = [name for atom in self._atoms.values() for name in self._translate(atom)[1]]
        self.variables = list(dict.fromkeys(read))
        if not self.variables:
            raise InputError(f"The formula {text!r} names no column of data.")

    def _alias(self, atom: list[str]) -> str:
        """A plain name for a variable or a call, so that formulaic sees only the terms' structure."""
        if len(atom) == 1:
            atom = [f"`{atom[0].strip('`')}`"]
            self._translate(atom)
        known = [alias for alias, other in self._atoms.items() if other == atom]
        alias = known[0] if known else f"atom{len(self._atoms)}x"
        self._atoms[alias] = atom
        return alias

    def _translate(self, atom: list[str]) -> tuple[str, list[str]]:
        """Python source for one variable or call, and the columns that it reads."""
        source, read = [], []
        for token, following in zip(atom, [*atom[1:], ""], strict=True):
            name = token.strip("`")
            if token in _OPERATORS or not _NAME.match(token) or following == "=":
                source.append(_OPERATORS.get(token, token))
            elif following == "(":
                if name not in _FUNCTIONS:
                    raise InputError(f"The formula calls {name}(), which is not one of: {listing(_FUNCTIONS, 50)}.")
                source.append(f"_functions[{name!r}]")
            elif name in self._columns:
                source.append(f"_columns[{name!r}]")
                read.append(name)
            else:
                raise InputError(
                    f"The formula names {name!r}, which is not a column of data.{suggestion(name, self._columns)}"
                )
        return " ".join(source), read

    def evaluate(self, data: pd.DataFrame) -> pd.DataFrame:
        """The model matrix without its intercept, with columns named as in R."""
        data = data.reset_index(drop=True)
        columns = {name: _column(data[name]) for name in self.variables}
        values, labels = {}, {}
        for alias, atom in self._atoms.items():
            labels[alias] = "".join(atom).replace("`", "")
            values[alias] = self._evaluate_atom(atom, labels[alias], columns)
        vectors = {alias: value for alias, value in values.items() if isinstance(value, pd.Series)}
        matrices = {alias: dict(value.items()) for alias, value in values.items() if alias not in vectors}
        frame = pd.DataFrame(vectors, index=data.index)
        matrix = pd.DataFrame(self._terms.get_model_matrix(frame, context=matrices, na_action="ignore"))
        matrix = matrix.drop(columns="Intercept", errors="ignore").astype(float)
        part = re.compile(r"(atom\d+x)(?:\[(?:T\.)?(.*?)\](?=:atom|$))?")
        matrix.columns = [part.sub(lambda m: labels[m[1]] + (m[2] or ""), name) for name in matrix.columns]
        return matrix

    def _evaluate_atom(self, atom: list[str], label: str, columns: dict[str, pd.Series]) -> Any:
        scope = {"__builtins__": {}, "_functions": _FUNCTIONS, "_columns": columns, **_LOGIC}
        try:
            tree = _Elementwise().visit(ast.parse(self._translate(atom)[0], mode="eval"))
            with np.errstate(all="ignore"):
                value = eval(compile(ast.fix_missing_locations(tree), "<formula>", "eval"), scope)
        except Exception as error:
            raise InputError(f"The formula's term {label} cannot be evaluated: {error}") from error
        if isinstance(value, pd.DataFrame):
            return value
        value = _column(pd.Series(value, name=label))
        if value.dtype == float and (bad := int((~np.isfinite(value)).sum())):
            raise InputError(f"The formula's term {label} is infinite or undefined in {bad} rows. Change the term.")
        return value


def _column(column: pd.Series) -> pd.Series:
    values = as_numbers(column)
    return pd.Series(as_factor(column) if values is None else values)


def _take_arguments(tokens: list[str]) -> list[str]:
    """Remove and return a call's parenthesised arguments, if the tokens start with them."""
    taken: list[str] = []
    while tokens and (tokens[0] == "(" if not taken else taken.count("(") > taken.count(")")):
        taken.append(tokens.pop(0))
    return taken
