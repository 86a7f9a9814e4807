"""Find the columns that are computed from others, so that copies compute them too."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, product
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from synthlib.core import Array
from synthlib.model.coding import Codes, Coding, Records, take
from synthlib.synthesis.sums import (
    coincidence,
    find_sum,
    simple_fraction,
    simplest_sum,
)
from synthlib.synthesis.survey.tuning import FEW_VALUES

SAMPLE = 2000  # A relation is sought in this many records, and then fitted to all.
EVIDENCE = 20  # Records that bear a relation out, where chance alone would not.
LEAST_SHARE = 0.95  # Of records must obey a sum; real files have slips and top codes.
SHORT_FLOAT = 2e-7  # The relative error of a value that was once stored in 32 bits.
SLIPS = 0.02  # The share of disagreement, relative to chance, that a look-up may show.
LUCKY_RECORDS = 4  # Each bracket or leaf can fit about this many by luck (tuned).
MOST_CASES = (
    12  # A person's rule has few cases; a larger tree is only a good predictor.
)
MOST_COMPARED = 30  # Columns that are compared in pairs, which bounds the time.
CALENDAR = ("year", "month", "day", "day_of_week")

Question: TypeAlias = tuple[str, ...]  # one column, or two that are compared


@dataclass(frozen=True)
class Arithmetic:
    """g(column) = constant + the sum of weight * h(parent), with g and h log or nothing.

    That covers sums, differences, changes of units, products, ratios, powers and logs.
    """

    parents: tuple[str, ...]
    weights: Array  # the constant, and then the parents'
    logged: bool
    of_logs: bool
    coding: Coding
    gaps_as_zero: bool = False

    def compute(self, records: Records) -> Array:
        """Compute the column, on its own grid."""
        with np.errstate(all="ignore"):
            x = np.array([records[name] for name in self.parents])
            x = np.nan_to_num(x) if self.gaps_as_zero else x
            y = self.weights[0] + self.weights[1:] @ (np.log(x) if self.of_logs else x)
            y = np.exp(y) if self.logged else y
        return self.coding.rounded(np.where(np.isfinite(y), y, np.nan))


@dataclass(frozen=True)
class Lookup:
    """The commonest value for each value of one parent: a recoding, bracket or curve."""

    parents: tuple[str]
    keys: Array
    values: Array
    if_missing: float
    edges: Array  # between the keys, for a value that the survey does not have
    curve: Coding | None = None  # If given, such a value is interpolated instead.
    view: Callable[[Array], Array] = np.asarray  # picks the key, such as a date's month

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


@dataclass(frozen=True)
class Cases:
    """A small tree that is right for every record of the survey, as for "both work"."""

    edges: dict[Question, Array]
    tree: Any
    values: Array

    @property
    def parents(self) -> tuple[str, ...]:
        """The columns that it asks about."""
        return tuple(dict.fromkeys(name for names in self.edges for name in names))

    def compute(self, records: Records) -> Array:
        """Drop each record down the tree."""
        return np.asarray(self.values[self.tree.predict(_ranks(self.edges, records))])


Relation: TypeAlias = Arithmetic | Lookup | Cases


def same(a: Array, b: Array) -> Array:
    """Compare values, counting two missing ones as equal."""
    return np.asarray((a == b) | (np.isnan(a) & np.isnan(b)))


def ancestors(name: str, relations: dict[str, Relation]) -> set[str]:
    """Return every column that goes into one."""
    parents = relations[name].parents if name in relations else ()
    return set(parents).union(*(ancestors(parent, relations) for parent in parents))


def in_order(replaced: Sequence[str], relations: dict[str, Relation]) -> list[str]:
    """Keep the order asked for, but put off a derived column until its parents are drawn."""
    waiting, order = list(replaced), []
    while waiting:
        ready = next(c for c in waiting if not ancestors(c, relations) & set(waiting))
        waiting.remove(ready)
        order.append(ready)
    return order


def find_relations(
    survey: Records,
    codings: dict[str, Coding],
    replaced: Sequence[str],
    rng: np.random.Generator,
) -> dict[str, Relation]:
    """Return the relations of replaced columns, and those of kept ones to replaced ones."""
    sample = take(survey, rng.permutation(len(survey[replaced[0]]))[:SAMPLE])
    levels = {name: len(np.unique(values)) for name, values in sample.items()}
    varying = [name for name in survey if levels[name] > 1]
    finder = _Finder(sample, survey, codings)
    found: dict[str, Relation] = {}

    def seek(
        names: list[str], among: Sequence[str], *ways: Callable[..., Relation | None]
    ) -> None:
        for name, find in product(names, ways):
            others = [c for c in varying if c in among and c != name]
            usable = [c for c in others if name not in ancestors(c, found)]
            if name not in found and (relation := find(name, usable)):
                found[name] = relation

    def fineness(name: str) -> tuple[bool, float]:
        step = codings[name].step
        return not step, float(np.nanstd(sample[name])) / (step or 1)

    targets = [name for name in reversed(replaced) if name in varying]
    numbers = [n for n in targets if not codings[n].is_label and levels[n] > 2]
    addends = [n for n in varying if not codings[n].is_label or levels[n] == 2]
    # In total = a + b, any of the three could be called derived. The finest is, since
    # rounding the others loses least. Of equals, the later is.
    seek(sorted(numbers, key=fineness, reverse=True), addends, finder.arithmetic)
    seek(sorted(targets, key=levels.__getitem__), varying, finder.lookup, finder.cases)
    seek(numbers, numbers, finder.repeat)
    seek([name for name in varying if name not in replaced], replaced, finder.lookup)
    return found


@dataclass(frozen=True)
class _Finder:
    """The ways to seek a column's relation to some others."""

    sample: Records
    survey: Records
    codings: dict[str, Coding]

    def arithmetic(self, name: str, others: list[str]) -> Arithmetic | None:
        """Regress a column on the others, and see if nothing but rounding is left."""
        values, coding = self.sample[name], self.codings[name]
        distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
        # Many zeros would be "explained" by anything that is zero with them.
        telling = ~np.isnan(values) & (values != distinct[counts.argmax()])
        slack = coding.slack(values) / 2 + SHORT_FLOAT * np.abs(values) + 1e-300
        if not others or telling.sum() < len(others) + EVIDENCE:
            return None
        raw = np.array([np.ones(len(values)), *(self.sample[c] for c in others)]).T
        for logged, of_logs in product((False, True), repeat=2):
            with np.errstate(all="ignore"):
                y, unit = (
                    (np.log(values), slack / values) if logged else (values, slack)
                )
                x = np.log(raw) if of_logs else raw
            rows = telling & np.isfinite(y)
            if rows.sum() < LEAST_SHARE * telling.sum():
                continue
            x = np.where(np.isfinite(x), x, 0)[rows]
            x[:, 0] = 1
            if fit := _exact_sum(x / unit[rows, None], y[rows] / unit[rows]):
                used, weights = fit
                parents = tuple(others[j - 1] for j in used[1:])
                relation = Arithmetic(parents, weights, logged, of_logs, coding)
                return _best_version(relation, self.survey[name], self.survey)
        return None

    def repeat(self, name: str, others: list[str]) -> Arithmetic | None:
        """Find an amount that this one often equals, as income equals pay."""
        values, coding = self.sample[name], self.codings[name]
        _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
        # Where many records share a value, two columns agree by luck, and must agree more.
        # These are the most that may share one, and the share that must agree (tuned).
        for most, share in (len(values) / 50, 0.2), (max(3, len(values) / 500), 0.05):
            telling = ~np.isnan(values) & (counts[inverse] <= most)
            needed = max(EVIDENCE, share * telling.sum())
            for other in others:
                if np.sum(telling & (values == self.sample[other])) >= needed:
                    return Arithmetic((other,), np.r_[0.0, 1.0], False, False, coding)
        return None

    def lookup(self, name: str, others: list[str]) -> Lookup | None:
        """Sort by each other column in turn, and see whether this one falls into line."""
        sample, survey, codings = self.sample, self.survey, self.codings
        codes = np.unique(sample[name], return_inverse=True)[1]
        for other, part in product([c for c in others if codings[c].is_date], CALENDAR):
            view = partial(codings[other].calendar, part)
            order = np.argsort(keys := view(sample[other]), kind="stable")
            if _same_within_ties(keys[order], codes[order]):
                table = _table(other, view(survey[other]), survey[name])
                return replace(table, view=view)
        for other in others:
            order = np.argsort(sample[other], kind="stable")
            x, y = sample[other][order], codes[order]
            ordered = not codings[other].is_label
            if _same_within_ties(x, y) or (ordered and _in_runs(y)):
                return _table(other, survey[other], survey[name])
            amounts = ordered and not codings[name].is_label
            if amounts and _is_monotone(x, sample[name][order]):
                table = _table(other, survey[other], survey[name])
                return replace(table, curve=codings[name])
        return None

    def cases(self, name: str, others: list[str]) -> Cases | None:
        """See whether a tree of a few leaves gets a column of a few values right."""
        codes = np.unique(self.sample[name], return_inverse=True)[1]
        counts = np.bincount(codes)
        # Each leaf can fit a few records by luck, so a rare outcome allows few leaves.
        leaves = (len(codes) - counts.max() - EVIDENCE) // LUCKY_RECORDS
        if len(counts) > FEW_VALUES or leaves < 2 or not others:
            return None
        questions: list[Question] = [(c,) for c in others]
        if len(counts) <= 3:  # A comparison has three answers.
            numbers = [c for c in others if not self.codings[c].is_label]
            pairs = combinations(numbers[:MOST_COMPARED], 2)
            questions += [q for q in pairs if _splits(_answer(q, self.sample), codes)]
        x = np.column_stack([_answer(q, self.sample) for q in questions])
        x = np.nan_to_num(x, nan=1e30).clip(-1e30, 1e30)  # The tree reads short floats.
        tree = _pure_tree(x, codes, min(leaves, MOST_CASES))
        if tree is None:
            return None
        used = [q for j, q in enumerate(questions) if j in tree.tree_.feature]
        return _cases_of_all(used, self.survey[name], self.survey)


