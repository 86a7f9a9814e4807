"""Score the copies by pMSE: of each table, and of the logit that the files can afford."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from synthlib.checks import Array
from synthlib.core.pmse import logit_pmse, null_pmse, table_pmse
from synthlib.evaluation.stacking import Codes, Column

LABELS_ALONE = 1000  # Labels past these many share a group, in a table of one column,
LABELS_IN_PAIR = 50  # and in a table of two.
MOST_TERMS = 500  # Of the logit, whose time grows with their square.
RECORDS_PER_TERM = 5  # With fewer, a logit tells any two files apart.
NUMBERS_PER_FILE = 4_000_000  # In the design matrix.

VALUE, GAP = -1, -2  # A column's other terms flag the label at that position.


def _null_mean(k: Any, real: Any, synthetic: Any, surveyed: int) -> Any:
    """Add to the null mean the noise of using only `real` of the `surveyed` records."""
    return null_pmse(k, real, synthetic) * (1 + synthetic * (1 / real - 1 / surveyed))


def grouped(column: Column, groups: int, labels: int) -> list[Codes]:
    """Number the group of each record in each file. Gaps are group 0."""
    if column.kind == "label":
        found = [np.minimum(part, labels) for part in column.parts]
    else:
        ends = _cuts(column.parts[0], groups)
        found = [np.searchsorted(ends, part, side="right") for part in column.parts]
    return [
        np.where(np.isnan(part), 0, own + 1).astype(np.int16)
        for part, own in zip(column.parts, found, strict=True)
    ]


def _cuts(real: Array, groups: int) -> Array:
    """Return the lower ends of groups of about equal size in the survey.

    A value that would fill a group, such as 0 hours, gets one to itself. So does every
    value of a column that has no more values than groups.
    """
    real = real[~np.isnan(real)]
    values, counts = np.unique(real, return_counts=True)
    spikes = values if len(values) <= groups else values[counts * groups >= len(real)]
    rest, shares = real[~np.isin(real, spikes)], np.arange(1, groups) / groups
    quantiles = np.quantile(rest, shares, method="higher") if len(rest) else rest
    return np.unique(np.r_[quantiles, spikes, np.nextafter(spikes, np.inf)])


def score_table(cells: Sequence[Codes], surveyed: int) -> Array:
    """Return a table's pMSE, df, ratio and distance, as means over the copies."""
    size = _count_groups(cells)
    counts = np.array([np.bincount(own, minlength=size) for own in cells], dtype=float)
    totals = counts.sum(axis=1)
    pmse, df = table_pmse(counts[0], counts[1:])
    ratio = pmse / _null_mean(np.maximum(df, 1), totals[0], totals[1:], surveyed)
    shares = counts / totals[:, None]
    distance = np.abs(shares[1:] - shares[0]).sum(axis=1) / 2
    return np.asarray(np.mean([pmse, df, ratio, distance], axis=1))


def rank_tables(
    alone: dict[str, Array], codes: dict[str, list[Codes]], surveyed: int
) -> pd.DataFrame:
    """Add each pair's score to those of the columns alone, and put the worst first."""
    scores = {(name, ""): score for name, score in alone.items()}
    sizes = {name: _count_groups(parts) for name, parts in codes.items()}
    for a, b in combinations(codes, 2):
        files = zip(codes[a], codes[b], strict=True)
        cells = [first.astype(np.intp) * sizes[b] + second for first, second in files]
        scores[a, b] = score_table(cells, surveyed)
    table = pd.DataFrame(
        np.array(list(scores.values())),
        pd.MultiIndex.from_tuples(list(scores), names=["column", "by"]),
        ["pmse", "df", "ratio", "distance"],
    )
    return table.sort_values("ratio", ascending=False, kind="stable")


def _count_groups(parts: Sequence[Codes]) -> int:
    return max(int(part.max()) for part in parts) + 1


def terms_of(column: Column) -> list[int]:
    """List a column's main effects: its value or its labels but one, and a flag for gaps."""
    gaps = [GAP] if any(np.isnan(part).any() for part in column.parts) else []
    if column.kind != "label":
        return [VALUE, *gaps]
    labels = list(range(len(column.labels) - 1))
    return [*labels[:1], *gaps, *labels[1:]]


