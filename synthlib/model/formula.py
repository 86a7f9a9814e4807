"""Read a model formula: which columns are sensitive, and which predict them."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any

from formulaic import Formula, SimpleFormula

from synthlib.checks import limits, listing, suggestion
from synthlib.errors import SynthlibError, warn
from synthlib.model.guard import FUNCTIONS, check_expansion, check_factor

_TOKEN = re.compile(
    r"""`(?P<ticked>[^`]*)`
      | (?<![\w.]) Q\(\s* (?P<quote>['"]) (?P<quoted>.*?) (?P=quote) \s*\)
      | '[^']*' | "[^"]*"
      | (?<![\w.]) (?P<bare>[^\W\d][\w.\u0300-\u036f]*+) (?!\s*(?:\(|=(?!=)))
    """,
    re.VERBOSE,
)
_ALIAS = re.compile(r"_column\d+_")
_RESPONSE = re.compile(
    rf"(?P<log>(?:np\.)?log\()?(?P<alias>{_ALIAS.pattern})(?(log)\))"
)


@dataclass(frozen=True)
class Response:
    """A sensitive column, and whether it is modelled on the log scale."""

    column: str
    logged: bool

    @property
    def label(self) -> str:
        """The response as a formula writes it."""
        return f"log({self.column})" if self.logged else self.column


@dataclass(frozen=True)
class Model:
    """A parsed formula.

    `right` is written in aliases, which `aliases` maps back to columns. Python
    would otherwise rewrite some accented names and reject those with spaces.
    """

    responses: tuple[Response, ...]
    predictors: tuple[str, ...]
    right: SimpleFormula
    aliases: dict[str, str]

    @property
    def sensitive(self) -> list[str]:
        """The columns on the left of the formula."""
        return [response.column for response in self.responses]

    @property
    def columns(self) -> list[str]:
        """Every column that the formula uses."""
        return [*self.sensitive, *self.predictors]


def restore_names(text: object, aliases: dict[str, str]) -> str:
    """Put the column names back in place of their aliases."""
    return _ALIAS.sub(lambda match: aliases.get(match[0], match[0]), str(text))


def parse_formula(text: str, columns: Iterable[Any]) -> Model:
    """Parse ``"y1 + log(y2) ~ x + C(g)"`` against the columns of a table."""
    left, right, aliases = _read(text, columns)
    responses = tuple(_response(str(term), aliases) for term in left)
    model = replace(_side(right, aliases), responses=responses)
    repeated = sorted({name for name in model.columns if model.columns.count(name) > 1})
    if repeated:
        raise SynthlibError(
            f"The sensitive column {listing(repeated)} appears twice in {text!r}. Name "
            f"it once, on the left: predictors are released unchanged."
        )
    return model


def parse_sides(text: str, columns: Iterable[Any]) -> tuple[Model, Model]:
    """Parse an analyst's formula, whose left side is as free as its right."""
    left, right, aliases = _read(text, columns)
    return _side(left, aliases), _side(right, aliases)


def named_columns(text: str, columns: Iterable[Any]) -> list[str]:
    """List the columns that a formula names."""
    return list(_aliased(text, columns)[1].values())


def _aliased(text: str, columns: Iterable[Any]) -> tuple[str, dict[str, str]]:
    if not isinstance(text, str):
        raise SynthlibError(f"formula must be text such as 'y ~ x', got {text!r}.")
    limits.within("characters in a formula", len(text), "Use shorter column names.")
    return alias_columns(text, [c for c in columns if isinstance(c, str)])


def _read(
    text: str, columns: Iterable[Any]
) -> tuple[SimpleFormula, SimpleFormula, dict[str, str]]:
    aliased, aliases = _aliased(text, columns)
    try:
        idle = check_expansion(aliased)
        parsed: Any = Formula(aliased)
    except SynthlibError:
        raise
    except Exception as error:  # On odd text, formulaic raises errors of many kinds.
        reason = restore_names(str(error).partition("\n")[0], aliases)
        cure = " Arithmetic goes inside I(), as in I(x**0.5) or I(x / 10)."
        cure *= bool(re.search(r"[-+*/^]\s*\(?-?[\d.]|\d\s*[*/]", aliased))
        raise SynthlibError(
            f"Cannot read the formula {text!r}: {reason}{cure}"
        ) from error
    left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", None)
    if not all(isinstance(side, SimpleFormula) and len(side) for side in (left, right)):
        raise SynthlibError(
            f"The formula {text!r} must have sensitive columns or outcomes on the left of "
            f"one ~ and predictors on its right, as in 'y ~ x' or 'y ~ 1'."
        )
    assert left is not None
    assert right is not None
    limits.within("responses", len(left))
    if idle:
        name = _ALIAS.sub(lambda match: quoted(aliases[match[0]]), idle[0])
        warn(
            f"The formula {text!r} crosses {name} with itself, which adds no term: "
            f"^, **, * and : make interactions. For a power, write I({name}**2)."
        )
    return left, right, aliases


def _side(terms: SimpleFormula, aliases: dict[str, str]) -> Model:
    """Admit the terms of one side, as a model with no response."""
    try:
        for expression in dict.fromkeys(f.expr for term in terms for f in term.factors):
            check_factor(expression, aliases)
    except SynthlibError as error:
        raise SynthlibError(restore_names(error, aliases)) from None
    used = set(_ALIAS.findall(str(terms)))
    predictors = tuple(name for alias, name in aliases.items() if alias in used)
    return Model((), predictors, terms, aliases)


def quoted(name: str) -> str:
    """Write a column's name as a formula needs it."""
    return name if name.isidentifier() else f"`{name}`"


def alias_columns(
    text: str, columns: list[str], words: Collection[str] = ()
) -> tuple[str, dict[str, str]]:
    """Replace each column name in `text` by a plain identifier."""
    # An accent can be stored as one character or as two; both look the same.
    composed = {unicodedata.normalize("NFC", column): column for column in columns}
    alias_of: dict[str, str] = {}

    def aliased_name(match: re.Match[str]) -> str:
        name = match["ticked"] or match["quoted"] or match["bare"]
        if not name or match["bare"] in words:
            return match[0]
        column = (
            name
            if name in columns
            else composed.get(unicodedata.normalize("NFC", name))
        )
        if column is not None:
            return alias_of.setdefault(column, f"_column{len(alias_of)}_")
        if match["bare"] in FUNCTIONS | {"True", "False"}:
            return name
        longer = [column for column in columns if name in column and column in text]
        raise SynthlibError(
            f"The formula names {name!r}, which is not a column. "
            + (
                f"Put a name with spaces or punctuation in backticks: `{longer[0]}`."
                if longer and f"`{longer[0]}`" not in text
                else suggestion(name, columns)
            )
        )

    aliased = _TOKEN.sub(aliased_name, text)
    return aliased, {alias: column for column, alias in alias_of.items()}


def _response(term: str, aliases: dict[str, str]) -> Response:
    match = _RESPONSE.fullmatch(term)
    if match is None:
        raise SynthlibError(
            f"A response must be a column, bare or inside log(), got "
            f"{restore_names(term, aliases)!r}. Store any other transformation as a "
            f"column of its own."
        )
    return Response(aliases[match["alias"]], logged=bool(match["log"]))