def _exact_sum(x: Array, y: Array) -> tuple[list[int], Array] | None:
    """Find few columns of x that give nearly all y to within 1, and their weights."""
    n = len(y)

    def without_the_worst_tenth(errors: Array, _: float) -> Array:
        return 1.0 * (errors.argsort(kind="stable").argsort() < n - n // 10)

    fit = find_sum(
        x,
        y,
        weights=np.ones(n),
        reweigh=without_the_worst_tenth,
        needed=LEAST_SHARE * n,
        middle=(n - 1) / 2,
        close=1,
        exact=1,
        progress=1
        / 1.5,  # Dropping real slips pays at once, so little patience is needed.
        rounds=6,
    )
    if fit is None:
        return None
    used, weights = simplest_sum(x[fit[1]], y[fit[1]])
    return (used, weights) if len(used) > 1 else None


def _best_version(relation: Arithmetic, values: Array, survey: Records) -> Arithmetic:
    """Round the constant, and choose what a missing parent does, to fit most records."""

    def hits(version: Arithmetic) -> int:
        computed = version.compute(survey)
        return int(np.isclose(computed, values, 3e-7, 1e-9, equal_nan=True).sum())

    c = np.exp(relation.weights[0]) if relation.logged else relation.weights[0]
    constants = np.array([0, float(f"{c:.2g}"), round(c), simple_fraction(c), c], float)
    with np.errstate(all="ignore"):
        constants = np.log(constants) if relation.logged else constants
    versions = [
        replace(relation, weights=np.r_[c, relation.weights[1:]], gaps_as_zero=zero)
        for c, zero in product(constants, (False, True))
    ]
    return max(versions, key=hits)


def _same_within_ties(x: Array, y: Codes) -> bool:
    tied = (x[1:] == x[:-1]) | np.isnan(x[:-1])
    expected = tied.sum() * (1 - coincidence(y[1:][tied]))
    changes = np.sum(tied & (y[1:] != y[:-1]))
    # Records with an x of their own prove nothing, so they must hold little of y's variety.
    whole = len(y) * (1 - coincidence(y))
    return bool(expected >= max(EVIDENCE, whole / 2) and changes <= SLIPS * expected)


def _in_runs(y: Codes) -> bool:
    expected, forced = len(y) * (1 - coincidence(y)), y.max()
    slips = np.sum(y[1:] != y[:-1]) - forced
    enough = expected >= EVIDENCE + LUCKY_RECORDS * forced
    return bool(enough and slips <= SLIPS * expected)


def _is_monotone(x: Array, y: Array) -> bool:
    steps = np.diff(y[~np.isnan(x + y)])
    up, down = np.sum(steps > 0), np.sum(steps < 0)
    return bool(up + down >= EVIDENCE and min(up, down) <= SLIPS * (up + down))


def _table(parent: str, x: Array, y: Array) -> Lookup:
    pairs = pd.DataFrame({"x": x, "y": y}).value_counts(dropna=False, sort=False)
    table = pairs.sort_values(ascending=False, kind="stable").reset_index()
    keys, values = table.drop_duplicates("x").sort_values("x")[["x", "y"]].to_numpy().T
    known = ~np.isnan(keys)
    if_missing = np.nan if known.all() else values[-1]
    edges = _round_edges(keys[known])
    return Lookup((parent,), keys[known], values[known], if_missing, edges)


def _round_edges(keys: Array) -> Array:
    """Put an edge on the roundest number between each two keys, as a bracket's would be."""
    low, high = keys[:-1], keys[1:]
    edges, placed = (low + high) / 2, np.zeros(len(low), dtype=bool)
    for unit in np.outer(10.0 ** np.arange(9, -4, -1), [1, 0.5]).ravel():
        multiple = np.ceil(low / unit) * unit
        fits = ~placed & (multiple <= high)
        edges[fits], placed = multiple[fits], placed | fits
    return np.asarray(np.clip(edges, low, np.nextafter(high, -np.inf)))


def _cases_of_all(questions: list[Question], y: Array, survey: Records) -> Cases | None:
    """Grow the tree again on the whole survey, with its cuts on round numbers."""
    answers = {q: _answer(q, survey) for q in questions}
    edges = {q: _round_edges(np.unique(a[~np.isnan(a)])) for q, a in answers.items()}
    values, codes = np.unique(y, return_inverse=True)
    tree = _pure_tree(_ranks(edges, survey), codes, MOST_CASES)
    return None if tree is None else Cases(edges, tree, values)


def _answer(question: Question, records: Records) -> Array:
    first, *second = (records[name] for name in question)
    return np.sign(first - second[0]) if second else first


def _splits(gap: Array, codes: Codes) -> bool:
    """Say whether all the records on one side of a comparison are alike."""
    sides = (codes[gap > 0], codes[gap < 0])
    return min(map(len, sides)) > 0 and any(np.ptp(side) == 0 for side in sides)


def _ranks(edges: dict[Question, Array], records: Records) -> Array:
    answers = {question: _answer(question, records) for question in edges}
    return np.column_stack(
        [np.searchsorted(edges[q], a) + np.isnan(a) for q, a in answers.items()]
    )


def _pure_tree(x: Array, codes: Codes, leaves: int) -> Any:
    from sklearn.tree import DecisionTreeClassifier

    tree = DecisionTreeClassifier(max_leaf_nodes=leaves, random_state=0).fit(x, codes)
    return tree if (tree.predict(x) == codes).all() else None
