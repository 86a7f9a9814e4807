"""Read a condition on records, such as ``net <= gross``, without running it as code."""

import ast
import operator
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api import types

from synthlib.checks import limits
from synthlib.errors import SynthlibError
from synthlib.model.formula import alias_columns, restore_names
from synthlib.model.storage import as_times, is_long

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_NUMERIC = {"abs": np.abs, "log": np.log, "exp": np.exp, "sqrt": np.sqrt}
_FUNCTIONS = (*_NUMERIC, "isna", "notna")
_WORDS = {
    "&": " and ",
    "|": " or ",
    "~": " not ",
}  # which bind loosely, as in pandas.query


@dataclass(frozen=True)
class Condition:
    """A parsed condition. A comparison with a missing value is neither true nor false."""

    text: str
    tree: ast.expr
    aliases: dict[str, str]

    @property
    def columns(self) -> list[str]:
        """The columns that it uses."""
        return list(self.aliases.values())

    def holds(self, data: pd.DataFrame, *, if_missing: bool) -> NDArray[np.bool_]:
        """Evaluate it for each record."""
        table = {a: data[c].reset_index(drop=True) for a, c in self.aliases.items()}
        try:
            with np.errstate(all="ignore"):
                truth = _truth(_value(self.tree, table))
        except (TypeError, ValueError, ArithmeticError, RecursionError) as error:
            reason = restore_names(error, self.aliases)
            raise SynthlibError(f"Cannot evaluate {self.text!r}: {reason}") from None
        return np.asarray(truth.fillna(if_missing), dtype=bool)


