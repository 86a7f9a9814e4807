"""The log-likelihood of a statsmodels fit, and whether one is a special case of another.

The pooled test holds every parameter where it is put. Most models' own ``loglike`` does
that. Those with a residual variance re-estimate it, so here it is one more parameter.
"""

import copy
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from synthlib.checks import Array, listing
from synthlib.combining.fitted.coefficients import (
    mixed_parameters,
    residual_count,
    unpack_mixed,
)
from synthlib.combining.fitted.layout import (
    Predictor,
    attribute,
    column_of,
    is_kind,
    kind,
    predictors,
    stored,
)
from synthlib.errors import SynthlibError

_DISPERSION = "(dispersion)"
_COUNTS = ("Binomial", "Poisson", "NegativeBinomial")
_USE_WALD = "Use the Wald test: pool(fits, rule=...).test(terms)."
# Only to name the cause when two models are not nested.
_SETTINGS = (
    *("weights", "freq_weights", "var_weights", "n_trials", "sigma", "rho"),
    *("scaletype", "family.alpha", "family.var_power"),
    *("groups", "strata", "status", "entry", "ties"),
)


class Likelihood(NamedTuple):
    """A copy's maximum likelihood estimate, and its log-likelihood at any value."""

    estimate: pd.Series
    function: Callable[[Array], float]

    def at(self, parameters: Any, labels: pd.Index | None = None) -> float:
        """Evaluate the log-likelihood. `labels` name parameters that are in another order."""
        psi = np.array(parameters)
        if labels is not None and not labels.equals(self.estimate.index):
            psi = psi[labels.get_indexer(self.estimate.index)]
        value = np.asarray(self.function(psi))
        if value.size != 1 or value.dtype.kind not in "if":
            raise SynthlibError(
                f"loglike must return one number, the sum over a copy's records, got "
                f"{value.size} of type {value.dtype}."
            )
        return float(value.item())


def likelihood(fit: Any) -> Likelihood:
    """Return the likelihood of a fit, refusing one that did not maximise any."""
    if getattr(attribute(fit, "model"), "endog", ()) is None:
        raise SynthlibError(
            f"This {kind(fit)} fit has lost its records to remove_data, and lr_test needs "
            f"them. Fit it again. {_USE_WALD}"
        )
    if not has_likelihood(fit):
        raise SynthlibError(
            f"This {kind(fit)} fit did not maximise a likelihood that lr_test can read: "
            f"it has none, only a quasi-likelihood, or a penalty. {_USE_WALD} If it has "
            f"a true likelihood, pass the estimates and your own loglike."
        )
    model, estimate = fit.model, stored(fit)
    if is_kind(model, "RegressionModel"):
        return _linear(fit, estimate)
    if is_kind(model, "GLM"):
        return _generalised(fit, estimate)
    if is_kind(model, "MixedLM"):
        estimate = pd.Series(mixed_parameters(fit), estimate.index)
        function = quietly(lambda psi: _mixed_loglike(fit, psi))
        return Likelihood(_with_dispersion(estimate, fit.scale), function)
    return Likelihood(estimate, quietly(model.loglike))


def has_likelihood(fit: Any) -> bool:
    """Say whether the fit maximised the model's own log-likelihood."""
    model = attribute(fit, "model")
    penalised = (
        type(fit).__name__.startswith(("L1", "Regularized"))
        or is_kind(model, "PenalizedMixin")
        or any(attribute(model, name) is not None for name in ("fe_pen", "cov_pen"))
    )
    if penalised or is_kind(model, "GEE") or not hasattr(model, "loglike"):
        return False
    if is_kind(model, "MixedLM"):
        return True
    try:
        quietly(fit.model.loglike)(stored(fit).to_numpy())
    except NotImplementedError:
        return False
    return True


def constraints(fit: Any) -> Array:
    """Return a row for each combination of the parameters that the user held fixed."""
    labels = stored(fit).index
    if (rows := attribute(fit, "constraints.coefs")) is not None:
        return np.atleast_2d(rows)
    if (pattern := attribute(fit, "freepat")) is not None:
        fixed = pattern.get_packed(use_sqrt=False, has_fe=True) == 0
        fixed[: fit.k_fe] = False  # statsmodels estimates these whatever it is told.
    else:
        fixed = labels.isin(attribute(fit, "fixed_params") or [])
    return np.asarray(np.eye(len(labels))[fixed])


