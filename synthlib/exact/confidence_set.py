"""An exact confidence set for several coefficients, with its radius and its volume.

Both sizes are a constant that the null law fixes, times a power of |E|.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import logsumexp

from synthlib import checks
from synthlib.errors import SynthlibError, warn
from synthlib.exact import mellin, simulation
from synthlib.exact.null import DRAWS, NullLaw
from synthlib.exact.regression import Estimand
from synthlib.exact.setting import Setting
from synthlib.exact.statistics import STATISTICS
from synthlib.linalg import log_det
from synthlib.model.hypotheses import covariance_root


@dataclass(frozen=True, eq=False, repr=False)
class ConfidenceSet:
    """The values of A B that a test does not reject; see `ExactFit.confidence_set`.

    Attributes
    ----------
    level : float
        The confidence level.
    law : NullLaw
        The law of the statistic.

    Examples
    --------
    >>> couples = sl.datasets.cps1991(earners=True)
    >>> fit = sl.fit_original(couples, "log(wife_earnings) ~ wife_education + wife_age")
    >>> ellipse = fit.confidence_set(["wife_education", "wife_age"])
    >>> ellipse.contains([0.1, 0.005]), ellipse.contains(0)
    (True, False)
    >>> f"{ellipse.volume:.2g}"
    '0.00014'
    """

    level: float
    law: NullLaw
    _estimand: Estimand

    @property
    def center(self) -> pd.DataFrame:
        """The estimate of A B, with a column for each response."""
        return self._estimand.centre.copy()

    @property
    def cutoff(self) -> float:
        """The value of the statistic at the edge of the set."""
        return float(self.law.value(self._edge))

    def contains(self, value: Any) -> bool:
        """Say whether the set holds `value`, given as in `ExactFit.test`."""
        return self._estimand.score(self.law.statistic, value) <= self._edge

    @property
    def radius(self) -> float:
        """Moura's radius: the determinant of H at the edge of the set.

        Other statistics are measured where all the eigenvalues are equal.
        """
        return exp_or_warn(log_unit_radius(self.law, self.level) + self._log_error)

    @property
    def radius_bounds(self) -> tuple[float, float]:
        """Moura's lower and upper bounds, which stand in for the radius of a sum."""
        setting = self.law.setting
        if setting.procedure != "sum":
            return self.radius, self.radius
        degree = STATISTICS[self.law.statistic].degree
        assert degree is not None
        # Each copy gets an equal share of the cut-off, and each root an equal part.
        at_identity = float(STATISTICS[self.law.statistic].score(np.eye(self.law.rank)))
        share = self._edge - np.log(setting.copies) - at_identity
        logs = share * setting.m / degree(setting.m) + log_det(
            self._estimand.error_root
        )
        return exp_or_warn(logs.min()), exp_or_warn(logs.max())

    @property
    def log_volume(self) -> float:
        """The logarithm of `volume`, which does not overflow in many dimensions."""
        unit = log_unit_volume(self.law, self.level)
        return unit + self.law.k / 2 * self._log_error + self._log_stretch

    @property
    def volume(self) -> float:
        """The volume in k times m dimensions; infinite for the determinant if m > 1."""
        return exp_or_warn(self.log_volume)

    def expected_radius(self, covariance: Any) -> float:
        """Return the mean radius over surveys and releases, if Sigma is `covariance`."""
        unit = log_unit_radius(self.law, self.level)
        moment = log_error_moment(self.law.setting, 1)
        return exp_or_warn(unit + moment + self._log_det(covariance))

    def expected_volume(self, covariance: Any) -> float:
        """Return the mean volume over surveys and releases, if Sigma is `covariance`."""
        unit = log_unit_volume(self.law, self.level) + self._log_stretch
        power = self.law.k / 2
        moment = log_error_moment(self.law.setting, power)
        return exp_or_warn(unit + moment + power * self._log_det(covariance))

    @property
    def _edge(self) -> float:
        return self.law.critical_score(self.level)

    @property
    def _log_error(self) -> float:
        return float(log_det(self._estimand.error_root[0]))

    @property
    def _log_stretch(self) -> float:
        """The Jacobian that undoes the whitening of the rows."""
        return float(self.law.setting.m / 2 * log_det(self._estimand.row_root))

    def _log_det(self, covariance: Any) -> float:
        labels = list(self._estimand.centre.columns)
        return float(log_det(covariance_root("covariance", covariance, labels)))

    def __repr__(self) -> str:
        centre, title = self._estimand.centre, STATISTICS[self.law.statistic].title
        return (
            f"{100 * self.level:g}% confidence set from the {title}\n"
            f"  rows       {checks.listing(centre.index)}\n"
            f"  responses  {checks.listing(centre.columns)}\n"
            f"  cut-off    {self.cutoff:.4g}"
        )


def log_unit_radius(law: NullLaw, level: float) -> float:
    """Return the log radius at |E| = 1: lambda^m, where all roots at the edge are lambda."""
    if law.setting.procedure == "sum":
        raise SynthlibError(
            "A sum of ratios with different denominators has no single radius. Use "
            "radius_bounds, or procedure='average'."
        )
    score, edge = STATISTICS[law.statistic].score, law.critical_score(level)
    log_root = optimize.brentq(
        lambda x: float(score(np.exp(x / 2) * np.eye(law.rank))) - edge, -300, 300
    )
    return float(law.setting.m * log_root)


def log_unit_volume(law: NullLaw, level: float) -> float:
    """Return the log volume at |E| = 1, for whitened coefficients."""
    k, m = law.k, law.setting.m
    shape = STATISTICS["hotelling" if law.rank == 1 else law.statistic].log_volume
    if shape is None or law.setting.procedure == "sum":
        raise SynthlibError(
            f"The set of statistic={law.statistic!r} with procedure="
            f"{law.setting.procedure!r} has no formula for its volume. Use 'hotelling' "
            f"or 'roy', with 'average' or 'stacked'."
        )
    return shape(k, m) + k * m / 2 * law.critical_score(level)


def log_error_moment(setting: Setting, power: float) -> float:
    """Return log E(|E|^power) at Sigma = I. Only several PPS copies need simulation."""
    # One posterior draw has moments only so far, and a sum of draws no further.
    if (
        setting.prior_exponent is not None
        and 2 * power >= setting.kappa - setting.m + 1
    ):
        return np.inf
    if mellin.has_transform(setting):
        transform = mellin.generalized_variance(setting)
        return float(transform.log(np.array([power + 0j]))[0].real)
    rng = np.random.default_rng(0)
    logs = simulation.in_chunks(
        lambda size: log_det(simulation.draw_error_root(setting, size, rng)),
        DRAWS,
        setting,
    )
    return float(logsumexp(power * logs) - np.log(DRAWS))


def exp_or_warn(log: float) -> float:
    """Return a size from its logarithm, with a warning if a float cannot hold it."""
    if 700 < abs(log) < np.inf:
        warn(f"A size of exp({log:.6g}) does not fit a float. Rescale the responses.")
    with np.errstate(over="ignore"):
        return float(np.exp(log))
