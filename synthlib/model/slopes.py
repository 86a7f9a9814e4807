"""Find the tiny steps in a column over which a formula's terms show their slopes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.parser.types import Term

from synthlib.checks import Array
from synthlib.errors import SynthlibError
from synthlib.model.analysis import Side
from synthlib.model.design import evaluate
from synthlib.model.formula import Model
from synthlib.model.storage import plain

TOLERANCE = 1e-4  # of a term's range for a jump, and of a slope for its error
PIECES, ROUNDS = 128, 6  # These narrow an interval to 2e-13 of its length.


def tiny_steps(
    model: Model, column: str, data: pd.DataFrame
) -> Callable[[pd.DataFrame], tuple[Array, Array]]:
    """Return a function that gives values just above and below each of some records' own.

    `data` holds all the records. A column that has no slope somewhere is refused.
    """
    every = plain(data[column]).to_numpy(float)
    least, most, spread = every.min(), every.max(), every.std(ddof=1)
    curves, ranges = _curves(model, column, data)

    def ends(x: Array, step: Array) -> tuple[Array, Array]:
        return np.minimum(x + step, most), np.maximum(x - step, least)

    def steps(table: pd.DataFrame) -> tuple[Array, Array]:
        x = plain(table[column]).to_numpy(float)
        step = np.maximum(1e-6 * spread, 1e-10 * np.abs(x))
        if curves is None:
            return ends(x, step)
        slack = TOLERANCE * ranges / (most - least)
        for _ in range(8):  # Shorten each step until that no longer changes its slope.
            coarse, fine = (
                _slopes(curves, table, column, *ends(x, h)) for h in (step, step / 30)
            )
            rough = ~np.isclose(coarse, fine, TOLERANCE, slack).all(axis=1)
            if not rough.any():
                return ends(x, step)
            step[rough] /= 30
        raise SynthlibError(
            f"The terms in {column!r} have no finite slope at {x[rough][0]:g}, so there is "
            f"none to average. Change the term, or leave those records out with where."
        )

    return steps


def _slopes(
    curves: Side, table: pd.DataFrame, column: str, high: Array, low: Array
) -> Array:
    above, below = (curves.of(table.assign(**{column: x})) for x in (high, low))
    with np.errstate(all="ignore"):
        return np.asarray((above - below) / (high - low)[:, None])


def _curves(model: Model, column: str, data: pd.DataFrame) -> tuple[Side | None, Array]:
    """Return the factors that are functions of a column, if any, and their ranges."""
    alias = next(alias for alias, name in model.aliases.items() if name == column)
    factors = {f.expr: f for term in model.right for f in term.factors}
    terms = [Term([f]) for text, f in factors.items() if alias in text != alias]
    if not terms:
        return None, np.empty(0)
    model = replace(model, right=SimpleFormula(terms))
    values, names, spec = evaluate(model, data)
    curves = Side(model, spec, names)
    if jump := _jump(curves, values, column, data):
        raise SynthlibError(
            f"{column!r} enters through a jump, {jump}, so it has no slope to average. "
            f"Store that term as a column of each copy."
        )
    return curves, np.ptp(values, axis=0)


def _jump(curves: Side, values: Array, column: str, data: pd.DataFrame) -> str | None:
    """Name a curve that still changes over an interval that has shrunk to nothing.

    The intervals run to both ends of the column, from the records at which the curve is
    least and greatest. Each round keeps the piece whose change is least like the others'.
    """
    x = plain(data[column]).to_numpy(float)
    rows = np.tile([values.argmin(axis=0), values.argmax(axis=0)], (2, 1)).ravel()
    each = np.arange(len(rows))
    curve, start, end = each % len(curves.names), x[rows], x[rows]
    end[: len(rows) // 2], end[len(rows) // 2 :] = x.min(), x.max()
    table, defined = data.iloc[rows.repeat(PIECES + 1)], np.ones(len(rows), dtype=bool)
    for _ in range(ROUNDS):
        grid = np.linspace(start, end, PIECES + 1, axis=1)
        try:
            found = curves.of(table.assign(**{column: grid.ravel()}))
        except SynthlibError:  # The numbers make categories, and these made a new one.
            return next((n for n in curves.names if "[" in n), curves.names[0])
        found = found.reshape(*grid.shape, -1)[each, :, curve]
        defined &= np.isfinite(found).all(axis=1)
        changes = np.diff(np.where(defined[:, None], found, 0))
        piece = np.abs(changes - np.median(changes, axis=1)[:, None]).argmax(axis=1)
        start, end = grid[each, piece], grid[each, piece + 1]
    ranges = np.ptp(values, axis=0)[curve]
    jumps = np.abs(changes[each, piece]) > TOLERANCE * ranges
    return curves.names[curve[jumps.argmax()]] if jumps.any() else None
