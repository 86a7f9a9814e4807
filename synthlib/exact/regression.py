"""A fit's sufficient statistics, and the estimates that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from synthlib.checks import Array
from synthlib.errors import SynthlibError
from synthlib.exact.pivots import procedures
from synthlib.exact.pivots.setting import Setting
from synthlib.linalg import solve_lower
from synthlib.model.formula import Response
from synthlib.model.hypotheses import response_positions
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
        return np.asarray(procedures.error_root(self.copies, procedure)[0])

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
        factor = (1 / s.inflation + s.weight) / s.error_df
        return self.scales * (np.inf if np.isinf(s.inflation) else np.sqrt(factor))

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
