"""The folder that holds a release: a file for each copy, and release.json."""

import csv
import hashlib
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from synthlib import checks
from synthlib.errors import SynthlibError
from synthlib.files.delimited import BLOCK, THREADS, parse_block
from synthlib.files.new_folder import new_folder
from synthlib.files.release_cells import describe, escape, format_cells, is_plain, parse
from synthlib.files.request import Spellings
from synthlib.files.unpacking import whole_lines

FORMATS = ("csv", "parquet")
FORMAT_VERSION = 2  # the newest that can be read
MANIFEST = "release.json"
_CELLS = 500_000  # that are held as text at once
_UTF8: dict[str, Any] = {"encoding": "utf-8", "errors": "surrogatepass", "newline": ""}
_NUMPY = re.compile(r"u?int\d+|float(32|64)")


def write_release(
    folder: Path,
    copies: Sequence[pd.DataFrame],
    facts: dict[str, Any],
    further: dict[str, Any],
    *,
    needed: bool,
    copy_format: str,
    spellings: Spellings,
) -> None:
    """Save copies with the facts of their making.

    The `further` facts are those of format 2. Unless they are `needed`, or a column's type
    or Parquet is, the folder is in format 1, which analysts with an older library can open.
    In CSV, the numbers that `spellings` lists are written as it says.
    """
    if checks.choice("format", copy_format, FORMATS) != "csv":
        further, needed = {**further, "copy_format": copy_format}, True
    if odd := [name for name in copies[0] if not isinstance(name, str)]:
        raise SynthlibError(
            f"Column names must be text, got {checks.listing(odd)}. Rename them."
        )
    columns = [
        [{"name": name, **describe(copy[name])} for name in copy] for copy in copies
    ]
    needed |= any("holds" in column for own in columns for column in own)
    entries: list[dict[str, Any]] = []
    with new_folder(folder, last=MANIFEST) as draft:
        for j, copy in enumerate(copies):
            path = draft / _file(j, copy_format)
            if copy_format == "csv":
                _write_csv(path, copy, spellings)
            else:
                _write_parquet(path, copy)
            own = {} if columns[j] == columns[0] else {"columns": columns[j]}
            entries.append({"sha256": _digest(path), **own})
        manifest = {
            "format_version": 2 if needed else 1,
            **facts,
            **(further if needed else {}),
            "records": len(copies[0]),
        }
        manifest |= {"columns": columns[0], "copies": entries}
        (draft / MANIFEST).write_text(json.dumps(manifest, indent=2) + "\n", "utf-8")


def read_release(folder: Path) -> tuple[list[pd.DataFrame], dict[str, Any]]:
    """Load the copies that `write_release` saved, and the manifest with its facts."""
    with reading(folder):
        manifest = json.loads((folder / MANIFEST).read_bytes())
        if (found := manifest["format_version"]) not in range(1, FORMAT_VERSION + 1):
            raise SynthlibError(
                f"{folder} is in format {found!r}, and this synthlib reads formats up to "
                f"{FORMAT_VERSION}. Install a newer synthlib."
            )
        checks.count("copies", len(manifest["copies"]))
        kind = checks.choice("copy_format", manifest.get("copy_format", "csv"), FORMATS)
        copies = [
            _read_copy(folder / _file(j, kind), {**manifest, **entry})
            for j, entry in enumerate(manifest["copies"])
        ]
        return copies, manifest


def saved_spellings(folder: Path, first: pd.DataFrame) -> Spellings:
    """Find the numbers, such as 2.50, that the first copy's file spells in its own way."""
    if not (path := folder / _file(0, "csv")).exists():
        return {}
    with path.open(**_UTF8) as file:
        cells = dict(zip(first, zip(*csv.reader(file), strict=True), strict=True))
    return {
        str(name): {
            usual: own
            for usual, own in zip(
                format_cells(first[name]), cells[name][1:], strict=True
            )
            if usual != own
        }
        for name in first.select_dtypes("number")
    }


@contextmanager
def reading(folder: Path) -> Iterator[None]:
    """Report whatever goes wrong in using a manifest as damage to it."""
    try:
        yield
    except SynthlibError:
        raise
    except OSError as error:
        raise SynthlibError(
            f"Cannot read {error.filename or folder}: {error.strerror or error}. A release "
            f"is a folder with {MANIFEST} and all of its copies."
        ) from None
    except (
        ValueError,
        TypeError,
        LookupError,
        ArithmeticError,
        AttributeError,
        RecursionError,
        csv.Error,
    ) as error:
        raise SynthlibError(
            f"{folder / MANIFEST} is damaged or does not describe these copies "
            f"({type(error).__name__}: {error}). Get the release again."
        ) from None


def _file(position: int, copy_format: str) -> str:
    return f"copy_{position + 1}.{copy_format}"


