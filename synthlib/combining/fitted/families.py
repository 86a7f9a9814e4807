"""Fit one of the generalised linear models that `analyze` offers, by statsmodels."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from synthlib.checks import Array
from synthlib.combining.fitted.refusals import check_estimable
from synthlib.errors import SynthlibError


class Family(NamedTuple):
    """A model: its title, statsmodels' names for it, and the outcomes that it admits."""

    title: str
    distribution: str
    link: str
    least: float = -np.inf
    most: float = np.inf
    outcomes: str = ""


FAMILIES = {
    "gaussian": Family("Linear model", "Gaussian", "Identity"),
    "binomial": Family("Logit", "Binomial", "Logit", 0, 1, "between 0 and 1"),
    "probit": Family("Probit", "Binomial", "Probit", 0, 1, "between 0 and 1"),
    "poisson": Family("Poisson model", "Poisson", "Log", 0, np.inf, "at least 0"),
    "gamma": Family("Gamma model", "Gamma", "Log", 1e-300, np.inf, "above 0"),
}


def fit_family(
    family: Family, y: pd.Series, x: pd.DataFrame, weights: Array, where: str
) -> Any:
    """Fit the model, and refuse a fit that has no finite maximum."""
    import statsmodels.api as sm

    if not y.between(family.least, family.most).all():
        raise SynthlibError(
            f"{family.title} needs an outcome {family.outcomes}, but in {where} {y.name!r} "
            f"runs from {y.min():g} to {y.max():g}. Use another family, or an outcome such "
            f"as I({y.name} > 0)."
        )
    link = getattr(sm.families.links, family.link)()
    distribution = getattr(sm.families, family.distribution)(link)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            fit = sm.GLM(y, x, distribution, var_weights=weights).fit()
        except ValueError as error:
            raise SynthlibError(
                f"{family.title} cannot be fitted to {where}: {error}"
            ) from None
        check_estimable(fit, where)
    return fit


def score_and_curvature(fit: Any) -> tuple[Array, Array]:
    """Return each record's first and negative second derivative in its linear predictor."""
    model, b = fit.model, fit.params.to_numpy()
    return model.score_factor(b, scale=1), np.maximum(
        model.hessian_factor(b, scale=1), 0
    )
