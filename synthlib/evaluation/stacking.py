"""Stack a survey on its copies, column by column, whatever types each file has."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from synthlib import checks
from synthlib.checks import Array
from synthlib.checks.tables import check_copies, check_table, column_list
from synthlib.errors import SynthlibError, warn
from synthlib.model.storage import as_times
from synthlib.release.release import Release

Copies = Release | pd.DataFrame | Iterable[pd.DataFrame]
Codes = NDArray[np.integer[Any]]

_KINDS = {  # By what pandas infers of a column's values.
    **dict.fromkeys(
        ["integer", "floating", "mixed-integer-float", "decimal"], "number"
    ),
    **dict.fromkeys(["datetime64", "datetime", "date", "period"], "date"),
    **dict.fromkeys(["timedelta64", "timedelta"], "duration"),
    "boolean": "flag",
}
_FLAGS = {"true": "True", "1": "True", "false": "False", "0": "False"}
_DIGITS = {"true": "1", "false": "0"}
_GAPS = ["", ".", "NA", "NaN", "nan", "NaT"]  # As text, where a number or date belongs.


@dataclass(frozen=True)
class Column:
    """One column of all the files, the survey first, as floats with NaN for a gap.

    Dates and durations are in days. A label is its position in `labels`, which starts with
    the survey's commonest.
    """

    name: str
    kind: str  # "number", "date", "duration" or "label"
    parts: list[Array]
    labels: Sequence[str] = ()


@dataclass(frozen=True)
class Files:
    """A survey and its copies, with notes on what had to be done to line them up."""

    data: pd.DataFrame
    copies: list[pd.DataFrame]
    notes: list[str] = field(default_factory=list)
    quiet: bool = False

    @property
    def sizes(self) -> list[int]:
        """The number of records in each file, the survey first."""
        return [len(table) for table in [self.data, *self.copies]]

    def caution(self, note: str) -> None:
        """Warn now, and keep the warning for the result."""
        if not self.quiet:
            warn(note)
        self.notes.append(note)

    def first_copy(self) -> "Files":
        """Return the survey and one copy, for a look that leaves no warning or note."""
        return Files(self.data, self.copies[:1], quiet=True)

    def shared(self, argument: str, names: Any) -> list[str]:
        """Check the names of columns that all files must have. None stands for all such."""
        if names is None:
            return self._in_common()
        theirs = self.copies[0].columns
        several = isinstance(names, Iterable) and not isinstance(names, str)
        found = column_list(
            argument, map(str, names if several else [names]), self.data
        )
        if not found:
            raise SynthlibError(f"{argument} is empty. Name at least one column.")
        if absent := [name for name in found if name not in theirs]:
            raise SynthlibError(
                f"{argument} names {checks.listing(absent)}, which the copies lack. Choose "
                f"from {checks.listing(theirs)}."
            )
        return found

    def _in_common(self) -> list[str]:
        ours, theirs = self.data.columns, self.copies[0].columns
        if not ours.isin(theirs).any():
            raise SynthlibError(
                f"The copies have the columns {checks.listing(theirs, 4)} and data has "
                f"{checks.listing(ours, 4)}, with none in common. Rename them."
            )
        if extra := [name for name in theirs if name not in ours]:
            self.caution(f"Left out, as data lacks them: {checks.listing(extra)}.")
        return [name for name in ours if name in theirs]

    def column(self, name: str) -> Column:
        """Put a column on one scale in all files. The survey's type decides which."""
        try:
            codes, values = zip(
                *(_distinct(table[name]) for table in [self.data, *self.copies]),
                strict=True,
            )
        except TypeError as error:
            raise SynthlibError(
                f"Column {name!r} holds values that cannot be compared ({error}). Turn "
                f"them into text, or leave the column out."
            ) from None
        labelled = isinstance(self.data[name].dtype, pd.CategoricalDtype)
        kind, labels = "label" if labelled else _kind(values), list[str]()
        if kind == "label":
            scaled, labels = self._label_positions(name, values, codes[0])
        else:
            scaled = [_as_floats(name, kind, values, j) for j in range(len(values))]
        pairs = zip(scaled, codes, strict=True)  # A gap has the code -1.
        return Column(name, kind, [np.append(s, np.nan)[c] for s, c in pairs], labels)

    def _label_positions(
        self, name: str, values: Sequence[pd.Index], codes: Codes
    ) -> tuple[list[Array], list[str]]:
        kinds = {_KINDS.get(own.inferred_type) for own in values if len(own)}
        texts = [_spellings(own, kinds) for own in values]
        counts = np.bincount(codes + 1, minlength=len(texts[0]) + 1)[1:]
        known = texts[0][np.argsort(-counts, kind="stable")].dropna().unique()
        drawn = texts[1].append(texts[2:]).dropna().unique()
        new = drawn[~drawn.isin(known)]
        if len(new) == len(drawn) > 0 and 0 < len(known) <= len(codes) / 2:
            raise SynthlibError(
                f"Column {name!r} has the labels {checks.listing(known, 3)} in data and "
                f"{checks.listing(new, 3)} in the copies, with none in common. Code them "
                f"alike, or leave the column out."
            )
        if len(new):
            self.caution(
                f"In {name!r} the copies have labels that data lacks: "
                f"{checks.listing(new, 3)}. If they are other spellings, code them alike."
            )
        labels = known.append(new)
        positions = [labels.get_indexer(own) for own in texts]
        return [np.where(p < 0, np.nan, p) for p in positions], list(labels)


