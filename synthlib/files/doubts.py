"""Point out values that were read as they stand, but that may mean something else."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from synthlib.checks import listing
from synthlib.errors import warn

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    r"(\d\d?([-/.])\d\d?\2\d{4}|\d\d?/\d\d?/\d\d|\d{4}([/.])\d\d?\3\d\d?"
    rf"|\d\d?[- ]?{_MONTH}[- ]?(\d\d)?\d\d|{_MONTH} \d\d?,? \d{{4}})([ :].*)?"
)
_NINES = [10**digits - last for digits in range(1, 13) for last in (1, 2, 3)]
_FRACTIONS = [10**digits - part for digits in range(2, 9) for part in (0.1, 0.01)]
_SINGLE = {float(np.float32(code)): code for code in _FRACTIONS if code < 1e5}
_HIGH = [
    *_NINES,
    *_FRACTIONS,
    *_SINGLE,
    *(10**digits - 4 for digits in range(2, 13)),
    *(int(digit * digits) for digit in "678" for digits in range(2, 13)),
]
_LOW = [-code for code in (*_NINES, *range(1, 7), 66, 77, 88, 666, 777, 888)]


def point_out_labels(name: str, labels: Iterable[object]) -> None:
    """Warn of labels that differ only in case or spacing, and of dates that are unclear."""
    spellings: dict[str, set[str]] = {}
    for label in map(str, labels):
        spellings.setdefault(" ".join(label.casefold().split()), set()).add(label)
        if len(spellings) > 1000:
            break  # This is free text, of which a sample will do.
    if spellings and all(map(_DATE.fullmatch, spellings)):
        warn(
            f"Column {name!r} holds dates such as {min(spellings)!r}, which are read as "
            f"labels. Write them as 1991-05-31, or list the column in the option text."
        )
    elif alike := next((x for x in spellings.values() if len(x) > 1), None):
        warn(
            f"Column {name!r} has the labels {listing(sorted(alike))}, which count as "
            f"different. If they mean the same, spell them alike; if not, list the column "
            f"in the option text."
        )


def point_out_codes(name: str, column: pd.Series) -> None:
    """Warn of numbers that are likely to stand for a missing value."""
    if codes := [f"{_SINGLE.get(x, x):.15g}" for x in _likely_codes(column)]:
        cure = listing(f"{name}={code}" for code in codes)
        warn(
            f"Column {name!r} holds {' and '.join(codes)}, apart from its other values. If "
            f"that means no answer, give the option missing {cure}; if not, "
            f"list the column in the option numeric."
        )


def _likely_codes(column: pd.Series) -> list[float]:
    """Find codes such as 77 and 99 far above the other values, or the only negative ones."""
    numbers = np.asarray(
        column if isinstance(column.dtype, np.dtype) else column.astype(float)
    )
    low, high = float(np.fmin.reduce(numbers)), float(np.fmax.reduce(numbers))
    if (high not in _HIGH and low not in _LOW) or column.count() < 10:
        return []
    tally = column.value_counts().sort_index()
    values, counts = tally.index.to_numpy(float), tally.to_numpy()
    rest = values[~np.isin(values, _HIGH + _LOW)]
    if len(rest) < 2:
        return []
    above, below = values[values > rest[-1]], values[values < 0]
    found: list[float] = []
    if rest[0] >= 0 and (low < -1 or len(rest) > 5) and len(below) < 6:
        found += list(below) if low < -9 or counts[: len(below)].sum() > 1 else []
    # Up to the first wide gap they are values, as 7 is on a scale from 1 to 7.
    before = np.append(rest[-1], above)[:-1]
    far = above[np.logical_or.accumulate(above - before > (before - rest[0]) / 2)]
    if len(far) and (high > 99 or counts[-len(far) :].sum() > 1):
        found += list(far)
    return found
