"""Refuse fits that differ in meaning between copies, or that have no one finite maximum.

statsmodels returns numbers in either case, and pooling would hide what they are.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import linprog

from synthlib.checks import Array, copy_name, listing, numbers, several
from synthlib.combining.fitted.coefficients import (
    score_and_curvature,
    stored_covariance,
)
from synthlib.combining.fitted.layout import (
    attribute,
    column_of,
    formula_spec,
    is_fit,
    is_kind,
    kind,
    labels_of,
    predictors,
    record_weights,
    stored,
)
from synthlib.combining.fitted.likelihood import constraints, has_likelihood, quietly
from synthlib.core.design import influence
from synthlib.errors import SynthlibError
from synthlib.linalg import dependence, is_singular, triangular_factor

# These can diverge only by separation, or have parameters with bounds of their own.
_NOT_PROBED = (
    *("RegressionModel", "GLM", "Logit", "Probit", "Poisson", "MNLogit"),
    *("MixedLM", "TimeSeriesModel"),
)


def comparable(name: str, fits: Any, least: int = 2) -> list[Any]:
    """Return the fits, if their coefficients exist and mean the same in each copy."""
    items = several(name, fits, least)
    for j, fit in enumerate(items):
        if not is_fit(fit):
            raise SynthlibError(
                f"{name} must hold fitted models, with params and cov_params(), but "
                f"{copy_name(j)} is of type {type(fit).__name__}. Call .fit() on a model; "
                f"pass arrays to combine, or to lr_test with loglike."
            )
        if kind(fit) != kind(items[0]):
            raise SynthlibError(
                f"In {name}, {copy_name(j)} is {kind(fit)} but the first is "
                f"{kind(items[0])}. Fit the same model to every copy."
            )
    _check_categories(items)
    _check_columns(items)
    for j, fit in enumerate(items):
        check_estimable(fit, f"{copy_name(j)} of {name}")
    return items


def _check_columns(fits: list[Any]) -> None:
    first = column_of(fits[0])
    for j, fit in enumerate(fits):
        for label, column in column_of(fit).items():
            if first.get(label, column) != column:
                raise SynthlibError(
                    f"The coefficient {label!r} is that of {column!r} in {copy_name(j)} "
                    f"but of {first[label]!r} in the first. Use one formula for all."
                )


def _categories(fit: Any) -> dict[str, list[Any]]:
    """List the categories that the fit saw, for each factor and for the outcome."""
    model, spec = attribute(fit, "model"), formula_spec(fit)
    found = {}
    for factor, info in getattr(spec, "factor_infos", {}).items():  # patsy
        if info.type == "categorical":
            found[factor.name()] = list(info.categories)
    for factor, (_, state) in getattr(spec, "encoder_state", {}).items():  # formulaic
        if "categories" in state:
            found[factor] = list(state["categories"])
    if is_kind(model, "MNLogit"):
        found["the outcome"] = [str(label) for label in model._ynames_map.values()]
    elif isinstance(getattr(model, "endog_names", None), list) and spec is not None:
        found["the outcome"] = model.endog_names
    return found


def _check_categories(fits: list[Any]) -> None:
    """Compare the categories themselves: equal coefficient names are not enough.

    Copies with categories (a, c) and (b, c) both have a coefficient for c alone.
    """
    seen = [_categories(fit) for fit in fits]
    for factor in seen[0]:
        levels = [own.get(factor, seen[0][factor]) for own in seen]
        every = list(dict.fromkeys(level for own in levels for level in own))
        for j, own in enumerate(levels):
            if absent := [level for level in every if level not in own]:
                raise SynthlibError(
                    f"Category {listing(absent)} of {factor} is absent from "
                    f"{copy_name(j)}, so the coefficient {_affected(fits, j, factor)} is "
                    f"missing there or has another meaning, and others may have changed "
                    f"meaning with it. Merge rare categories in every copy."
                )
        for j, own in enumerate(levels):
            if own != levels[0]:
                raise SynthlibError(
                    f"The categories of {factor} are {listing(own)} in {copy_name(j)} but "
                    f"{listing(levels[0])} in the first. Give them one order."
                )


def _affected(fits: list[Any], j: int, factor: str) -> str:
    own = labels_of(fits[j])
    every = dict.fromkeys(name for fit in fits for name in labels_of(fit))
    lost = [name for name in every if name not in own]
    return listing(lost or [name for name in own if factor in name] or own)


def check_estimable(fit: Any, where: str) -> None:
    """Refuse a fit with an aliased column, no finite maximum, or no convergence."""
    if not is_kind(attribute(fit, "model"), "Model"):
        matrix = numbers(f"The covariance of {where}", stored_covariance(fit))
        if is_singular(matrix, np.sqrt(np.abs(np.diag(matrix)))):
            raise SynthlibError(
                f"The covariance of {where} is singular or not positive definite, as "
                f"when a column is aliased. Drop the redundant coefficient."
            )
        return
    condition = _check_aliases(fit, where)
    converged = _reported_convergence(fit)
    # A search without derivatives can stop anywhere on a gentle slope.
    optimizer = (attribute(fit, "mle_settings") or {}).get("optimizer")
    searched = optimizer in ("nm", "powell")
    if diverging := _separated(fit, bool(converged) and not searched):
        raise SynthlibError(
            f"There is separation in {where}: some outcomes are predicted perfectly, so "
            f"the estimate of {listing(diverging)} is not finite. Merge sparse "
            f"categories, or drop the term, in every copy."
        )
    if condition > 1e12 and (unsolved := _unsolved(fit)):
        raise SynthlibError(
            f"The estimate of {listing(unsolved)} in {where} is wrong: the predictors differ "
            f"so much in size that statsmodels lost one. Centre or rescale the large ones, as "
            f"in I(x / 1e6), or give the formula to analyze."
        )
    probed = not is_kind(fit.model, *_NOT_PROBED) and has_likelihood(fit)
    if probed and not len(constraints(fit)):
        converged = _probe(fit, converged, where)
    if converged is False:
        raise SynthlibError(
            f"The fit to {where} did not converge. Refit it with a larger maxiter, "
            f"rescaled predictors or another method ('powell' suits a mixed model)."
        )


def _check_aliases(fit: Any, where: str) -> float:
    """Refuse an aliased column, and return the design's condition number."""
    labels, columns, condition = labels_of(fit), column_of(fit), 1.0
    for design, positions, _ in predictors(fit):
        design = numbers(f"The predictors of {where}", design)
        if len(design) == len(weights := record_weights(fit.model)):
            design = design[weights > 0]
        names = [columns.get(labels[i], labels[i]) for i in positions]
        if names:
            factor = full_rank_factor(design, names, where)
            condition = max(condition, float(np.linalg.cond(factor)))
    return condition


