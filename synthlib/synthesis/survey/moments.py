"""The features whose totals calibration may match: products of up to three functions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from synthlib.checks import Array
from synthlib.model.coding import Records
from synthlib.synthesis.survey.blocks import MOST_FLAGS, SUPPORT
from synthlib.synthesis.survey.calibration import Products
from synthlib.synthesis.survey.groupings import groupings_of
from synthlib.synthesis.survey.preserved import Scores
from synthlib.synthesis.survey.proposal import Proposal

MOST_FURTHER = 300  # features of that rank that are matched
MOST_IN_TRIPLES = 32  # rows of the basis


class Rank(IntEnum):
    """The order in which features are admitted, when a survey cannot match them all."""

    PRESERVED = 0
    MEAN = 1
    PAIR = 2
    FURTHER = 3  # These are matched only where the trees are seen to miss them.


class Functions(NamedTuple):
    """Functions of some records, a row for each: numbers, and indicators of groups."""

    basis: Array  # Its first row is the constant 1.
    groups: Any  # sparse

    def mapped(self, change: Callable[[Array], Array]) -> "Functions":
        """Change the numbers. The changes that are used leave an indicator as it is."""
        return Functions(change(self.basis), self.groups)


@dataclass(frozen=True)
class Family:
    """Features basis[i] * basis[j] * basis[k], or if `grouped`, groups[i] * basis[k]."""

    index: NDArray[np.intp]  # a row (i, j, k) for each feature
    rank: Rank
    grouped: bool = False

    def subset(self, chosen: Any) -> "Family":
        """Keep some of the features."""
        return replace(self, index=self.index[chosen])

    def on(self, functions: Functions) -> Products:
        """Evaluate the two factors of the features."""
        (i, j, k), (first, second, rows, last, columns) = self.index.T, self._factors
        basis = functions.basis
        if self.grouped and not k.any():
            return Products(functions.groups, basis[:1], i, k)
        if not (self.grouped or j.any()) and 2 * len(first) > len(basis):
            return Products(
                basis, basis if k.any() else basis[:1], i, k
            )  # with no copying
        left: Any = (
            functions.groups[first]
            if self.grouped
            else _times(basis, first, basis, second)
        )
        if (
            self.rank == Rank.FURTHER and len(rows) <= MOST_FURTHER
        ):  # It pays to build so few.
            built = _times(
                left.toarray(order="C") if self.grouped else left, rows, basis, k
            )
            return Products(built, basis[:1], np.arange(len(rows)), 0 * rows)
        return Products(left, basis[last], rows, columns)

    @cached_property
    def _factors(self) -> tuple[Any, ...]:
        pairs, rows = np.unique(self.index[:, :2], axis=0, return_inverse=True)
        return *pairs.T, rows.ravel(), *np.unique(self.index[:, 2], return_inverse=True)


class Moments:
    """All the features of a survey that are worth matching."""

    def __init__(self, proposal: Proposal, preserved: Sequence[Scores]) -> None:
        self.proposal, self.preserved = proposal, preserved
        self.groupings = groupings_of(proposal)
        places = [
            (name, b, i) for name, b in proposal.blocks.items() for i in range(b.width)
        ]
        # For each row of the basis and of the groups, the columns behind it.
        self.owners = [(), *((name,) for name, _, _ in places)]
        self.group_owners = [g.columns for g in self.groupings for _ in range(g.size)]
        self.is_number = np.array([False, *(i < len(b.scales) for _, b, i in places)])
        self.is_square = np.array(
            [False, *(i == 1 and b.is_amount and not b.logged for _, b, i in places)]
        )

    def functions(self, records: Records, basis: Array, dtype: type) -> Functions:
        """Evaluate all functions on some records."""
        starts = np.cumsum([0] + [g.size for g in self.groupings], dtype=np.int32)
        codes = np.array([g.of(records, basis) for g in self.groupings], np.int32)
        rows = (codes + starts[:-1, None]).T.ravel()
        pointers = np.arange(0, len(rows) + 1, len(codes), dtype=np.int32)
        shape = starts[-1], basis.shape[1]
        groups = sparse.csc_array((np.ones(len(rows), dtype), rows, pointers), shape)
        scores = [model.of(records) for model in self.preserved]
        if self.proposal.survey.weights:  # The weights are the last row.
            scores.append(self.proposal.survey.weights_of(records)[None])
        return Functions(np.concatenate([basis, *scores], dtype=dtype), groups)

    def families(self) -> list[Family]:
        """List the features, by rank."""
        rows, groups = np.arange(1, len(self.owners)), np.arange(len(self.group_owners))
        j, k = np.triu_indices(len(rows))
        effects = self.proposal.survey.effects
        main = (
            rows[~self.is_square[1:] & [self.owners[r][0] not in effects for r in rows]]
            if len(rows)
            else rows
        )
        main = np.sort(
            main[np.argsort(~self.is_number[main], kind="stable")][:MOST_IN_TRIPLES]
        )
        triples = np.array(list(combinations_with_replacement(main, 3)), np.intp)
        # Flags stand for the groups of a column, unless it is an amount or has many labels.
        blocks = self.proposal.blocks.values()
        sizes = [block.groups for block in blocks]
        labels = np.flatnonzero(
            np.repeat([b.groups > MOST_FLAGS + 1 for b in blocks], sizes)
        )
        bins = np.flatnonzero(np.repeat([b.is_amount for b in blocks], sizes))
        found = [
            Family(_crossed(rows, [0]), Rank.MEAN),
            Family(np.column_stack([rows[j], 0 * j, rows[k]]), Rank.PAIR),
            Family(_crossed(groups, [0]), Rank.PAIR, grouped=True),
            Family(_crossed(labels, rows), Rank.PAIR, grouped=True),
            Family(triples.reshape(-1, 3), Rank.FURTHER),
            Family(_crossed(bins, rows), Rank.FURTHER, grouped=True),
        ]
        found = [family.subset(self._is_useful(family)) for family in found]
        scores = len(self.owners) + np.arange(sum(m.width for m in self.preserved))
        if self.proposal.survey.weights:
            found += [_weighted(family) for family in found[:3]]
        found.append(Family(_crossed(scores, [0]), Rank.PRESERVED))
        return sorted(
            (f for f in found if len(f.index)), key=lambda family: family.rank
        )

    def describe(self, family: Family, feature: int) -> tuple[str, ...]:
        """Name the columns behind a feature, or the formula that asked for it."""
        i, j, k = family.index[feature]
        if family.rank == Rank.PRESERVED:
            formulas = [m.formula for m in self.preserved for _ in range(m.width)]
            return (formulas[i - len(self.owners)],)
        first = self.group_owners if family.grouped else self.owners
        names = {
            *first[i],
            *(name for row in (j, k) if row > 0 for name in self.owners[row]),
        }
        return tuple(sorted(names - set(self.proposal.survey.effects)))

    def _is_useful(self, family: Family) -> NDArray[np.bool_]:
        """Leave out features that no draw changes, that others imply, or that expose few."""
        i, j, k = family.index.T
        replaced = set(self.proposal.survey.replaced)
        first = self.group_owners if family.grouped else self.owners
        moves = [
            np.array([bool(replaced & set(o)) for o in x]) for x in (first, self.owners)
        ]
        number = {name: c for c, name in enumerate(self.proposal.blocks)}
        own, column = (
            np.array([number[o[0]] if o else -1 for o in x])
            for x in (first, self.owners)
        )
        useful = moves[0][i] | moves[1][j] | moves[1][k]
        for effect, name in self.proposal.survey.effects.items():
            is_effect = [x == number[effect] for x in (own[i], column[j], column[k])]
            with_own = (
                is_effect[0]
                & (column[k] == number[name])
                & (j == 0)
                & (not family.grouped)
            )
            useful &= with_own | ~np.any(
                is_effect, axis=0
            )  # An effect meets only its column.
        if family.grouped:
            return np.asarray(useful & (own[i] != column[k]))
        for a, b in (
            (i, j),
            (i, k),
            (j, k),
        ):  # A flag times its own column is itself, or 0.
            useful &= (
                (column[a] != column[b])
                | (a == 0)
                | (self.is_number[a] & self.is_number[b])
            )
        useful &= ~(self.is_square[i] & self.is_square[k]) | (i == k)
        if (
            family.rank == Rank.PAIR
        ):  # An amount's total within a flag gives that outside it.
            present = (self.proposal.basis != 0).astype(np.float32)
            both = present @ present.T
            outside = np.diag(both) - both
            exposed = (
                (outside > 0)
                & (outside < SUPPORT)
                & np.outer(~self.is_number, self.is_number)
            )
            useful &= ~(exposed | exposed.T)[i, k]
        return np.asarray(useful)


def _times(a: Array, rows: Any, b: Array, others: Any) -> Array:
    """Return a[rows] * b[others], a row at a time, which needs no large temporaries."""
    product = np.empty((len(rows), a.shape[1]), a.dtype)
    for out, row, other in zip(product, rows, others, strict=True):
        np.multiply(a[row], b[other], out=out)
    return product


def _weighted(family: Family) -> Family:
    """Multiply each mean, pair or group by the weights, which take the place of a constant."""
    index = family.index.copy()
    index[:, 2 if family.grouped else 1] = -1
    return replace(family, index=index)


def _crossed(first: Any, last: Any) -> NDArray[np.intp]:
    i, k = (x.ravel() for x in np.meshgrid(first, last, indexing="ij"))
    return np.column_stack([i, 0 * i, k]).astype(np.intp)
