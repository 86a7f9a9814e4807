"""Read delimited text: pyarrow cuts it into cells, and the library judges them.

pyarrow reads past a broken quote, and knows nothing of padding, titles or line numbers. So
it gets a block of text as it stands only if each line is plainly one record. Any other
block is first checked and mended, a record at a time.
"""

import codecs
import io
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from joblib import cpu_count

from synthlib.errors import SynthlibError, warn
from synthlib.files import layout
from synthlib.files.request import ColumnRequest, TableRequest
from synthlib.files.unpacking import NOT_TEXT, as_utf8, head, whole_lines
from synthlib.files.values import DistinctCells, ParsedTable, plain_numbers, tidy

BLOCK = 2**21  # bytes
THREADS = min(cpu_count(), 8)
# Groups under *+ are atomic, as Python before 3.11.5 misreads plain ones there.
_QUOTED = r'(?>"[^"]*+")++'
# R writes \" for a quote and leaves other backslashes alone, so that \" may also end a cell.
_QUOTED_BY_R = r'"(?:[^"\\]++|\\"|\\)*"'


def read_text(stream: IO[bytes], request: TableRequest) -> ParsedTable:
    """Read by the usual rule for quotes, and by R's if that fails or the file is R's."""
    stream = as_utf8(stream, request.encoding)
    if layout.R_HEADER.match(_opening(stream)):
        return _read(_with_doubled_quotes(stream) or stream, request)
    try:
        return _read(stream, request)
    except SynthlibError:
        if (mended := _with_doubled_quotes(stream)) is None:
            raise
    return _read(mended, request)


def _opening(stream: IO[bytes]) -> str:
    return head(stream, 1_000_000).decode("utf-8-sig", errors="ignore")


def _with_doubled_quotes(stream: IO[bytes]) -> IO[bytes] | None:
    """Rewrite R's escaped quotes, if its rule explains more of the text than the usual."""
    if b'\\"' not in (raw := head(stream)):
        return None
    raw, inner = raw.removeprefix(codecs.BOM_UTF8), rf"[^{layout.SEPARATORS} \r\n]"
    usual, by_r = (f"(?<!{inner}){x}(?!{inner})" for x in (_QUOTED, _QUOTED_BY_R))
    if _reach(f'[^"]++|{by_r}', raw) <= _reach(f'[^"]++|{usual}', raw):
        return None
    raw = re.sub(by_r.encode(), lambda x: x[0][:-1].replace(b'\\"', b'""') + b'"', raw)
    return io.BytesIO(raw)


def _reach(pattern: str, raw: bytes) -> int:
    """Count the bytes that repeats of a pattern cover, from the start."""
    found = re.match(f"(?>{pattern})*+".encode(), raw)
    return found.end() if found else 0


def _has(pattern: str, raw: bytes) -> bool:
    """Search as `re` would, but faster, and while other threads run."""
    buffers = [None, pa.py_buffer(np.array([0, len(raw)], np.int64)), pa.py_buffer(raw)]
    text = pa.Array.from_buffers(pa.large_binary(), 1, buffers)  # which copies nothing
    return bool(pc.match_substring_regex(text, pattern).true_count)


def _read(stream: IO[bytes], request: TableRequest) -> ParsedTable:
    text = _DelimitedText(stream)
    requests = text.header.match(request)
    cells, lines, closing = text.parse([asked.position for asked in requests])
    if text.run_on:
        warn(
            f"Line {text.run_on} has a quoted cell that seems to run on through other "
            f"records. It is read as one cell. If that is wrong, look for an unclosed quote."
        )
    layout.check_no_total(
        closing, requests, lambda i: text.parse([i])[0][i].to_pandas()
    )
    marks = {"."} if text.separator == "," else set()

    def judge(asked: ColumnRequest) -> pd.Series | DistinctCells:
        column = cells.pop(asked.position)  # so that its memory is freed
        if (found := plain_numbers(asked, column, request.decimal)) is None:
            return DistinctCells(asked, column.to_pandas().set_axis(lines))
        numbers, shown = found
        marks.update(shown if asked.kind != "spare" else ())
        return numbers

    with ThreadPoolExecutor(THREADS) as pool:
        columns = dict(zip(requests, pool.map(judge, requests), strict=True))
    return ParsedTable(columns, lines, marks)