def quietly(function: Callable[..., Any]) -> Callable[..., Any]:
    """Silence a model's complaints about points far from its estimate."""

    def silent(*arguments: Any) -> Any:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            return function(*arguments)

    return silent


def _linear(fit: Any, estimate: pd.Series) -> Likelihood:
    model = fit.model

    def loglike(psi: Array) -> float:
        squares = ((model.wendog - model.wexog @ psi[:-1]) ** 2).sum()
        return float(
            -(model.nobs * np.log(2 * np.pi * psi[-1]) + squares / psi[-1]) / 2
        )

    return Likelihood(_with_dispersion(estimate, fit.ssr / fit.nobs), loglike)


def _generalised(fit: Any, estimate: pd.Series) -> Likelihood:
    model, family = fit.model, fit.model.family
    if is_kind(family, "Tweedie"):
        genuine = 1 < family.var_power < 2 and not family.eql
    else:
        genuine = fit.scale == 1 or not is_kind(family, *_COUNTS)
    if not genuine:
        raise SynthlibError(
            f"This {kind(fit)} fit, with scale {fit.scale:.4g}, has only a "
            f"quasi-likelihood. {_USE_WALD}"
        )
    if is_kind(family, *_COUNTS) or isinstance(attribute(model, "scaletype"), float):
        return Likelihood(estimate, lambda psi: model.loglike(psi, scale=fit.scale))
    function = quietly(lambda psi: model.loglike(psi[:-1], scale=psi[-1]))
    dispersion = float(fit.deviance / model.freq_weights.sum())
    if dispersion > 0 and not is_kind(family, "Gaussian", "InverseGaussian"):
        # statsmodels reports a moment estimate, and the maximum has no closed form.
        dispersion *= np.exp(
            minimize_scalar(
                lambda x: -function(np.r_[estimate, dispersion * np.exp(x)]), (-0.1, 0)
            ).x
        )
    return Likelihood(_with_dispersion(estimate, dispersion), function)


def _mixed_loglike(fit: Any, psi: Array) -> float:
    """Return the log-likelihood at `mixed_parameters` followed by the residual variance."""
    model, scale = copy.copy(fit.model), psi[-1]
    model.reml = fit.reml  # The model remembers only its latest fit.
    packed = unpack_mixed(fit, np.r_[psi[: fit.k_fe], psi[fit.k_fe : -1] / scale])
    if fit.reml:  # The restricted likelihood is free of the fixed effects.
        packed.fe_params = model.get_fe_params(packed.cov_re, packed.vcomp, tol=0)[0]
    # statsmodels maximises over the residual variance, and that gain is taken back.
    best = model.get_scale(packed.fe_params, packed.cov_re, packed.vcomp) / scale
    gain = residual_count(fit) * (best - 1 - np.log(best)) / 2
    return float(model.loglike(packed, profile_fe=False) - gain)


def _with_dispersion(estimate: pd.Series, dispersion: float) -> pd.Series:
    if not dispersion > 0:
        raise SynthlibError(
            f"A fit has residual variance {dispersion:g}, so its likelihood has no "
            f"maximum. Check that the outcome is not among the predictors."
        )
    return pd.Series([*estimate, dispersion], index=[*estimate.index, _DISPERSION])


def check_nested(
    fit: Any, null_fit: Any, full: Likelihood, null: Likelihood, where: str
) -> int:
    """Return the number of constraints that turn the full model into the null.

    The null's estimate is written in the full model's parameters. If the models are nested,
    both then give it one likelihood; any difference in what they assume shows as a gap.
    """
    if kind(fit) != kind(null_fit):
        raise SynthlibError(
            f"The models are not nested: the full model is {kind(fit)} and the null is "
            f"{kind(null_fit)}. Use one type of model for both."
        )
    _check_same_records(fit.model, null_fit.model, where)
    fixed = constraints(fit)
    size = len(full.estimate) - len(fixed)
    null_size = len(null.estimate) - len(constraints(null_fit))
    if size < null_size:
        raise SynthlibError(
            f"The null model has more parameters ({null_size}) than the full model "
            f"({size}). Are they swapped? The larger model comes first."
        )
    point = _embed(fit, null_fit, full.estimate, null.estimate, where)
    target = null.at(null.estimate)
    moved = fixed @ (point - full.estimate).to_numpy()[: fixed.shape[1]]
    same = abs(full.at(point) - target) < 1e-5 + 1e-10 * abs(target)
    if np.isfinite(target) and not (same and np.allclose(moved, 0)):
        raise SynthlibError(
            f"The models are not nested: in {where} the full model cannot give the "
            f"null's likelihood. {_cause(fit, null_fit)}"
        )
    if size == null_size:
        raise SynthlibError(
            f"The full and null models are the same model, with {size} parameters each. "
            f"Leave the terms to be tested out of the null."
        )
    return size - null_size


