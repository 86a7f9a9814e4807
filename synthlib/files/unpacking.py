"""Get at the content of a file: undo its compression, and turn its text into UTF-8."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path, PurePath
from typing import IO, Any

from charset_normalizer import from_bytes

from synthlib.checks import limits, listing
from synthlib.errors import SynthlibError, SynthlibWarning, warn

_PACKED: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_LIMIT = "bytes of an unpacked file"
NOT_TEXT = "This is not plain text. Save it as CSV, xlsx, Stata, SPSS, SAS or Parquet."
_MARKS = {  # UTF-32 comes first, as one of its marks begins like UTF-16's.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [
    f"cp{number}" for number in (1252, 1250, 1251, *range(1253, 1258), 932, 949, 950)
]


def unpack(file: IO[bytes], path: Path) -> tuple[IO[bytes], str]:
    """Return the content, which can be read more than once, and its own suffix."""
    stream = file if file.seekable() else io.BytesIO(file.read())
    start = head(stream, 8)
    for mark, opener in _PACKED.items():
        if re.match(mark, start):
            with reporting_damage("compressed"), opener(stream) as content:
                return _in_memory(content), PurePath(path.stem).suffix.lower()
    if start.startswith(b"PK\x03\x04"):
        with reporting_damage("zip or xlsx"), zipfile.ZipFile(stream) as archive:
            size = sum(member.file_size for member in archive.infolist())
            limits.within(_LIMIT, size, "Unpack it first, or save it as CSV.")
            if name := _packed_table(archive):
                with archive.open(name) as content:
                    return _in_memory(content), PurePath(name).suffix.lower()
    return stream, path.suffix.lower()


def _packed_table(archive: zipfile.ZipFile) -> str | None:
    """Name the one file in an archive, or none if the archive is itself a workbook."""
    # Folders do not count, and nor do the hidden files that macOS adds.
    names = [x for x in archive.namelist() if not re.search(r"/$|(^|/)\.\w", x)]
    if {"content.xml", "xl/workbook.bin"} & {*names}:
        raise SynthlibError("This workbook is ods or xlsb. Save it as xlsx.")
    if "[Content_Types].xml" in names:
        return None
    if len(names) != 1:
        raise SynthlibError(
            f"The archive holds {listing(names) or 'nothing'}, and not one file. "
            f"Unpack it, and name the table."
        )
    return names[0]


def _in_memory(content: IO[bytes]) -> IO[bytes]:
    whole = io.BytesIO()
    while part := content.read(2**24):
        limits.within(_LIMIT, whole.tell() + len(part), "Unpack it first.")
        whole.write(part)
    return whole


def as_utf8(stream: IO[bytes], encoding: str | None) -> IO[bytes]:
    """Use the given encoding, or the one that the file marks, or UTF-8, or a code page."""
    start = head(stream, 2000)
    marked = next((_MARKS[mark] for mark in _MARKS if start.startswith(mark)), None)
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8:  # In UTF-16, half of each digit is a zero.
        marked = marked or ("utf-16-le" if odd > even else "utf-16-be")
    chosen = encoding or marked
    if start.startswith(b"\xd0\xcf\x11\xe0") or (not chosen and b"\0" in start):
        raise SynthlibError(NOT_TEXT)
    if chosen in (None, "utf-8", "utf8") and _is_utf8(stream):
        return stream
    return io.BytesIO(decode(head(stream), chosen).encode(errors="replace"))


def _is_utf8(stream: IO[bytes]) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while part := stream.read(2**18):
            if not part.isascii() or decoder.getstate()[0]:
                decoder.decode(part)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def decode(raw: bytes, encoding: str | None, *, lines: bool = True) -> str:
    """Use the given encoding, or UTF-8, or a code page. `lines` says if they have numbers."""
    chosen = encoding or "utf-8"
    try:
        return raw.decode(chosen)
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(chosen, errors="ignore").count("\n")
    except (LookupError, ValueError, TypeError):
        raise SynthlibError(
            f"There is no encoding {encoding!r}. Try 'cp1252'."
        ) from None
    place = f"line {line + 1}" if lines else "a label"
    guess = None if encoding else _code_page(raw)
    if guess is None:
        raise SynthlibError(
            f"{place.capitalize()} is not valid {chosen}. Mend it, or name the file's "
            f"encoding with the option encoding."
        )
    text = raw.decode(guess)
    sample = text.split("\n", line + 1)[line].strip()[:60]
    warn(
        f"The file is not UTF-8, and was read as {guess}, in which {place} is "
        f"{sample!r}. If that looks wrong, set the option encoding."
    )
    return text


def _code_page(raw: bytes) -> str | None:
    """Guess a Windows code page, unless this is UTF-8 with a few damaged bytes."""
    lenient = raw.decode("utf-8", errors="replace")
    damaged = lenient.count("\ufffd")
    if len(lenient) - len(lenient.encode("ascii", errors="ignore")) > 2 * damaged:
        return None
    # Digits say nothing about a language, so the guess is made from the other lines.
    lines = list(dict.fromkeys(line for line in raw.splitlines() if not line.isascii()))
    sample = b"\n".join(lines[:500])
    found = from_bytes(sample, cp_isolation=[*_CODE_PAGES, "gbk"], threshold=0.5)
    # Accents among plain letters fit several pages equally, and 1252 is the commonest.
    runs = sum(a > 127 and b > 127 for a, b in pairwise(sample))
    western = ["cp1252"] if 3 * runs < sum(byte > 127 for byte in sample) else []
    for name in [*western, *(match.encoding for match in found), "cp1252"]:
        try:
            raw.decode(name)
        except UnicodeDecodeError:
            continue
        return name
    return None


def head(stream: IO[bytes], size: int = -1) -> bytes:
    """Return the first bytes, or all of them, and leave the stream at its start."""
    stream.seek(0)
    start = stream.read(size)
    stream.seek(0)
    return start


def whole_lines(stream: IO[bytes], start: int, size: int) -> bytes:
    """Read on to the end of a line. Finding that first saves a copy of the block."""
    stream.seek(start + size)
    size += len(stream.readline())
    stream.seek(start)
    return stream.read(size)


@contextmanager
def reporting_damage(kind: str) -> Iterator[None]:
    """Report whatever another library raises as damage to the file."""
    try:
        yield
    except (SynthlibError, SynthlibWarning):
        raise
    except Exception as error:
        raise SynthlibError(
            f"This is not a whole {kind} file ({str(error) or type(error).__name__}). "
            f"Save it again."
        ) from None
