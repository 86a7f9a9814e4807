"""Reduce columns of any type to codes and numbers, on a fixed sample of the records."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from synthlib.checks import Array
from synthlib.model.coding import Codes

MOST_RECORDS = 20_000  # Few enough for a code to fit in 16 bits.
FITTED_RECORDS = (
    1000  # Of those, a search over several columns reads this many, for speed.
)
BLOCK = 10  # Neighbours are sampled together, so that the order of the rows shows.
CLOSE = 0.05  # A guess gives a column back if its error is this share of a blind one's.
HEAP = 0.2  # A value that this share of records holds, such as 0, is easy to guess.


@dataclass(frozen=True)
class Column:
    """A column of the sample, whose records are shuffled."""

    name: str
    codes: Codes  # the rank among the distinct values; -1 is a gap
    numbers: Array | None  # None for labels that have no order

    @cached_property
    def counts(self) -> Codes:
        """The number of records with each value."""
        return np.bincount(self.codes[self.codes >= 0], minlength=1)

    @cached_property
    def order(self) -> Codes:
        """The records that have a value, from the lowest value to the highest."""
        return stable_order(self.codes)[(self.codes < 0).sum() :]

    @cached_property
    def ranks(self) -> Array:
        """The codes, with NaN for gaps and for values on which records are heaped."""
        heaped = self.counts > max(HEAP * len(self.order), 1)
        return np.where((self.codes < 0) | heaped[self.codes], np.nan, self.codes)

    @cached_property
    def repeats(self) -> bool:
        """Whether records fall in classes, of four or more on average."""
        return bool(self.counts.sum() >= 4 * len(self.counts))


def sample_rows(n: int) -> Codes:
    """Choose the rows to look at, in a shuffled order that depends on `n` alone."""
    rng = np.random.default_rng([n, MOST_RECORDS])
    if n <= MOST_RECORDS:
        return rng.permutation(n)
    blocks = rng.choice(n // BLOCK, MOST_RECORDS // BLOCK, replace=False)
    return rng.permutation((BLOCK * blocks[:, None] + np.arange(BLOCK)).ravel())


def stable_order(codes: Codes) -> Codes:
    """Sort a sample's codes, which fit a type that NumPy sorts in linear time."""
    return np.argsort(codes.astype(np.int16), kind="stable")


def read_column(column: pd.Series, rows: Codes) -> Column:
    """Code the sampled rows of a column."""
    name = str(column.name)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return from_numbers(name, column.to_numpy()[rows].astype(float))
    column = column.iloc[rows]
    try:
        codes, levels = pd.factorize(column, sort=True)
    except (TypeError, NotImplementedError):  # Values such as lists have no order.
        codes, levels = pd.factorize(column.map(str, na_action="ignore"), sort=True)
    values = _as_numbers(levels)
    if values is not None:
        return from_numbers(name, np.append(values, np.nan)[codes])
    ordered = getattr(column.dtype, "ordered", False)
    return Column(name, codes, np.where(codes < 0, np.nan, codes) if ordered else None)


def from_numbers(name: str, numbers: Array) -> Column:
    """Code numbers, of which the infinite count as gaps."""
    present = np.isfinite(numbers)
    codes = np.full(len(numbers), -1)
    codes[present] = np.unique(numbers[present], return_inverse=True)[1]
    return Column(name, codes, np.where(present, numbers, np.nan))


def _as_numbers(levels: Any) -> Array | None:
    """Read distinct values as numbers or dates, however they are stored, if most are."""
    if isinstance(levels, pd.CategoricalIndex):
        levels = levels.astype(levels.categories.dtype)
    if isinstance(levels, pd.PeriodIndex):
        levels = levels.to_timestamp()
    if len(levels) == 0:
        return None
    if levels.dtype.kind in "mM":
        return _days(levels)
    if types.is_numeric_dtype(levels) and levels.dtype.kind != "c":
        return np.asarray(levels, dtype=float)
    if not any(mark.isdigit() for level in levels[:20] for mark in str(level)):
        return None
    text = levels.astype(str)
    plain = text.str.replace(r"[\s,%$€£]", "", regex=True)
    values = np.asarray(pd.to_numeric(plain, errors="coerce"), dtype=float)
    if np.isnan(values).mean() > HEAP:
        values = _days(
            pd.to_datetime(text, errors="coerce", format="ISO8601", utc=True)
        )
    return values if np.isnan(values).mean() <= HEAP else None


def _days(times: Any) -> Array:
    """Count the days from the first date, or duration, to each."""
    if isinstance(times.dtype, pd.ArrowDtype):
        times = times.to_numpy(object)
        times = (
            pd.Index(list(times))
            if hasattr(times[0], "days")
            else pd.to_datetime(times)
        )
    if times.isna().all():
        return np.full(len(times), np.nan)
    return np.asarray((times - times.min()) / pd.Timedelta(days=1), dtype=float)


def far_fewer(errors: Any, blind: Any, share: float = CLOSE) -> Any:
    """Say whether a count of errors is a small share of a blind guess's, beyond luck."""
    return np.sqrt(errors) + math.sqrt(2) <= np.sqrt(share * blind)
