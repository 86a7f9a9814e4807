"""Keep a formula, which may be a stranger's text, from running code or filling memory."""

import ast
import math
from collections.abc import Callable, Collection
from typing import Any

import pandas as pd
from formulaic.parser import DefaultFormulaParser
from pandas.api import types

from synthlib.checks import limits
from synthlib.errors import SynthlibError

# formulaic evaluates a factor as Python, so only these names may reach it.
CURVES = frozenset({"poly", "bs", "cr"})
FUNCTIONS = CURVES.union(
    {"C", "I", "log", "log2", "log10", "exp", "center", "scale", "standardize"},
    {"Treatment", "Sum", "Helmert", "Poly", "Diff"},
    {f"contr.{name}" for name in ("treatment", "sum", "helmert", "poly", "diff")},
    {f"np.{name}" for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")},
)
_SYNTAX = (
    *(
        ast.Expression,
        ast.Call,
        ast.keyword,
        ast.Constant,
        ast.List,
        ast.Tuple,
        ast.Load,
    ),
    *(
        ast.BinOp,
        ast.UnaryOp,
        ast.Compare,
        ast.unaryop,
        ast.cmpop,
        ast.BitAnd,
        ast.BitOr,
    ),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow),
)


def check_expansion(formula: str) -> list[str]:
    """Count a formula's terms before they are listed: a * b * c * ... doubles them.

    Return the factors that it crosses with themselves, which adds no term.
    """
    tree: Any = DefaultFormulaParser().get_ast(formula)
    counts: dict[int, float] = {}
    factors: dict[int, set[str]] = {}
    idle: set[str] = set()
    nodes = [tree]
    for node in nodes:  # A long sum is too deep a tree for recursion.
        nodes.extend(getattr(node, "args", ()))
    for node in reversed(nodes):
        parts = [counts[id(part)] for part in getattr(node, "args", ())]
        sides = [factors.pop(id(part), set()) for part in getattr(node, "args", ())]
        symbol = node.operator.symbol if hasattr(node, "operator") else ""
        if symbol == ".":
            raise SynthlibError(
                "A formula may not use a dot for all other columns, which would take in any "
                "weights and identifiers. Name the predictors, as in 'y ~ a + b'."
            )
        if symbol == "~" and len(parts) == 2:
            _check_outcomes(node.args[0])
        if symbol in ("**", "^"):
            power = float(str(node.args[1])) if str(node.args[1]).isdigit() else 1
            limits.within("degrees of a curve", power, "Lower the power.")
            count = parts[0] ** min(power, 20)
            if str(node.args[1]) != "1" and (parts[0] == 1 or len(sides[0]) == 1):
                idle |= sides[0]
        elif symbol in (":", "*"):
            count = math.prod(parts) + (sum(parts) if symbol == "*" else 0)
        else:
            count = sum(parts) or 1
        if symbol in (":", "*", "/", "in") and min(parts) == 1:
            idle |= set.intersection(*sides)
        limits.within(
            "terms in a formula", count, "Name only the interactions you need."
        )
        counts[id(node)] = count
        is_factor = not parts and node is not None and node.kind.value != "value"
        factors[id(node)] = {str(node)} if is_factor else set().union(*sides)
    return sorted(idle)


def _check_outcomes(left: Any) -> None:
    """Refuse what looks like arithmetic on the left of ~, where a - b would mean a."""
    nodes = [left]
    for node in nodes:
        nodes.extend(getattr(node, "args", ()))
        is_operator = hasattr(node, "operator")
        word = node.operator.symbol if is_operator else str(node)
        if word not in "+~|" if is_operator else node.kind.value == "value":
            raise SynthlibError(
                f"The left of one ~ lists outcomes, joined by +, and may not use {word!r}. "
                f"Arithmetic goes inside I(), as in I(post - pre), or in a column of its own."
            )


def check_factor(expression: str, columns: Collection[str]) -> None:
    """Allow columns, constants, operators and the listed functions only."""
    try:
        pending: list[ast.AST] = [ast.parse(expression, mode="eval")]
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise SynthlibError(f"Cannot read the term {expression!r}.") from None
    while pending:
        node = pending.pop()
        if isinstance(getattr(node, "op", None), ast.BitXor):
            raise SynthlibError(
                f"A formula may not use ^ in {expression!r}. Write a power with **, as "
                f"in I(x**2)."
            )
        if isinstance(node, _SYNTAX) and _is_cheap(node):
            pending.extend(ast.iter_child_nodes(node))
        elif (name := ast.unparse(node) or expression) not in {*FUNCTIONS, *columns}:
            raise SynthlibError(
                f"A formula may not use {name!r}. Store the result as a column, or use "
                f"one of: {', '.join(sorted(FUNCTIONS))}."
            )


