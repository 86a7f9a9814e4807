"""Read the formats whose cells have types: Parquet, Stata, SPSS, SAS and xlsx.

Those types are kept. Only text may still hide numbers.
"""

import io
import json
import pickle
import re
import subprocess
import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from datetime import date
from importlib.util import find_spec
from itertools import islice
from typing import IO, Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.io.stata import StataReader
from pyarrow.parquet import ParquetFile

from synthlib import checks
from synthlib.errors import SynthlibError, warn
from synthlib.files import layout
from synthlib.files.request import ColumnRequest, TableRequest
from synthlib.files.unpacking import decode, head, reporting_damage
from synthlib.files.values import (
    ABSENT,
    DistinctCells,
    ParsedTable,
    mask_codes,
    tidy,
    with_gaps,
)

Labels: TypeAlias = list[dict[Any, str]]  # for each column, the labels of its values

# A damaged file can crash pyreadstat, so it gets a process of its own. That
# returns lists, which saves it from importing pandas. pyreadstat wraps a duration
# round the clock, so a column of times that do not fit in a day is made from its seconds.
_PYREADSTAT = """
import datetime as dt, io, pickle, sys, pyreadstat
read, raw = getattr(pyreadstat, sys.argv[1]), sys.stdin.buffer.read()
options = {"encoding": sys.argv[2] or None, "output_format": "dict"}
table, facts = read(io.BytesIO(raw), **options)
if times := [name for name in table if dt.time in map(type, table[name])]:
    plain, _ = read(io.BytesIO(raw), disable_datetime_conversion=True, **options)
    for name in times:
        seconds = [x if x == x else None for x in plain[name]]
        if not all(0 <= x < 86400 for x in seconds if x is not None):
            table[name] = [x if x is None else dt.timedelta(0, x) for x in seconds]
labels = [facts.variable_value_labels.get(name, {}) for name in table]
pickle.dump((table, labels), sys.stdout.buffer)
"""
# A sheet's cell with a formula: whether it gave text, its column and row, and its result.
_FORMULA = re.compile(
    rb'<(?:\w+:)?c(?=\s[^>]*>\s*<(?:\w+:)?f\b)(?=([^>]*t="(?:str|inlineStr)")?)'
    rb'[^>]*\br="([A-Z]+)(\d+)"[^>]*>\s*<[^>]*?(?:/>|>[^<]*<[^>]*>)'
    rb"\s*(?:<(?:\w+:)?v\b[^>/]*>([^<]*))?"
)


def _by_type(asked: ColumnRequest, column: pd.Series) -> pd.Series | DistinctCells:
    """Give a column the pandas type of its cells. Its index says where they stand."""
    if column.dtype != object and not isinstance(column.dtype, pd.StringDtype):
        return mask_codes(column, asked)
    holds, gaps = pd.api.types.infer_dtype(column.dropna()), column.isna().to_numpy()
    if holds in ("integer", "floating", "mixed-integer-float"):
        values = np.array(np.where(gaps, 0, column).tolist())
        if holds == "mixed-integer-float":
            asked.note_spelling(map(str, column.dropna()), float)
        if holds != "integer" or values.dtype.kind in "iu":
            return with_gaps(
                values.astype(float) if values.dtype == object else values, gaps, asked
            )
    if holds == "boolean":
        return column.astype("boolean" if gaps.any() else bool)
    if holds in ("date", "datetime", "timedelta"):
        kind = "timedelta64[us]" if holds == "timedelta" else "datetime64[us]"
        return pd.Series(np.where(gaps, None, column).astype(kind))  # type: ignore[call-overload]
    if holds in ("string", "decimal", "integer", "time"):
        return DistinctCells(asked, column)
    if asked.kind in ("text", "spare"):  # Lists cannot be labels as they are.
        return DistinctCells(asked, column.map(str, na_action="ignore"))
    return column


