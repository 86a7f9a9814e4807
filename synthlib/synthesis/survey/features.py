"""Choose the features whose totals calibration matches: products of up to three factors."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property, partial
from itertools import combinations, combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from synthlib.core import Array
from synthlib.model.coding import Codes, Records, take
from synthlib.synthesis.survey import tuning
from synthlib.synthesis.survey.calibration import Batch, Constraints, Products
from synthlib.synthesis.survey.expansion import cut, slopes_on
from synthlib.synthesis.survey.preparation import Survey
from synthlib.synthesis.survey.preserved import Equations
from synthlib.synthesis.survey.proposal import Candidates, batches
from synthlib.synthesis.survey.trees import Trees

CONSTANT = 0  # the row of the basis that stands in for a factor that a feature lacks


class Rank(IntEnum):
    """The order in which features are admitted, when a survey cannot match them all."""

    PRESERVED = 0
    MEAN = 1
    PAIR = 2
    HIGHER_ORDER = 3  # These are matched only where the trees are seen to miss them.


class Factors(NamedTuple):
    """The factors of the features, a row for each, with a column for each record."""

    numbers: Array  # the basis, then the preserved equations, then any weights
    groups: Any  # indicators, which are sparse


@dataclass(frozen=True)
class FeatureSet:
    """Features numbers[i] * numbers[j] * numbers[k], or groups[i] * numbers[k]."""

    index: Codes  # a row (i, j, k) for each feature
    rank: Rank
    grouped: bool = False

    def subset(self, chosen: Array) -> "FeatureSet":
        """Keep some of the features."""
        return replace(self, index=self.index[chosen])

    def times(self, row: int) -> "FeatureSet":
        """Multiply means, pairs or groups by a row, which takes the constant's place."""
        index = self.index.copy()
        index[:, 2 if self.grouped else 1] = row
        return replace(self, index=index)

    def on(self, factors: Factors) -> Products:
        """Write the features as products of two, in the way that is quickest to sum."""
        (i, j, k), (first, second, rows, last, columns) = self.index.T, self._distinct
        numbers, groups = factors
        if self.grouped and not k.any():
            return Products(groups, numbers[:1], i, k)
        if not (self.grouped or j.any()) and 2 * len(first) > len(numbers):
            return Products(numbers, numbers if k.any() else numbers[:1], i, k)
        left: Any = (
            groups[first] if self.grouped else _times(numbers, first, numbers, second)
        )
        if self.rank < Rank.HIGHER_ORDER or len(rows) > tuning.MOST_HIGHER_ORDER:
            return Products(left, numbers[last], rows, columns)
        left = left.toarray(order="C") if self.grouped else left
        whole = _times(left, rows, numbers, k)  # It pays to build so few.
        return Products(whole, numbers[:1], np.arange(len(rows)), 0 * rows)

    @cached_property
    def _distinct(self) -> tuple[Any, ...]:
        """The distinct i and j, each feature's place among them, and the same for k."""
        pairs, rows = np.unique(self.index[:, :2], axis=0, return_inverse=True)
        return *pairs.T, rows.ravel(), *np.unique(self.index[:, 2], return_inverse=True)


class Grouping(NamedTuple):
    """A way to number each record's group, from its columns and its basis."""

    columns: tuple[str, ...]
    size: int
    of: Callable[[Records, Array], Array]


