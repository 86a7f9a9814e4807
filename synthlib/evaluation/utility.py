"""How a release's confidence intervals compare with the confidential ones."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from synthlib import checks
from synthlib.combining.fitted.coefficients import coefficients
from synthlib.combining.fitted.layout import copy_attrs, is_fit
from synthlib.combining.fitted.refusals import check_estimable
from synthlib.combining.result import Pooled
from synthlib.errors import SynthlibError, warn
from synthlib.evaluation.pairing import paired
from synthlib.exact.result import ExactFit
from synthlib.release.release import METHOD_KEY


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
    ours, theirs = paired(fit, original, ours, theirs)
    shared = np.minimum(ours.upper, theirs.upper) - np.maximum(ours.lower, theirs.lower)
    width, yardstick = ours.upper - ours.lower, theirs.upper - theirs.lower
    overlap = np.maximum(shared, 0) * (1 / width + 1 / yardstick) / 2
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
