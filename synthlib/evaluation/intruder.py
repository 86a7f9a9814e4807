"""What the intruder knows, as whole numbers, and his look-ups on them.

`real` and `synthetic` hold each record's *cell*: its combination of keys, numbered from 0.
A target is a rank, and any guess from a record's `low` to its `high` counts as right.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from synthlib import checks
from synthlib.core import Array
from synthlib.errors import SynthlibError
from synthlib.evaluation.stacking import Codes, Column, Files

MANY_VALUES = 50  # A target with more is an amount, which is seldom guessed exactly.


def cells_of(
    files: Files, keys: Sequence[str], widths: Mapping[str, float]
) -> list[Codes]:
    """Number the combinations of keys, alike in the survey and in each copy."""
    sizes = files.sizes
    cells, unmatched = np.zeros(sum(sizes), dtype=np.int64), []
    for name in keys:
        column = _rounded(files, files.column(name))
        values = np.concatenate(column.parts)
        if name in widths:
            _check_amount(column, "widths")
            values = np.floor(np.round(values / widths[name], 7))
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        # The survey comes first, so its values have the lowest codes.
        new = codes[sizes[0] :] > codes[: sizes[0]].max()
        if column.kind != "label" and new.mean() > 0.5:
            unmatched.append(name)
        cells = pd.factorize(cells * len(distinct) + codes)[0]
    if unmatched:
        files.notes.append(
            f"Most synthetic values of {checks.listing(unmatched)} occur nowhere in data, so "
            f"exact matching understates the risk. Give such a key a width."
        )
    return list(np.split(cells, np.cumsum(sizes)[:-1]))


def ranks_of(
    files: Files, target: str, tolerance: float
) -> list[tuple[Codes, Codes, Codes]]:
    """Give, for each file, its targets' ranks and the lowest and highest right guess."""
    column = files.column(target)
    if tolerance:
        _check_amount(column, "tolerance", dates=False)
    else:
        column = _rounded(files, column)
    values = np.unique(np.concatenate(column.parts))  # Gaps count as one, the last.
    if not tolerance and column.kind != "label" and len(values) > MANY_VALUES:
        files.notes.append(
            f"Only the exact value of {target!r} counts as right, which understates the risk "
            f"for an amount. Give a tolerance, or put the values in brackets."
        )
    if (gaps := np.isnan(column.parts[0]).mean()) > 0:
        files.notes.append(
            f"{target!r} is missing for {gaps:.1%} of the survey, and guessing so counts."
        )
    reach = tolerance * (1 + 1e-9) * np.abs(values)
    low = np.searchsorted(values, values - reach)
    high = np.searchsorted(values, values + reach, side="right") - 1
    ranks = [np.searchsorted(values, part) for part in column.parts]
    return [(own, low[own], high[own]) for own in ranks]


def _rounded(files: Files, column: Column) -> Column:
    """Round the copies as the survey is rounded, as an intruder would: 41.3 years is 41."""
    real, *copies = column.parts
    if column.kind == "label" or np.isnan(real).all():
        return column
    for digits in range(5):
        if np.allclose(real, real.round(digits), rtol=1e-10, atol=0, equal_nan=True):
            if any((np.abs(x - x.round(digits)) > 1e-6).any() for x in copies):
                files.notes.append(
                    f"{column.name!r} was rounded in the copies as it is in data."
                )
            return replace(column, parts=[x.round(digits) + 0.0 for x in column.parts])
    return column


def _check_amount(column: Column, argument: str, dates: bool = True) -> None:
    if column.kind == "label" or (column.kind == "date" and not dates):
        raise SynthlibError(
            f"{argument} is for amounts, and {column.name!r} holds {column.kind}s. Leave it "
            f"out, or convert the column to numbers."
        )


def replicated(real: Codes, synthetic: Codes) -> Array:
    """Flag the real records that are alone in their cell, in both files."""
    counts = np.bincount(synthetic, minlength=real.max() + 1)
    return np.asarray((np.bincount(real)[real] == 1) & (counts[real] == 1))


def disclosed(
    real: Codes, low: Codes, high: Codes, synthetic: Codes, values: Codes
) -> Array:
    """Flag the real records whose cell holds synthetic values, all of them right."""
    size = max(real.max(), synthetic.max()) + 1
    least, most = np.full(size, values.max()), np.full(size, -1)
    np.minimum.at(least, synthetic, values)
    np.maximum.at(most, synthetic, values)
    return np.asarray((most[real] >= 0) & (low <= least[real]) & (most[real] <= high))


def best_guesses(
    real: Codes, synthetic: Codes, values: Codes, low: Codes, high: Codes
) -> Codes:
    """Guess for each real record the value that is right for most of its cell in the copy.

    `low` and `high` belong to the synthetic records. The whole copy breaks a tie, and
    stands in for an empty cell.
    """

    def support(start: Any) -> Codes:
        begun = np.searchsorted(np.sort(start + low), start + values, side="right")
        ended = np.searchsorted(np.sort(start + high), start + values)
        return np.asarray(begun - ended)

    in_cell, overall = support(synthetic * (high.max() + 1)), support(0)
    order = np.lexsort([values, -overall, -in_cell, synthetic])
    cells, first = np.unique(synthetic[order], return_index=True)
    fallback = values[overall == overall.max()].min()
    guesses = np.full(max(real.max(), synthetic.max()) + 1, fallback)
    guesses[cells] = values[order[first]]
    return np.asarray(guesses[real])


def best_matches(real: Codes, copies: Sequence[Codes]) -> tuple[Codes, Array]:
    """Count each person's likeliest rows, and say whether his own is among them.

    Each copy shares one vote equally among the rows that have the person's keys.
    """
    n, cells = len(real), np.concatenate(copies)
    shares = np.concatenate([1 / np.bincount(own)[own] for own in copies])
    rows, size = np.tile(np.arange(n), len(copies)), max(real.max(), cells.max()) + 1
    votes = sparse.coo_array((shares, (cells, rows)), shape=(size, n)).tocsr().tocoo()
    most = np.zeros(size)
    np.maximum.at(most, votes.row, votes.data)
    best = votes.data > most[votes.row] * (1 - 1e-12)
    cell, row = votes.row[best], votes.col[best]
    among = np.zeros(n, dtype=bool)
    among[row[real[row] == cell]] = True
    return np.bincount(cell, minlength=size)[real], among


def tying_column(files: Files) -> str | None:
    """Find a column that shows the copies' rows to be the survey's people, in its order."""
    quiet = files.first_copy()
    for name in files.data.columns.intersection(files.copies[0].columns, sort=False):
        try:
            real, copy = quiet.column(name).parts
        except SynthlibError:
            continue
        if _are_tied(real, copy):
            return str(name)
    return None


def _are_tied(real: Array, copy: Array) -> bool:
    """Say if two columns are equal, or correlated by 5 standard errors more than chance."""
    ranks = pd.DataFrame({"real": real, "copy": copy}).rank(na_option="top").to_numpy()
    if not np.ptp(ranks, axis=0).all():
        return False
    if np.array_equal(real, copy, equal_nan=True):
        return True
    # Two rare flags can coincide by luck, which a correlation takes for strong evidence.
    products = np.prod(ranks - ranks.mean(axis=0), axis=1)
    return bool(products.sum() > 5 * np.linalg.norm(products))