class FeatureSpace:
    """All the features of a survey that are worth matching, as `sets` in order of rank."""

    def __init__(self, trees: Trees, preserved: Sequence[Equations]) -> None:
        survey = self.survey = trees.survey
        self.preserved, self.weighted = preserved, bool(survey.request.design.weights)
        by_value = (_by_value(survey, name) for name in survey.expansions)
        self.groupings = [*by_value, *_by_residuals(trees), *_by_comparisons(survey)]
        # For each factor, the columns behind it, or the formula that asked for it.
        self.group_names = [g.columns for g in self.groupings for _ in range(g.size)]
        self.names: list[tuple[str, ...]] = [()]
        kinds = ["constant"]
        for name, expansion in survey.expansions.items():
            self.names += [(name,)] * expansion.width
            kinds += expansion.kinds
        functions = _traits(survey, self.names, kinds)
        groups = _traits(survey, self.group_names, ["flag"] * len(self.group_names))
        main, others = _useful_products(survey, functions, groups)
        sets = main + others
        self.names += [(own.formula,) for own in preserved for _ in range(own.width)]
        equations = np.arange(len(functions), len(self.names))
        if self.weighted:
            weight_row = len(self.names)
            sets += [own.times(weight_row) for own in main]
            self.names.append(())
        sets.append(FeatureSet(_crossed(equations, [CONSTANT]), Rank.PRESERVED))
        self.sets = sorted((s for s in sets if len(s.index)), key=lambda s: s.rank)
        self.ends = np.cumsum([len(own.index) for own in self.sets], dtype=np.intp)

    def factors(self, records: Records, basis: Array) -> Factors:
        """Evaluate all factors on some records."""
        large = self.survey.size > tuning.MOST_IN_DOUBLE
        dtype: type = np.float32 if large else np.float64
        starts = np.cumsum([0] + [g.size for g in self.groupings], dtype=np.int32)
        codes = np.array([g.of(records, basis) for g in self.groupings], np.int32)
        rows = (codes + starts[:-1, None]).T.ravel()
        pointers = np.arange(0, len(rows) + 1, len(codes), dtype=np.int32)
        shape = starts[-1], basis.shape[1]
        groups = sparse.csc_array((np.ones(len(rows), dtype), rows, pointers), shape)
        numbers = [basis, *(equations.of(records) for equations in self.preserved)]
        if self.weighted:
            numbers.append(self.survey.weights_of(records)[None])
        return Factors(np.concatenate(numbers, dtype=dtype), groups)

    def describe(self, feature: int) -> tuple[str, ...]:
        """Name the columns behind a feature, or the formula that asked for it."""
        place = np.searchsorted(self.ends, feature, side="right")
        own = self.sets[place]
        i, j, k = own.index[feature - self.ends[place] + len(own.index)]
        first = self.group_names[i] if own.grouped else self.names[i]
        names = {*first, *self.names[j], *self.names[k]}
        return tuple(sorted(names - set(self.survey.effects)))


class Features(NamedTuple):
    """The features that were chosen, and what is needed to judge all that could be."""

    constraints: Constraints
    space: FeatureSpace
    candidates: list[Factors]
    totals: Array  # the survey's, of every feature in the space
    errors: Array  # their standard errors; NaN where too few records bear on them

    def gaps(self, chances: Sequence[Array]) -> Array:
        """Return the gap of each feature below the higher order, in standard errors."""
        promised = [own for own in self.space.sets if own.rank < Rank.HIGHER_ORDER]
        expected = _totals(promised, self.candidates, chances)
        count = len(expected)
        return np.asarray(np.abs(expected - self.totals[:count]) / self.errors[:count])


def choose_features(
    trees: Trees, preserved: Sequence[Equations], candidates: Sequence[Candidates]
) -> Features:
    """Measure how far the trees miss each total, and choose those to match."""
    survey, space = trees.survey, FeatureSpace(trees, preserved)
    in_full = (batch.in_full(survey) for batch in candidates)
    factors = [space.factors(own, survey.basis_of(own)) for own in in_full]
    allowed = [batch.allowed for batch in candidates]
    totals, squares, support = _real_totals(space)
    even = [ok / ok.sum(axis=0) for ok in allowed]
    gaps = _totals(space.sets, factors, even) - totals
    # A combination that the survey never has is matched too: it may be impossible.
    variances = np.where(support, squares - totals**2 / survey.size, np.abs(gaps))
    errors = np.sqrt(np.maximum(variances, 1))
    safe, admitted = _admit(space, np.abs(gaps) / errors, support)
    ridge = tuning.RIDGE_BY_SIZE * squares / np.maximum(support, 1)
    ridge += errors**2 * tuning.RIDGE_BY_VARIANCE
    ridge = np.where(support, ridge, tuning.RIDGE_IF_ABSENT)

    pairs = zip(space.sets, np.split(admitted, space.ends), strict=False)
    chosen = [own.subset(mask) for own, mask in pairs if mask.any()]
    products = ([own.on(batch) for own in chosen] for batch in factors)
    constraints = Constraints(
        list(map(Batch, products, allowed)),
        totals[admitted],
        errors[admitted] ** 2,
        ridge[admitted],
    )
    return Features(constraints, space, factors, totals, np.where(safe, errors, np.nan))


def _real_totals(space: FeatureSpace) -> tuple[Array, Array, Array]:
    """Return each feature's total, its sum of squares, and the records that bear on it.

    That support is (sum |f|)^2 / sum f^2: for an indicator, the records that have it.
    """
    survey = space.survey
    real = [
        space.factors(take(survey.records, rows), survey.basis[:, rows])
        for rows in batches(survey.size, 1)
    ]
    ones = [np.ones(numbers.shape[1]) for numbers, _ in real]
    totals, squares, sizes = (
        _totals(space.sets, [Factors(change(x), groups) for x, groups in real], ones)
        for change in (np.positive, np.square, np.abs)
    )
    return totals, squares, sizes**2 / np.maximum(squares, 1e-30)


