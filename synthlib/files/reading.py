"""One reader for survey files and copies, in whichever format they were saved."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import IO

import pandas as pd

from synthlib import checks
from synthlib.errors import SynthlibError
from synthlib.files.dates import read_dates
from synthlib.files.delimited import read_text
from synthlib.files.doubts import point_out_codes, point_out_labels
from synthlib.files.request import Codes, Columns, TableRequest
from synthlib.files.typed import (
    read_parquet,
    read_spss_or_sas,
    read_stata,
    read_workbook,
)
from synthlib.files.unpacking import head, unpack
from synthlib.files.values import DistinctCells, ParsedTable

# A format is known by its first bytes. Only Stata's older files need their suffix.
_READERS: dict[bytes, Callable[[IO[bytes], TableRequest], ParsedTable]] = {
    rb"PK\x03\x04": read_workbook,
    rb"PAR1[\x00-\x08\x0e-\x1f]": read_parquet,
    rb"<stata_dta>": read_stata,
    rb"\$FL[23]@": partial(read_spss_or_sas, "sav"),
    rb"HEADER RECORD\*{7}LIB": partial(read_spss_or_sas, "xport"),
    rb"\x00{12}\xc2\xea\x81\x60": partial(read_spss_or_sas, "sas7bdat"),
}


def read_table(
    path: str | PathLike[str],
    *,
    columns: Columns | None = None,
    text: Columns = (),
    numeric: Columns = (),
    keep: Columns = (),
    missing: Codes | Mapping[str, Codes] = (),
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    dates: bool | None = None,
) -> pd.DataFrame:
    r"""Read a table of records from CSV, TSV, xlsx, Stata, SPSS, SAS or Parquet.

    The separator, encoding and decimal mark are worked out. Titles above the header,
    empty rows, padding and a first column of row names are dropped. A cell that the file
    stores as a number, a date or a boolean stays one. A quote within a quoted cell may be
    doubled, or follow a backslash as R's ``write.table`` has it.

    Parameters
    ----------
    path : str or path
        The file, which may be packed by gzip, bzip2, xz or zip. xlsx, SPSS and SAS
        need the extras ``excel``, ``spss`` and ``sas``.
    columns : list of str or callable, optional
        The columns to read, or a function that picks them from the header. Faults in
        other columns then do not matter.
    text : list of str or callable, optional
        Columns to keep as labels, in which only an empty cell is missing, or a code that
        is given for that column.
    numeric : list of str or callable, optional
        Columns to read as numbers, though they have value labels or leading zeros.
    keep : list of str or callable, optional
        Columns to be passed on unchanged. They are numbers only if their spelling means
        nothing, unlike that of the codes 250.1 and 250.10. Among labels, NA is a label.
    missing : list or dict, optional
        Codes for a missing value, such as "-99", beside the usual ones: an empty cell, a
        full stop, NA, N/A, #N/A, NaN and NULL. For one column's code, write "income=9"
        or ``{"income": [9]}``.
    decimal : {".", ","}, optional
        The decimal mark, for a file in which 1,234 could mean two things.
    encoding : str, optional
        Such as "cp1251", if the guess for a file that is not Unicode is wrong.
    sheet : str, optional
        Which sheet of a workbook to read, if more than one holds a table.
    dates : bool, optional
        Whether text such as 1991-05-31 is read as dates, as the command does for trees.
        By default only times with an offset are, such as 2021-03-28T09:00+02:00, and
        not in `keep`. If a column's offsets differ, it is given in UTC.

    Returns
    -------
    DataFrame
        With rows numbered from 0. Whole numbers with gaps are floats, unless they are
        kept or too long for that: then their type is ``Int64``.

    Raises
    ------
    SynthlibError
        If the file is ambiguous or has fixed widths, or a numeric column holds a word. The
        message names the column and the line.

    Warns
    -----
    SynthlibWarning
        If a code page was guessed, numbers such as 007 were kept as labels, only some of
        a column's values have labels, a value such as 9999 looks like a missing code,
        two labels differ only in case, two codes share a label, rare dates or dates such
        as 1/5/2020 were kept as labels, a workbook's formulas were never calculated, or
        the lines of a quoted cell look like records.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "survey.csv")
    ...     _ = path.write_text("Wave 3;\n\nregion; income\nnorth;1.250,5\nsouth;NA\n")
    ...     sl.read_table(path)
      region  income
    0  north  1250.5
    1  south     NaN
    """
    request = TableRequest(
        columns, text, numeric, keep, missing, decimal, encoding, sheet, dates
    )
    return read_request(Path(path), request)[0].reset_index(drop=True)


def read_request(
    path: Path, request: TableRequest
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the columns that are asked for, and the spare ones.

    Their index says where each record stands in the file: its line, row or number.
    """
    if request.dates is not None:
        checks.flag("dates", request.dates)
    if request.decimal is not None:
        checks.choice("decimal", request.decimal, (".", ","))
    try:
        with path.open("rb") as file:
            stream, suffix = unpack(file, path)
            start = head(stream, 32)
            known = (x for mark, x in _READERS.items() if re.match(mark, start))
            reader = next(known, read_stata if suffix == ".dta" else read_text)
            return _finish(reader(stream, request), request)
    except SynthlibError as error:
        raise SynthlibError(f"{path.name}: {error}") from None
    except OSError as error:
        raise SynthlibError(f"Cannot read {path}: {error.strerror or error}.") from None


def _finish(
    parsed: ParsedTable, request: TableRequest
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read the cells that are still text, under the file's decimal mark."""
    usual = parsed.usual_mark()
    table: dict[str, pd.Series] = {}
    spare: dict[str, pd.Series] = {}
    for asked in list(parsed.columns):
        column = parsed.columns.pop(asked)
        if isinstance(column, DistinctCells):
            column = column.read(usual, request.decimal)
        elif asked.kind == "text":
            column = column.astype("category")
        if asked.kind == "numeric" and column.dtype.kind not in "iuf":
            raise SynthlibError(
                f"Column {asked.name!r} is stored as {column.dtype}, and not as numbers. "
                f"Leave it out of the option numeric."
            )
        if asked.kind == "any" and column.dtype.kind in "iuf":
            point_out_codes(asked.name, column)
        elif asked.kind == "any" and column.dtype == "category":
            point_out_labels(asked.name, column.cat.categories)
        column.index = parsed.lines
        if request.dates is not False and column.dtype.kind == "O":
            stored = column.dtype == "category" or asked.kind == "keep"
            if asked.kind in ("any", "keep") and (request.dates or not stored):
                column = read_dates(asked.name, column, bool(request.dates))
        (spare if asked.kind == "spare" else table)[asked.name] = column
    return pd.DataFrame(table, copy=False), pd.DataFrame(spare, copy=False)