def parse_block(raw: bytes, separator: str, types: list[str]) -> pa.Table:
    """Parse whole records into columns of these types. An empty cell is null."""
    named = {str(i): kind for i, kind in enumerate(types)}
    # A line comes first, or pyarrow would take a byte-order mark from the first cell. Its own
    # threads can hang after an error, and its own blocks can split a quoted CR LF.
    return pyarrow.csv.read_csv(
        pa.BufferReader(b"\n" + raw),
        pyarrow.csv.ReadOptions(
            column_names=[*named],
            skip_rows=1,
            use_threads=False,
            block_size=len(raw) + 1,
        ),
        pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(
            column_types=named, null_values=[""], strings_can_be_null=True
        ),
    )


class _Record(NamedTuple):
    """A record's bytes with their line end, and the line and byte at which they start."""

    raw: bytes
    line: int
    start: int


class _DelimitedText:
    """A file of UTF-8 text, with the separator and header that its first rows show."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.stream = stream
        self.separator, skipped = layout.find_separator(_opening(stream))
        self.edge = re.escape(self.separator)
        # An empty row has no other bytes: spaces come in many scripts.
        self.faint = bytes(
            [*range(1, 33), *range(128, 256), *b'"', ord(self.separator)]
        )
        self.run_on = 0  # the first line in which a quote may be unclosed
        records = self._records(3 * (head(stream, 3) == codecs.BOM_UTF8), 1)
        filled = (x for x in records if x.line > skipped and not self._is_empty(x.raw))
        sample = list(islice(filled, layout.SAMPLE))
        rows = [(x.line, list(map(tidy, self._cells(x.raw)))) for x in sample]
        if any(len(cells) == 1 for _, cells in rows):
            layout.check_not_fixed_width([x.raw.decode().rstrip() for x in sample])
        self.header = layout.find_header(rows)
        self.first = sample[-len(self.header.body)]
        # Some programs end each line with a separator, which adds an empty cell.
        self.unnamed = len(self.header.body[0][1]) - len(self.header.names)
        self.types = ["string"] * len(self.header.names) + ["null"] * self.unnamed

    def parse(
        self, positions: list[int]
    ) -> tuple[dict[int, pa.ChunkedArray], pd.Index, list[layout.Row]]:
        """Return some columns as they stand, the records' lines, and the last five rows."""
        parts, lines, ends = [], [], list[tuple[int, Any]]()
        for table, own_lines in self._blocks():
            parts.append(table.select(positions))
            lines.append(own_lines)
            last = table.take(np.arange(len(table))[-5:]).to_pydict().values()
            ends += zip(own_lines[-5:], zip(*last, strict=True), strict=True)
        return (
            dict(zip(positions, pa.concat_tables(parts).columns, strict=True)),
            pd.Index(np.concatenate(lines), name="line"),
            [(line, [tidy(x or "") for x in row]) for line, row in ends[-5:]],
        )

    def _blocks(self) -> Iterator[tuple[pa.Table, Any]]:
        """Give the cells of each block, and the lines in which its records start."""
        _, line, start = self.first
        while True:
            for table, size in self._plain_blocks(start):
                yield table, np.arange(line, line + len(table))
                line, start = line + len(table), start + size
            records = []
            for record in self._records(start, line):
                records.append(record)
                if record.start > start + BLOCK:
                    break
            if not records:
                return
            line = record.line + len(record.raw.splitlines())
            start = record.start + len(record.raw)
            if records := [x for x in records if not self._is_empty(x.raw)]:
                mended = b"".join(self._mended(records))
                table = parse_block(mended, self.separator, self.types)
                yield table, [x.line for x in records]

    def _plain_blocks(self, start: int) -> Iterator[tuple[pa.Table, int]]:
        """Give the cells and size of each block from some byte on, until one is not plain."""
        self.stream.seek(start)
        raws = iter(lambda: self._text(self.stream.tell(), BLOCK), b"")
        with ThreadPoolExecutor(THREADS) as pool:
            while batch := list(islice(raws, 3 * THREADS)):
                for raw, table in zip(
                    batch, pool.map(self._if_plain, batch), strict=True
                ):
                    if table is None:
                        return
                    yield table, len(raw)

    def _if_plain(self, raw: bytes) -> pa.Table | None:
        """Parse a block, unless a line is empty, ragged, padded or only part of a record."""
        lines, edge = b"".join([b"\n", raw, b"\n" * (raw[-1:] != b"\n")]), self.edge
        cells = rf'\A(?:(?:(?:"[^"\r\n]*")+|[^"{edge}\r\n]*)[{edge}\r\n])*\z'
        faint = "".join(f"\\x{byte:02x}" for byte in self.faint)
        if (
            (b'"' in lines and not _has(cells, lines))
            or _has(rf"\n[{faint}]*\n", lines)
            or (self.separator == " " and (b"  " in lines or b"\n " in lines))
        ):
            return None
        try:
            table = parse_block(raw, self.separator, self.types)
        except pa.ArrowInvalid:
            return None
        # A lone CR would end a record too.
        return table if len(table) == lines.count(b"\n") - 1 else None

    def _mended(self, records: list[_Record]) -> Iterator[bytes]:
        """Rewrite the records that are padded or end oddly, and refuse ragged ones."""
        edge, width = self.edge, len(self.header.names)
        # A run of spaces is one separator, so it holds no empty cell.
        cell = rf'(?:{_QUOTED}|[^"{edge}\r\n]{"++" if self.separator == " " else "*+"})'
        usual = rf"(?:{cell}{edge}){{{width - 1}}}{cell}{edge * self.unnamed}[\r\n]*"
        is_usual = re.compile(usual.encode()).fullmatch
        for record in records:
            if not self.run_on and len(record.raw.splitlines()) > 1:
                text = record.raw.decode()
                if layout.holds_records(text, self.separator, width):
                    self.run_on = record.line
            if is_usual(record.raw):
                yield record.raw
                continue
            cells = self._cells(record.raw)
            self.header.check(record.line, cells)
            quoted = ['"' + x.replace('"', '""') + '"' for x in cells[:width]]
            yield (self.separator.join(quoted + [""] * self.unnamed) + "\n").encode()

    def _records(self, start: int, line: int) -> Iterator[_Record]:
        """Give the records from some byte on. A quote counts only if it starts a cell."""
        edge, size = self.edge, 2**16
        after = "" if self.separator == " " else " *+"
        cell = rf' *+(?:{_QUOTED}{after}|(?!")[^{edge}\r\n]*+)'
        whole = re.compile(rf"(?>{cell}{edge})*+{cell}(?:\r\n?|\n|\Z)".encode())
        while raw := self._text(start, size):
            done = 0
            while done < len(raw) and (found := whole.match(raw, done)):
                yield _Record(found[0], line, start + done)
                line, done = line + len(found[0].splitlines()), found.end()
            if not done and len(raw) < size:
                line += len(raw[: _reach(cell + edge, raw) + 1].splitlines()) - 1
                raise SynthlibError(
                    f"Line {line} cannot be read: a cell starts with a quote, and does not "
                    f"end with one. Look for an unclosed quote, or for one within a cell "
                    f"that is not doubled."
                )
            size *= 1 if done else 2  # One record may be longer than this much text.
            start += done

    def _text(self, start: int, size: int) -> bytes:
        if b"\0" in (raw := whole_lines(self.stream, start, size)):
            raise SynthlibError(NOT_TEXT)
        return raw

    def _cells(self, raw: bytes) -> list[str]:
        cell = rf" *+({_QUOTED})?([^{self.edge}\n]*+)[{self.edge}\n]"
        found = re.findall(cell, raw.decode().rstrip("\r\n") + "\n")
        return [x[1:-1].replace('""', '"') if x else bare for x, bare in found]

    def _is_empty(self, raw: bytes) -> bool:
        if raw.lstrip(self.faint):  # which settles most, and quickly
            return False
        nothing = rf'[{self.edge}\x1a]|"\s*"(?!")'
        return raw.isspace() or not tidy(re.sub(nothing, "", raw.decode()))