def full_rank_factor(design: Array, names: list[str], where: str) -> Array:
    """Return the triangular factor of a design, unless a column is aliased."""
    factor = triangular_factor(design)
    if problem := dependence(factor, names):
        raise SynthlibError(
            f"In {where} a column is aliased: {problem}. This also happens when a "
            f"category has no records. Drop the term, or merge categories, in every "
            f"copy."
        )
    return factor


def _unsolved(fit: Any) -> list[str]:
    """List the coefficients that a Newton step would move by a tenth of their error."""
    model = fit.model
    if is_kind(model, "WLS", "GLS"):
        x, score = model.wexog, np.asarray(fit.wresid)
        curvature: Array = np.ones(len(x))
    elif type(model).__name__ == "GLM":
        x, (score, curvature) = model.exog, score_and_curvature(fit)
    else:
        return []
    moves = influence(x, score, curvature)
    errors = np.linalg.norm(moves, axis=0) + 1e-6 * np.abs(np.asarray(fit.params))
    far = np.abs(moves.sum(axis=0)) > 0.1 * errors
    return [name for name, wrong in zip(labels_of(fit), far, strict=True) if wrong]


def _reported_convergence(fit: Any) -> bool | None:
    if is_kind(fit.model, "MixedLM") and not np.isfinite(quietly(getattr)(fit, "llf")):
        return False  # With a variance of exactly 0, statsmodels' estimates are void.
    fit = getattr(fit, "results_constrained", fit)
    flags = getattr(fit, "converged", None)
    if flags is None:
        flags = (getattr(fit, "mle_retvals", None) or {}).get("converged")
    return None if flags is None else bool(np.all(flags))


def _probe(fit: Any, converged: bool | None, where: str) -> bool:
    """Look at the likelihood about the estimate, and say whether it is at the top."""
    estimate, loglike = stored(fit), quietly(fit.model.loglike)
    theta, root = estimate.to_numpy(), _curvature_root(fit)
    if root is None:
        if converged is False:
            return False
        raise SynthlibError(
            f"The likelihood of {where} is flat in some direction, so it has no single "
            f"finite maximum: there is separation, or a parameter that the data do not "
            f"need. Merge sparse categories, or fit a simpler model, in every copy."
        )
    # Each parameter goes outwards with the others following; then all go together.
    outwards = (root @ root.T) * np.sign(theta)[:, None]
    rising = [_never_falls(loglike, theta, root, way) for way in [*outwards, theta]]
    if any(rising):
        names = estimate.index[rising[:-1]] if any(rising[:-1]) else estimate.index
        raise SynthlibError(
            f"The likelihood of {where} has no finite maximum, or the fit stopped far "
            f"short of it: it does not fall as {listing(names)} grows in size. That is "
            f"separation, or a part of the model that the data do not need. Merge sparse "
            f"categories, or drop that term or part, in every copy."
        )
    if converged:
        return True
    # Some optimisers report nothing, and some give up when they are already there.
    slopes = [loglike(theta + h) - loglike(theta - h) for h in root.T / 100]
    return bool(np.linalg.norm(slopes) * 50 < 0.03)  # in standard errors


