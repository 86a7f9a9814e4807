"""Read a fit's estimates, their covariance, and the degrees of freedom behind it.

Each estimate is put on the scale that its label names. statsmodels stores some on the scale
that suits its optimiser: a mixed model's variances over the residual variance, ordered
thresholds as log increments, a precision by its link.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from synthlib.checks import Array
from synthlib.combining.fitted.layout import attribute, is_kind, labels_of, stored
from synthlib.errors import SynthlibError
from synthlib.linalg import is_singular

# From here on the sample is large: a normal 95% interval covers more than 0.947.
MANY_CLUSTERS = 100
# With fewer degrees of freedom, a 5% likelihood-ratio test rejects 7% of the time or more.
FEW_CLUSTERS = 15


def coefficients(fit: Any) -> tuple[pd.Series, pd.DataFrame]:
    """Return the estimates and their covariance, converted by the delta method."""
    model = attribute(fit, "model")
    estimate, matrix = stored(fit), stored_covariance(fit).to_numpy()
    labels, values = estimate.index, estimate.to_numpy()
    if is_kind(model, "MixedLM"):
        values, matrix = _mixed_variances(fit, matrix)
        labels = labels[: len(values)]
    elif is_kind(model, "OrderedModel"):
        cuts = model.transform_threshold_params(values)[1:-1]
        jacobian = np.tril(np.ones((len(cuts), 1)) * np.r_[1, np.diff(cuts)])
        values, matrix = _replace_last(values, matrix, cuts, jacobian)
    elif is_kind(model, "BetaModel") and labels[-1] == "precision":
        link, last = model.link_precision, values[-1:]
        jacobian = np.diag(link.inverse_deriv(last))
        values, matrix = _replace_last(values, matrix, link.inverse(last), jacobian)
    return pd.Series(values, labels), pd.DataFrame(matrix, labels, labels)


def stored_covariance(fit: Any) -> pd.DataFrame:
    """Return the covariance matrix of the stored parameters, labelled like them."""
    labels = pd.Index(labels_of(fit))
    try:
        matrix = fit.cov_params()
    except ValueError as error:
        raise SynthlibError(
            f"A fit has no covariance matrix ({error}). Refit it without skip_hessian; "
            f"if its Hessian is singular, fit a simpler model to every copy."
        ) from error
    if isinstance(matrix, pd.DataFrame) and not is_kind(
        attribute(fit, "model"), "Model"
    ):
        named = matrix.rename(index=str, columns=str)
        if set(named.index) == set(named.columns) == set(labels) and labels.is_unique:
            return named.loc[labels, labels]
    values = np.atleast_2d(matrix)
    if values.shape != (len(labels), len(labels)):
        raise SynthlibError(
            f"cov_params() has shape {values.shape}, but there are {len(labels)} "
            f"coefficients. Select the matching parts and use combine."
        )
    return pd.DataFrame(values, index=labels, columns=labels)


def score_and_curvature(fit: Any) -> tuple[Array, Array]:
    """Return each record's first and negative second derivative in a GLM's predictor."""
    model, b = fit.model, np.asarray(fit.params)
    return model.score_factor(b, scale=1), model.hessian_factor(b, scale=1).clip(0)


def _replace_last(
    values: Array, matrix: Array, last: Array, jacobian: Array
) -> tuple[Array, Array]:
    kept = len(values) - len(last)
    jacobian = block_diag(np.eye(kept), jacobian)
    return np.r_[values[:kept], last], jacobian @ matrix @ jacobian.T


def mixed_parameters(fit: Any) -> Array:
    """Return the fixed effects, and the variances and covariances of the random ones."""
    values = np.array(fit.params, dtype=float)
    values[fit.k_fe :] *= fit.scale
    return values


def _mixed_variances(fit: Any, covariance: Array) -> tuple[Array, Array]:
    """Return those and their covariance; at a boundary, the fixed effects alone."""
    p, ratios, values = fit.k_fe, np.asarray(fit.params), mixed_parameters(fit)
    errors = np.sqrt(np.abs(np.diag(covariance)))
    if not np.isfinite(covariance).all() or is_singular(covariance, errors):
        return values[:p], covariance[:p, :p]
    # The residual variance follows the ratios, and has a chi-square error of its own.
    base, slope = _mixed_scale(fit, ratios), np.zeros(len(ratios))
    for i, step in list(enumerate(1e-5 * np.diag(errors)))[p:]:
        slope[i] = (_mixed_scale(fit, ratios + step) / base - 1) / step[i]
    random = np.arange(len(values)) >= p
    moved = random * values
    jacobian = np.diag(np.where(random, fit.scale, 1.0)) + np.outer(moved, slope)
    own = 2 / residual_count(fit) * np.outer(moved, moved)
    return values, jacobian @ covariance @ jacobian.T + own


def random_parameters(fit: Any) -> int:
    """Count the variances and covariances of random effects; 0 for another model."""
    return int(getattr(fit, "k_re2", 0) + getattr(fit, "k_vc", 0))


def unpack_mixed(fit: Any, ratios: Array) -> Any:
    """Turn a vector into the object in which a mixed model takes its parameters."""
    return type(fit.params_object).from_packed(ratios, fit.k_fe, fit.k_re, False, True)


def _mixed_scale(fit: Any, ratios: Array) -> float:
    packed = unpack_mixed(fit, ratios)
    return float(fit.model.get_scale(packed.fe_params, packed.cov_re, packed.vcomp))


def residual_count(fit: Any) -> int:
    """Count the records behind a mixed model's residual variance."""
    return int(fit.model.n_totobs - fit.reml * fit.k_fe)


