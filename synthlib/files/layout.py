"""Find the table in a file's first rows, and refuse rows that are not its records."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import TypeAlias

import numpy as np
import pandas as pd

from synthlib.errors import SynthlibError, warn
from synthlib.files.request import ColumnRequest, TableRequest
from synthlib.files.values import MISSING, tidy

Row: TypeAlias = tuple[int, list[str]]  # its line number, and its cells

SAMPLE = 250  # rows
SEPARATORS = "\t;|,"  # In a tie the comma loses: it may be a decimal mark.
# By default, R's write.table quotes each name, and puts a space between them.
R_HEADER = re.compile(r'(("[^"\n]*")+ )+("[^"\n]*")+\r?\n')
_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?", re.IGNORECASE)
_EDGE = rf"[^{SEPARATORS}\r\n]"
_QUOTED_CELL = re.compile(rf'(?<!{_EDGE})"(?:[^"]++|"")++"(?!{_EDGE})')
_TOTAL = re.compile(r"((grand|sub) ?)?(totals?|sum):?", re.IGNORECASE)
_MEAN = re.compile(r"(mean|average|median|count):?", re.IGNORECASE)
_SPREAD = re.compile(
    r"n|s\.?[de]\.?|st.*dev.*|std|var(iance)?|min.*|max.*", re.IGNORECASE
)


def find_separator(text: str) -> tuple[str, int]:
    """Return the separator, and the number of lines that only declare it."""
    if declared := re.match(r'"?sep=([\t -!#-~])"?[,;\t]*[\r\n]', text):  # Excel's hint
        return declared[1], 1
    if R_HEADER.match(text):
        return " ", 0

    # What stands within a quoted cell says nothing about the separator.
    bare = _QUOTED_CELL.sub("x", "\n".join(text.split("\n", 1000)[:1000]))

    def regularity(separator: str) -> int:
        stream, widths = io.StringIO(bare, newline=""), Counter[int]()
        rows = csv.reader(stream, delimiter=separator, skipinitialspace=True)
        with suppress(csv.Error):
            for cells in islice((x for x in rows if any(map(tidy, x))), 200):
                widths[len(cells)] += len(cells) > 1
        return max(widths.values(), default=0) + sum(widths.values())

    separator = max(SEPARATORS, key=regularity)
    return ";" if separator == "," and _is_one_column(text) else separator, 0


def _is_one_column(text: str) -> bool:
    """Say whether the only commas are decimal marks, under a header that has none."""
    header, *lines = [
        line.strip() for line in text[:10_000].splitlines() if line.strip()
    ] or [""]
    numbers = all(_NUMBER.fullmatch(line) or line in MISSING for line in lines)
    row_names = [line.rpartition(",")[0] for line in lines[:100]]
    return "," not in header and numbers and not _count_up(row_names)


def check_not_fixed_width(lines: list[str]) -> None:
    """Refuse columns that only their place tells apart, which would be read as one."""
    delimited = sum(bool(re.search(r'[\t;|"]|,\S*,|\D,\S|, +[-\d]', x)) for x in lines)
    if len(lines) < 3 or 2 * delimited > len(lines):
        return
    # A survey's raw records are codes run together, with no header.
    packed = all(re.fullmatch(r"[-\w .]{8,}", x) for x in lines) and all(
        2 * len(re.findall(r"\d", x)) > len(x.replace(" ", "")) for x in lines
    )
    packed &= any(x[0].isalpha() == lines[0][0].isalpha() for x in lines[1:])
    # A printed table has a blank strip between its columns, which a title may cross.
    grid = np.array([list(x[:500].ljust(500)) for x in lines]) != " "
    full = np.flatnonzero((used := grid.mean(axis=0)) > 0.5)
    strips = len(full) and (used[full[0] : full[-1]] < 0.1).any()
    padded = any("  " in x.strip() for x in lines)
    if packed or (strips and padded and " " in lines[0].strip()):
        raise SynthlibError(
            "This looks like a fixed-width file: its columns have places, and no separator. "
            "Cut it into columns by its codebook, in a spreadsheet or statistics program, "
            "and save it as CSV with a header."
        )


def _count_up(labels: list[str]) -> bool:
    """Say whether the labels number the rows, from 0 or from 1."""
    return any(
        labels == [str(i + start) for i in range(len(labels))] for start in (0, 1)
    )


@dataclass(frozen=True)
class Header:
    """The names of the columns, up to the last that has one, and a sample of the records."""

    line: int
    names: list[str]
    body: list[Row]

    def match(self, request: TableRequest) -> list[ColumnRequest]:
        """Match a request to the columns. An unnamed first one only labels the rows."""
        for row in self.body:
            self.check(*row)
        requests = request.match(self.names)
        if sum(asked.kind != "spare" for asked in requests) == sum(
            map(bool, self.names)
        ):
            for i, name in enumerate(self.names):
                if i and not name and self.sample(i).any():
                    raise SynthlibError(
                        f"Line {self.line} looks like the header, but column {i + 1} has no "
                        f"name there. Name every column, in one line."
                    )
        return requests

    def sample(self, position: int) -> pd.Series:
        """Return the first cells of a column."""
        return pd.Series([cells[position] for _, cells in self.body], dtype=object)

    def check(self, line: int, cells: list[str]) -> None:
        """Refuse a record whose cells may have slipped into other columns."""
        if len(cells) < len(self.names) or any(map(tidy, cells[len(self.names) :])):
            raise SynthlibError(
                f"Line {line} has {len(cells)} cells, and the header in line {self.line} has "
                f"{len(self.names)}. Remove the line if it is a note; otherwise mend its "
                f"separators or quotes, or name every column."
            )


def find_header(rows: list[Row]) -> Header:
    """Find the first row that names the columns, passing over comments and titles."""
    while rows and re.match(r"#.", rows[0][1][0]) and not _heads(rows[0][1], rows[1:]):
        rows = rows[1:]
    if len(rows) < 2:
        raise SynthlibError(
            "There are no records. A table needs a header and a row under it."
        )
    width = Counter(len(cells) for _, cells in rows[1:]).most_common(1)[0][0]
    regular = [cells for _, cells in rows[1:] if len(cells) == width]
    used = {i for i, column in enumerate(zip(*regular, strict=True)) if any(column)}
    for position, (line, cells) in enumerate(rows[:-1]):
        one_short = len(cells) == width - 1 and width - 1 in used
        if one_short and _has_row_names(cells, rows[position + 1 :]):
            cells = ["", *cells]  # R's write.table gives its row names no heading.
        if not (filled := {i for i, cell in enumerate(cells) if cell}):
            continue
        is_wide = len(filled) > max(2, len(used) / 2) or (
            len(filled) > 1 and width - 1 in filled
        )
        if (is_wide and len(cells) == width) or (
            used - {0} <= filled and len(cells) > max(used, default=len(cells))
        ):
            header = Header(line, cells[: max(filled) + 1], rows[position + 1 :])
            _check_names(header, rows[:position])
            return header
    raise SynthlibError(
        "No line names all the columns. Put their names in the first line."
    )


def _check_names(header: Header, above: list[Row]) -> None:
    """Make sure that the header is not a record, under a header that lacks a name."""
    numbers = [bool(_NUMBER.fullmatch(name)) for name in header.names if name]
    # Under lines that were passed over, one number is enough to suggest a record.
    if all(numbers) or (above and any(numbers)):
        raise SynthlibError(
            f"Line {header.line} is the first that fills every column, but it holds numbers "
            f"and not names. Add a header that names each column, as the first line."
        )
    rivals = [line for line, cells in above if sum(map(bool, cells)) > 1]
    words = all(
        _is_words(cells[1:] if not header.names[0] else cells)
        for _, cells in header.body
    )
    if rivals and (words or MISSING & {*filter(None, header.names)}):
        warn(
            f"Line {header.line} is taken for the header, and line {rivals[-1]} for a title. "
            f"If line {rivals[-1]} is the header, give every column a name there."
        )


def _heads(cells: list[str], below: list[Row]) -> bool:
    """Say whether a line that starts with # is a header all the same."""
    return bool(below) and len(cells) == len(below[0][1]) and not _is_words(below[0][1])


