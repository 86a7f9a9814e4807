"""Leaks that show in how records rank: by a released column, or by their rows."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from synthlib.checks import Array
from synthlib.model.coding import Codes
from synthlib.synthesis.leaks.by_value import error_share
from synthlib.synthesis.leaks.sample import (
    CLOSE,
    FITTED_RECORDS,
    Column,
    far_fewer,
    stable_order,
)

Grouping: TypeAlias = tuple[list[str], Codes]  # its columns, and each record's group

FINE = 0.02  # Brackets are fine if they leave this share of the variance: 8 equal ones.
LEAST_BRACKETS = 5  # Fewer are coarse. So many must also hold more than one value.
SPARE_RECORDS = 20  # Beyond one for each bracket, lest ranges miss each other by luck.
PAIRED_RECORDS = 500  # Trying every pair of columns is dear, so it reads fewer records.
LEAST_GROUP = 25  # In smaller groups a good predictor often gets the order right.
MOST_GROUPS = 0.75  # For each record. With more, few groups have rows to sort (tuned).
SORTED = 0.25  # Rows are sorted if they have this share of a shuffled file's disorder.


def ranks_alike(secret: Column, shown: Column) -> bool:
    """Say whether sorting by the released column sorts the secret, up or down."""
    if secret.numbers is None or shown.numbers is None:
        return False
    usable = np.isfinite(secret.ranks + shown.ranks)
    ordered = secret.ranks[shown.order[usable[shown.order]]]
    return bool(_nearly_sorted(ordered, secret.ranks[usable]))


def _nearly_sorted(ordered: Array, shuffled: Array) -> Any:
    """Say whether ranks take far fewer backsteps in one order than in a random one."""
    moves, blind_moves = (
        (np.abs(ranks[1:] - ranks[:-1]) > 0).sum(axis=0)
        for ranks in (ordered, shuffled)
    )
    # Per move, since a record that is repeated makes none.
    share = (_backsteps(ordered) / moves) / (_backsteps(shuffled) / blind_moves)
    blind = moves**2 / 6  # the backsteps of a random order of that many ranks
    return far_fewer(share * blind, blind)


def _backsteps(ranks: Array) -> Any:
    """Sum the steps down each column that go against its trend, skipping gaps."""
    steps = ranks[1:] - ranks[:-1]
    return np.minimum(np.fmax(steps, 0).sum(axis=0), np.fmax(-steps, 0).sum(axis=0))


def brackets(secret: Column, shown: Column) -> bool:
    """Say whether the released values stand for narrow ranges that do not overlap."""
    if secret.numbers is None or len(shown.counts) < LEAST_BRACKETS:
        return False
    rows = shown.order[np.isfinite(secret.ranks[shown.order])]
    if len(rows) < len(shown.counts) + SPARE_RECORDS:
        return False
    starts = np.flatnonzero(np.diff(shown.codes[rows], prepend=-1))
    sizes, codes = np.diff(starts, append=len(rows)), secret.codes[rows]
    low, high = np.minimum.reduceat(codes, starts), np.maximum.reduceat(codes, starts)
    # The widest may be a catch-all, such as "refused".
    narrow = np.arange(len(starts)) != (high - low).argmax()
    ranges = np.lexsort((high, low))
    ranges = ranges[narrow[ranges]]
    overlap = (high[ranges[:-1]] > low[ranges[1:]]).any()
    if overlap or (high > low).sum() < LEAST_BRACKETS:
        return False
    if not ((low < high[~narrow]) & (high > low[~narrow]))[narrow].any():
        narrow[:] = True
    counted = np.repeat(narrow, sizes)
    for values in (codes, secret.numbers[rows]):
        means = np.repeat(np.add.reduceat(values, starts) / sizes, sizes)
        if (values - means)[counted].var() <= FINE * values[counted].var():
            return bool(counted.mean() > 0.5)
    return False


def combined_in(secret: Column, public: Sequence[Column]) -> list[str]:
    """Name a column that ranks as secret +, -, * or / an operand does, and the operand."""
    numeric = [(c, c.numbers) for c in public if c.numbers is not None]
    if secret.numbers is None or len(numeric) < 2:
        return []
    rows = np.flatnonzero(secret.codes >= 0)[:PAIRED_RECORDS]
    y = secret.numbers[rows, None]
    x = np.column_stack([numbers[rows] for _, numbers in numeric])
    x[x == 0] = np.nan
    ranks = _ranks(np.stack([x, y + x, y - x, y * x, y / x], axis=1))
    for shown, _ in numeric:
        keys = shown.ranks[rows]
        ordered = ranks[np.argsort(keys, kind="stable")[: np.isfinite(keys).sum()]]
        errors = _backsteps(ordered)
        # The operand alone must not explain the ranking, as it would its own logarithm's.
        found = far_fewer(errors[1:], errors[0])
        if found.any():
            found &= _nearly_sorted(ordered, ranks[np.isfinite(keys)])[1:]
            for operand in np.nonzero(found)[1]:
                return [shown.name, numeric[operand][0].name]
    return []


def _ranks(values: Array) -> Array:
    """Rank down the first axis; equal values share a rank, and gaps have none."""
    order = np.argsort(values, axis=0)
    ordered = np.take_along_axis(values, order, axis=0)
    dense = np.zeros(values.shape, dtype=np.float32)
    np.cumsum(ordered[1:] != ordered[:-1], axis=0, out=dense[1:])
    ranks = np.empty_like(dense)
    np.put_along_axis(
        ranks, order, np.where(np.isfinite(ordered), dense, np.nan), axis=0
    )
    return ranks


def ranked_within(secret: Column, public: Sequence[Column]) -> list[str]:
    """Name a column that rises or falls with the secret in every group, and the groups."""
    numeric = [c for c in public if c.numbers is not None]
    rows = np.flatnonzero(np.isfinite(secret.ranks))[:FITTED_RECORDS]
    groupings = [c for c in public if LEAST_GROUP * len(c.counts) <= len(rows)]
    if secret.numbers is None or not numeric or not groupings:
        return []
    for group in groupings:
        ordered = rows[np.lexsort((secret.codes[rows], group.codes[rows]))]
        same = np.diff(group.codes[ordered]) == 0
        steps = np.diff([c.ranks[ordered] for c in numeric])[:, same]
        up, down = (steps > 0).sum(axis=1), (steps < 0).sum(axis=1)
        for j in np.flatnonzero((up * down == 0) & (up + down >= len(rows) / 2)):
            return [numeric[j].name, group.name]
    return []


def sorted_within(
    secret: Column, public: Sequence[Column], position: Column
) -> list[str] | None:
    """Name the columns within whose groups the rows are sorted: none, if throughout."""
    if ranks_alike(secret, position):
        return []
    if secret.repeats and error_share(secret, position) <= CLOSE:
        return []
    present = secret.codes >= 0
    shuffled, filed = np.flatnonzero(present), position.order[present[position.order]]
    groupings = [
        ([c.name], c.codes)
        for c in public
        if len(c.counts) < MOST_GROUPS * len(c.order)
    ]
    groupings += _runs(groupings, position.order)
    for names, group in [([], np.zeros_like(secret.codes)), *groupings]:
        found, blind = (_disorder(secret.codes[r], group[r]) for r in (filed, shuffled))
        if far_fewer(found, blind, SORTED).any():
            return names
    return None


def _runs(groupings: list[Grouping], filed: Codes) -> list[Grouping]:
    """Cross the columns by which the file is sorted: those whose values come in runs."""
    names, starts = [], np.zeros(len(filed) - 1, dtype=bool)
    for [name], codes in groupings:
        changes = np.diff(codes[filed]) != 0
        if 2 * changes.sum() < np.count_nonzero(np.diff(codes)):
            names.append(name)
            starts |= changes
    run = np.zeros_like(filed)
    run[filed[1:]] = starts.cumsum()
    return [(names, run)] if len(names) > 1 else []


def _disorder(values: Codes, group: Codes) -> Codes:
    """Count the steps within groups that go against the trend, and the changes of trend."""
    order = stable_order(group)
    values, group = values[order], group[order]
    moves = (values[1:] != values[:-1]) & (group[1:] == group[:-1])
    up, group = (values[1:] > values[:-1])[moves], group[1:][moves]
    turns = np.count_nonzero((up[1:] != up[:-1]) & (group[1:] == group[:-1]))
    rises = np.count_nonzero(up)
    return np.array([min(rises, len(up) - rises), turns])
