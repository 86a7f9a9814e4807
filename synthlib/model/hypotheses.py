"""Turn the terms that a user names into the A and C of the hypothesis A B = C."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from synthlib import checks
from synthlib.checks import Array
from synthlib.errors import SynthlibError
from synthlib.linalg import dependence, is_singular, triangular_factor
from synthlib.model.formula import Response

# For each term of a formula, the names of its coefficients.
Terms: TypeAlias = Mapping[str, Sequence[str]]

_WRAPPER = re.compile(r"""[CQ]\((?:Q\()?['"]?(?P<column>[^(),'"]+)['"]?[,)].*""")


def terms_from_names(names: Iterable[str]) -> dict[str, list[str]]:
    """Group coefficients such as ``C(g)[T.b]`` by the term ``C(g)``."""
    terms: dict[str, list[str]] = {}
    for name in names:
        terms.setdefault(re.sub(r"\[.*?\](?=:|$)", "", name), []).append(name)
    return terms


def contrast_matrix(
    terms: Any, names: Sequence[str], known: Terms, scales: Array
) -> pd.DataFrame:
    """Return A, with a labelled row for each component tested.

    `scales` are the coefficients' standard errors: the rank of A is judged in those
    units, so that rescaling a predictor cannot change it.
    """
    if isinstance(terms, Mapping):
        terms = pd.Series(checks.numbers("terms", list(terms.values())), list(terms))
    if terms is None:
        terms = names
    elif isinstance(terms, str):
        terms = [terms]
    elif isinstance(terms, pd.Series) and terms.dtype.kind in "if":
        terms = terms.to_frame().T
    if isinstance(terms, pd.DataFrame):
        matrix = _numeric(in_order("terms", terms.T, names, fill=0.0).T, names)
    elif not isinstance(terms, Iterable) or not (items := list(terms)):
        raise SynthlibError(
            f"terms must be a term, a list of terms or a matrix, got {terms!r}."
        )
    elif all(isinstance(item, str) for item in items):
        chosen = [name for item in items for name in _coefficients(item, names, known)]
        rows = np.array(
            [[name == row for name in names] for row in chosen], dtype=float
        )
        matrix = pd.DataFrame(rows, index=chosen, columns=list(names))
    else:
        matrix = _numeric(np.asarray(terms, dtype=object), names)
    scaled = (matrix.to_numpy() * scales).T
    if problem := dependence(triangular_factor(scaled), list(matrix.index)):
        raise SynthlibError(
            f"The hypothesis does not have full rank: {problem}. Remove what is repeated."
        )
    return matrix


def null_value(value: Any, rows: Sequence[str]) -> Array:
    """Return C: one number for each row of A."""
    if isinstance(value, pd.Series):
        value = in_order("value", value, rows)
    values = checks.numbers("value", value)
    if values.shape not in ((), (len(rows),)):
        raise SynthlibError(
            f"value must be one number, or {len(rows)}: one for each of "
            f"{checks.listing(rows)}. Got shape {values.shape}."
        )
    return np.broadcast_to(values, len(rows))


def response_positions(chosen: Any, responses: Sequence[Response]) -> list[int]:
    """Find responses by label or by column; None is all of them."""
    if chosen is None:
        return list(range(len(responses)))
    known = {r.column: i for i, r in enumerate(responses)}
    known |= {r.label: i for i, r in enumerate(responses)}
    several = isinstance(chosen, Iterable) and not isinstance(chosen, str)
    names = list(chosen) if several else [chosen]
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise SynthlibError(
                f"{name!r} is not a response. " + checks.suggestion(name, known)
            )
    positions = [known[name] for name in names]
    if not positions or len(set(positions)) < len(positions):
        raise SynthlibError(f"Name at least one response, and each once. Got {names}.")
    return positions


def covariance_root(name: str, value: Any, labels: Sequence[str]) -> Array:
    """Return the Cholesky factor of a covariance matrix of the labelled responses."""
    if isinstance(value, pd.DataFrame):
        value = in_order(name, in_order(name, value, labels).T, labels).T
    matrix, m = np.atleast_2d(checks.numbers(name, value)), len(labels)
    if matrix.shape != (m, m):
        raise SynthlibError(
            f"{name} must be {m} by {m}, for {checks.listing(labels)}. Got {matrix.shape}."
        )
    scales = np.sqrt(np.abs(np.diag(matrix)))
    lopsided = (np.abs(matrix - matrix.T) > 1e-8 * np.outer(scales, scales)).any()
    if lopsided or is_singular(matrix, scales):
        raise SynthlibError(
            f"{name} must be symmetric and positive definite, got {matrix.tolist()}."
        )
    return np.linalg.cholesky(matrix)


def in_order(
    name: str, table: Any, labels: Sequence[str], fill: float | None = None
) -> Any:
    """Order the rows of a Series or DataFrame by their labels, if they have any."""
    if isinstance(table.index, pd.RangeIndex):
        return table
    unknown = set(table.index) - set(labels)
    absent = set(labels) - set(table.index) if fill is None else set()
    if unknown or absent or table.index.has_duplicates:
        raise SynthlibError(
            f"{name} is labelled {checks.listing(table.index)}, but the labels here are "
            f"{checks.listing(labels)}. Use those, once each, or pass a plain array."
        )
    return table.reindex(labels, fill_value=fill)


def _numeric(values: Any, names: Sequence[str]) -> pd.DataFrame:
    matrix = np.atleast_2d(checks.numbers("A hypothesis matrix", values))
    if matrix.ndim != 2 or matrix.shape[1] != len(names):
        raise SynthlibError(
            f"A hypothesis matrix needs {len(names)} columns, one for each of "
            f"{checks.listing(names)}. Got shape {matrix.shape}."
        )
    rows = [f"row {i + 1}" for i in range(len(matrix))]
    return pd.DataFrame(matrix, index=rows, columns=list(names))


def _coefficients(term: str, names: Sequence[str], known: Terms) -> Sequence[str]:
    """Find the coefficients that a name stands for, most literal reading first."""
    if term in names:
        return [term]
    if term in known:
        return known[term]
    matches = [name for name in known if _factors(name) == _factors(term)]
    if len(matches) == 1:
        return known[matches[0]]
    raise SynthlibError(
        f"{term!r} is neither a term nor a coefficient of the model. "
        + checks.suggestion(term, dict.fromkeys([*known, *names]))
    )


def _factors(term: str) -> list[str]:
    """Reduce a term to its columns, so that ``g:x`` finds ``x:C(g)``."""
    factors = re.sub(r"[\s`]", "", term).split(":")
    if term.endswith("]"):
        return factors  # One level of a category must not stand for all of them.
    return sorted(_WRAPPER.sub(r"\g<column>", factor) for factor in factors)
