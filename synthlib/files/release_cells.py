"""Write a column as text, and get the same column back."""

import re
from collections.abc import Callable, Sequence
from datetime import date
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from synthlib.errors import SynthlibError

# A spreadsheet runs a cell that starts like this, unless an apostrophe comes first.
_NEEDS_APOSTROPHE = re.compile(r"\s*[=+\-@]|['\t\r\n]|$")
_NUMERIC = re.compile(r"bool(ean)?|([uU]?[iI]nt|[fF]loat)(8|16|32|64)")
_TEXT = ("str", "string", "object")
_TIME = re.compile(r"(datetime|timedelta)64\[[mun]?s(, [\w/+:-]+)?\]")
_ROUND_TIME = re.compile(r"(T00:00:00)?(\.0+)?$")
_INTERVAL = re.compile(r"interval\[(?P<ends>int64|float64), (?P<closed>\w+)\]")
# What else a column of Python objects may hold, and how to read one of them.
_OBJECTS: dict[str, Callable[[str], Any]] = {
    "boolean": {"True": True, "False": False}.__getitem__,
    "integer": int,
    "floating": float,
    "mixed-integer-float": float,
    "decimal": Decimal,
    "date": date.fromisoformat,
}


def escape(label: str) -> str:
    """Protect a label from spreadsheets, and an empty one from looking missing."""
    return f"'{label}" if _NEEDS_APOSTROPHE.match(label) else label


def describe(column: pd.Series) -> dict[str, Any]:
    """Return what `parse` needs to know about a column, in JSON's types."""
    kind = str(column.dtype)
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = pd.Series(column.dtype.categories, name=column.name)
        described = describe(levels)
        return {
            "type": "category",
            "ordered": bool(column.dtype.ordered),
            "category_type": described.pop("type"),
            **described,
            "categories": format_cells(levels),
        }
    holds = infer_dtype(column.dropna()) if kind in _TEXT else ""
    if holds in _OBJECTS:
        return {"type": kind, "holds": holds}
    is_text = holds in ("string", "empty")
    if not (is_text or any(p.fullmatch(kind) for p in (_NUMERIC, _TIME, _INTERVAL))):
        raise SynthlibError(
            f"Column {column.name!r} has the type {kind} ({infer_dtype(column)}), which "
            f"a release cannot hold. Use astype to make it float, int, bool, str "
            f"or datetime64. A category must have values of those types."
        )
    return {"type": kind}


def format_cells(column: pd.Series) -> list[str]:
    """Write each value so that it can be read back exactly. A missing one is empty."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        labels = [*format_cells(pd.Series(column.dtype.categories)), ""]
        return [labels[code] for code in column.cat.codes.tolist()]
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "M":
        times = np.datetime_as_string(column.to_numpy()).tolist()
        cells = [_ROUND_TIME.sub("", time).replace("T", " ") for time in times]
    elif str(column.dtype).lower() in ("float16", "float32"):
        # As a Python float, 5.1 would be 5.099999904632568. Whole numbers keep every digit.
        short = column.to_numpy(str(column.dtype).lower(), na_value=np.nan)
        cells = [str(float(x) if x.is_integer() else x) for x in short]
    else:
        cells = list(map(str, column.tolist()))
    if not _NUMERIC.fullmatch(str(column.dtype)):
        changed = {x: escape(x) for x in filter(_NEEDS_APOSTROPHE.match, {*cells})}
        cells = [changed.get(cell, cell) for cell in cells] if changed else cells
    for row in np.flatnonzero(column.isna()).tolist():
        cells[row] = ""
    return cells


def is_plain(description: dict[str, Any]) -> bool:
    """Say whether a column holds numbers, times or text, for which engines have types."""
    kind = description["type"]
    known = kind in _TEXT or _NUMERIC.fullmatch(kind) or _TIME.fullmatch(kind)
    return bool(known) and "holds" not in description


def parse(cells: Sequence[str], description: dict[str, Any]) -> pd.Series:
    """Undo `format_cells`."""
    kind = description["type"]
    if kind == "category":
        labels = description["categories"]
        levels = parse(labels, {**description, "type": description["category_type"]})
        code = {label: i for i, label in enumerate(labels)} | {"": -1}
        dtype = pd.CategoricalDtype(
            pd.Index(levels, dtype=levels.dtype), description["ordered"]
        )
        return pd.Series(
            pd.Categorical.from_codes([code[c] for c in cells], dtype=dtype)
        )
    if _NUMERIC.fullmatch(kind):
        read: Any = float if "loat" in kind else int
        if "bool" in kind:
            read = _OBJECTS["boolean"]
        return pd.Series([read(cell) if cell else None for cell in cells], dtype=kind)
    values: list[Any] = [cell.removeprefix("'") if cell else None for cell in cells]
    if "holds" in description:
        values = [value and _OBJECTS[description["holds"]](value) for value in values]
    if kind in _TEXT:
        return pd.Series(values, dtype=kind)
    if _TIME.fullmatch(kind) and kind.startswith("date") and "," not in kind:
        return pd.Series(np.array(values, dtype=kind))
    if _TIME.fullmatch(kind):
        moment: Any = pd.Timestamp if kind.startswith("date") else pd.Timedelta
        return pd.Series([moment(value) for value in values], dtype=kind)
    if interval := _INTERVAL.fullmatch(kind):
        number = np.dtype(interval["ends"]).type
        ends = [v and tuple(map(number, v[1:-1].split(", "))) for v in values]
        closed: Any = interval["closed"]
        return pd.Series(pd.arrays.IntervalArray.from_tuples(ends, closed=closed))
    raise ValueError(f"the type {kind!r} is unknown")
