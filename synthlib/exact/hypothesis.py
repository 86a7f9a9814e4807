"""The hypothesis A B = C about a fit, reduced to whitened estimates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from synthlib import checks
from synthlib.checks import Array
from synthlib.errors import SynthlibError
from synthlib.exact.pivots.procedures import error_root, standardise
from synthlib.exact.pivots.setting import Setting
from synthlib.exact.pivots.statistics import STATISTICS
from synthlib.exact.regression import Regression
from synthlib.linalg import gram_root, solve_lower
from synthlib.model.hypotheses import (
    hypothesis_matrix,
    in_order,
    response_positions,
    terms_from_names,
)
from synthlib.release.mechanisms import Sufficient


@dataclass(frozen=True, eq=False)
class Estimand:
    """Some rows A B of some responses, and all that the copies say about them."""

    setting: Setting
    centre: pd.DataFrame  # the mean of the copies' A B, k by m
    row_root: Array  # lower triangular F with F F' = A (X'X)^-1 A'
    effects: Array  # each copy's F^-1 A B, shape (M, k, m)
    error_root: Array  # as the procedure pools it, shape (1 or M, m, m)

    def distances(self, value: Any) -> Array:
        """Return each copy's F^-1 (A B - C), whose rows are uncorrelated."""
        return self.effects - solve_lower(self.row_root, self._matrix(value))

    def score(self, statistic: str, value: Any) -> float:
        """Return the score of a statistic at C = value."""
        g = standardise(self.distances(value), self.error_root)
        return float(STATISTICS[statistic].combined(g))

    def _matrix(self, value: Any) -> Array:
        rows, columns = list(self.centre.index), list(self.centre.columns)
        k, m = shape = self.centre.shape
        if isinstance(value, pd.DataFrame):
            value = in_order("value", in_order("value", value, rows).T, columns).T
        elif isinstance(value, pd.Series) and min(shape) == 1:
            by_row = m == 1 and (k > 1 or value.index[0] not in columns)
            value = in_order("value", value, rows if by_row else columns)
        matrix = checks.numbers("value", value)
        if matrix.ndim == 0:
            return np.full(shape, matrix)
        if matrix.shape == shape or (min(shape) == 1 and matrix.shape == (k * m,)):
            return matrix.reshape(shape)
        raise SynthlibError(
            f"value must be one number or have shape {shape}, with a row for each of "
            f"{checks.listing(rows)} and a column for each of {checks.listing(columns)}. "
            f"Got shape {matrix.shape}."
        )


def estimand_of(
    fit: Regression, terms: Any, responses: Any, procedure: str | None
) -> Estimand:
    """Reduce a fit to chosen rows and responses."""
    chosen = response_positions(responses, fit.responses)
    setting = fit.setting.subset(len(chosen)).using(procedure)
    units = np.linalg.norm(fit.inverse, axis=1)
    matrix = hypothesis_matrix(terms, fit.names, terms_from_names(fit.names), units)
    # A B = (A R^-1)(R B); an orthonormal basis of those rows keeps them whitened.
    basis, upper = np.linalg.qr((matrix.to_numpy() @ fit.inverse).T)
    effects, roots, df = fit.copies
    copies = Sufficient(effects[..., chosen], gram_root(roots[:, chosen]), df)
    return Estimand(
        setting=setting,
        centre=matrix @ fit.coefficients.iloc[:, chosen],
        row_root=upper.T,
        effects=basis.T @ copies.effects,
        error_root=error_root(copies, setting.procedure),
    )