def most_columns(
    expression: str, predictors: pd.DataFrame, distinct: Callable[[str], int]
) -> int:
    """Bound the number of design columns that one factor makes.

    `distinct` counts the values of an expression that gives one column of numbers.
    """
    nodes = list(ast.walk(ast.parse(expression, mode="eval").body))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    width = math.prod(_degrees(call) for call in calls)
    inner = calls[0].args[0] if nodes[0] in calls and calls[0].args else nodes[0]
    if isinstance(inner, ast.Compare):
        return 2 * width
    coded = any(ast.unparse(call.func) == "C" for call in calls)
    used = {node.id for node in nodes if isinstance(node, ast.Name)} & set(predictors)
    numeric = all(types.is_numeric_dtype(predictors[name]) for name in used)
    parts = [ast.unparse(x.func) for x in ast.walk(inner) if isinstance(x, ast.Call)]
    is_formed = _is_column(inner) and not isinstance(inner, ast.Name)
    if coded and numeric and is_formed and not {"C", *CURVES} & {*parts}:
        width, used = width * distinct(ast.unparse(inner)), set()  # as in C(age // 10)
    for column in (predictors[name] for name in used):
        if not types.is_numeric_dtype(column):
            width *= len(column.cat.categories)
        elif coded:
            width *= column.nunique()
    return max(
        [width, *(len(node.elts) for node in nodes if isinstance(node, ast.List))]
    )


def adds_flags(expression: str, predictors: pd.DataFrame) -> bool:
    """Say whether a factor adds two columns of True and False, which NumPy reads as "or"."""

    def is_flag(node: ast.AST) -> bool:
        if isinstance(node, ast.BinOp):
            return (
                isinstance(node.op, ast.BitAnd | ast.BitOr | ast.Mult)
                and is_flag(node.left)
                and is_flag(node.right)
            )
        if isinstance(node, ast.UnaryOp):
            return is_flag(node.operand)
        if isinstance(node, ast.Name):
            return node.id in predictors and types.is_bool_dtype(predictors[node.id])
        return isinstance(node, ast.Compare)

    return any(
        isinstance(node, ast.BinOp)
        and isinstance(node.op, ast.Add)
        and is_flag(node.left)
        and is_flag(node.right)
        for node in ast.walk(ast.parse(expression, mode="eval"))
    )


def _is_cheap(node: ast.AST) -> bool:
    """Rule out arithmetic that Python would do without bound: 9**9**9, or [0] * 10**9."""
    if isinstance(node, ast.Call):
        limits.within("degrees of a curve", _degrees(node), "Use a simpler curve.")
    if not isinstance(node, ast.BinOp):
        return True
    for side in (node.left, node.right):
        while isinstance(side, ast.Call) and side.args:  # I() returns what it is given.
            side = side.args[0]
        if isinstance(side, ast.List | ast.Tuple | ast.Call):
            return False
        if isinstance(side, ast.Constant) and not isinstance(side.value, int | float):
            return False
    if isinstance(node.op, ast.Pow):
        base, power = _literal(node.left), _literal(node.right)
        small = base is not None and power is not None and abs(power) <= 300
        return small or _is_column(node.left) or _is_column(node.right)
    return True


def _is_column(node: ast.AST) -> bool:
    """Say whether an expression is sure to give a column, and not a Python integer."""
    if isinstance(node, ast.Call):
        return bool(node.args) and _is_column(node.args[0])
    if isinstance(node, ast.BinOp):
        return _is_column(node.left) or _is_column(node.right)
    if isinstance(node, ast.UnaryOp):
        return not isinstance(node.op, ast.Not) and _is_column(node.operand)
    return isinstance(node, ast.Name)


def _degrees(call: ast.Call) -> int:
    """Bound the columns of a polynomial or spline, whose options must be written out."""
    if ast.unparse(call.func) not in CURVES:
        return 1
    total = 0.0
    named = [(word.arg, word.value) for word in call.keywords]
    for name, option in [*((None, arg) for arg in call.args[1:]), *named]:
        if isinstance(option, ast.List | ast.Tuple):
            total += len(option.elts) + 3
        elif name in (None, "df", "degree", "knots"):
            size = _literal(option)
            total += 1e15 if size is None else min(abs(size), 1e15)
    return max(3, int(total))


def _literal(node: ast.AST) -> float | None:
    """Return the value of a number that is written out, with or without a sign."""
    node = node.operand if isinstance(node, ast.UnaryOp) else node
    is_number = isinstance(node, ast.Constant) and isinstance(node.value, int | float)
    return node.value if is_number else None  # type: ignore[attr-defined]
