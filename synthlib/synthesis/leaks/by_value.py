"""Leaks that show in the values: repeated amounts, settled categories, and sums."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import TypeAlias

import numpy as np
import pandas as pd

from synthlib.core import Array
from synthlib.model.coding import Codes
from synthlib.synthesis.leaks.sample import CLOSE, FITTED_RECORDS, Column, far_fewer
from synthlib.synthesis.sums import coincidence, find_sum

Term: TypeAlias = tuple[tuple[str, ...], Array]  # its columns, and its values

MOST_CELLS = (
    50  # Columns are crossed up to this. Finer cells settle a category by luck.
)
MOST_CODES = 1000  # A column with more values is a measurement, and no list of codes.
LEAST_EVIDENCE = 14  # Luck avoids this many expected errors about once in a million.
# A released value may be a catch-all, such as "refused". That is tried if this share of
# neighbours have equal values, and this share of records have other ones (both tuned).
LEAST_TIED, LEAST_COUNTED = 0.75, 0.6

FEW_VALUES = 0.1  # Ten equally common values coincide this often.
MOST_TERMS = 100  # Optional terms are added up to this, or a tenth of the records.
SPARE_RECORDS = 5  # A fit needs this many beyond its terms, and a quarter of all.
SMALL_FILE = 20  # In about this many records, only an exact fit is convincing.
LEAST_RANKED = 100  # In fewer records, a good predictor gets most ranks exactly right.
LUCK = (
    1e-5  # A fit is believed if luck would be close so often with at most this chance.
)


def repeats_values(secret: Column, shown: Column) -> bool:
    """Say whether a tenth of the values are repeated, as in a total with no other part."""
    if secret.numbers is None or shown.numbers is None:
        return False
    rows = np.isfinite(secret.ranks)
    truth, guess = secret.numbers[rows], shown.numbers[rows]
    hits = (truth == guess).sum()
    return bool(
        hits >= len(truth) / 10
        and far_fewer((truth[1:] == guess[:-1]).sum(), hits, 0.1)
    )


def settled_by(secret: Column, public: Sequence[Column]) -> list[str]:
    """Name a column, or the few whose combination, tells the secret's category."""
    if secret.numbers is not None and not secret.repeats:
        return []
    gaps = [
        Column(c.name, 1 * (c.codes < 0), None) for c in public if c.codes.min() < 0
    ]
    scores = [(error_share(secret, shown), shown) for shown in (*public, *gaps)]
    scores.sort(key=lambda pair: pair[0])
    if scores and scores[0][0] <= 4 * CLOSE:  # Smaller cells could close a gap by luck.
        return [scores[0][1].name] if scores[0][0] <= CLOSE else []
    return _crossed(secret, [shown for _, shown in scores])


def _crossed(secret: Column, public: list[Column]) -> list[str]:
    """Cross the columns one by one, until their cells tell the category."""
    most = MOST_CELLS + (2 * len(secret.counts) if secret.numbers is None else 0)
    cell = np.zeros_like(secret.codes)
    names: list[str] = []
    for shown in (c for c in public if len(c.counts) <= most):
        cell = pd.factorize(cell * (len(shown.counts) + 1) + shown.codes)[0]
        crossed, names = Column("", cell, None), [*names, shown.name]
        if len(crossed.counts) > most or not crossed.repeats:
            break
        if len(names) > 1 and error_share(secret, crossed) <= CLOSE:
            return list(dict.fromkeys(names))
    return []


def error_share(secret: Column, shown: Column) -> float:
    """Guess each category from the record most alike, and compare with a blind guess."""
    rows = shown.order[secret.codes[shown.order] >= 0]
    truth, level = secret.codes[rows], shown.codes[rows]
    one_to_one = secret.numbers is None and len(shown.counts) <= 2 * len(secret.counts)
    if _is_measurement(shown) and not one_to_one:
        # Equal measurements are one person's, listed twice, and prove nothing.
        new = np.diff(level, prepend=-1) != 0
        truth, level = truth[new], level[new]
    if len(truth) < LEAST_EVIDENCE:
        return 1.0
    wrong, alike = truth[1:] != truth[:-1], level[1:] == level[:-1]
    # Even sorted by the secret itself, the category changes this often.
    forced = np.count_nonzero(np.bincount(truth) > 1) - 1
    share = _share(wrong.sum() - forced, _blind(truth) * len(wrong) - forced)
    if alike.mean() < LEAST_TIED:
        return share
    errors = np.bincount(level[1:], wrong & alike)
    for counted in (level >= 0, level != errors.argmax()):
        if counted.mean() > LEAST_COUNTED:
            pairs = alike & counted[1:]
            blind = _blind(truth[counted]) * pairs.sum()
            share = min(share, _share(wrong[pairs].sum(), blind))
    return share


def _is_measurement(column: Column) -> bool:
    """Say whether there are more values than a list of codes has, or many fractions."""
    if column.numbers is None or not MOST_CELLS < len(column.counts) <= MOST_CODES:
        return len(column.counts) > MOST_CODES
    return bool((column.numbers % 1 > 0).any())


def _blind(truth: Codes) -> float:
    """Return the chance that two records differ."""
    counts = np.bincount(truth)
    return float(1 - counts @ (counts - 1) / (len(truth) * (len(truth) - 1)))


def _share(errors: float, blind: float) -> float:
    return errors / blind if blind >= LEAST_EVIDENCE else 1.0


