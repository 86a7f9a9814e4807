"""A column that one other settles: a recoding, a bracket, or a monotone change."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from synthlib.checks import Array
from synthlib.model.coding import Codes, Coding, Records

CALENDAR = ("year", "month", "day", "day_of_week")
SLIPS = 0.02  # The share of disagreement, relative to chance, that a relation may show.
EVIDENCE = 20  # Chance alone must have predicted this many disagreements.


@dataclass(frozen=True)
class Lookup:
    """The column's commonest value for each value of its parent."""

    parents: tuple[str]
    keys: Array
    values: Array
    if_missing: float
    edges: Array  # between the keys, for a value that the survey does not have
    curve: Coding | None  # If given, such a value is interpolated instead.
    view: Callable[[Array], Array] = (
        np.asarray
    )  # the part of the parent that is the key

    def compute(self, records: Records) -> Array:
        """Look each record up."""
        x = self.view(records[self.parents[0]])
        found = self.values[np.searchsorted(self.edges, x)]
        if self.curve:
            known = ~np.isnan(self.values)
            found = self.curve.rounded(
                np.interp(x, self.keys[known], self.values[known])
            )
        return np.where(np.isnan(x), self.if_missing, found)


def round_edges(keys: Array) -> Array:
    """Put an edge on the roundest number between each two keys, as a bracket's would be."""
    low, high = keys[:-1], keys[1:]
    edges, placed = (low + high) / 2, np.zeros(len(low), dtype=bool)
    for unit in np.outer(10.0 ** np.arange(9, -4, -1), [1, 0.5]).ravel():
        multiple = np.ceil(low / unit) * unit
        fits = ~placed & (multiple <= high)
        edges[fits], placed = multiple[fits], placed | fits
    return np.asarray(np.clip(edges, low, np.nextafter(high, -np.inf)))


def find_lookup(
    name: str,
    others: list[str],
    sample: Records,
    survey: Records,
    codings: dict[str, Coding],
) -> Lookup | None:
    """Sort by each other column in turn, and see whether this one falls into line."""
    codes = np.unique(sample[name], return_inverse=True)[1]
    for other in (other for other in others if codings[other].is_date):
        for part in CALENDAR:
            view = partial(codings[other].calendar, part)
            order = np.argsort(keys := view(sample[other]), kind="stable")
            if _same_within_ties(keys[order], codes[order]):
                return replace(
                    _table(other, view(survey[other]), survey[name], None), view=view
                )
    for other in others:
        order = np.argsort(sample[other], kind="stable")
        x, y = sample[other][order], codes[order]
        ordered = not codings[other].is_label
        if _same_within_ties(x, y) or (ordered and _in_runs(y)):
            return _table(other, survey[other], survey[name], None)
        if (
            ordered
            and not codings[name].is_label
            and _is_monotone(x, sample[name][order])
        ):
            return _table(other, survey[other], survey[name], codings[name])
    return None


def _by_chance(y: Codes) -> float:
    """Return the chance that two records differ."""
    return float(1 - ((np.bincount(y) / max(len(y), 1)) ** 2).sum())


def _same_within_ties(x: Array, y: Codes) -> bool:
    tied = (x[1:] == x[:-1]) | np.isnan(x[:-1])
    expected, changes = (
        tied.sum() * _by_chance(y[1:][tied]),
        np.sum(tied & (y[1:] != y[:-1])),
    )
    # Records with an x of their own prove nothing, so they must hold little of y's variety.
    whole = len(y) * _by_chance(y)
    return bool(expected >= max(EVIDENCE, whole / 2) and changes <= SLIPS * expected)


def _in_runs(y: Codes) -> bool:
    expected, needed = len(y) * _by_chance(y), y.max()
    changes = np.sum(y[1:] != y[:-1])
    return bool(
        expected >= EVIDENCE + 4 * needed and changes - needed <= SLIPS * expected
    )


def _is_monotone(x: Array, y: Array) -> bool:
    steps = np.diff(y[~np.isnan(x + y)])
    up, down = np.sum(steps > 0), np.sum(steps < 0)
    return bool(up + down >= EVIDENCE and min(up, down) <= SLIPS * (up + down))


def _table(parent: str, x: Array, y: Array, curve: Coding | None) -> Lookup:
    pairs = pd.DataFrame({"x": x, "y": y}).value_counts(dropna=False, sort=False)
    table = pairs.sort_values(ascending=False, kind="stable").reset_index()
    keys, values = table.drop_duplicates("x").sort_values("x")[["x", "y"]].to_numpy().T
    known = ~np.isnan(keys)
    if_missing = np.nan if known.all() else values[-1]
    return Lookup(
        (parent,),
        keys[known],
        values[known],
        if_missing,
        round_edges(keys[known]),
        curve,
    )