def complete_df(fit: Any) -> float:
    """Return the df that the fit would have on real data; infinite unless few clusters."""
    model, options = getattr(fit, "model", None), getattr(fit, "cov_kwds", None) or {}
    counts = [(count, 1) for count in _sandwich_clusters(options)]
    if hasattr(fit, "df_resid_inference"):
        counts.append((fit.df_resid_inference + 1, 1))
    if is_kind(model, "GEE", "MixedLM", "PHReg"):
        counts += _model_groups(model)
    few = [count - used for count, used in counts if 1 < count < MANY_CLUSTERS]
    return float(min(few, default=np.inf))


def is_robust(fit: Any) -> bool:
    """Say whether the covariance is another than the one that the likelihood gives."""
    if is_kind(fit.model, "PHReg"):
        return fit.model.groups is not None
    ordinary = ("nonrobust", "opg", "oim", "approx", "none")
    return getattr(fit, "cov_type", "nonrobust") not in ordinary


def _sandwich_clusters(options: dict[str, Any]) -> list[int]:
    """Count the clusters along each dimension of a robust covariance."""
    if options.get("groups") is not None:
        return list(pd.DataFrame(np.asarray(options["groups"])).nunique())
    if options.get("time") is not None:  # A panel: its periods, and its units.
        time = np.asarray(options["time"])
        units = 1 + int((time[1:] < time[:-1]).sum())
        summed = "Driscoll" in options.get("description", "")
        return [len(np.unique(time)) if summed else units]
    return []


def _model_groups(model: Any) -> list[tuple[int, int]]:
    """Count the groups at each level, and the coefficients that only they inform."""
    components = getattr(getattr(model, "exog_vc", None), "mats", [])
    counts = [(sum(block.shape[1] for block in blocks), 1) for blocks in components]
    if model.groups is None or getattr(model, "k_re", 1) == 0:
        return counts
    groups = pd.DataFrame(model.exog).groupby(np.asarray(model.groups))
    constant = groups.first().loc[:, (groups.max() == groups.min()).all()]
    used = int(np.linalg.matrix_rank(constant.assign(one=1.0).to_numpy()))
    return [*counts, (groups.ngroups, used if used < groups.ngroups else 1)]