def line_up(release: Copies, data: pd.DataFrame) -> Files:
    """Check a release, a list of copies or one copy, and the survey behind it."""
    if isinstance(data, Release | list | tuple):
        raise SynthlibError(
            f"data must be the confidential DataFrame, got a {type(data).__name__}. Put the "
            f"copies first."
        )
    check_table("data", data)
    if isinstance(release, Release):
        release = release.copies
    copies = check_copies([release] if isinstance(release, pd.DataFrame) else release)
    data, *copies = (
        table.set_axis([str(name) for name in table.columns], axis=1)
        if table.columns.inferred_type != "string"
        else table
        for table in [data, *copies]
    )
    files, (times, rest) = Files(data, copies), divmod(len(copies[0]), len(data))
    if len(copies) == 1 and times > 1 and not rest:
        files.notes.append(
            f"The copy has {times} times the records of data. If it is {times} copies "
            f"stacked, split it: these figures treat it as one."
        )
    return files


def wrapped_notes(notes: Iterable[str], indent: str = "") -> list[str]:
    """Lay out a result's notes for a terminal."""
    wrapper = textwrap.TextWrapper(80, indent, f"{indent}  ")
    return [wrapper.fill(f"Note: {note}") for note in notes]


def _distinct(column: pd.Series) -> tuple[Codes, pd.Index]:
    """Return each record's place among the column's distinct values, and those values."""
    codes, values = pd.factorize(column)
    if isinstance(values, pd.CategoricalIndex):
        values = values.astype(values.categories.dtype)
    return codes, values


def _kind(values: Sequence[pd.Index]) -> str:
    """Decide what a column holds, by the first file in which it has values."""
    filled = [own for own in values if len(own)]
    kinds = [_KINDS.get(own.inferred_type, "text") for own in filled]
    whole = (own for own in filled if own.inferred_type == "integer")
    too_long = any(max(own.max(), -int(own.min())) > 2**53 for own in whole)
    if not kinds or kinds[0] == "flag" or too_long:  # Floats would merge long codes.
        return "label"
    return (
        _kind_of_text(filled[0].astype(str), kinds) if kinds[0] == "text" else kinds[0]
    )


