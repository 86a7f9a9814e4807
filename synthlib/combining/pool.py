"""Line up several copies' arrays (`combine`) or fitted models (`pool`), and apply a rule."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from synthlib import checks
from synthlib.checks import Array, copy_name, listing, several
from synthlib.combining.fitted.coefficients import coefficients, complete_df
from synthlib.combining.fitted.layout import copy_attrs, describe, labels_of, terms
from synthlib.combining.fitted.refusals import comparable
from synthlib.combining.result import Pooled
from synthlib.combining.rules import choose_rule
from synthlib.combining.unapplied import ignored_by_fits
from synthlib.errors import SynthlibError, warn
from synthlib.model.hypotheses import terms_from_names


def combine(
    estimates: Any,
    variances: Any,
    *,
    rule: str,
    size_ratio: float = 1.0,
    df: float | None = None,
    nests: int | None = None,
) -> Pooled:
    """Combine the estimates and variances computed from each synthetic copy.

    Parameters
    ----------
    estimates : array_like, shape (M,) or (M, k)
        Each copy's estimates. Labelled Series, or the columns of a DataFrame, are
        matched by label.
    variances : array_like, shape (M,), (M, k) or (M, k, k)
        Each copy's squared standard errors, computed as if it were real. Joint tests
        need whole covariance matrices.
    rule : {"partial", "full", "simple", "simple_ppd", "nested", "missing"}
        "partial" if the surveyed records were kept and some of their values replaced.
        "full" if each copy is a new sample drawn under a posterior draw of its own.
        The next two need only one copy, whose records must be drawn whole from a
        correct model: "simple" at its estimates, and "simple_ppd" at a posterior draw
        for each copy. Their reference is the normal distribution.
        "missing" is Rubin's rule, for a survey whose gaps were imputed several times, and
        "nested" is for partially synthetic copies of each such imputed file.
    size_ratio : float, default 1
        Records in a copy over records in the survey. It turns a copy's variance u into
        the survey's. The full rule needs that only where its variance is not positive.
    df : float, optional
        The degrees of freedom that the analysis would have on real data, such as the
        clusters less the strata. No interval or test gets more. The default is no limit.
        The missing rule reduces them by the share of information that is missing, as R's
        mice (Barnard and Rubin) does for intervals and mitml (Reiter) for tests.
    nests : int, optional
        For the nested rule, the number of imputed files. The copies come nest by nest: all
        those of the first file, then as many of the second.

    Returns
    -------
    Pooled

    Warns
    -----
    SynthlibWarning
        If the full rule's variance is not positive, in which case cu with M - 1
        degrees of freedom takes its place, c being `size_ratio`, or u(c + (1 + c)/M)
        if c < 1; if that rule has only two copies; if the nested rule's variance is not
        positive, in which case nothing is subtracted from it; or if all copies give the
        same estimates.

    Examples
    --------
    >>> pooled = sl.combine([0.8, 1.0, 1.2], [0.04, 0.04, 0.04], rule="partial")
    >>> float(pooled.bse["q"].round(4)), float(pooled.df["q"].round(1))
    (0.2309, 32.0)

    Had the variances come from eight clusters:

    >>> float(sl.combine([0.8, 1.0, 1.2], [0.04] * 3, rule="partial", df=7).df["q"])
    7.0

    Two copies of each of three imputed files:

    >>> estimates = [0.7, 0.9, 1.0, 1.0, 1.3, 1.1]
    >>> sl.combine(estimates, [0.04] * 6, rule="nested", nests=3).bse.round(4).tolist()
    [0.2944]
    """
    chosen = choose_rule(rule, size_ratio, nests, df)
    table, u, covariance = _stack_both(estimates, variances, chosen.least)
    chosen.check_copies(len(table))
    names, summaries = table.columns, chosen.summarize(table, u)
    with np.errstate(invalid="ignore"):  # 0/0 is refused next.
        variance, rule_df = chosen.variance(summaries)
    if (constant := variance == 0).any():
        raise SynthlibError(
            f"{listing(names[constant])} has no variance within or between "
            f"copies, so there is nothing to infer about it. Leave it out of the estimates "
            f"that you pass to combine."
        )
    notes = identical_notes(table) + chosen.variance_notes(summaries)
    for note in notes:
        warn(note)
    return Pooled(
        rule=rule,
        estimates=table,
        between=pd.Series(summaries.b, index=names, name="between"),
        within=pd.Series(summaries.u_bar, index=names, name="within"),
        bse=pd.Series(np.sqrt(variance), index=names, name="std_error"),
        df=pd.Series(np.minimum(rule_df, chosen.df), index=names, name="df"),
        notes=notes,
        nests=nests,
        inside=pd.Series(summaries.b_in, names, name="inside") if nests else None,
        _rule=chosen,
        _covariance=covariance,
        _terms=terms_from_names(names),
    )


def pool(
    fits: Iterable[Any],
    *,
    rule: str,
    size_ratio: float = 1.0,
    df: float | None = None,
    nests: int | None = None,
) -> Pooled:
    """Combine one model fitted to each synthetic copy.

    Parameters
    ----------
    fits : sequence of fitted models
        statsmodels results, from a formula or from arrays, or anything with ``params``
        and ``cov_params()``. The coefficients of an MNLogit are named like
        ``"y=2: age"``. A mixed model's variances, an ordered model's thresholds and a
        beta model's precision are pooled as such, not as ``params`` stores them.
    rule : {"partial", "full", "simple", "simple_ppd", "nested", "missing"}
        As in `combine`.
    size_ratio : float, default 1
        As in `combine`.
    df : float, optional
        As in `combine`. By default it is read from fits that rest on fewer than 100
        clusters or groups: cluster-robust covariances, GEE and mixed models. Pass
        ``np.inf`` for no limit.
    nests : int, optional
        As in `combine`.

    Returns
    -------
    Pooled

    Raises
    ------
    SynthlibError
        If the coefficients do not mean the same in every copy, or cannot be estimated
        in one: an absent category, an aliased column, no finite maximum, no convergence.

    Warns
    -----
    SynthlibWarning
        As `combine` does; and if formula fits were made on the copies of a `Release`
        for which the rule is not valid, or without its weights or clusters.

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> couples = sl.datasets.cps1991(earners=True)
    >>> formula = "np.log(wife_earnings) ~ wife_education"
    >>> release = sl.synthesize(couples, formula, method="pps", rng=1)
    >>> fits = [smf.ols(formula, copy).fit() for copy in release.copies]
    >>> sl.pool(fits, rule="partial").params.round(2)
    Intercept         4.35
    wife_education    0.10
    Name: estimate, dtype: float64
    """
    chosen = choose_rule(rule, size_ratio, nests)
    fits = comparable("fits", fits, chosen.least)
    chosen.check_copies(len(fits))
    notes = chosen.release_notes([copy_attrs(fit) for fit in fits])
    notes += ignored_by_fits(fits)
    read = [coefficients(fit) for fit in fits]
    # A mixed model gives no rows for variances that have no standard errors.
    lacking = [
        label
        for fit, (estimate, _) in zip(fits, read, strict=True)
        for label in labels_of(fit)
        if label not in estimate.index
    ]
    out = list(dict.fromkeys(lacking))
    pooled = combine(
        [q.drop(out, errors="ignore") for q, _ in read],
        [u.drop(index=out, columns=out, errors="ignore") for _, u in read],
        rule=rule,
        size_ratio=size_ratio,
        df=min(map(complete_df, fits)) if df is None else df,
        nests=nests,
    )
    if out:
        notes += (
            f"{listing(out)} is left out: in some copy a random effect's variance "
            f"is fixed or at its boundary, and has no standard error.",
        )
    for note in notes:
        warn(note)
    return replace(
        pooled,
        notes=pooled.notes + notes,
        _terms={t: own for t, own in terms(fits[0]).items() if own[0] not in out},
        _model=describe(fits),
    )


def identical_notes(estimates: pd.DataFrame) -> tuple[str, ...]:
    """Say so if there are several copies, and all have the same row of estimates."""
    if len(estimates) == 1 or np.ptp(estimates.to_numpy(), axis=0).any():
        return ()
    return (
        "Every copy gives the same estimates. That is right only if the analysis uses no "
        "synthesised column; check that one copy was not passed repeatedly.",
    )


def stack_estimates(name: str, estimates: Any, least: int = 2) -> pd.DataFrame:
    """Return an M by k table. Labelled estimates are matched by their labels."""
    items = several(name, estimates, least)
    names = common_labels(items)
    stacked = _stack(name, [_by_label(item, names) for item in items])
    if stacked.ndim == 1:
        return pd.DataFrame(stacked, columns=["q"])
    if stacked.ndim != 2 or stacked.shape[1] == 0:
        raise SynthlibError(
            f"{name} must have shape (M,) or (M, k), got {stacked.shape}."
        )
    default = [f"q{i + 1}" for i in range(stacked.shape[1])]
    return pd.DataFrame(stacked, columns=default if names is None else names)


def _stack_both(
    estimates: Any, variances: Any, least: int
) -> tuple[pd.DataFrame, Array, Array | None]:
    """Return the estimates, their variances (M, k), and any mean covariance (k, k)."""
    qs = several("estimates", estimates, least)
    us = checks.one_per_copy("variances", variances)
    for j, (q, u) in enumerate(zip(qs, us, strict=False)):
        qs[j], us[j] = _borrow_labels(q, u), _borrow_labels(u, q)
    table = stack_estimates("estimates", qs, least)
    copies, k = table.shape
    stacked = _stack("variances", [_by_label(u, list(table.columns)) for u in us])
    if stacked.shape == (copies,) and k == 1:
        stacked = stacked[:, None]
    if stacked.shape not in ((copies, k), (copies, k, k)):
        raise SynthlibError(
            f"{copies} copies of {k} estimates need variances of shape {(copies, k)} or "
            f"{(copies, k, k)}, got {stacked.shape}."
        )
    diagonal = stacked if stacked.ndim == 2 else np.einsum("jii->ji", stacked)
    if (diagonal < 0).any():
        j, i = np.argwhere(diagonal < 0)[0]
        raise SynthlibError(
            f"The variance of {table.columns[i]!r} in {copy_name(j)} is negative: "
            f"{diagonal[j, i]:g}. Pass squared standard errors."
        )
    if stacked.ndim == 2:
        return table, diagonal, None
    for j, covariance in enumerate(stacked):
        _check_covariance(covariance, j)
    mean = stacked.mean(axis=0)
    return table, diagonal, (mean + mean.T) / 2


def common_labels(items: Sequence[Any]) -> list[str] | None:
    """Return the labels that every copy must have, or None if the items have none."""
    labels = [_labels(item) for item in items]
    present = [found for found in labels if found is not None]
    if not present:
        return None
    every = list(dict.fromkeys(label for found in present for label in found))
    for j, found in enumerate(labels):
        if found is None:
            continue
        if len(set(found)) < len(found):
            raise SynthlibError(
                f"The labels of {copy_name(j)} repeat: {listing(found)}. Give each "
                f"column a name that no other column or parameter has."
            )
        if absent := [label for label in every if label not in found]:
            raise SynthlibError(
                f"The coefficient {listing(absent)} is absent from {copy_name(j)}. If a "
                f"category has no records there, the other coefficients may have changed "
                f"meaning. Fit one model to every copy, merging rare categories."
            )
    return every


def _labels(item: Any) -> list[str] | None:
    if isinstance(item, pd.Series | pd.DataFrame):
        return [str(label) for label in item.index.tolist()]
    return None


def _borrow_labels(item: Any, partner: Any) -> Any:
    """Label a plain array like its partner from the same copy, whose order it has."""
    labels = _labels(partner)
    if labels is None or _labels(item) is not None:
        return item
    values = np.asarray(item, dtype=object)
    if values.shape == (len(labels),):
        return pd.Series(values, index=labels)
    if values.shape == (len(labels), len(labels)):
        return pd.DataFrame(values, index=labels, columns=labels)
    return item


def _by_label(item: Any, names: list[str] | None) -> Any:
    own = _labels(item)
    if own is None or names is None:
        return item
    axes = [[str(label) for label in axis.tolist()] for axis in item.axes]
    if any(sorted(axis) != sorted(names) for axis in axes):
        raise SynthlibError(
            f"Variances labelled {listing(own)} do not match estimates labelled "
            f"{listing(names)}. Use the same labels on every axis, or plain arrays."
        )
    order = [pd.Index(axis).get_indexer(pd.Index(names)) for axis in axes]
    return item.to_numpy()[np.ix_(*order)]


def _stack(name: str, items: list[Any]) -> Array:
    arrays = [
        checks.numbers(f"The {name} of {copy_name(j)}", item)
        for j, item in enumerate(items)
    ]
    for j, array in enumerate(arrays):
        if array.shape != arrays[0].shape:
            raise SynthlibError(
                f"The {name} of {copy_name(j)} have shape {array.shape}, but the first "
                f"copy's have {arrays[0].shape}. Fit the same model to every copy, and "
                f"check that each has every category."
            )
    return np.array(arrays)


def _check_covariance(covariance: Array, j: int) -> None:
    scales = np.sqrt(np.diag(covariance))
    scales = np.where(scales > 0, scales, 1.0)
    scaled = covariance / np.outer(scales, scales)
    # The slack allows for a matrix that was rounded on its way through a file.
    if not np.allclose(scaled, scaled.T, rtol=0, atol=1e-4):
        fault = "symmetric"
    elif np.linalg.eigvalsh(scaled)[0] < -1e-4:
        fault = "positive semi-definite"
    else:
        return
    raise SynthlibError(
        f"The covariance matrix of {copy_name(j)} is not {fault}, so it is no "
        f"covariance matrix. Check how it was computed."
    )