def fitted_by(secret: Column, public: Sequence[Column]) -> list[str]:
    """Name the columns of a sum, or product of powers, that all but gives the secret."""
    if secret.numbers is None:
        return []
    rows = np.flatnonzero(np.isfinite(secret.ranks))
    if len(rows) < SMALL_FILE or coincidence(secret.codes[rows]) >= FEW_VALUES:
        rows = np.flatnonzero(secret.codes >= 0)
    rows = rows[:FITTED_RECORDS]
    codes = secret.codes[rows]
    for target, terms in _problems(secret.numbers[rows], codes, public, rows):
        usable = np.isfinite(target)
        if not terms or usable.sum() < max(len(terms) + SPARE_RECORDS, len(rows) / 4):
            continue
        x = np.array([values for _, values in terms]).T[usable]
        if fit := _rough_sum(x, target[usable]):
            parts, close = fit
            whole = np.isfinite(x[:, parts.std(axis=0) > CLOSE]).all(axis=1)
            if _convincing(codes[usable][whole], close[whole], len(terms)):
                return _contributors(terms, parts[whole & close])
    return []


def _problems(
    y: Array, codes: Codes, public: Sequence[Column], rows: Codes
) -> Iterator[tuple[Array, list[Term]]]:
    """Pose the fit in the secret's own units, in logarithms and in ranks."""
    numeric = [(c, c.numbers[rows]) for c in public if c.numbers is not None]
    plain: list[Term] = [((c.name,), x) for c, x in numeric]
    room = min(MOST_TERMS, len(rows) // 10) - len(plain)
    flags = _flags(public, rows, room)
    room -= len(flags)
    products: list[Term] = []
    if len(plain) * (len(plain) - 1) / 2 <= room:
        products = [(a + b, x * z) for (a, x), (b, z) in combinations(plain, 2)]
    yield y, plain + flags + products
    logs = [(names, np.log(np.abs(x))) for names, x in plain]
    yield np.log(np.abs(y)), logs + flags + (plain if len(plain) <= room else [])
    if len(rows) >= LEAST_RANKED:
        yield codes.astype(float), [((c.name,), c.ranks[rows]) for c, _ in numeric]


def _flags(public: Sequence[Column], rows: Codes, room: int) -> list[Term]:
    """Flag the labels, and then the numbers of few values, while there is room."""
    flags: list[Term] = []
    for c in sorted(public, key=lambda c: (c.numbers is not None, len(c.counts))):
        wanted = c.numbers is None or 2 < len(c.counts) <= 1 / FEW_VALUES
        if wanted and len(flags) + len(c.counts) <= room:
            flags += [
                ((c.name,), 1.0 * (c.codes[rows] == j)) for j in range(1, len(c.counts))
            ]
    return flags


def _rough_sum(x: Array, y: Array) -> tuple[Array, Array] | None:
    """Return each term's part in each fitted value, and which of those values are close."""
    (n, p), gaps = x.shape, ~np.isfinite(x)
    x, y = _standardize(np.where(gaps, np.nan, x)), _standardize(y[:, None])[:, 0]
    fit = find_sum(
        np.column_stack([x, np.ones(n)]),
        y,
        # Gaps, and codes such as 999999, must not steer the first fit.
        weights=1 / (9 + (x * x).max(axis=1) + y * y) / (1 + gaps.sum(axis=1)) ** 2,
        reweigh=lambda errors, typical: 1 / (typical**2 + errors**2) ** 2,
        needed=(n + p) // 2
        + 1,  # Any p records can be fitted; half of the rest must be.
        middle=(n + p + 1) // 2,
        # A fit with few records to spare is close by luck, so it must be closer.
        close=CLOSE * np.exp(-(SMALL_FILE + p) / (n - p - 1)),
        exact=1e-6,
        progress=0.95,  # Half of the records may miss, so the way is slow and long.
        rounds=30,
        ridge=1e-10,  # Released columns may be collinear.
    )
    return None if fit is None else (x * fit[0][:-1], fit[1])


def _convincing(codes: Codes, close: Array, terms: int) -> bool:
    """Say whether a fit is close in more records than its terms and luck explain."""
    chance = coincidence(codes)
    if len(codes) <= terms or chance ** max(close.sum() - terms, 0) > LUCK:
        return False
    # Among many values, half of the records are proof. Among few, it takes nearly all.
    if chance < FEW_VALUES:
        return bool(close.mean() >= 0.5)
    return bool(2 * (~close).sum() <= CLOSE * (len(codes) - np.bincount(codes).max()))


def _contributors(terms: list[Term], parts: Array) -> list[str]:
    """Name the columns whose terms, taken together, move the fit; the largest first."""
    sizes = {
        name: parts[:, [name in names for names, _ in terms]].sum(axis=1).std()
        for name in dict.fromkeys(name for names, _ in terms for name in names)
    }
    return sorted((n for n in sizes if sizes[n] > CLOSE / 2), key=lambda n: -sizes[n])


def _standardize(x: Array) -> Array:
    """Measure each column from its median, in its median distance from it. Gaps are 0."""
    x = x - _median(x)
    distance = _median(np.where(x == 0, np.nan, np.abs(x)))
    return np.where(np.isnan(x), 0, x) / np.where(distance > 0, distance, 1)


def _median(x: Array) -> Array:
    """Return each column's middle value, ten times as fast as numpy.nanmedian."""
    middle = (len(x) - np.isnan(x).sum(axis=0)) // 2
    return np.asarray(np.sort(x, axis=0)[middle, np.arange(x.shape[1])])