def read_parquet(stream: IO[bytes], request: TableRequest) -> ParsedTable:
    """Read only the columns that are asked for. A named index counts as columns."""
    with reporting_damage("Parquet"):
        file = ParquetFile(stream)
        schema = file.schema_arrow
        facts = schema.pandas_metadata or {}
        hidden = facts.get("index_columns", [])
        fields = [name for name in schema.names if name not in hidden]
        part = file.read([], use_pandas_metadata=True)
        # A table with no column would lose its length, and with it an index that counts.
        index = _to_pandas(part.append_column("", pa.nulls(len(part))), facts).index
    if not file.metadata.num_rows:
        raise SynthlibError("The file has no records.")
    levels = [name for name in index.names if name and str(name) not in fields]
    requests = request.match([tidy(str(name)) for name in (*levels, *fields)])
    records = pd.RangeIndex(1, file.metadata.num_rows + 1, name="record")
    columns = {}
    for asked in requests:
        with reporting_damage("Parquet"):
            if asked.position < len(levels):
                column = index.get_level_values(levels[asked.position]).to_series()
            else:
                part = file.read([fields[asked.position - len(levels)]])
                column = _to_pandas(part, facts).iloc[:, 0]
            columns[asked] = _by_type(asked, column.set_axis(records))
    return ParsedTable(columns, records)


def _to_pandas(table: pa.Table, facts: dict[str, Any]) -> Any:
    """Restore the types that pandas noted, but not its Arrow ones, which no release holds."""
    for column in facts.get("columns", []):
        if str(column.get("numpy_type")).endswith("[pyarrow]"):
            column["numpy_type"] = "object"
    noted = {"pandas": json.dumps(facts)} if facts else None
    return table.replace_schema_metadata(noted).to_pandas(integer_object_nulls=True)


def read_stata(stream: IO[bytes], request: TableRequest) -> ParsedTable:
    """Read a Stata file. pandas has no public names for its formats and label sets."""
    raw = head(stream)
    with reporting_damage("Stata"), warnings.catch_warnings(action="ignore"):
        reader: Any = StataReader(io.BytesIO(raw), convert_categoricals=False)
        with reader:
            table, sets = reader.read(convert_dates=False), reader.value_labels()
        # A year is stored as the number that it shows, and stays one.
        if dates := [
            name
            for name, shown in zip(table, reader._fmtlist, strict=True)
            if re.match("%?(d|t[^y])", shown)
        ]:
            table[dates] = pd.read_stata(
                io.BytesIO(raw), columns=dates, convert_categoricals=False
            )
        labels = [sets.get(name, {}) for name in reader._lbllist]
    if reader._format_version < 118:
        table, labels = _recoded(table, labels, request.encoding)
    return _with_labels(table, labels, request)


def read_spss_or_sas(
    kind: str, stream: IO[bytes], request: TableRequest
) -> ParsedTable:
    """Read a sav, xport or sas7bdat file. What it declares to be missing is missing."""
    _require_extra("pyreadstat", "spss" if kind == "sav" else "sas")
    raw = head(stream)
    # A transport file does not name its encoding.
    encoding = "iso-8859-1" if kind == "xport" else request.encoding or ""
    with reporting_damage(kind):
        if kind == "xport" and len(raw) % 80:
            raise ValueError("it is cut short")
        if kind == "xport" and raw.count(b"HEADER RECORD*******MEMB") > 1:
            raise SynthlibError("It holds several data sets. Export one to each file.")
        done = subprocess.run(
            [sys.executable, "-P", "-c", _PYREADSTAT, f"read_{kind}", encoding],
            input=raw,
            capture_output=True,
            timeout=120 + len(raw) / 1e5,
        )
        if done.returncode:
            said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise ValueError(said.partition(": ")[2] or "pyreadstat cannot read it")
    columns, labels = pickle.loads(done.stdout)
    table = pd.DataFrame(columns)
    if kind == "xport":
        table, labels = _recoded(table, labels, request.encoding)
    return _with_labels(table, labels, request)


def _recoded(
    table: pd.DataFrame, labels: Labels, encoding: str | None
) -> tuple[pd.DataFrame, Labels]:
    """Decode the text of a file that does not name its encoding, and was read as Latin-1."""
    texts = [
        name for name in table if pd.api.types.infer_dtype(table[name]) == "string"
    ]
    words = [*table, *(x for known in labels for x in known.values())]
    words += [x for name in texts for x in table[name].unique()]
    odd = [x for x in dict.fromkeys(map(str, words)) if not x.isascii()]
    raw = "\n".join(x.replace("\n", "\0") for x in odd).encode("latin-1", "replace")
    decoded = decode(raw, encoding, lines=False).split("\n")
    right = {x: y.replace("\0", "\n") for x, y in zip(odd, decoded, strict=False)}
    for name in texts if right else []:
        table[name] = table[name].map(lambda x: right.get(x, x))
    labels = [{code: right.get(x, x) for code, x in known.items()} for known in labels]
    return table.rename(columns=right), labels


