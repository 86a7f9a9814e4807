"""`utility`: how a release's confidence intervals compare with the confidential ones."""

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from synthlib import checks
from synthlib.combining.fitted.coefficients import coefficients
from synthlib.combining.fitted.layout import Description, copy_attrs, describe, is_fit
from synthlib.combining.fitted.refusals import check_estimable
from synthlib.combining.result import Pooled
from synthlib.core.risk import interval_overlap
from synthlib.errors import SynthlibError, warn
from synthlib.exact.result import ExactFit
from synthlib.release.release import METHOD_KEY

_SYNONYMS = {
    "GLM(Gaussian, Identity)": "OLS",
    "GLM(Binomial, Logit)": "Logit",
    "GLM(Binomial, Probit)": "Probit",
    "GLM(Poisson, Log)": "Poisson",
}
# These can estimate the same coefficients, in different ways.
_LINEAR = {"OLS", "WLS", "GLS", "GLSAR", "RLM", "GEE(Gaussian, Identity)"}
FIRST_LABEL = (
    " Of two labels, statsmodels' GLM models the first, such as False: give it an outcome of 0 "
    "and 1, as in I(1 * (y > 0)), and use the same in the release's fit."
)


def utility(
    fit: ExactFit | Pooled, original: Any, *, level: float = 0.95
) -> pd.DataFrame:
    """Compare each interval from a release with the one from the confidential data.

    Parameters
    ----------
    fit : ExactFit or Pooled
        The analysis of the release. One from `combine` cannot be checked to be about
        the same model and outcome as `original`.
    original : ExactFit or fitted model
        The same model on the confidential data: from `fit_original`, or any fit that
        `pool` would take.
    level : float, default 0.95
        The confidence level.

    Returns
    -------
    DataFrame
        A row for each coefficient. ``overlap`` is the length that the two intervals
        share, as a fraction of each one's length, averaged: 1 if they are the same and 0
        if they do not meet. ``relative_width`` is the release's length over the original's.

    Raises
    ------
    SynthlibError
        If the two differ in their type of model, their outcome or their coefficients.

    Examples
    --------
    >>> couples = sl.datasets.cps1991(earners=True)
    >>> formula = "log(wife_earnings) ~ wife_education"
    >>> release = sl.synthesize(couples, formula, method="plugin", copies=2, rng=1)
    >>> sl.utility(sl.fit_exact(release), sl.fit_original(couples, formula)).round(2)
                                       overlap  relative_width
    response           coefficient
    log(wife_earnings) Intercept          0.87            1.23
                       wife_education     0.84            1.23

    For another model, fit it to the copies and to the confidential data:

    >>> import statsmodels.formula.api as smf
    >>> def logit(data):
    ...     return smf.logit("wife_union ~ wife_black", data).fit(disp=0)
    >>> release = sl.synthesize_categorical(couples, "wife_union", by=["wife_black"], rng=1)
    >>> pooled = sl.pool(map(logit, release.copies), rule="partial")
    >>> list(sl.utility(pooled, logit(couples)).index)
    ['Intercept', 'wife_black']
    """
    ours = intervals(fit, level)
    theirs = _original_intervals(original, level)
    ours, theirs = _paired(fit, original, ours, theirs)
    overlap = interval_overlap(ours.to_numpy().T, theirs.to_numpy().T)
    width, yardstick = ours.upper - ours.lower, theirs.upper - theirs.lower
    return pd.DataFrame({"overlap": overlap, "relative_width": width / yardstick})


def intervals(fit: ExactFit | Pooled, level: float) -> pd.DataFrame:
    """Return a fit's intervals. Other packages read the same argument as 1 - level."""
    if not isinstance(fit, ExactFit | Pooled):
        raise SynthlibError(
            f"Expected the result of fit_exact, fit_original, pool or combine, got "
            f"{type(fit).__name__}."
        )
    return fit.conf_int(level)