def _read_copy(path: Path, facts: dict[str, Any]) -> pd.DataFrame:
    """Read a copy that the manifest describes, if it is as it was saved."""
    columns, read = (
        facts["columns"],
        _read_csv if path.suffix == ".csv" else _read_parquet,
    )
    with ThreadPoolExecutor(1) as pool:
        digest = pool.submit(_digest, path)
        try:
            found = list(read(path, columns))
        finally:  # A wrong digest explains any failure to parse.
            if digest.result() != facts["sha256"]:
                raise SynthlibError(
                    f"{path} has been cut short or changed since it was saved: it should "
                    f"hold {facts['records']} records. Get the release again."
                )
    names = [column["name"] for column in columns]
    copy = pd.DataFrame(dict(zip(names, found, strict=True)), copy=False)
    if len(copy) != facts["records"]:
        raise ValueError(f"{path.name} has other records")
    return copy


def _write_csv(path: Path, copy: pd.DataFrame, spellings: Spellings) -> None:
    def spelt(column: pd.Series) -> Iterable[str]:
        cells, known = format_cells(column), spellings.get(str(column.name))
        return map(known.get, cells, cells) if known else cells

    step = _CELLS // copy.shape[1] + 1
    with path.open("w", **_UTF8) as file:
        writer = csv.writer(file)
        writer.writerow(escape(str(name)) for name in copy)
        for start in range(0, len(copy), step):
            part = copy.iloc[start : start + step]
            writer.writerows(zip(*(spelt(part[x]) for x in part), strict=True))


def _read_csv(path: Path, columns: list[dict[str, Any]]) -> Iterable[pd.Series]:
    csv.field_size_limit(
        max(csv.field_size_limit(), min(path.stat().st_size, 2**31 - 1))
    )
    with path.open(**_UTF8) as file:
        rows = csv.reader(file)
        if next(rows, None) != [escape(column["name"]) for column in columns]:
            raise ValueError(f"{path.name} has other columns")
        with suppress(pa.ArrowInvalid):  # as for a lone surrogate, or the integer +5
            return list(_by_pyarrow(path, columns))
        return map(parse, zip(*rows, strict=True), columns)


def _by_pyarrow(path: Path, columns: list[dict[str, Any]]) -> Iterator[pd.Series]:
    types = [x["type"] if _NUMPY.fullmatch(x["type"]) else "string" for x in columns]
    with path.open("rb") as file, ThreadPoolExecutor(THREADS) as pool:
        _whole_records(file, 0)  # the header
        blocks = iter(lambda: _whole_records(file, BLOCK), b"")
        arrays = pa.concat_tables(
            pool.map(lambda x: parse_block(x, ",", types), blocks)
        ).columns
    for column in columns:
        cells, kind = arrays.pop(0).to_pandas(), column["type"]
        if _NUMPY.fullmatch(kind):
            yield cells.astype(kind)
        elif kind == cells.dtype.name == "str" and not cells.str.startswith("'").any():
            yield cells
        else:
            yield _parse_distinct(cells, column)


def _whole_records(file: IO[bytes], size: int) -> bytes:
    """Read some bytes, and on to the end of a line that is not within quotes."""
    parts = [whole_lines(file, file.tell(), size)]
    quotes = parts[0].count(b'"')
    while quotes % 2 and (line := file.readline()):
        parts.append(line)
        quotes += line.count(b'"')
    if b"\0" in (raw := b"".join(parts)):
        raise pa.ArrowInvalid(
            "Some builds of pyarrow miss a quote that follows a null."
        )
    return raw


def _parse_distinct(cells: pd.Series, column: dict[str, Any]) -> pd.Series:
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    values = parse([x if isinstance(x, str) else "" for x in distinct.tolist()], column)
    return values.take(codes).reset_index(drop=True)


def _write_parquet(path: Path, copy: pd.DataFrame) -> None:
    stored = {
        name: column.reset_index(drop=True)
        if is_plain(describe(column))
        else pd.Series([cell or None for cell in format_cells(column)], dtype=object)
        for name, column in copy.items()
    }
    try:
        pd.DataFrame(stored, copy=False).to_parquet(path, engine="pyarrow", index=False)
    except (ValueError, NotImplementedError) as error:
        raise SynthlibError(f"Parquet cannot hold a copy ({error}). Use CSV.") from None


def _read_parquet(path: Path, columns: list[dict[str, Any]]) -> Iterator[pd.Series]:
    table = pd.read_parquet(path, engine="pyarrow")
    if list(table) != [column["name"] for column in columns]:
        raise ValueError(f"{path.name} has other columns")
    for column in columns:
        values = table.pop(column["name"])
        if not is_plain(column):
            yield _parse_distinct(values, column)
        elif column["type"] == "object":
            yield values.astype(object).mask(values.isna(), None)
        else:  # In pandas 2, astype would spell out the gaps of text.
            is_text = column["type"] == "str" and values.dtype == object
            yield values if is_text else values.astype(column["type"])


def _digest(path: Path) -> str:
    """Hash a file, whichever line ends it has: version control may convert them."""
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while part := whole_lines(file, file.tell(), 2**18):
            digest.update(_without_returns(part) if path.suffix == ".csv" else part)
    return digest.hexdigest()


def _without_returns(part: bytes) -> bytes:
    """Replace each CR LF by LF. Where no CR stands alone, there is a quicker way."""
    data = np.frombuffer(part, np.uint8)
    alone = data[-1] == 13 or ((data[:-1] == 13) > (data[1:] == 10)).any()
    return part.replace(b"\r\n", b"\n") if alone else part.replace(b"\r", b"")
