"""Make a fit depend on a column's values, and not on how they are stored."""

import ast
import re
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.parser.types import Factor, Term
from pandas.api import types

_ROLE = re.compile(r"(?<=_column)(?:label|bits|flag)(?=\d+_)")


def plain(column: pd.Series) -> pd.Series:
    """Store a complete column of numbers as bool, int64 or float64. Others are left."""
    if isinstance(column.dtype, pd.SparseDtype):
        column = pd.Series(np.asarray(column), column.index, name=column.name)
    column = column.infer_objects()
    kind = column.dtype.kind
    if kind == "b":
        return column.astype(bool)
    if kind in "iu":
        return column.astype("int64" if column.max() < 2**63 else float)
    numbers = column.dtype == object and all(
        isinstance(value, Real | Decimal | np.bool_) for value in column
    )
    if numbers or (types.is_numeric_dtype(column) and kind != "c"):
        return column.astype(float)
    return column


def is_long(column: pd.Series) -> bool:
    """Say whether a column has whole numbers that floats cannot tell from their neighbours."""
    values = column.cat.categories if column.dtype == "category" else column.dropna()
    if not len(values) or types.infer_dtype(values) != "integer":
        return False
    return max(int(values.max()), -int(values.min())) > 2**53


def as_times(column: pd.Series) -> pd.Series:
    """Give dates pandas' own type, even 9999-12-31, for which nanoseconds do not reach."""
    try:
        return pd.to_datetime(column)
    except pd.errors.OutOfBoundsDatetime:
        return column.astype("datetime64[us]")


def by_role(
    formula: SimpleFormula, predictors: pd.DataFrame
) -> tuple[SimpleFormula, pd.DataFrame]:
    """Give each use of a numeric column the type that its place in the formula needs.

    Arithmetic gets floats, since integers wrap around and booleans do not add. ``C()``
    gets the column as it is, to name its categories. ``&`` and ``|`` get integers, and
    ``~`` gets booleans. A long code is compared as it is.
    """
    columns = {
        name: column.astype(float) if column.dtype.kind in "bi" else column
        for name, column in ((name, predictors[name]) for name in predictors.columns)
    }
    long = {name for name in predictors.columns if is_long(predictors[name])}

    def assign(node: ast.AST, role: str) -> None:
        if isinstance(node, ast.Name) and node.id in predictors and role:
            column = predictors[node.id]
            node.id = node.id.replace("_column", f"_column{role}")
            columns[node.id] = column if role == "label" else _logical(column, role)
        for child in ast.iter_child_nodes(node):
            is_code = isinstance(node, ast.Compare) and getattr(child, "id", "") in long
            assign(child, "label" if is_code else _role_within(node, role))

    def rewritten(factor: Factor) -> Factor:
        if not re.search(r"\bC\(|[&|~]" + "|[<>=]" * bool(long), factor.expr):
            return factor
        tree = ast.parse(factor.expr, mode="eval")
        assign(tree, "")
        return Factor(ast.unparse(tree), eval_method=factor.eval_method)

    terms = [Term(map(rewritten, term.factors)) for term in formula]
    table = pd.DataFrame(columns, index=predictors.index, copy=False)
    return SimpleFormula(terms, _ordering="none"), table


def without_roles(text: object) -> str:
    """Undo the renaming of `by_role`, in the name of a coefficient or in a message."""
    return _ROLE.sub("", str(text))


def _role_within(node: ast.AST, role: str) -> str:
    """Give the role of a node's operands. That of arithmetic has no name."""
    operator = getattr(node, "op", None)
    if role == "label" or (
        isinstance(node, ast.Call) and ast.unparse(node.func) == "C"
    ):
        return "label"
    if isinstance(operator, ast.Invert):
        return "flag"
    if isinstance(operator, ast.BitAnd | ast.BitOr):
        return role or "bits"
    return "bits" if role and not isinstance(node, ast.Compare) else ""


def _logical(column: pd.Series, role: str) -> pd.Series:
    if column.dtype.kind not in "bif" or (column.astype(float) % 1 != 0).any():
        return column
    whole = column.astype("int64")
    return whole.astype(bool) if role == "flag" and whole.isin([0, 1]).all() else whole