def _original_intervals(original: Any, level: float) -> pd.DataFrame:
    if isinstance(original, ExactFit) and original.setting.method == "original":
        return original.conf_int(level)
    if isinstance(original, ExactFit | Pooled) or not is_fit(original):
        raise SynthlibError(
            f"The second argument must be the confidential fit, from fit_original or a "
            f"fitted model, got {type(original).__name__}. Put the release's fit first."
        )
    check_estimable(original, "the confidential data")
    if copy_attrs(original).get(METHOD_KEY):
        warn("The original was fitted to a synthetic copy. Fit it to the real data.")
    estimate, covariance = coefficients(original)
    variances = checks.numbers("The original's variances", np.diag(covariance))
    df = np.inf
    if getattr(original, "use_t", False):
        df = getattr(original, "df_resid_inference", original.df_resid)
    half = np.sqrt(variances) * stats.t.isf((1 - level) / 2, df)
    return pd.DataFrame({"lower": estimate - half, "upper": estimate + half})


def _paired(
    fit: ExactFit | Pooled, original: Any, ours: pd.DataFrame, theirs: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the two fits' tables with the same rows in the same order."""
    _check_alike(_describe(fit), _describe(original))
    if isinstance(fit, ExactFit) and not isinstance(original, ExactFit):
        theirs = _respelled(theirs, fit.params.index)
        theirs = pd.concat({fit.params.columns[0]: theirs}, names=ours.index.names)
    elif isinstance(fit, Pooled):
        if isinstance(original, ExactFit) and original.setting.m == 1:
            theirs = theirs.droplevel("response")
        ours = _respelled(ours, theirs.index)
        if fit._model and fit._model.kind == "MixedLM":
            ours, theirs = _with_or_without_variances(ours, theirs)
    if odd := set(ours.index) ^ set(theirs.index):
        raise SynthlibError(
            f"The two fits differ in the coefficients "
            f"{checks.listing(sorted(odd, key=str), 4)}. Fit one formula to both."
        )
    return ours, theirs.loc[ours.index]


def _describe(fit: Any) -> Description | None:
    if isinstance(fit, ExactFit):
        return Description("OLS", " + ".join(sorted(fit.params.columns)))
    return fit._model if isinstance(fit, Pooled) else describe([fit])


def _check_alike(ours: Description | None, theirs: Description | None) -> None:
    """Refuse fits whose coefficients have the same names but not the same meaning."""
    if ours is None or theirs is None:
        return
    kinds = {_SYNONYMS.get(own.kind, own.kind) for own in (ours, theirs)}
    if len(kinds) > 1:
        _warn_or_refuse(
            f"The release's model is {ours.kind} and the original is {theirs.kind}, so "
            f"their intervals differ whatever the release. Fit the same model to both.",
            mild=kinds <= _LINEAR,
        )
    if ours.outcome and theirs.outcome:
        short, long = sorted(
            map(_common_spelling, (ours.outcome, theirs.outcome)), key=len
        )
        if short != long:
            # A column may hold a transformation that the other formula spells out.
            names = [set(re.findall(r"\w+", outcome)) for outcome in (short, long)]
            hint = FIRST_LABEL if "[" in long else ""
            _warn_or_refuse(
                f"The release's fit is of {ours.outcome!r} and the original is of "
                f"{theirs.outcome!r}. Fit one formula to both.{hint}",
                mild=("(" in short) != ("(" in long) and not names[0] <= names[1],
            )


def _warn_or_refuse(message: str, mild: bool) -> None:
    if not mild:
        raise SynthlibError(message)
    warn(message)


def _with_or_without_variances(*tables: pd.DataFrame) -> list[pd.DataFrame]:
    """Keep to the fixed effects if a mixed model at its boundary gave nothing else."""
    fixed = [table[~table.index.str.endswith((" Var", " Cov"))] for table in tables]
    bare = any(len(own) == len(table) for own, table in zip(fixed, tables, strict=True))
    return fixed if bare else list(tables)


def _respelled(table: pd.DataFrame, labels: pd.Index) -> pd.DataFrame:
    spelling = {_common_spelling(str(label)): label for label in labels}
    return table.rename(
        lambda x: x if x in labels else spelling.get(_common_spelling(x), x)
    )


def _common_spelling(label: str) -> str:
    """Drop what two formula languages write differently: np., quotes, a flag's level."""
    label = re.sub(r"""\bQ\(["'](.*?)["']\)""", r"\1", label)
    return re.sub(r"\b(np|numpy)\.|\[T\.True\]|[\s`]", "", label)
