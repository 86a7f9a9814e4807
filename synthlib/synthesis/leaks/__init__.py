"""Warn of what a release would give away, and of what it would get plainly wrong."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from synthlib.checks import Array, listing
from synthlib.checks.tables import check_table, column_list
from synthlib.errors import SynthlibError, warn
from synthlib.synthesis.leaks import by_order, by_value
from synthlib.synthesis.leaks.sample import (
    Column,
    from_numbers,
    read_column,
    sample_rows,
)

LEAST_AGREEING = 10  # In fewer records, two flags of different types can agree by luck.
MANY_LABELS, FEW_HOLDERS = 20, 3  # Among so many labels, one that so few hold is rare.
MOST_IN_PURE_CELLS = 0.1  # The share of records whose cell may all agree, unannounced.
MOST_OUTSIDE = (
    0.02  # The share of synthetic values that may cross a bound, unannounced.
)
LUCK = 1e-4  # A small survey can keep a bound by luck, unless its chance is below this.


def check_leaks(
    data: pd.DataFrame,
    sensitive: Sequence[str],
    public: Sequence[str],
    *,
    order: bool = True,
) -> None:
    """Warn if the columns released unchanged, or the order of the rows, reveal a secret.

    A column is given back if it can be worked out with a twentieth of the error of a
    blind guess. Silence does not show that a release is safe. The check reads a fixed
    sample of a large file, and uses none of the caller's random numbers.

    Parameters
    ----------
    data : DataFrame
        The confidential records, of any types and with any gaps.
    sensitive : sequence of str
        The columns that the release replaces.
    public : sequence of str
        The columns that it leaves unchanged.
    order : bool, default True
        Whether the release keeps the order of the rows. Pass False if its rows are new.

    Raises
    ------
    SynthlibError
        If a public column holds the very values of a sensitive one.

    Warns
    -----
    SynthlibWarning
        For each way in which a sensitive column is given back.

    Examples
    --------
    >>> import warnings
    >>> couples = sl.datasets.cps1991(earners=True)
    >>> couples["yearly"] = 52 * couples.wife_earnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     check_leaks(couples, ["wife_earnings"], ["wife_age", "yearly"])
    >>> print(str(caught[0].message).split(".")[0])
    The sensitive column 'wife_earnings' can be worked out from 'yearly', which the
    release leaves unchanged
    """
    check_table("data", data)
    sensitive = column_list("sensitive", sensitive, data)
    public = column_list("public", public, data)
    rows = sample_rows(len(data))
    with np.errstate(all="ignore"):
        secrets = [read_column(data[name], rows) for name in sensitive]
        shown = [read_column(data[name], rows) for name in public]
        for secret in secrets:
            _refuse_twins(data, secret, shown)
        shown = [c for c in shown if len(c.counts) > 1 or c.codes.min() < 0]
        position = from_numbers("", rows.astype(float))
        for secret in (secret for secret in secrets if len(secret.counts) > 1):
            for names in _sources(secret, shown):
                _warn_of_columns(secret.name, names)
            if order:
                _check_order(secret, shown, position)


def _refuse_twins(data: pd.DataFrame, secret: Column, public: Sequence[Column]) -> None:
    for shown in public:
        if shown.name == secret.name or _same_values(data, secret, shown):
            raise SynthlibError(
                f"Releasing {shown.name!r} unchanged would publish the true values of "
                f"the sensitive column {secret.name!r}. Take it out of keep and of the "
                f"predictors."
            )


def _same_values(data: pd.DataFrame, secret: Column, shown: Column) -> bool:
    """Compare whole columns, whatever their types, if their samples are alike."""
    if not np.array_equal(secret.counts, shown.counts) and secret.numbers is not None:
        return False
    if len(secret.counts) != len(shown.counts):
        return False
    one, other = data[secret.name], data[shown.name]
    if one.equals(other):
        return one.nunique() > 1
    if len(secret.order) - secret.counts.max() < LEAST_AGREEING:
        return False
    gaps = one.isna().to_numpy()
    return np.array_equal(gaps, other.isna()) and np.array_equal(
        one.to_numpy(object)[~gaps], other.to_numpy(object)[~gaps]
    )


def _sources(secret: Column, public: list[Column]) -> Iterator[list[str]]:
    """List the sets of columns that give the secret back, until the rest do not."""
    ways = (by_order.ranks_alike, by_order.brackets, by_value.repeats_values)
    while public:
        alone = ([c.name] for c in public if any(way(secret, c) for way in ways))
        names = (
            next(alone, None)
            or by_value.settled_by(secret, public)
            or by_value.fitted_by(secret, public)
            or by_order.combined_in(secret, public)
            or by_order.ranked_within(secret, public)
        )
        if not names:
            return
        yield names
        public = [shown for shown in public if shown.name != names[0]]


def _warn_of_columns(secret: str, names: list[str]) -> None:
    which = "it" if len(names) == 1 else "the one that is derived from the others"
    warn(
        f"The sensitive column {secret!r} can be worked out from "
        f"{listing(names, len(names))}, which the release leaves unchanged. Leave "
        f"{which} out of the release, or compute it anew from the synthetic values in "
        f"each copy."
    )


def _check_order(secret: Column, public: list[Column], position: Column) -> None:
    groups = by_order.sorted_within(secret, public, position)
    if groups is not None:
        within = f" within groups of {listing(groups)}" if groups else ""
        warn(
            f"The rows are sorted by the sensitive column {secret.name!r}{within}, and the "
            f"copies keep their order, which tells how the true values rank. Shuffle the "
            f"records first, with data.sample(frac=1), and release no column that numbers "
            f"them."
        )


def is_identifier(column: pd.Series) -> bool:
    """Say whether a column's values single records out, as names and addresses do.

    That is so if most records have a value of their own, or if there are 20 values or
    more and most records share theirs with at most two others. The type plays no part,
    so a precise measurement counts too: ask only of columns used as categories.

    Parameters
    ----------
    column : Series
        Its gaps are ignored.

    Returns
    -------
    bool

    Examples
    --------
    >>> is_identifier(pd.Series(["Ann", "Bo", "Cy", "Di"], dtype="category"))
    True
    >>> is_identifier(pd.Series(["yes", "no", "no", "yes"]))
    False
    """
    codes = pd.factorize(column)[0]
    counts = np.bincount(codes[codes >= 0])
    rare = counts <= (FEW_HOLDERS if len(counts) >= MANY_LABELS else 1)
    return bool(rare.sum() >= 3 and 2 * counts[rare].sum() > counts.sum())


def check_cells(counts: Array, column: str, by: Sequence[str], *, closed: bool) -> None:
    """Warn of cells whose records the copies expose, and refuse to expose them all.

    Parameters
    ----------
    counts : ndarray
        The number of records in each cell (rows) and category (columns).
    column : str
        The sensitive column.
    by : sequence of str
        The columns whose combinations are the cells.
    closed : bool
        Whether a cell is only ever given the categories that it has.

    Examples
    --------
    >>> check_cells(np.array([[30, 2], [8, 9]]), "ill", ["sex"], closed=True)
    """
    sizes = counts.sum(axis=1)
    total, alone = int(sizes.sum()), int((sizes == 1).sum())
    is_pure = (counts.max(axis=1) == sizes) & closed
    pure = int(sizes[is_pure].sum())
    # That all in a cell have the most common category is what anyone would guess.
    telling = (counts[is_pure].argmax(axis=1) != counts.sum(axis=0).argmax()).any()
    cell = f"cell of {listing(by)}" if by else "cell"
    cure = "Make the cells larger: use fewer columns in by, or merge their values."
    if pure == total:
        raise SynthlibError(
            f"Within each {cell} all records have the same {column!r}, so the copies "
            f"would publish its true values. {f'{cure} Or use' if by else 'Use'} "
            f"prior='uniform', which adds noise and bias."
        )
    if closed and (alone or telling or pure > MOST_IN_PURE_CELLS * total):
        warn(
            f"{pure} of {total} records are in a {cell} where all have the same "
            f"{column!r} ({alone} of them alone), so every copy repeats their true "
            f"value. {cure}"
        )
    elif alone:
        warn(
            f"{alone} of {total} records are alone in a {cell}, so the {column!r} that "
            f"is most common in their copies tends to be the true one. {cure}"
        )


def check_range(truth: pd.Series, copies: Sequence[pd.Series]) -> None:
    """Warn if copies cross a natural bound that the survey keeps: 0, 1 or 100.

    Parameters
    ----------
    truth : Series
        A numeric column of the survey.
    copies : sequence of Series
        Its synthetic values.

    Examples
    --------
    >>> check_range(pd.Series([0, 2, 1], name="children"), [pd.Series([1.2, 0.4, 2.1])])
    """
    values = truth.to_numpy(dtype=float, na_value=np.nan)
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    floor = 0 if low >= 0 else -np.inf
    ceiling = 0 if high <= 0 else np.inf
    if low >= 0:
        ceiling = 1 if high <= 1 else 100 if 90 <= high <= 100 else np.inf
    drawn = np.concatenate([c.to_numpy(dtype=float, na_value=np.nan) for c in copies])
    below, above = (drawn < floor).mean(), (drawn > ceiling).mean()
    if below + above <= MOST_OUTSIDE or (1 - below - above) ** len(values) > LUCK:
        return
    sides = [f"below {floor}"] * bool(below) + [f"above {ceiling}"] * bool(above)
    logs = f"model log({truth.name}) or " if low > 0 and not above else ""
    warn(
        f"{below + above:.0%} of the synthetic values of {truth.name!r} are "
        f"{' or '.join(sides)}, and none of the survey's are. If such values cannot "
        f"occur, {logs}use synthesize_survey. Do not clip the copies: that "
        f"biases their analysis."
    )