def read_condition(name: str, text: Any, data: pd.DataFrame) -> Condition:
    """Parse a condition against the columns of a table."""
    if not isinstance(text, str):
        raise SynthlibError(
            f"{name} must be text such as 'net <= gross', got {text!r}."
        )
    limits.within("characters in a formula", len(text), "Split the condition.")
    columns = [column for column in data.columns if isinstance(column, str)]
    aliased, aliases = alias_columns(text, columns, words={"and", "or", "not", "in"})
    spelled = re.sub(
        r"""'[^']*'|"[^"]*"|[&|~]""", lambda m: _WORDS.get(m[0], m[0]), aliased
    )
    try:
        tree = ast.parse(spelled.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise SynthlibError(
            f"Cannot read {name}={text!r}. Write a condition such as 'net <= gross', "
            f"with == for equality."
        ) from None
    if not aliases:
        raise SynthlibError(
            f"{name}={text!r} names no column. Write one, as in 'age > 17'."
        )
    return Condition(text, tree, aliases)


def selected_by(where: Any, data: pd.DataFrame) -> NDArray[np.bool_]:
    """Turn None, a condition or a mask into True or False for each record."""
    if where is None:
        return np.ones(len(data), dtype=bool)
    if isinstance(where, str):
        return read_condition("where", where, data).holds(data, if_missing=False)
    if isinstance(where, pd.Series) and not where.index.equals(data.index):
        if not (where.index.is_unique and data.index.isin(where.index).all()):
            raise SynthlibError(
                "where has other row labels than the data. Compute it from the same table."
            )
        where = where.reindex(data.index)
    mask = pd.Series(where) if np.ndim(where) == 1 else pd.Series([], dtype=float)
    if len(mask) != len(data) or types.infer_dtype(mask, skipna=True) != "boolean":
        raise SynthlibError(
            f"where must be a condition such as 'income > 1000', or True or False for each of "
            f"the {len(data)} records. Got a {type(where).__name__} of {len(mask)} "
            f"{mask.dtype} values."
        )
    return np.asarray(mask.astype("boolean").fillna(False), dtype=bool)


def _value(node: ast.expr, table: dict[str, pd.Series]) -> Any:
    """Evaluate the few kinds of expression that are allowed, and refuse all others."""

    def values(nodes: Iterable[ast.expr]) -> list[Any]:
        return [_value(child, table) for child in nodes]

    match node:
        case ast.Name(id=name) if name in table:
            return table[name]
        case ast.Constant(value=str() | int() | float() as constant):
            return constant
        case ast.BoolOp(op=op, values=parts):
            join = operator.and_ if isinstance(op, ast.And) else operator.or_
            return reduce(join, map(_truth, values(parts)))
        case ast.UnaryOp(op=ast.Not(), operand=part):
            return ~_truth(_value(part, table))
        case ast.UnaryOp(op=op, operand=part) if type(op) in _ARITHMETIC:
            return _ARITHMETIC[type(op)](_number(_value(part, table)))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _ARITHMETIC:
            sides = values([left, right])
            if isinstance(op, ast.FloorDiv | ast.Mod) and any(map(_is_long, sides)):
                raise ValueError(
                    f"{ast.unparse(node)!r} would lose the last digits of so long a code. "
                    f"Store that part of it as a column."
                )
            return _ARITHMETIC[type(op)](*map(_number, sides))
        case ast.Compare(
            left, [ast.In() | ast.NotIn() as op], [ast.List(items) | ast.Tuple(items)]
        ):
            x = _value(left, table)
            found = reduce(
                operator.or_, (_compare(ast.Eq(), x, y) for y in values(items))
            )
            return found if isinstance(op, ast.In) else ~found
        case ast.Compare(left, ops, rest) if all(
            type(op) in _COMPARISONS for op in ops
        ):
            sides = values([left, *rest])
            return reduce(operator.and_, map(_compare, ops, sides, sides[1:]))
        case ast.Call(ast.Name(id=name), [part], []) if name in _FUNCTIONS:
            x = _value(part, table)
            return (
                _NUMERIC[name](_number(x)) if name in _NUMERIC else getattr(pd, name)(x)
            )
    raise ValueError(
        f"a condition may not use {ast.unparse(node)!r}. It may hold columns, constants, "
        f"arithmetic, comparisons, and, or, not, in, and {', '.join(_FUNCTIONS)}."
    )


def _number(x: Any) -> Any:
    """Use floats, which neither wrap around nor grow without bound. Times stay times."""
    if isinstance(x, pd.Series) and x.dtype.kind in "mM":
        return x
    if not _is_numeric(x):
        what = x.name if isinstance(x, pd.Series) else x
        raise TypeError(f"{what!r} is not a number, so it can only be compared.")
    if isinstance(x, pd.Series):
        return pd.Series(x.to_numpy(dtype=float, na_value=np.nan), name=x.name)
    return np.float64(x)


def _is_numeric(x: Any) -> bool:
    if not isinstance(x, pd.Series):
        return not isinstance(x, str)
    values = x.cat.categories if isinstance(x.dtype, pd.CategoricalDtype) else x
    kinds = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")
    return types.infer_dtype(values, skipna=True) in kinds


def _compare(op: ast.cmpop, left: Any, right: Any) -> pd.Series:
    missing = pd.isna(left) | pd.isna(right)
    if _is_numeric(left) and _is_numeric(right):
        left, right = pd.Series(_sign(left, right)), 0
    elif _is_numeric(left) != _is_numeric(right) and not np.all(missing):
        raise TypeError(
            "it compares a number with something else. Put only labels in quotes."
        )
    else:
        left, right = _comparable(left, op), _comparable(right, op)
    return _truth(_COMPARISONS[type(op)](left, right)).mask(pd.Series(missing))


def _sign(left: Any, right: Any) -> Any:
    """Return the sign of left - right, which is 0 if only rounding parts them."""
    if _is_long(left) or _is_long(right):  # Python compares its own numbers exactly.
        left, right = (
            x.astype(object).where(x.notna(), 0) if isinstance(x, pd.Series) else x
            for x in (left, right)
        )
        return 1 * (left > right) - 1 * (left < right)
    single = any(
        str(getattr(x, "dtype", "")).lower() == "float32" for x in (left, right)
    )
    left, right = _number(left), _number(right)
    # 0.1 + 0.2 is 0.3 to whoever writes a rule, but codes that differ by 1 are different.
    tied = np.isclose(left, right, rtol=2e-7 if single else 1e-12, atol=0)
    exact = (
        (left % 1 == 0) & (right % 1 == 0) & (abs(left) <= 2 ** (24 if single else 53))
    )
    return np.where(tied & ~exact, 0, np.sign(left - right))


def _is_long(x: Any) -> bool:
    return is_long(x) if isinstance(x, pd.Series) else isinstance(x, int) and x > 2**53


def _comparable(x: Any, op: ast.cmpop) -> Any:
    """Give dates their own type, and compare labels by their text unless they are ranked."""
    if not isinstance(x, pd.Series):
        return x
    if types.infer_dtype(x, skipna=True) in ("date", "datetime"):
        return as_times(x)
    if isinstance(x.dtype, pd.CategoricalDtype) and isinstance(op, ast.Eq | ast.NotEq):
        return x.astype(object)
    return x


def _truth(x: Any) -> pd.Series:
    if (
        not isinstance(x, pd.Series)
        or not _is_numeric(x)
        or not x.dropna().isin([0, 1]).all()
    ):
        raise TypeError(
            "it is not true or false for each record. Compare, as in 'x > 0'."
        )
    return x.astype("boolean")