def _with_labels(
    table: pd.DataFrame, labels: Labels, request: TableRequest
) -> ParsedTable:
    if table.empty:
        raise SynthlibError("The file has no records.")
    table.index = pd.RangeIndex(1, len(table) + 1, name="record")
    requests = request.match([tidy(str(name)) for name in table])
    return ParsedTable(
        {
            x: _labelled_column(x, table.iloc[:, x.position], labels[x.position])
            for x in requests
        },
        table.index,
    )


def _labelled_column(
    asked: ColumnRequest, column: pd.Series, known: dict[Any, str]
) -> pd.Series | DistinctCells:
    """Make a column categories only if all of its values have labels."""
    absent = {str(code) for code, label in known.items() if label in asked.codes}
    asked = replace(asked, own_missing=asked.own_missing | absent)
    if (
        not known
        or asked.kind in ("numeric", "spare")
        or column.dtype.kind not in "iuf"
    ):
        return _by_type(asked, column)
    values = mask_codes(column, asked)
    present = set(values.dropna().unique())
    used = [code for code in known if code in present]
    if used and len(used) == len(present):
        counts = Counter(known[code] for code in used)
        if shared := [code for code in used if counts[known[code]] > 1]:
            known = known | {x: f"{known[x]} ({x:.15g})".strip() for x in shared}
            warn(
                f"Column {asked.name!r} has codes that share a label. They are kept apart, "
                f"as {checks.listing(known[x] for x in shared)}. For the bare codes, list "
                f"the column in the option numeric."
            )
        order = list(dict.fromkeys(known[code] for code in sorted(used)))
        return pd.Series(pd.Categorical(values.map(known), order))
    if used:
        warn(
            f"Column {asked.name!r} is read as numbers, though {min(used):.15g} is labelled "
            f"{known[min(used)]!r}. If that means no answer, list it in the option missing."
        )
    return values


