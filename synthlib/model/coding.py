"""Turn a column of any type into floats, and floats back into that type."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api import types

from synthlib.checks import Array, listing
from synthlib.errors import SynthlibError
from synthlib.model.storage import as_times, is_long

# Coded records: an array for each column, in which a missing number is NaN.
Records: TypeAlias = dict[str, Array]
Codes: TypeAlias = NDArray[np.intp]

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")
_TIMES = ("date", "datetime", "datetime64", "timedelta", "timedelta64")


@dataclass(frozen=True)
class Coding:
    """How a column is coded. Labels are numbered from 0, and "missing" is one of them."""

    decode: Callable[[Array], pd.Series]
    is_label: bool = False
    step: float = 0.0  # Every number is a multiple of this; 0 if there is no such grid.
    low: float = -np.inf  # What the column can hold: no negative number if it has none,
    high: float = np.inf  # and nothing that overflows its type.
    has_gaps: bool = False
    is_date: bool = False

    def rounded(self, values: Array) -> Array:
        """Round to the column's grid."""
        if not self.step:
            return values
        # One division of whole numbers gives the float nearest to the decimal.
        units, per = Fraction(self.step).limit_denominator(10**6).as_integer_ratio()
        return np.asarray(np.round(values / self.step) * units / per)

    def calendar(self, part: str, values: Array) -> Array:
        """Return a part of each date, such as its month."""
        dates = as_times(self.decode(values))
        return np.asarray(
            getattr(dates.dt, part).to_numpy(dtype=float, na_value=np.nan)
        )

    def slack(self, values: Array) -> float:
        """Return by how much rounding can change a computed value: a step of a fine grid."""
        spread = float(np.nanstd(values))
        return 1e-6 * spread + (1.01 * self.step if spread > 3 * self.step else 0)


def encode(column: pd.Series) -> tuple[Array, Coding]:
    """Code numbers and times by their size, and anything else by its label."""
    if is_label(column):
        return _labels(column)
    kind = types.infer_dtype(column, skipna=True)
    values, coding = _numbers(column) if kind in _NUMBERS else _times(column, kind)
    return values, replace(coding, has_gaps=bool(column.isna().any()))


def is_label(column: pd.Series) -> bool:
    """Say whether a column holds anything but times, or numbers that floats can hold."""
    if types.infer_dtype(column, skipna=True) not in _NUMBERS + _TIMES:
        return True
    return bool(column.isna().all()) or is_long(column)


def take(records: Records, rows: Any) -> Records:
    """Select rows."""
    return {name: values[rows] for name, values in records.items()}


def _labels(column: pd.Series) -> tuple[Array, Coding]:
    try:
        codes, _ = pd.factorize(column, use_na_sentinel=False)
    except TypeError as error:
        raise SynthlibError(
            f"Column {column.name!r} holds values that are neither numbers nor labels "
            f"({error}). Convert it with .astype(str), or leave it out."
        ) from None
    labels = column.iloc[np.unique(codes, return_index=True)[1]]

    def decode(values: Array) -> pd.Series:
        return labels.iloc[values.astype(np.intp)].reset_index(drop=True)

    return codes.astype(float), Coding(decode, is_label=True)


def _numbers(column: pd.Series) -> tuple[Array, Coding]:
    values = column.to_numpy(dtype=float, na_value=np.nan)
    if np.isinf(values).any():
        raise SynthlibError(
            f"Column {column.name!r} is infinite in rows "
            f"{listing(column.index[np.isinf(values)], 3)}. Make those values missing."
        )
    stored = np.asarray(column.dropna().head(1).infer_objects().to_numpy()).dtype
    low, high, precision = -np.inf, np.inf, 1e-15
    if stored.kind in "iu" and column.dtype != object:
        low, high = np.iinfo(stored).min, np.iinfo(stored).max
    elif stored.kind == "f":
        precision = float(np.finfo(stored).eps)
    low = 0 if np.nanmin(values) >= 0 else low
    step = _step(pd.unique(values[~np.isnan(values)]), precision)
    coding = Coding(partial(_as_numbers, column), step=step, low=low, high=high)
    return (coding.rounded(values) if step % 1 else values), coding


def _as_numbers(like: pd.Series, values: Array) -> pd.Series:
    numbers = pd.Series(values, name=like.name)
    if like.dtype == object:  # Python's own numbers, such as int or Decimal
        kinds = set(map(type, like.dropna()))
        kind = kinds.pop() if len(kinds) == 1 else float
        texts = (np.format_float_positional(x, trim="-") for x in values)
        cells = [None if text == "nan" else kind(text) for text in texts]
        return pd.Series(cells, name=like.name, dtype=object)
    return numbers.astype(like.dtype)


def _step(distinct: Array, precision: float) -> float:
    """Find the grid of whole units, cents or hundreds on which a column lies."""
    for decimals in range(7):
        scaled = distinct * 10.0**decimals
        whole, slack = np.round(scaled), 2 * precision * np.abs(scaled)
        if np.abs(whole).max() > 2**53 or (decimals and slack.max() > 0.05):
            break  # Any number would pass.
        if (np.abs(scaled - whole) <= (slack if decimals else 0)).all():
            return float(max(np.gcd.reduce(whole.astype(np.int64)), 1) / 10**decimals)
    return 0.0


def _times(column: pd.Series, kind: str) -> tuple[Array, Coding]:
    """Count whole steps, such as days, from the earliest time on the local clock."""
    convert: Any = pd.to_timedelta if kind.startswith("timedelta") else as_times
    native = isinstance(column.dtype, np.dtype | pd.DatetimeTZDtype)
    times = convert(column if native else column.astype(object))
    zone = getattr(times.dtype, "tz", None)
    times = times.dt.tz_localize(None) if zone else times
    origin = times.min()
    elapsed = (times - origin).to_numpy()
    unit = np.datetime_data(elapsed.dtype)[0]
    ticks = int(max(np.gcd.reduce(elapsed[~np.isnat(elapsed)].view(np.int64)), 1))
    step = np.timedelta64(ticks, unit)  # type: ignore[call-overload]

    def decode(values: Array) -> pd.Series:
        whole = np.nan_to_num(values).astype(np.int64)
        found = (origin + pd.Series(whole * step, name=column.name)).mask(
            np.isnan(values)
        )
        if zone:
            summer = np.ones(len(found), dtype=bool)
            found = found.dt.tz_localize(zone, summer, nonexistent="shift_forward")
        return pd.Series(found.dt.date if kind == "date" else found).astype(
            column.dtype
        )

    low = 0 if kind.startswith("timedelta") and origin >= pd.Timedelta(0) else -np.inf
    return np.round(elapsed / step), Coding(
        decode, step=1.0, low=low, is_date=kind.startswith("date")
    )
