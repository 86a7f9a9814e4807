"""Decide whether a column of cells holds numbers, and read them."""

import re
import string
import unicodedata
from collections.abc import Collection, Sequence
from decimal import Decimal
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from synthlib.errors import SynthlibError, warn
from synthlib.files.doubts import point_out_labels
from synthlib.files.request import ColumnRequest

Flags: TypeAlias = NDArray[np.bool_]

MISSING = frozenset({"", ".", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null"})
# The others here could be real categories, so they are missing only among numbers.
ABSENT = MISSING.union(
    ("-", "--", "..", "?", "na", "n.a.", "None", "none", "<NA>", "#NULL!", "._"),
    (f".{letter}" for letter in string.ascii_letters),  # from Stata and SAS
)

_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "\u2212\u2019\u2007\u2009\u202f\u3000\uffe1\uffe5", "-'    £¥"
)
_CURRENCY = re.compile(r"^([-+]?)[$€£¥₹] ?| ?[$€£¥₹]$")
_WHOLE = re.compile(r"([-+]?\d{1,18})?")
_ALMOST = re.compile(r"\(?[-+]?[$€£¥₹]? ?\d[\d., ]*(\)|-| ?%| ?[^\W\d]{1,5}\.?)")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """Match a number that has thousands separators, or an exponent, or neither."""
    part = rf"[{decimal}]\d*"
    grouped = rf"[1-9]\d{{0,2}}([{thousands}' ])\d{{3}}(?:\1\d{{3}})*(?:{part})?"
    bare = rf"(?:\d+(?:{part})?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"
    return re.compile(rf"[-+]?(?:{bare}|{grouped})")


_STYLES = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_EITHER_STYLE = r"^[-+]?([1-9]\d{0,2}[.,]\d{3}|\d+([eE].*)?)$"


def tidy(cell: str) -> str:
    """Remove padding, and store each accent in one way."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).replace("\xa0", " ")
        cell = cell.strip().strip("\u200b\ufeff")
    return cell.strip()


class DistinctCells:
    """A column as its distinct cells. One that is stored as a number is never parsed."""

    def __init__(self, asked: ColumnRequest, cells: pd.Series) -> None:
        self.asked, self._given, self.lines = asked, cells, cells.index
        # Labels often need no codes, which take twice as long to find.
        found = cells.unique() if cells.dtype == "str" else self._factors[1]
        self.raw = [
            x if isinstance(x, str) else "" if pd.isna(x) else x for x in found.tolist()
        ]
        self.cells = list(map(tidy, map(str, self.raw)))
        self.absent = self._among(ABSENT | asked.codes)

    @cached_property
    def _factors(self) -> tuple[NDArray[np.intp], Any]:
        return pd.factorize(self._given, use_na_sentinel=False)

    @property
    def codes(self) -> NDArray[np.intp]:
        """For each record, the place of its cell among the distinct ones."""
        return self._factors[0]

    def _among(self, codes: Collection[str]) -> Flags:
        return np.fromiter(map(codes.__contains__, self.cells), bool, len(self.cells))

    @cached_property
    def is_words(self) -> bool:
        """Whether most cells start with a letter, so that none needs a closer look."""
        letters = np.strings.isalpha(np.array(self.cells, dtype="U1"))
        if (letters | self.absent).all():
            return not self.absent.all()
        counts = np.bincount(self.codes) * ~self.absent
        return bool(2 * (counts @ letters) > counts.sum())

    @cached_property
    def _stored(self) -> Flags:
        return np.array([isinstance(x, int | float | Decimal) for x in self.raw])

    @cached_property
    def _plain(self) -> list[str]:
        return list(map(_plain, self.cells))

    @cached_property
    def _fits(self) -> dict[str, Flags]:
        return {
            mark: (self._stored | [bool(style.fullmatch(x)) for x in self._plain])
            & ~self.absent
            for mark, style in _STYLES.items()
        }

    @property
    def marks(self) -> set[str]:
        """The decimal marks under which the whole column is numbers."""
        if self.asked.kind == "text" or self.is_words:
            return set()
        return {mark for mark, fits in self._fits.items() if (fits | self.absent).all()}

    def read(self, usual: str | None, given: str | None) -> pd.Series:
        """Return numbers or labels. `usual` is the file's decimal mark, if that is known."""
        if self.asked.kind in ("text", "spare"):
            return self._labels(self.cells, self.asked.own_missing)
        if self.asked.kind == "keep":
            return self._kept(usual, given)
        if digits := self._digits(usual, given):
            return self._numbers(digits)
        point_out_labels(self.asked.name, compress(self.cells, ~self.absent))
        return self._labels(self.cells, MISSING | self.asked.codes)

    def _labels(self, cells: list[str], missing: frozenset[str]) -> pd.Series:
        labels = np.array(cells, dtype=object)
        labels[self._among(missing | {""})] = None
        if self._given.dtype == "str" and labels.tolist() == self.raw:
            return self._given
        return pd.Series(pd.Series(labels).infer_objects().array.take(self.codes))

    def _numbers(self, digits: list[str]) -> pd.Series:
        whole = all(map(_WHOLE.fullmatch, digits))
        floats = np.array([float(x or 0) for x in digits])[self.codes]
        integers = (
            np.array([int(x or 0) for x in digits])[self.codes] if whole else None
        )
        column = _number_column(floats, integers, self.absent[self.codes], self.asked)
        if self.asked.kind != "numeric":
            number = float if column.dtype == float else int
            self.asked.note_spelling(filter(None, digits), number)
        return column

    def _digits(self, usual: str | None, given: str | None) -> list[str]:
        """Spell each cell as Python spells numbers; or return nothing, for labels."""
        marks = self.marks & {given} if given else self.marks
        forced = self.asked.kind == "numeric"
        if not marks or (self.absent.all() and not forced):
            if forced or not self.is_words:
                self._check_not_numeric(given or usual)
            return []
        if len(marks) == 2:
            self._check_unambiguous(usual)
        self._check_one_currency()
        mark = min(marks) if len(marks) == 1 else usual or "."
        bare = str.maketrans({**dict.fromkeys(".,' "), mark: "."})
        digits = [
            "" if absent else cell if stored else cell.translate(bare)
            for cell, absent, stored in zip(
                self._plain, self.absent, self._stored, strict=True
            )
        ]
        codes = _matching(r"0\d+|[-+]?\d{19,}", digits)
        if codes.any() and not forced:
            warn(
                f"{self._where(codes)} looks like a code, so the column is read as text. "
                f"List the column in the option text or numeric to settle it."
            )
            return []
        return digits

    def _kept(self, usual: str | None, given: str | None) -> pd.Series:
        """Return numbers only if their spelling means nothing, unlike that of 250.10."""
        try:
            digits = self._digits(usual, given)
        except SynthlibError as error:
            warn(f"Column {self.asked.name!r} is kept as text. {error}")
            digits = []
        if digits and not self._is_code(digits):
            return self._numbers(digits)
        return self._labels([str(x).strip() for x in self.raw], self.asked.codes)

    def _is_code(self, digits: list[str]) -> bool:
        """Say, and warn, if a number's spelling means something or cannot be kept."""
        typed = ~(self._stored | self.absent)
        spelt = set(compress(digits, typed))
        odd = _matching(r"\+.*|-?0\d.*|.*\d[eE]\d+", digits)
        written = pd.Series([str(float(x or "nan")) for x in digits])
        # Floats cannot tell long whole numbers apart, but integers can.
        is_whole = all(map(_WHOLE.fullmatch, digits))
        if not is_whole and written[typed].nunique() < len(spelt):
            odd |= written.duplicated(keep=False).to_numpy()
        # Amounts are written to a fixed number of places, and codes are not.
        if len({len(x.partition(".")[2]) for x in spelt} - {0}) > 1:
            odd |= _matching(r".*\.\d+0", digits)
        shortened = np.strings.str_len(digits) < np.strings.str_len(self.cells)
        is_code = bool((odd & typed).any())
        if (shown := typed & (odd if is_code else shortened)).any():
            form, option = ("text", "numeric") if is_code else ("a number", "text")
            warn(
                f"{self._where(shown)} is kept as {form}, like the rest of its column. If "
                f"that is wrong, list the column in the option {option}."
            )
        return is_code

    def _check_unambiguous(self, usual: str | None) -> None:
        """Refuse 1.234 where nothing shows whether it is about one or about a thousand."""
        typed = self._fits["."] & ~self._stored
        marked = _matching(r".*\d[.,]\d.*", self._plain) & typed
        # Beside whole numbers, real decimals would not all have exactly three places.
        suspect = (typed & ~marked).any() and marked.sum() >= 30
        if marked.any() and (
            usual is None or (suspect and usual in self._plain[marked.argmax()])
        ):
            raise SynthlibError(
                f"{self._where(marked)} could have a decimal mark or a thousands "
                f"separator. Set the option decimal to '.' or ','."
            )

    def _check_one_currency(self) -> None:
        signs = list(dict.fromkeys(re.findall("[$€£¥₹]", "".join(self.cells))))
        if len(signs) > 1:
            other = np.array([signs[1] in cell for cell in self.cells])
            raise SynthlibError(
                f"{self._where(other)} is not in {signs[0]}, as other amounts are. Convert "
                f"them to one currency."
            )

    def _check_not_numeric(self, usual: str | None) -> None:
        """Refuse a column that is mostly numbers: as text it would become categories."""
        counts, fits = np.bincount(self.codes) * ~self.absent, self._fits
        order = sorted(fits, key=lambda mark: (counts @ fits[mark], mark == usual))
        numeric = fits["."] | fits[","]
        almost = numeric | _matching(_ALMOST, self._plain)
        numeric = almost if almost.sum() > 10 else numeric
        if self.asked.kind == "numeric" or 2 * (counts @ numeric) >= counts.sum() > 0:
            odd = ~(fits[order[-1]] | self.absent)
            odd = odd if odd.any() else ~(fits[order[0]] | self.absent)
            many = f" It is the first of {counts @ odd}." * int(counts @ odd > 1)
            raise SynthlibError(
                f"{self._where(odd)} is not a number, but the column looks "
                f"numeric.{many} Mend it, or list it in the option missing; or, if these are "
                f"categories, list the column in the option text."
            )

    def _where(self, flagged: Flags) -> str:
        row = int(flagged[self.codes].argmax())
        place = f"{self.lines.name} {self.lines[row]}"
        return (
            f"In column {self.asked.name!r}, {place}, {self.cells[self.codes[row]]!r}"
        )


class ParsedTable(NamedTuple):
    """What the reader of a format returns."""

    columns: dict[ColumnRequest, pd.Series | DistinctCells]
    lines: pd.Index  # where each record stands
    marks: Collection[str] = ()  # decimal marks that the file shows in other ways

    def usual_mark(self) -> str | None:
        """Find the decimal mark from the columns that can be read in only one way.

        Spare ones are not asked, as they may hold anything. If signs conflict, none is usual.
        """
        cells = [x for x in self.columns.values() if isinstance(x, DistinctCells)]
        marks = [x.marks for x in cells if x.asked.kind != "spare"]
        shown = {min(own) for own in marks if len(own) == 1} | {*self.marks}
        return min(shown) if len(shown) == 1 else None


def plain_numbers(
    asked: ColumnRequest, cells: pa.ChunkedArray, given: str | None
) -> tuple[pd.Series, set[str]] | None:
    """Read a column that is beyond doubt numbers, and say which decimal mark it shows.

    This is a short cut to what `DistinctCells` would give, which judges all other columns.
    """
    if asked.kind in ("text", "keep") or asked.spelling is not None:
        return None
    # The first cells are enough to show that most columns of labels are not numbers.
    found = _as_floats(cells[:100], asked.codes) and _as_floats(cells, asked.codes)
    if found is None:
        return None
    cells, floats, mark = found
    gaps, is_round = cells.is_null().to_numpy(), floats == np.floor(floats)
    if gaps.all() or not (gaps | (np.abs(floats) < 1e18)).all():  # such as identifiers
        return None
    if _any_match(cells.filter(pc.and_(pc.starts_with(cells, "0"), is_round)), r"^0\d"):
        return None
    if (is_round | gaps).all() and (integers := _cast(cells, "int64")) is not None:
        whole = integers.fill_null(0).to_numpy().copy()
        return _number_column(floats, whole, gaps, asked), set()
    either = (pc.match_substring_regex(x, _EITHER_STYLE) for x in cells.chunks)
    if given not in (None, mark) or all(x.false_count == 0 for x in either):
        return None
    return with_gaps(floats, gaps, asked), {mark}


def _as_floats(
    cells: pa.ChunkedArray, codes: Collection[str]
) -> tuple[pa.ChunkedArray, NDArray[Any], str] | None:
    """Return the cells as Python spells numbers, their values, and their decimal mark."""
    mark, floats = ".", None if codes else _cast(cells, "float64")
    if floats is None or pc.any(pc.is_nan(floats)).as_py():
        cells = pc.ascii_trim_whitespace(cells)
        absent = pa.array(
            [x.encode(errors="replace") for x in {*ABSENT, *codes}], "str"
        )
        cells = pc.if_else(pc.is_in(cells, absent), None, cells)
        floats = _cast(cells, "float64")
    if floats is None and not _any_match(cells, r"[^-+\d,eE]"):
        mark, cells = ",", pc.replace_substring(cells, ",", ".")
        floats = _cast(cells, "float64")
    return None if floats is None else (cells, np.require(floats, None, "W"), mark)


def _cast(cells: pa.ChunkedArray, kind: str) -> pa.ChunkedArray | None:
    try:
        return cells.cast(kind)
    except pa.ArrowInvalid:
        return None


def _any_match(cells: pa.ChunkedArray, pattern: str) -> bool:
    return any(pc.match_substring_regex(x, pattern).true_count for x in cells.chunks)


def _number_column(
    floats: NDArray[Any],
    integers: NDArray[Any] | None,
    gaps: Flags,
    asked: ColumnRequest,
) -> pd.Series:
    """Prefer the integers. If gaps make them floats, take the floats, which can be -0."""
    if integers is None:
        return with_gaps(floats, gaps, asked)
    column = with_gaps(integers, gaps, asked)
    return pd.Series(floats).mask(column.isna()) if column.dtype == float else column


def with_gaps(values: NDArray[Any], gaps: Flags, asked: ColumnRequest) -> pd.Series:
    """Make a column of numbers. Gaps make it floats, unless that would alter integers."""
    if numbers := _as_numbers(asked.codes, values.dtype):
        gaps = gaps | np.isin(values, numbers)
    if not gaps.any():
        return pd.Series(values, copy=False)
    if values.dtype.kind in "iu":
        shown = values[~gaps]
        if asked.kind == "keep" or (shown > 2**53).any() or (shown < -(2**53)).any():
            return pd.Series(pd.arrays.IntegerArray(values, gaps))
    return pd.Series(values).mask(gaps)


def mask_codes(column: pd.Series, asked: ColumnRequest) -> pd.Series:
    """Make the codes missing in a column that has a type. -99 also matches -99.0."""
    if not asked.codes or column.dtype.kind in "mM":
        return column
    numbers = _as_numbers(asked.codes, column.dtype)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return with_gaps(column.to_numpy(copy=True), np.zeros(len(column), bool), asked)
    found = column.isin(
        numbers if column.dtype.kind in "iuf" else [*asked.codes, *numbers]
    )
    return column.mask(found) if found.any() else column


def _as_numbers(codes: Collection[str], dtype: Any) -> list[float]:
    """Give the codes that are numbers, also as a column of this type would store them."""
    numbers = [
        int(code) if _WHOLE.fullmatch(code) and len(code) <= 18 else float(code)
        for code in codes
        if re.fullmatch(r"-?\d+\.?\d*(e[-+]\d+)?", code)
    ]
    if dtype.kind != "f":
        return numbers
    # A fraction may have been in single precision before its column was widened.
    with np.errstate(over="ignore"):
        stored = [(np.float32 if x % 1 else dtype.type)(x) for x in numbers]
        return [*numbers, *(float(dtype.type(x)) for x in stored if np.isfinite(x))]


def _matching(pattern: str | re.Pattern[str], cells: Sequence[str]) -> Flags:
    return np.fromiter(map(bool, map(re.compile(pattern).fullmatch, cells)), bool)


def _plain(cell: str) -> str:
    """Write wide digits, minus signs and spaces in ASCII, and drop a currency sign."""
    if cell.isascii() and "$" not in cell:
        return cell
    return _CURRENCY.sub(lambda match: match[1] or "", cell.translate(_ASCII))