def read_workbook(stream: IO[bytes], request: TableRequest) -> ParsedTable:
    """Read a sheet row by row, so that cells which hold nothing cost nothing."""
    _require_extra("openpyxl", "excel")
    import openpyxl  # Here, because it is optional.

    with reporting_damage("xlsx"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it drops
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        with closing(book):
            sheet = _choose_sheet(book.worksheets, request.sheet)
            stale, rows = _uncalculated(sheet), list(_sheet_rows(sheet))
    width = max((len(cells) for _, cells in rows[: layout.SAMPLE]), default=0)
    header = layout.find_header(
        [_row_as_text(row, width) for row in rows[: layout.SAMPLE]]
    )
    # Cells cannot slip in a sheet, so those beside the table are just unnamed columns.
    header = replace(header, names=header.names + [""] * (width - len(header.names)))
    requests = header.match(request)
    body = [row for row in rows if row[0] > header.line]
    lines = pd.Index([line for line, _ in body], name="row")

    def column(i: int) -> pd.Series:
        cells = [cells[i] if i < len(cells) else None for _, cells in body]
        return pd.Series(cells, lines, dtype=object)

    layout.check_no_total(
        [_row_as_text(row, width) for row in body[-5:]], requests, column
    )
    for asked in requests:
        own = [line for line in stale.get(asked.position, ()) if line > header.line]
        if own and asked.kind != "spare":
            warn(
                f"Column {asked.name!r} has formulas that seem never to have been calculated "
                f"({len(own)}, from row {own[0]}), and are read as missing or 0. Recalculate "
                f"the workbook in a spreadsheet program, and save it."
            )
    return ParsedTable(
        {asked: _sheet_column(asked, column(asked.position)) for asked in requests},
        lines,
    )


def _uncalculated(sheet: Any) -> dict[int, list[int]]:
    """List by column the rows of formulas that have no result, which openpyxl calls empty.

    Some programs store 0 for every formula instead. openpyxl has no public name for the XML.
    """
    from openpyxl.utils import column_index_from_string

    with sheet._get_source() as source:
        cells = _FORMULA.findall(source.read())
    zeros = all(value == b"0" for *_, value in cells)
    found: dict[int, list[int]] = {}
    for is_text, letters, row, value in cells:
        if zeros or not (value or is_text):
            position = column_index_from_string(letters.decode()) - 1
            found.setdefault(position, []).append(int(row))
    return found


def _choose_sheet(sheets: list[Any], name: str | None) -> Any:
    """Take the named sheet, or the only one that holds a table."""
    titled = {sheet.title: sheet for sheet in sheets}
    if name is not None:
        return titled[checks.choice("sheet", name, titled)]
    starts = {
        title: list(islice(_sheet_rows(x), layout.SAMPLE))
        for title, x in titled.items()
    }
    tables = [title for title, rows in starts.items() if _is_table(rows)]
    if len(tables) > 1:
        raise SynthlibError(
            f"The sheets {checks.listing(tables)} all hold tables. Set the option sheet."
        )
    chosen = tables[0] if tables else max(starts, key=lambda title: len(starts[title]))
    if longer := [x for x, rows in starts.items() if len(rows) > len(starts[chosen])]:
        warn(
            f"The sheet {chosen!r} is read, though {longer[0]!r} has more rows. If that is "
            f"wrong, set the option sheet."
        )
    return titled[chosen]


def _is_table(rows: list[tuple[int, list[Any]]]) -> bool:
    """Tell records from notes, which are words in one column."""
    wide = sum(sum(x is not None for x in cells) > 1 for _, cells in rows)
    numbers = sum(isinstance(cells[-1], int | float) for _, cells in rows)
    return wide > 1 or 2 * numbers > len(rows)


def _sheet_rows(sheet: Any) -> Iterator[tuple[int, list[Any]]]:
    """Give the rows that hold something, each up to its last such cell."""
    sheet.reset_dimensions()  # A sheet may claim any size.
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if line > 2**20:
            raise ValueError("it has more rows than a sheet can")
        if values.count(None) < len(values):
            cells = list(map(_sheet_cell, values))
            while cells and cells[-1] is None:
                cells.pop()
            if cells:
                yield line, cells


def _sheet_cell(value: Any) -> Any:
    if isinstance(value, float) and value % 1 == 0 and abs(value) < 1e15:
        return int(value)
    return None if isinstance(value, str) and not tidy(value) else value


def _row_as_text(row: tuple[int, list[Any]], width: int) -> layout.Row:
    cells = ["" if cell is None else tidy(str(cell)) for cell in row[1]]
    return row[0], cells + [""] * (width - len(cells))


def _sheet_column(asked: ColumnRequest, column: pd.Series) -> pd.Series | DistinctCells:
    """Read a column whose cells may differ in type."""
    kinds = set(map(type, column.dropna()))
    if not kinds:
        return column.astype(float)
    if kinds <= {int, float} or len(kinds) == 1:
        return _by_type(asked, column)
    if not kinds & {int, float}:  # Among dates or booleans, only a word can be a gap.
        stored = column.mask(column.isin(ABSENT | asked.codes), None)
        if len(set(map(type, stored.dropna()))) == 1:
            return _by_type(asked, stored)
    dates = column.dropna().map(lambda cell: isinstance(cell, date))
    if asked.kind == "any" and dates.mean() > 0.5:
        row = dates.index[int(dates.argmin())]
        raise SynthlibError(
            f"In column {asked.name!r}, row {row}, {column[row]!r} is not a date, as most "
            f"are. Mend it, or list it in the option missing, or the column in text."
        )
    cells = [x if x is None or type(x) in (int, float) else str(x) for x in column]
    return DistinctCells(asked, pd.Series(cells, column.index, dtype=object))


def _require_extra(package: str, extra: str) -> None:
    """Refuse a format whose library is not installed."""
    if find_spec(package) is None:
        raise SynthlibError(
            f"This format needs {package}. Install that, or synthlib's extra [{extra}]."
        )
