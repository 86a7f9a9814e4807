"""The pooled likelihood-ratio test, from fitted models or from a user's likelihood."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from synthlib import checks
from synthlib.checks import Array, copy_name
from synthlib.combining.fitted.coefficients import (
    FEW_CLUSTERS,
    complete_df,
    is_robust,
    random_parameters,
)
from synthlib.combining.fitted.layout import copy_attrs
from synthlib.combining.fitted.likelihood import Likelihood, check_nested, likelihood
from synthlib.combining.fitted.refusals import comparable
from synthlib.combining.pool import common_labels, identical_notes, stack_estimates
from synthlib.combining.rules import Rule, choose_rule
from synthlib.combining.unapplied import ignored_by_fits
from synthlib.core.likelihood_ratio import evaluate_twice
from synthlib.errors import SynthlibError
from synthlib.results import TestResult

LogLikelihood = Callable[[Array, Any], float]
Models = tuple[list[Likelihood], list[Likelihood], int]  # full, null and k


def lr_test(
    fits: Iterable[Any],
    null_fits: Iterable[Any],
    *,
    rule: str,
    size_ratio: float = 1.0,
    nests: int | None = None,
    loglike: LogLikelihood | None = None,
    null_loglike: LogLikelihood | None = None,
    data: Iterable[Any] | None = None,
    k: int | None = None,
) -> TestResult:
    """Compare two nested models with Reiter's likelihood-ratio test.

    Parameters
    ----------
    fits, null_fits : sequence
        The full and the null model fitted to each copy, in the same order: statsmodels
        results of any one class that has a likelihood. Mixed models that differ in
        their fixed effects need ``reml=False``. With `loglike`, they are instead each
        copy's vector of maximum likelihood estimates.
    rule : {"partial", "full", "simple", "simple_ppd", "nested", "missing"}
        As in `combine`. The simple rules need only one copy. They divide the statistic
        at the pooled estimates by T / u, and refer it to chi-square. The missing rule
        gives Meng and Rubin's test (D3).
    size_ratio : float, default 1
        As in `combine`. The full rule's test has no use for it, and says so.
    nests : int, optional
        As in `combine`.
    loglike : callable, optional
        ``loglike(parameters, copy)``, the log-likelihood of one copy. It gets an array
        of all the parameters, variances included, and must estimate none itself.
    null_loglike : callable, optional
        The same for the null model, if its estimates are laid out differently.
    data : sequence, optional
        With `loglike`: the copies, in any form that it accepts.
    k : int, optional
        With `loglike`: the number of constraints that the null hypothesis imposes.

    Returns
    -------
    TestResult

    Raises
    ------
    SynthlibError
        If the models are swapped, not nested or fitted to different rows; if they
        have no likelihood; and for the faults that `pool` refuses.

    Warns
    -----
    SynthlibWarning
        If the pooled statistic or r is negative and is set to 0, or if the full
        rule's variance is not positive; and for robust covariances, few groups or a
        tested variance. The result's ``notes`` repeat each warning.

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> couples = sl.datasets.cps1991(earners=True)
    >>> release = sl.synthesize_categorical(
    ...     couples, "wife_union", by=["wife_black", "husband_union"], rng=1
    ... )
    >>> def fit(formula):
    ...     return [smf.logit(formula, copy).fit(disp=0) for copy in release.copies]
    >>> full = fit("wife_union ~ wife_black + husband_union")
    >>> sl.lr_test(full, fit("wife_union ~ 1"), rule="partial").pvalue < 0.001
    True

    With your own likelihood, here for the hypothesis that a Poisson mean is 2:

    >>> counts = [[3, 1, 4, 2], [2, 2, 5, 3], [1, 3, 3, 2]]
    >>> def poisson(mean, y):
    ...     return np.sum(y * np.log(mean) - mean)
    >>> result = sl.lr_test(
    ...     np.mean(counts, axis=1), [2, 2, 2],
    ...     rule="partial", loglike=poisson, data=counts, k=1,
    ... )
    >>> round(result.pvalue, 3)
    0.447
    """
    chosen = choose_rule(rule, size_ratio, nests)
    notes: tuple[str, ...] = ()
    if loglike is not None:
        loglikes = loglike, null_loglike or loglike
        full, null, k = _from_functions(fits, null_fits, loglikes, data, k, chosen)
    elif null_loglike is None and data is None and k is None:
        (full, null, k), notes = _from_fits(fits, null_fits, chosen)
    else:
        raise SynthlibError("null_loglike, data and k go with loglike. Pass it too.")

    M = len(full)
    means, rounding = _mean_statistics(full, null, nests)
    notes += identical_notes(_estimates(full)) + _clipping_notes(
        means, rounding, chosen
    )
    test = chosen.likelihood_ratio([mean / chosen.factor(M) for mean in means], k, M)
    notes += chosen.likelihood_notes(float(test.r), M)
    return chosen.report("Likelihood-ratio test", test, notes)


def _mean_statistics(
    full: list[Likelihood], null: list[Likelihood], nests: int | None
) -> tuple[list[Array], float]:
    """Average the statistic at the own estimates, at any nests' means, and at the pooled.

    With those means comes the size of their rounding error.
    """
    full_values = _evaluate("full", full)
    at_own, at_pooled = 2 * (full_values - _evaluate("null", null))
    rounding = 1e-12 * max(1.0, np.abs(full_values).max())
    if at_own.min() < -1e-4 - rounding:  # The slack is for an optimiser's tolerance.
        raise SynthlibError(
            f"In {copy_name(int(at_own.argmin()))} the null model has the higher "
            f"likelihood. The models are swapped, not nested, or not at their maxima."
        )
    means = [at_own.mean(), at_pooled.mean()]
    if nests:
        at_nests = _at_nests("full", full, nests) - _at_nests("null", null, nests)
        means.insert(1, 2 * at_nests)
    return means, rounding


def _clipping_notes(means: list[Array], rounding: float, rule: Rule) -> tuple[str, ...]:
    """Say so if the means do not fall in turn, and end above 0, as in a large sample."""
    own, *at_nests, pooled = means
    notes: tuple[str, ...] = ()
    if pooled < -rounding:
        notes += (
            f"The likelihood ratio at the pooled estimates is negative ({pooled:.3g}) and "
            f"is set to 0. The copies disagree too much for the approximation; compare "
            f"with the Wald test.",
        )
    if not rule.estimates_noise or np.diff(means).max() <= rounding:
        return notes
    if at_nests:
        return (
            *notes,
            f"The mean statistic should fall from the copies' own estimates ({own:.4g}) "
            f"to their nests' ({at_nests[0]:.4g}) to the pooled ones ({pooled:.4g}). A rise "
            f"is counted as 0; compare with the Wald test.",
        )
    return (
        *notes,
        f"The estimate of r is negative, as the mean statistic ({own:.4g}) is below "
        f"the pooled one ({pooled:.4g}), and is set to 0. The p-value may be too small.",
    )


def _from_fits(
    fits: Iterable[Any], null_fits: Iterable[Any], rule: Rule
) -> tuple[Models, tuple[str, ...]]:
    """Read the likelihoods of statsmodels fits, and list the doubts about them."""
    fits = comparable("fits", fits, rule.least)
    null_fits = comparable("null_fits", null_fits, rule.least)
    _check_paired("null_fits", len(null_fits), "fits", len(fits))
    rule.check_copies(len(fits))
    full, null = [likelihood(f) for f in fits], [likelihood(f) for f in null_fits]
    for own in (full, null):
        common_labels([copy.estimate for copy in own])
    for j, pair in enumerate(zip(fits, null_fits, strict=True)):
        k = check_nested(*pair, full[j], null[j], copy_name(j))
    notes = rule.release_notes([copy_attrs(fit) for fit in fits])
    return (full, null, k), notes + ignored_by_fits(fits) + _doubts(fits, null_fits)


def _doubts(fits: list[Any], null_fits: list[Any]) -> tuple[str, ...]:
    """Say where the likelihood ratio would not be chi-square even on real data."""
    if any(map(is_robust, fits + null_fits)):
        return (
            "The fits have robust covariances, which a likelihood-ratio test cannot use. "
            "For a robust test, use pool(fits, rule=...).test(terms).",
        )
    if random_parameters(fits[0]) > random_parameters(null_fits[0]):
        return (
            "The null model has fewer random parameters. If it sets a variance to 0, "
            "which is a boundary, the p-value is too large: twice, for a single variance.",
        )
    if (df := min(map(complete_df, fits))) < FEW_CLUSTERS:
        return (
            f"The groups leave {df:g} degrees of freedom, so the p-value is too small for "
            f"a term that varies between them. Fit by REML, and use "
            f"pool(fits, rule=...).test(terms), which allows for that.",
        )
    return ()


def _from_functions(
    fits: Iterable[Any],
    null_fits: Iterable[Any],
    loglikes: tuple[LogLikelihood, LogLikelihood],
    data: Iterable[Any] | None,
    k: int | None,
    rule: Rule,
) -> Models:
    """Tie the user's log-likelihoods to each copy and its estimates."""
    if data is None or k is None:
        raise SynthlibError(
            "With loglike, also pass data (the copies) and k (the number of "
            "constraints that the null hypothesis imposes)."
        )
    copies, k = checks.one_per_copy("data", data), checks.count("k", k)

    def of(copy: Any, loglike: LogLikelihood) -> Callable[[Array], float]:
        return lambda parameters: loglike(parameters, copy)

    def tied(name: str, estimates: Any, loglike: LogLikelihood) -> list[Likelihood]:
        table = stack_estimates(name, estimates, rule.least)
        _check_paired(name, len(table), "data", len(copies))
        return [Likelihood(table.iloc[j], of(x, loglike)) for j, x in enumerate(copies)]

    full, null = (
        tied("fits", fits, loglikes[0]),
        tied("null_fits", null_fits, loglikes[1]),
    )
    if k > len(full[0].estimate):
        raise SynthlibError(
            f"k = {k} exceeds the {len(full[0].estimate)} parameters in fits."
        )
    rule.check_copies(len(copies))
    return full, null, k