def score_logits(
    columns: Sequence[Column],
    terms: Sequence[Sequence[int]],
    sizes: Sequence[int],
    rng: np.random.Generator,
) -> tuple[pd.DataFrame, list[str]]:
    """Fit a logit for each copy. The columns hold each file's records in a random order."""
    mains, products, notes = _choose_terms(terms, min(sizes), rng)
    most = NUMBERS_PER_FILE // max(1, len(mains) + len(products))
    used = [min(most, len(part)) for part in columns[0].parts]
    rows = []
    for j in range(1, len(sizes)):
        values = [np.r_[c.parts[0][:most], c.parts[j][:most]] for c in columns]
        basis = _basis(_design(mains, products, values))
        pmse = logit_pmse(basis, np.repeat([0.0, 1.0], [used[0], used[j]]))
        df = basis.shape[1] - 1
        ratio = pmse / _null_mean(df, used[0], used[j], sizes[0]) if df else 0.0
        rows.append({"pmse": pmse, "df": df, "ratio": ratio})
        del basis  # Or the next would be built beside it.
    if used != list(sizes):
        notes.append(
            f"The logit used a random sample of at most {max(used):,} records of each file. "
            f"Its null mean allows for that, but a flaw shows less than in the whole file."
        )
    return pd.DataFrame(rows, pd.RangeIndex(1, len(sizes), name="copy")), notes


def _choose_terms(
    terms: Sequence[Sequence[int]], records: int, rng: np.random.Generator
) -> tuple[list[tuple[int, int]], Codes, list[str]]:
    """Take all main effects and products or, if too many, those of the commonest labels.

    Return main effects as (column, term), products as pairs of those, and any note.
    The choice never looks at where the files differ, so the null mean still holds.
    """
    sizes = np.array([len(own) for own in terms])
    all_mains, all_products = sizes.sum(), (sizes.sum() ** 2 - sizes @ sizes) // 2
    most = max(1, min(MOST_TERMS, records // RECORDS_PER_TERM))
    room = max(most - min(all_products, most // 2), min(most, len(terms)))
    column = np.repeat(np.arange(len(sizes)), sizes)
    rank = np.concatenate([np.arange(size) for size in sizes])
    taken = np.argsort(rank + rng.random(len(rank)))[:room]
    column, rank = column[taken], rank[taken]
    pairs = np.argwhere(column[:, None] < column)
    order = np.argsort(rank[pairs].sum(axis=1) + rng.random(len(pairs)))
    mains = [(int(j), terms[int(j)][r]) for j, r in zip(column, rank, strict=True)]
    products = pairs[order[: most - len(mains)]]
    note = (
        f"The logit was reduced: it has {len(mains)} of {all_mains:,} main effects and "
        f"{len(products)} of {all_products:,} products, the commonest labels first. "
        f"It can miss what the tables show."
    )
    return mains, products, [note] if all_mains + all_products > most else []


def _design(
    mains: list[tuple[int, int]], products: Codes, values: Sequence[Array]
) -> Array:
    """Build the logit's terms from the stacked values of each column."""
    matrix = np.empty((len(values[0]), len(mains) + len(products)), order="F")
    for k, (j, term) in enumerate(mains):
        x, gaps = values[j], np.isnan(values[j])
        if term != VALUE:
            matrix[:, k] = gaps if term == GAP else x == term
        elif gaps.all():
            matrix[:, k] = 0
        else:  # Centred, lest the products of years or dates be nearly collinear.
            centred = np.where(gaps, 0, x - np.nanmedian(x))
            matrix[:, k] = centred / (np.abs(centred).max() or 1)
    for k, (first, second) in enumerate(products, start=len(mains)):
        matrix[:, k] = matrix[:, first] * matrix[:, second]
    return matrix


def _basis(terms: Array) -> Array:
    """Return orthonormal columns that span the terms and a constant."""
    terms = terms[:, np.ptp(terms, axis=0) > 0]
    terms -= terms.mean(axis=0)
    terms /= np.linalg.norm(terms, axis=0)
    sizes, directions = np.linalg.eigh(terms.T @ terms)
    kept = sizes > 1e-10
    basis = terms @ (directions[:, kept] / np.sqrt(sizes[kept]))
    return np.column_stack([np.full(len(terms), len(terms) ** -0.5), basis])