def _check_same_records(full: Any, null: Any, where: str) -> None:
    if len(full.endog) != len(null.endog):
        raise SynthlibError(
            f"In {where} the models were fitted to different rows: {len(full.endog)} for "
            f"the full and {len(null.endog)} for the null. Drop records with missing "
            f"values before fitting either."
        )
    if not np.array_equal(full.endog, null.endog, equal_nan=True):
        raise SynthlibError(
            f"In {where} the models were fitted to different rows, outcomes or copies. "
            f"Fit both to the same records, and list the copies in the same order."
        )


def _embed(
    fit: Any, null_fit: Any, full: pd.Series, null: pd.Series, where: str
) -> pd.Series:
    """Write the null's estimate in the parameters of the full model."""
    point = 1e-12 * full  # What the null lacks is 0, but a variance must be positive.
    ours, theirs = predictors(fit), predictors(null_fit)
    if ours and not theirs:  # The null has no design at all.
        shared = [i for i in ours[0].positions if full.index[i] in null.index]
        design = ours[0].design[:, [ours[0].positions.index(i) for i in shared]]
        positions = [list(null.index).index(full.index[i]) for i in shared]
        offset = attribute(null_fit, "model.offset")
        theirs = [Predictor(design, positions, 0.0 if offset is None else offset)]
    for own, other in zip(ours, theirs, strict=False):
        names = [column_of(null_fit).get(x, x) for x in null.index[other.positions]]
        weights = _weights(fit.model, own, other, names, where)
        point.iloc[own.positions] = weights @ np.r_[null.iloc[other.positions], 1]
    # The other parameters go by name, or else in order.
    rest = full.index.delete([i for part in ours for i in part.positions])
    null_rest = null.index.delete([i for part in theirs for i in part.positions])
    for i, label in enumerate(null_rest):
        if label in rest or i < len(rest):
            point[label if label in rest else rest[i]] = null[label]
    return point


def _weights(
    model: Any, full: Predictor, null: Predictor, names: list[str], where: str
) -> Any:
    """Write the null's columns and offset in the full's, so that any coding will do."""
    ones, design = np.ones(len(full.design)), full.design
    columns = np.column_stack([null.design, ones * null.offset - full.offset])
    if is_kind(model, "PHReg", "_ConditionalModel"):  # These are blind to a constant.
        design = np.column_stack([design, ones])
    basis, factor = np.linalg.qr(design)
    inside = basis.T @ columns
    outside = np.linalg.norm(columns - basis @ inside, axis=0)
    if (foreign := outside > 1e-8 * np.linalg.norm(columns, axis=0)).any():
        lacking = np.array([*names, "offset or exposure"])[foreign]
        raise SynthlibError(
            f"The models are not nested: in {where} the null model's {listing(lacking)} "
            f"is not in the full model. Add it there, and check that both were fitted to "
            f"the same rows."
        )
    return np.linalg.solve(factor, inside)[: len(full.positions)]


def _cause(fit: Any, null_fit: Any) -> str:
    differing = [
        path.removeprefix("family.").replace("scaletype", "scale")
        for path in _SETTINGS
        if not np.array_equal(*(attribute(f.model, path) for f in (fit, null_fit)))
        and not (path == "weights" and is_kind(fit.model, "GLM"))  # working weights
    ]
    if differing:
        return f"They differ in {listing(differing)}. Fit both with the same."
    if attribute(fit, "reml") or attribute(null_fit, "reml"):
        return (
            "REML likelihoods compare only with each other, and only when the fixed "
            "effects are the same. Fit both with reml=False."
        )
    return "Fit both with the same options, and only leave terms out of the null."
