"""Make a column mean the same in several tables, however each of them stores it."""

from collections.abc import Iterable, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any

import pandas as pd

from synthlib.checks import copy_name, listing
from synthlib.errors import SynthlibError
from synthlib.model.storage import plain


def is_number(column: pd.Series) -> bool:
    """Say whether a formula takes a column for numbers, and not for labels."""
    return plain(column.dropna()).dtype.kind in "bif"


def check_same_kind(copies: Sequence[pd.DataFrame], columns: Iterable[str]) -> None:
    """Refuse a column that is numbers in one copy and labels in another."""
    for name in columns:
        kinds = {is_number(c[name]): j for j, c in enumerate(copies) if c[name].count()}
        if len(kinds) > 1:
            raise SynthlibError(
                f"{name!r} holds numbers in {copy_name(kinds[True])} but labels in "
                f"{copy_name(kinds[False])}. Give it one type in every copy."
            )


def share_categories(
    copies: Sequence[pd.DataFrame], columns: Iterable[Any]
) -> list[pd.DataFrame]:
    """Give a column that is a category in any copy one type: the labels in use, in order."""
    copies = [copy.copy(deep=False) for copy in copies]
    for name in columns:
        declared = [c[name].dtype for c in copies if c[name].dtype == "category"]
        if not declared:
            continue
        used = {label for copy in copies for label in copy[name].dropna().unique()}
        labels = _merged(name, declared)
        if others := used.difference(labels):  # from a copy that holds plain text
            labels = labels.append(pd.Index(sorted(others, key=str)))
        labels = labels[[label in used for label in labels]]
        ordered = any(getattr(dtype, "ordered", False) for dtype in declared)
        for copy in copies:
            own = copy[name].astype("category")
            copy[name] = own.cat.set_categories(labels, ordered=ordered)
    return copies


def _merged(name: Any, dtypes: Sequence[Any]) -> pd.Index:
    """List all the labels of some categories, in an order that agrees with each."""
    lists = [dtype.categories for dtype in dtypes]
    every: pd.Index = lists[0].append(lists[1:]).unique()
    if all(own.equals(every) for own in lists):
        return every
    if all(own.is_monotonic_increasing for own in lists):
        return pd.Categorical(every).categories
    graph: TopologicalSorter[int] = TopologicalSorter()
    for own in lists:
        places = every.get_indexer(own).tolist()
        for i, place in enumerate(places):
            graph.add(place, *places[:i][-1:])
    try:
        return every[list(graph.static_order())]
    except CycleError as cycle:
        if not any(dtype.ordered for dtype in dtypes):
            return every
        raise SynthlibError(
            f"The copies rank the labels {listing(every[cycle.args[1][1:]])} of {name!r} "
            f"differently. Give them one order."
        ) from None


def stored_like(column: pd.Series, like: pd.Series) -> pd.Series:
    """Store a frame's complete column as the survey stores its own, or refuse it."""
    values = plain(column.astype(object)) if column.dtype == "category" else column
    is_flag = plain(like).dtype == bool
    if is_number(like) and not is_flag:
        if is_number(values):
            return values
        odd = values
    else:
        known = set(like.unique())
        odd = values[values.isin([x for x in values.unique() if x not in known])]
    if len(odd):
        raise SynthlibError(
            f"The frame's {column.name!r} has {listing(odd.unique(), 3)}, where the survey "
            f"has {listing(like.unique(), 3)}. Merge any category that no respondent is in, "
            f"and code the columns alike."
        )
    if like.dtype == "category":  # Its order decides the baseline of a later analysis.
        labels = pd.Index(like.cat.categories, dtype=object)
        codes = labels.get_indexer(pd.Index(values, dtype=object))
        return pd.Series(labels[codes], column.index).astype(like.dtype)
    return values.astype(bool) if is_flag else column