def _admit(space: FeatureSpace, gaps: Array, support: Array) -> tuple[Array, Array]:
    """Mark the features that rest on enough records, and those of them that are matched."""
    n = space.survey.size
    ranks = np.repeat([own.rank for own in space.sets], np.diff(space.ends, prepend=0))
    higher = ranks == Rank.HIGHER_ORDER
    safe = np.where(
        higher,
        support >= max(tuning.HIGHER_ORDER_SUPPORT, n * tuning.HIGHER_ORDER_SHARE),
        (support >= tuning.SUPPORT - 0.01) | (support == 0),  # to within rounding
    )
    occurs = (support > 0) | (gaps > 1e-6)
    wanted = safe & np.where(higher, gaps > tuning.NOTICEABLE, occurs)
    # Within a rank the largest gaps go first, weighted to those that bear on many records.
    priority = gaps * np.maximum(support, tuning.SUPPORT) ** tuning.SUPPORT_POWER
    order = np.lexsort((-np.round(priority, 6), ranks))
    room = min(
        n, tuning.MOST_FEATURES, np.sum(wanted & ~higher) + tuning.MOST_HIGHER_ORDER
    )
    admitted = np.zeros(len(ranks), dtype=bool)
    admitted[order[wanted[order]][:room]] = True
    return safe, admitted


def _totals(
    sets: Sequence[FeatureSet], factors: Sequence[Factors], weights: Sequence[Array]
) -> Array:
    """Sum every feature over batches of records."""
    pairs = list(zip(factors, weights, strict=True))
    sums = [np.sum([s.on(f).totals(w.ravel()) for f, w in pairs], axis=0) for s in sets]
    return np.concatenate([np.empty(0), *sums])


def _traits(survey: Survey, names: Sequence[tuple[str, ...]], kinds: list[str]) -> Any:
    """Tabulate what the rules ask of some factors. Columns count from 1, and 0 is none."""
    number = {name: c for c, name in enumerate(survey.expansions, 1)}
    effects = {hidden: number[name] for hidden, name in survey.effects.items()}
    traits: Any = {
        "column": [number[own[0]] if own else 0 for own in names],
        "effect_on": [effects.get(own[0], 0) if own else 0 for own in names],
        "is_drawn": [any(name in survey.replaced for name in own) for own in names],
        "is_number": [kind in ("value", "log", "square") for kind in kinds],
        "is_square": [kind == "square" for kind in kinds],
    }
    return np.rec.fromarrays([*traits.values()], formats="i4,i4,?,?,?", names=[*traits])


def _useful_products(
    survey: Survey, functions: Any, groups: Any
) -> list[list[FeatureSet]]:
    """List the means, pairs and groups' sizes, which take weights; and the other products."""
    rows, expansions = np.arange(1, len(functions)), survey.expansions.values()
    i, k = rows[np.array(np.triu_indices(len(rows)))]
    plain = rows[~functions.is_square[rows] & (functions.effect_on[rows] == 0)]
    plain = plain[np.argsort(~functions.is_number[plain], kind="stable")]
    triples = combinations_with_replacement(sorted(plain[: tuning.MOST_IN_TRIPLES]), 3)
    # Flags stand for the groups of a column, unless it is an amount or has many labels.
    sizes = np.array([own.groups for own in expansions])
    labels = np.flatnonzero(np.repeat(sizes > tuning.MOST_FLAGS + 1, sizes))
    bins = np.flatnonzero(np.repeat([own.is_amount for own in expansions], sizes))
    pairs = FeatureSet(np.column_stack([i, np.full_like(i, CONSTANT), k]), Rank.PAIR)
    main = [
        FeatureSet(_crossed(rows, [CONSTANT]), Rank.MEAN),
        pairs.subset(~_exposes_few(survey.basis, functions.is_number)[i, k]),
        FeatureSet(_crossed(range(len(groups)), [CONSTANT]), Rank.PAIR, grouped=True),
    ]
    others = [
        FeatureSet(_crossed(labels, rows), Rank.PAIR, grouped=True),
        FeatureSet(np.array([*triples], np.intp).reshape(-1, 3), Rank.HIGHER_ORDER),
        FeatureSet(_crossed(bins, rows), Rank.HIGHER_ORDER, grouped=True),
    ]
    return [
        [own.subset(_is_useful(own, functions, groups)) for own in sets]
        for sets in (main, others)
    ]


