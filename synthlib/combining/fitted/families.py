"""Fit one of the generalised linear models that `analyze` offers, by statsmodels."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from synthlib.checks import Array
from synthlib.combining.fitted.refusals import check_estimable, full_rank_factor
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
    from statsmodels.genmod.generalized_linear_model import GLMResults

    if not y.between(family.least, family.most).all():
        raise SynthlibError(
            f"{family.title} needs an outcome {family.outcomes}, but in {where} {y.name!r} "
            f"runs from {y.min():g} to {y.max():g}. Use another family, or an outcome such "
            f"as I({y.name} > 0)."
        )
    if y.eq(family.least).all() or y.eq(family.most).all():
        raise SynthlibError(
            f"{y.name!r} is {y.iloc[0]:g} in every record of {where} that is used, so no "
            f"coefficient is finite. Select more records, or leave out family for its mean."
        )
    link = getattr(sm.families.links, family.link)()
    distribution = getattr(sm.families, family.distribution)(link)
    # statsmodels drops the directions in which X is small, so it gets orthonormal columns.
    root = full_rank_factor(x.to_numpy(), list(x.columns), where)
    back = solve_triangular(root, np.eye(len(root)))
    # Its iterations divide by the dispersion, which is 0 if the fit is perfect.
    linear = family.link == "Identity"
    fixed = 1.0 if linear or y.min() == y.max() else None
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            model = sm.GLM(
                y.to_numpy(), x.to_numpy() @ back, distribution, var_weights=weights
            )
            white = model.fit(scale=fixed, rtol=1e-13, maxiter=1 if linear else 100)
        except ValueError as error:
            raise SynthlibError(
                f"{family.title} cannot be fitted to {where}: {error}"
            ) from None
        fit = GLMResults(
            sm.GLM(y, x, distribution, var_weights=weights),
            back @ white.params,
            back @ white.normalized_cov_params @ back.T,
            white.pearson_chi2 / white.df_resid if linear else white.scale,
        )
        fit.converged = linear or white.converged
        check_estimable(fit, where)
    return fit
