"""A fit's sufficient statistics, its estimates, and its reduction to one hypothesis."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from synthlib import checks
from synthlib.checks import Array
from synthlib.core.pivots import unbiased_variance
from synthlib.errors import SynthlibError
from synthlib.exact.setting import Setting
from synthlib.exact.statistics import STATISTICS, error_root, standardise
from synthlib.linalg import gram_root, solve_lower
from synthlib.model.formula import Response
from synthlib.model.hypotheses import (
    contrast_matrix,
    in_order,
    response_positions,
    terms_from_names,
)
from synthlib.release.mechanisms import Sufficient


@dataclass(frozen=True, eq=False)
class Regression:
    """One linear model, fitted to every copy."""

    setting: Setting
    responses: Sequence[Response]
    names: list[str]  # of the coefficients
    factor: Array  # the R of X = Q R
    copies: Sufficient

    @property
    def coefficients(self) -> pd.DataFrame:
        """The mean of the copies' estimates of B."""
        mean = self.copies.effects.mean(axis=0)
        return self.table(solve_triangular(self.factor, mean))

    @property
    def error_root(self) -> Array:
        """The root of E, as the best procedure pools it."""
        procedure = self.setting.using(None).procedure
        return np.asarray(error_root(self.copies, procedure)[0])

    @property
    def inverse(self) -> Array:
        """R^-1, whose rows have the squared lengths diag (X'X)^-1."""
        return solve_lower(self.factor.T, np.eye(len(self.names))).T

    @property
    def scales(self) -> pd.DataFrame:
        """The root of d_ii E_jj, by which the pivot divides each coefficient's error."""
        lengths = (np.linalg.norm(x, axis=1) for x in (self.inverse, self.error_root))
        return self.table(np.outer(*lengths))

    @property
    def residual_covariance(self) -> pd.DataFrame:
        """The unbiased estimate of Sigma."""
        setting = self.setting.using(None)
        if np.isinf(setting.inflation):
            raise SynthlibError(
                f"No estimate of Sigma is unbiased unless n - p + prior_exponent exceeds "
                f"2m + 2, but n - p = {setting.df}, prior_exponent = "
                f"{setting.prior_exponent:g} and m = {setting.m}. Use conf_int or test."
            )
        root = self.error_root / np.sqrt(setting.error_df * setting.inflation)
        return pd.DataFrame(root @ root.T, self.labels, self.labels)

    @property
    def standard_errors(self) -> pd.DataFrame:
        """Roots of unbiased variance estimates, or inf if none exists."""
        s = self.setting.using(None)
        if np.isinf(s.inflation):
            return self.scales * np.inf
        factor = unbiased_variance(1, s.error_df, s.weight, s.inflation)
        return self.scales * float(np.sqrt(factor))

    @property
    def covariance(self) -> pd.DataFrame:
        """The unbiased estimate of the covariance of all the coefficients."""
        factor = 1 + self.setting.weight * self.setting.inflation
        rows = self.inverse @ self.inverse.T
        matrix = factor * np.kron(self.residual_covariance.to_numpy(), rows)
        return pd.DataFrame(matrix, self._index, self._index)

    @property
    def labels(self) -> list[str]:
        """The responses, as the formula writes them."""
        return [response.label for response in self.responses]

    def labels_of(self, responses: Any) -> list[str]:
        """Return the labels of the responses that a user names."""
        return [self.labels[i] for i in response_positions(responses, self.responses)]

    def table(self, values: Array) -> pd.DataFrame:
        """Label a p by m array."""
        return pd.DataFrame(values, self.names, self.labels)

    def stacked(self, **tables: pd.DataFrame) -> pd.DataFrame:
        """Make each p by m table one column, with rows (response, coefficient)."""
        columns = {name: table.to_numpy().ravel("F") for name, table in tables.items()}
        return pd.DataFrame(columns, self._index)

    @property
    def _index(self) -> pd.MultiIndex:
        levels = [self.labels, self.names]
        return pd.MultiIndex.from_product(levels, names=["response", "coefficient"])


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
    matrix = contrast_matrix(terms, fit.names, terms_from_names(fit.names), units)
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