def _is_words(cells: list[str]) -> bool:
    return not any(_NUMBER.fullmatch(cell) for cell in cells)


def _has_row_names(header: list[str], body: list[Row]) -> bool:
    """Say whether a line that is one cell short heads the rows, and is not their title."""
    first, labels = body[0][1], [cells[0] for _, cells in body]
    if not header[0] or len(first) != len(header) + 1 or _is_words(first):
        return False
    return len(set(labels)) == len(labels) if len(header) > 1 else _count_up(labels)


def holds_records(record: str, separator: str, width: int) -> bool:
    """Say whether the lines of a quoted cell would, but for its quotes, be records."""
    # Cells that are quoted within one line are sound, whatever they hold.
    edges, record = re.escape(separator), record.replace("\r", "\n")
    record = re.sub(
        rf'(?<![^{edges}\n])"(?:[^"\n]|"")*+"(?![^{edges}\r\n])', "x", record
    )
    first, *rest = [x.split(separator) for x in record.split("\n") if x.strip()]
    numeric = [i for i, cell in enumerate(first) if _NUMBER.fullmatch(cell.strip())]
    alike = sum(
        len(cells) == len(first) >= max(width, 2)
        and all(
            _NUMBER.fullmatch(x := cells[i].strip()) or x in MISSING for i in numeric
        )
        for cells in rest
    )
    # One line of words could be an address.
    return 2 * alike > len(rest) and (bool(numeric) or alike > 1)


def check_no_total(
    closing: list[Row],
    requests: list[ColumnRequest],
    column: Callable[[int], pd.Series],
) -> None:
    """Refuse closing rows of totals or means, which would be taken for respondents."""
    used = [asked.position for asked in requests if asked.kind not in ("spare", "keep")]

    def adds_up(position: int, below: int) -> bool:
        values = pd.to_numeric(column(position), errors="coerce").to_numpy(float)
        *above, own = values[: len(values) - below]
        return len(above) > 1 and own != 0 and bool(np.isclose(np.nansum(above), own))

    for k, (line, row) in enumerate(closing):
        labels = [next(filter(None, cells), "") for _, cells in closing[k:]]
        ends = all(
            any(p.fullmatch(x) for p in (_TOTAL, _MEAN, _SPREAD)) for x in labels
        )
        for i, cell in enumerate(row):
            marked = _TOTAL.fullmatch(cell) or (
                not any(row[:i]) and _MEAN.fullmatch(cell)
            )
            if not marked or (column(i).astype(str).str.strip() == cell).sum() > 1:
                continue
            # In a column that is not in use the word may be a remark, so more is asked.
            if i in used or ends or any(adds_up(j, len(labels) - 1) for j in used):
                raise SynthlibError(
                    f"Line {line} is marked {cell!r} and is not a record. Remove it."
                )