def _curvature_root(fit: Any) -> Array | None:
    """Return a root of the inverse information, which a robust covariance is not."""
    try:
        if is_kind(fit.model, "PHReg"):
            inverse = np.linalg.inv(-quietly(fit.model.hessian)(fit.params))
        elif getattr(fit, "cov_type", "nonrobust") == "nonrobust":
            inverse = stored_covariance(fit).to_numpy()
        else:
            inverse = np.asarray(fit.normalized_cov_params, dtype=float)
        root = np.linalg.cholesky(inverse)
    except ValueError:  # numpy's LinAlgError is one.
        return None
    return root if np.isfinite(root).all() else None


def _never_falls(
    loglike: Callable[[Array], float], theta: Array, root: Array, direction: Array
) -> bool:
    """Say whether the likelihood stays level or rises along a direction."""
    whitened = np.linalg.solve(root, direction)
    if not (length := np.linalg.norm(whitened)) > 0:
        return False
    top, error = loglike(theta), direction / length  # a step of one standard error
    # At a true maximum, two standard errors cost about 2.
    if -np.inf < top - loglike(theta + 2 * error) < 0.01:
        return True
    # A vast standard error makes that step overflow. The estimate is then on a plateau:
    # z says that it is nearly 0, yet the way to 0 is steep and the way on is level.
    z = np.linalg.solve(root, theta) @ whitened / length
    back, on = (top - loglike(theta + share * z * error) for share in (-1, 0.25))
    return bool(back > 0.1 + 5 * z**2 and on < 0.001)


def _separated(fit: Any, converged: bool) -> list[str]:
    """List the coefficients that separation sends to infinity.

    This is exact, for the models in which separation is a matter of linear inequalities.
    """
    if (inequalities := _inequalities(fit)) is None:
        return []
    rows, slack = inequalities
    names = labels_of(fit)[: rows.shape[1]]
    # At convergence a separating direction leaves alone every row that is not fitted
    # almost perfectly. If those rows have full rank there is none, and the linear
    # programme can be saved.
    if converged and not dependence(triangular_factor(rows[slack > 0.01]), names):
        return []
    return [names[i] for i in np.flatnonzero(np.abs(_direction(rows)) > 1e-6)]


def _inequalities(fit: Any) -> tuple[Array, Array] | None:
    """Return rows a with a'd >= 0 for each direction d that worsens no record's fit.

    With each row comes its part in the score equations, which is near 0 where the
    record is fitted almost perfectly. Other models give None.
    """
    model = fit.model
    if model.exog is None:
        return None
    used = record_weights(model) > 0
    design = np.asarray(model.exog, dtype=float)[used]
    family = attribute(model, "family")
    if is_kind(model, "OrderedModel"):
        y, params = np.asarray(model.endog), np.asarray(fit.params)
        cuts, index = model.transform_threshold_params(params), model._linpred(params)
        steps = np.eye(len(cuts))[:, 1:-1]
        up, down = y > 0, y < model.k_levels - 1
        above, below = np.c_[design, -steps[y]], np.c_[-design, steps[y + 1]]
        tails = model.cdf(cuts[y] - index), 1 - model.cdf(cuts[y + 1] - index)
        return np.r_[above[up], below[down]], np.r_[tails[0][up], tails[1][down]]
    if is_kind(model, "MNLogit"):
        outcome, mean = np.asarray(model.wendog), np.asarray(fit.predict())
        record, other = np.nonzero(outcome == 0)
        contrast = (outcome[record] - np.eye(outcome.shape[1])[other])[:, 1:]
        rows = contrast[:, :, None] * design[record, None, :]
        return rows.reshape(len(record), -1), mean[record, other]
    binary = is_kind(model, "Logit", "Probit") or is_kind(family, "Binomial")
    counts = ("Poisson", "NegativeBinomial")
    logged = is_kind(model, "GLM") and is_kind(attribute(family, "link"), "Log")
    if not (binary or logged or is_kind(model, *counts) or is_kind(family, *counts)):
        return None
    y, mean = np.asarray(model.endog)[used], np.asarray(fit.predict())[used]
    up, down = y > 0, (y < 1) | (not binary)
    positive = up.astype(float)  # A record with y > 0 holds its mean from both sides.
    slack = (y * (1 - mean), (1 - y) * mean) if binary else (positive, positive)
    return np.vstack([design[up], -design[down]]), np.r_[slack[0][up], slack[1][down]]


def _direction(rows: Array) -> Array:
    """Find d that worsens no record's fit and improves some; zero if there is none."""
    rows = np.unique(rows / np.maximum(np.abs(rows).max(axis=0), 1e-300), axis=0)
    best = linprog(
        -rows.sum(axis=0), A_ub=-rows, b_ub=np.zeros(len(rows)), bounds=(-1, 1)
    )
    if best.x is None or (rows @ best.x).max() < 1e-6:
        return np.zeros(rows.shape[1])
    return np.asarray(best.x)