def _kind_of_text(text: Any, kinds: list[str]) -> str:
    text = text[~text.isin(_GAPS)]
    if len(text) and text.str.match(r"\d{4}-\d\d-\d\d").all():
        return "label" if np.isnan(_days(text, None)).any() else "date"
    # Other text is read as amounts only if a copy holds amounts.
    readers: dict[str, Any] = {"number": pd.to_numeric, "duration": pd.to_timedelta}
    for kind, read in readers.items():
        if kind in kinds and not pd.isna(read(text, errors="coerce")).any():
            return kind
    return "label"


def _as_floats(name: str, kind: str, values: Sequence[pd.Index], j: int) -> Array:
    """Turn the distinct values of file j into floats, or name one that does not fit."""
    own, found = values[j], _KINDS.get(values[j].inferred_type, "text")
    scaled: Any
    if found not in (kind, "text") and (found, kind) != ("flag", "number"):
        scaled = np.full(len(own), np.nan)
    elif kind == "date":
        zones = (getattr(other, "tz", None) for other in values)
        scaled = _days(own, next(filter(None, zones), None))
    elif kind == "duration":
        scaled = pd.to_timedelta(own, errors="coerce") / pd.Timedelta(days=1)
    else:
        plain: Any = own
        if found == "text":
            plain = own.astype(str).str.lower().map(lambda x: _DIGITS.get(x, x))
        scaled = _without_last_digits(pd.to_numeric(plain, errors="coerce"), values)
    scaled = np.asarray(scaled, dtype=float)
    odd = own[~np.isfinite(scaled)]
    if len(odd := odd[~odd.astype(str).str.strip().isin(_GAPS)]):
        raise SynthlibError(
            f"Column {name!r} should hold finite {kind}s, but "
            f"{checks.copy_name(j - 1) if j else 'data'} has {checks.listing(odd, 3)}. "
            f"Convert such values, or make them missing. Write a date as 1991-05-31."
        )
    return np.asarray(scaled)


def _without_last_digits(numbers: Any, values: Sequence[pd.Index]) -> Array:
    """Round off the last digits of fractions, which a file or a short float changes."""
    x = np.asarray(numbers, dtype=float)
    if any(str(own.dtype).lower().startswith("float32") for own in values):
        return x.astype(np.float32).astype(float)
    fraction, power = np.frexp(x)
    return np.where(x == np.rint(x), x, np.ldexp(np.rint(fraction * 2**36), power - 36))


def _days(values: pd.Index, zone: Any) -> Array:
    """Count days from 1970. A time without a zone is read on the other file's clock."""
    if isinstance(values, pd.PeriodIndex):
        values = values.to_timestamp()
    elif values.inferred_type == "date" and not values.hasnans:
        values = pd.DatetimeIndex(as_times(values.to_series()))
    if not isinstance(values, pd.DatetimeIndex):
        text = values.astype(str)
        values = pd.to_datetime(text, errors="coerce", format="ISO8601", utc=True)
        if not text.str.contains(r":\d\d(?:\.\d+)?(?:Z|[+-]\d\d:?\d\d)$").any():
            values = values.tz_localize(None)
    if values.tz is not None:
        values = values.tz_convert(zone or "UTC").tz_localize(None)
    microseconds = values.to_numpy().astype("datetime64[us]") - np.datetime64(0, "us")
    return np.asarray(microseconds / np.timedelta64(1, "D"))


def _spellings(values: pd.Index, kinds: set[str | None]) -> pd.Index:
    """Spell labels so that 1, 1.0 and "1" are one label, as are True and "TRUE"."""

    def spell(value: Any) -> str | None:
        if isinstance(value, str) and "number" in kinds and not value.isdecimal():
            number = pd.to_numeric(value, errors="coerce")
            value = value if pd.isna(number) else number
        elif isinstance(value, str) and "number" in kinds:
            value = int(value)
        if isinstance(value, Real) and not isinstance(value, Integral):
            value = f"{float(value):.15g}"
        text = str(value).removesuffix(" 00:00:00")
        return (
            _FLAGS.get(text.lower(), text or None) if "flag" in kinds else text or None
        )

    return pd.Index([spell(value) for value in values], dtype=object)