def _check_paired(name: str, length: int, other: str, other_length: int) -> None:
    if length != other_length:
        raise SynthlibError(
            f"{name} has {length} copies and {other} has {other_length}. Each needs one "
            f"item for every copy."
        )


def _at_nests(name: str, copies: list[Likelihood], nests: int) -> Array:
    """Return the mean log-likelihood of the copies, each at its nest's mean estimate."""
    each = len(copies) // nests
    starts = range(0, len(copies), each)
    values = [_evaluate(name, copies[j : j + each], j)[1] for j in starts]
    return np.asarray(np.mean(values))


def _estimates(copies: list[Likelihood]) -> pd.DataFrame:
    """Return a row for each copy, with the parameters in the first copy's order."""
    labels = copies[0].estimate.index
    rows = [copy.estimate.reindex(labels).to_numpy() for copy in copies]
    return pd.DataFrame(rows, columns=labels)


def _evaluate(name: str, copies: list[Likelihood], start: int = 0) -> Array:
    """Return each copy's log-likelihood at its own estimate and at the mean one."""
    table = _estimates(copies)
    loglikes = [partial(copy.at, labels=table.columns) for copy in copies]
    values = evaluate_twice(loglikes, table.to_numpy())
    if not np.isfinite(values).all():
        which, j = np.argwhere(~np.isfinite(values))[0]
        raise SynthlibError(
            f"The {name} model's log-likelihood of {copy_name(start + j)} is "
            f"{values[which, j]} at {'the pooled' if which else 'its own'} estimate. Use "
            f"parameters that have no bounds, such as the log of a variance."
        )
    return values
