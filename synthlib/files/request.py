"""What a caller asks of a file: which columns, and how each is to be read."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import pandas as pd

from synthlib import checks
from synthlib.checks.tables import column_list
from synthlib.errors import SynthlibError, warn

Columns: TypeAlias = str | Iterable[str] | Callable[[list[str]], Iterable[str]]
Codes: TypeAlias = str | float | Iterable[str | float]
# For each column, from the way that a number would be written to the way that it was read.
Spellings: TypeAlias = Mapping[str, dict[str, str]]


@dataclass(frozen=True)
class ColumnRequest:
    """How to read one column."""

    name: str
    position: int
    kind: str  # "any", "text", "numeric", "keep", or "spare" for one that is not judged
    missing: frozenset[str] = frozenset()  # the caller's codes for any column
    own_missing: frozenset[str] = frozenset()  # and those for this one
    spelling: dict[str, str] | None = field(default=None, compare=False)

    @property
    def codes(self) -> frozenset[str]:
        """All the codes that the caller gave."""
        return self.missing | self.own_missing

    def note_spelling(self, cells: Iterable[str], number: type[int | float]) -> None:
        """Remember numbers as the file spells them, if that is wanted."""
        if self.spelling is not None:
            self.spelling.update((str(number(x)), x) for x in cells if x.isascii())


@dataclass(frozen=True)
class TableRequest:
    """The options of `read_table`. With `spare`, the other columns are fetched too.

    For the columns in `spellings`, the reader notes there how numbers such as 2.50 were
    written. The table has plain numbers, so that models and leak checks can use them.
    """

    columns: Columns | None = None
    text: Columns = ()
    numeric: Columns = ()
    keep: Columns = ()
    missing: Codes | Mapping[str, Codes] = ()
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    dates: bool | None = False
    spare: bool = False
    spellings: Spellings = field(default_factory=dict)

    def match(self, header: list[str]) -> list[ColumnRequest]:
        """Match the options to a header, in which a column without a name is ''."""
        counts = Counter(filter(None, header))
        known = pd.DataFrame(columns=list(counts))

        def chosen(option: str, columns: Columns) -> list[str]:
            picked = columns(list(counts)) if callable(columns) else columns
            return column_list(option, picked, known)

        wanted = chosen("columns", list if self.columns is None else self.columns)
        if twice := [name for name in wanted if counts[name] > 1]:
            raise SynthlibError(
                f"The header names {checks.listing(twice)} more than once. Give each column "
                f"its own name."
            )
        keep, text, numeric = (
            chosen(kind, getattr(self, kind)) for kind in ("keep", "text", "numeric")
        )
        if both := set(text) & set(numeric):
            raise SynthlibError(f"{min(both)!r} is in text and numeric. Choose one.")
        kinds = dict.fromkeys(wanted, "any")
        for kind, names in [("keep", keep), ("text", text), ("numeric", numeric)]:
            kinds |= {name: kind for name in names if name in kinds}
        kinds |= {name: "spare" for name in counts if self.spare and name not in kinds}
        shared, own = self._codes(known)
        position = {name: i for i, name in enumerate(header)}
        return [
            ColumnRequest(
                name,
                position[name],
                kind,
                shared,
                frozenset(own.get(name, ())),
                self.spellings.get(name),
            )
            for name, kind in kinds.items()
        ]

    def _codes(self, known: pd.DataFrame) -> tuple[frozenset[str], dict[str, set[str]]]:
        """Separate the codes of all columns from those of one."""
        if isinstance(self.missing, Mapping):
            names = column_list("missing", list(self.missing), known)
            return frozenset(), {
                name: set(_texts(self.missing[name])) for name in names
            }
        codes = _texts(self.missing)
        own: dict[str, set[str]] = {}
        for code in codes:
            owners = [name for name in known if code.startswith(f"{name}=")]
            for name in map(str, owners):
                own.setdefault(name, set()).add(code[len(name) + 1 :].strip())
            if not owners and "=" in code[1:] and code[0].isalpha():
                name = code.partition("=")[0]
                warn(
                    f"There is no column {name!r}, so all of {code!r} is taken as a missing "
                    f"code. {checks.suggestion(name, known)}"
                )
        return frozenset(codes), own


def _texts(codes: Any) -> list[str]:
    several = isinstance(codes, Iterable) and not isinstance(codes, str)
    return list(map(str, codes if several else [codes]))