def _is_useful(features: FeatureSet, functions: Any, groups: Any) -> Any:
    """Leave out the products a b c that no draw changes, or that add nothing to others."""
    i, j, k = features.index.T
    a, b, c = (groups if features.grouped else functions)[i], functions[j], functions[k]
    changes = a.is_drawn | b.is_drawn | c.is_drawn
    # A flag or a group times a function of its own column is itself, 0, or nearly so.
    implied = _overlap(a, b) | _overlap(a, c) | _overlap(b, c)
    two_squares = a.is_square & c.is_square & (a.column != c.column)
    # A cluster's effect is matched only in a pair with the column that it is for.
    has_effect = (a.effect_on > 0) | (b.effect_on > 0) | (c.effect_on > 0)
    is_pair = a.is_number & (j == CONSTANT) & (k != CONSTANT)
    effect_pair = is_pair & (a.effect_on == c.column)
    return changes & ~implied & ~two_squares & (effect_pair | ~has_effect)


def _overlap(a: Any, b: Any) -> Any:
    return (a.column == b.column) & (a.column > 0) & ~(a.is_number & b.is_number)


def _exposes_few(basis: Array, is_number: Array) -> Array:
    """Mark the pairs of a flag and a number that leave out only a few of its values.

    The number's total, less its total within the flag, would publish theirs.
    """
    present = (basis != 0).astype(np.float32)
    both = present @ present.T
    outside = np.diag(both) - both
    few = (outside > 0) & (outside < tuning.SUPPORT)
    exposed = few & np.outer(~is_number, is_number)
    return np.asarray(exposed | exposed.T)


def _by_value(survey: Survey, name: str) -> Grouping:
    """Group by a column's labels, or by its bins."""
    own = survey.expansions[name]
    return Grouping((name,), own.groups, lambda records, _: own.group(records[name]))


def _by_residuals(trees: Trees) -> Iterator[Grouping]:
    """Cut each amount by its distance from a linear prediction, which keeps that shape."""

    def group(row: int, contrast: Array, edges: Array, _: Records, basis: Array) -> Any:
        return cut(np.where(basis[row] != 0, contrast @ basis, np.nan), edges)

    survey = trees.survey
    for name in (name for name in trees.donors if survey.expansions[name].is_amount):
        start = survey.starts[name]
        row = start + survey.expansions[name].logged
        basis = survey.basis[:, survey.basis[row] != 0]
        contrast = np.zeros(len(basis))
        contrast[:start], contrast[row] = -slopes_on(basis[[row]], basis[:start])[0], 1
        # The offset keeps an edge off the survey's own values, where rounding would decide.
        edges = np.quantile(contrast @ basis, tuning.RESIDUAL_QUANTILES) + 1e-9
        yield Grouping((name,), len(edges) + 2, partial(group, row, contrast, edges))


def _by_comparisons(survey: Survey) -> Iterator[Grouping]:
    """Compare amounts of like size, such as the pay of a wife and of her husband."""

    def group(a: str, b: str, records: Records, _: Array) -> Any:
        return cut(np.sign(records[a] - records[b]), np.array([-0.5, 0.5]))

    x, replaced, like = survey.records, set(survey.replaced), tuning.LIKE_SIZE
    sd = {c: own.scales[0][1] for c, own in survey.expansions.items() if own.is_amount}
    balance = {
        (a, b): int(min(np.sum(x[a] > x[b]), np.sum(x[a] < x[b])))
        for a, b in combinations(sd, 2)
        if replaced & {a, b} and 1 / like < sd[a] / sd[b] < like
    }
    for a, b in sorted(balance, key=lambda ab: -balance[ab])[: tuning.MOST_COMPARISONS]:
        if max(balance[a, b], np.sum(x[a] == x[b])) >= tuning.SUPPORT:
            yield Grouping((a, b), 4, partial(group, a, b))


def _times(a: Array, rows: Any, b: Array, others: Any) -> Array:
    """Return a[rows] * b[others], a row at a time, which needs no large temporaries."""
    product = np.empty((len(rows), a.shape[1]), a.dtype)
    for out, row, other in zip(product, rows, others, strict=True):
        np.multiply(a[row], b[other], out=out)
    return product


def _crossed(first: Any, last: Any) -> Codes:
    """Return the index (i, CONSTANT, k) of each i in `first` with each k in `last`."""
    i, k = (x.ravel() for x in np.meshgrid(first, last, indexing="ij"))
    return np.column_stack([i, np.full_like(i, CONSTANT), k]).astype(np.intp)
