"""Fit a formula to every copy, with one design for all, and pool the fits.

Each estimate comes with the influence of every record on it, so that robust and design-based
variances, average effects and several outcomes share one path.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from synthlib.checks import Array, copy_name, listing
from synthlib.combining.fitted.coefficients import MANY_CLUSTERS, score_and_curvature
from synthlib.combining.fitted.families import Family, fit_family
from synthlib.combining.fitted.layout import Description, kind
from synthlib.combining.result import Pooled
from synthlib.combining.unmeasured import combine_measured, one_unit_notes
from synthlib.combining.unpreserved import preservation_notes
from synthlib.core.design import design_variance, influence, sandwich
from synthlib.errors import SynthlibError
from synthlib.model.alignment import check_same_kind, share_categories
from synthlib.model.analysis import Analysis, read_analysis
from synthlib.model.formula import named_columns
from synthlib.model.slopes import tiny_steps
from synthlib.model.storage import plain
from synthlib.release.design import SurveyDesign, units, weights_of
from synthlib.release.release import Release


class Options(NamedTuple):
    """How a formula is to be fitted."""

    family: Family
    robust: bool
    effects: bool


class Estimate(NamedTuple):
    """Some estimates, and the influences on them, with a row for each record."""

    values: Array
    influence: Array


class Change(NamedTuple):
    """A change to a column, whose average effect is wanted."""

    name: str
    column: str
    is_slope: bool
    ends: Callable[[pd.DataFrame], Any]  # the high and low values for some records


@dataclass(frozen=True)
class CommonDesign:
    """A formula's design, as all the copies together fix it."""

    analysis: Analysis
    outcomes: list[int]  # the columns of Y that are fitted
    present: list[int]  # those of X that some record has, unlike an empty cell
    sample: SurveyDesign | None
    stack: pd.DataFrame  # the records in use, of all copies

    @property
    def names(self) -> list[str]:
        """The coefficients."""
        return [self.analysis.right.names[j] for j in self.present]

    def design(self, table: pd.DataFrame) -> Array:
        """Build X."""
        return self.analysis.right.of(table)[:, self.present]


def by_formula(
    formula: str,
    copies: Sequence[pd.DataFrame],
    masks: Sequence[NDArray[np.bool_]],
    release: Release | None,
    options: Options,
    pooling: dict[str, Any],
) -> tuple[Pooled, list[str]]:
    """Pool the fits to each copy's selected records, and list the doubts about them."""
    (family, robust, effects), sample = options, release.design if release else None
    columns = named_columns(formula, copies[0].columns)
    check_same_kind(copies, columns)
    copies = share_categories(copies, columns)
    selected = [copy[mask] for copy, mask in zip(copies, masks, strict=True)]
    common = _common_design(formula, selected, family, sample)
    if not robust and (effects or sample or len(common.outcomes) > 1):
        raise SynthlibError(
            "Effects, several outcomes and a survey's design have only robust variances. "
            "Leave out robust."
        )
    predictors = common.analysis.right.model.predictors if effects else ()
    changes = [change for column in predictors for change in _changes(common, column)]
    if effects and not changes:
        raise SynthlibError(
            "The formula has no predictor that varies, and so no effect."
        )
    estimates, variances, fits, rows = zip(
        *(
            _fit_copy(common, copy, masks[j], j, options, changes)
            for j, copy in enumerate(copies)
        ),
        strict=True,
    )
    notes: list[str] = []
    df = min(int(used.sum()) for used in rows) - len(common.names)
    used = masks[0] & common.analysis.complete(copies[0])
    if sample:
        df, notes = _design_df(sample, copies[0], used)
    if robust:
        notes += one_unit_notes(fits, copies, rows, sample)
    if release:
        notes += preservation_notes(release, common.analysis, copies[0][used])
    limit = float(df) if df < MANY_CLUSTERS else None
    pooled, unmeasured = combine_measured(estimates, variances, df=limit, **pooling)
    notes += unmeasured

    outcome = ", ".join(common.analysis.left.names[j] for j in common.outcomes)
    described = Description(kind(fits[0]) + " effects" * effects, outcome)
    title = f"{family.title} of {outcome}" + ", average effects" * effects
    return replace(
        pooled, _title=title + _scope(common, copies), _model=described
    ), notes


def _scope(common: CommonDesign, copies: Sequence[pd.DataFrame]) -> str:
    """Say, for a title, if some records were left out or a survey's design was used."""
    used, total = len(common.stack) / len(copies), sum(map(len, copies)) / len(copies)
    records = f", on {used:.0f} of {total:.0f} records a copy" if used < total else ""
    return records + (f", with {common.sample}" if common.sample else "")


def _common_design(
    formula: str,
    copies: Sequence[pd.DataFrame],
    family: Family,
    sample: SurveyDesign | None,
) -> CommonDesign:
    """Read a formula against the stacked copies, so that levels and knots agree."""
    stack = pd.concat(copies, ignore_index=True)
    analysis = read_analysis(formula, stack)
    stack = stack.loc[analysis.complete(stack), analysis.columns]
    y, x = analysis.left.of(stack), analysis.right.of(stack)
    for values, names in (y, analysis.left.names), (x, analysis.right.names):
        if (bad := ~np.isfinite(values)).any():
            raise SynthlibError(
                f"{names[bad.any(axis=0).argmax()]!r} is infinite or undefined in "
                f"{bad.any(axis=1).mean():.1%} of the records, as the log of 0 would be. "
                f"Select the others, as with where='x > 0', or change the term."
            )
    outcomes = list(range(y.shape[1]))
    if family.distribution == "Binomial" and len(analysis.left.model.right) == 1:
        if len(outcomes) > 2:
            raise SynthlibError(
                f"{family.title} needs an outcome of two categories, and this has "
                f"{len(outcomes)}. Pick one, as in I(y == 'yes'), or leave out family for "
                f"shares."
            )
        outcomes = outcomes[-1:]
    return CommonDesign(
        analysis, outcomes, np.flatnonzero(x.any(axis=0)).tolist(), sample, stack
    )


def _design_df(
    sample: SurveyDesign, copy: pd.DataFrame, used: NDArray[np.bool_]
) -> tuple[int, list[str]]:
    """Count the clusters in use less their strata, and remark on any stratum of one."""
    strata, clusters = units(sample, copy)
    df = len(np.unique(clusters[used])) - len(np.unique(strata[used]))
    lonely = int(
        (np.bincount(strata[np.unique(clusters, return_index=True)[1]]) == 1).sum()
    )
    note = (
        f"{lonely} strata have one sampled unit, which is compared with the overall mean. That "
        f"tends to overstate the variance; merging such strata avoids it."
    )
    return max(df, 1), [note] * bool(lonely)


def _fit_copy(
    common: CommonDesign,
    copy: pd.DataFrame,
    selected: NDArray[np.bool_],
    j: int,
    options: Options,
    changes: Sequence[Change],
) -> tuple[pd.Series, Array, Any, NDArray[np.bool_]]:
    """Return one copy's estimates, their covariance, its last fit, and the records used."""
    (family, robust, effects), analysis, where = options, common.analysis, copy_name(j)
    weights = weights_of(common.sample, copy)
    used = selected & analysis.complete(copy) & (weights > 0)
    table = copy.loc[used, analysis.columns].reset_index(drop=True)
    weights = weights[used]
    if len(table) <= len(common.names):
        raise SynthlibError(
            f"Too few records: {where} has {len(table)} that can be used, for "
            f"{len(common.names)} coefficients. Use fewer terms, or select more records."
        )
    y = analysis.left.of(table)
    x = pd.DataFrame(common.design(table), columns=common.names)
    if absent := [name for name in common.names if not x[name].any()]:
        raise SynthlibError(
            f"No record of {where} bears on {listing(absent)}, so that copy cannot estimate "
            f"it. Merge rare categories, or leave them out with where."
        )
    labels, found = [], []
    for column in common.outcomes:
        outcome = analysis.left.names[column]
        response = pd.Series(y[:, column], name=outcome)
        fit = fit_family(family, response, x, weights / weights.mean(), where)
        own, names = _estimate(fit), common.names
        if effects:
            shares, names = weights / weights.sum(), [change.name for change in changes]
            own = _effects(common, table, changes, shares, own, fit.family.link)
        if len(common.outcomes) > 1:
            names = [f"{outcome}: {name}".removesuffix(": Intercept") for name in names]
        labels += names
        found.append(own)
    estimates = pd.Series(np.concatenate([own.values for own in found]), labels)
    if not robust:
        return estimates, fit.cov_params() * found[0].influence.any(), fit, used
    influences = np.hstack([own.influence for own in found])
    if common.sample is None:
        return estimates, sandwich(influences, len(common.names)), fit, used
    # A record that the model leaves out was still sampled, and its cluster still counts.
    everyone = np.zeros((len(copy), len(estimates)))
    everyone[used] = influences
    variance = design_variance(everyone, *units(common.sample, copy))
    return estimates, variance, fit, used


def _estimate(fit: Any) -> Estimate:
    """Return a fit's coefficients, with no influence on those that only rounding moves."""
    x, b, (score, curvature) = fit.model.exog, fit.params, score_and_curvature(fit)
    influences, loadings = (influence(x, r, curvature) for r in (score, curvature))
    # A Newton step removes the solver's own error, which grows with the records.
    step = influences.sum(axis=0)
    remaining = np.abs(influences - loadings * (x @ step)[:, None]).sum(axis=0)
    rounding = 1e-14 * np.abs(x @ b).max() * np.abs(loadings).sum(axis=0)
    exact = remaining <= rounding
    refined = np.where(np.abs(b + step) <= rounding, 0, b + step)
    return Estimate(np.where(exact, refined, b), influences * ~exact)


def _effects(
    common: CommonDesign,
    table: pd.DataFrame,
    changes: Sequence[Change],
    shares: Array,
    fit: Estimate,
    link: Any,
) -> Estimate:
    """Find the average effect of each change, through all the terms that its column is in."""
    found = []
    for _, column, is_slope, ends in changes:
        high, low = ends(table)
        above, below = (common.design(table.assign(**{column: x})) for x in (high, low))
        step = high - low if is_slope else np.ones(len(table))
        found.append(
            _average_effect(
                fit, above, below, step, shares, link.inverse, link.inverse_deriv
            )
        )
    values, influences = zip(*found, strict=True)
    return Estimate(np.array(values), np.column_stack(influences))


def _average_effect(
    fit: Estimate,
    high: Array,
    low: Array,
    step: Array,
    shares: Array,
    mean: Callable[[Array], Array],
    slope: Callable[[Array], Array],
) -> Estimate:
    """Average (mean(high b) - mean(low b)) / step over the records, for two designs.

    `shares` are their weights, which sum to 1. A record moves that
    average twice: through b, and by being one of those averaged.
    """
    above, below = high @ fit.values, low @ fit.values
    effects = (mean(above) - mean(below)) / step
    gradient = shares * slope(above) / step @ high - shares * slope(below) / step @ low
    average = shares @ effects
    return Estimate(average, fit.influence @ gradient + shares * (effects - average))


def _changes(common: CommonDesign, column: str) -> Iterator[Change]:
    """List the changes to a column: from its first category to each other, or a tiny step."""
    every, model = plain(common.stack[column]), common.analysis.right.model
    alias = next(alias for alias, name in model.aliases.items() if name == column)
    uses = [f.expr for term in model.right for f in term.factors if alias in f.expr]
    coded = any(use.startswith(f"C({alias}") for use in uses)
    if every.dtype.kind in "if" and every.nunique() > 2 and not coded:
        yield Change(column, column, True, tiny_steps(model, column, common.stack))
        return
    first, *others = every.drop_duplicates().sort_values()

    def ends(level: Any, table: pd.DataFrame) -> list[pd.Series]:
        return [pd.Series([x] * len(table), dtype=every.dtype) for x in (level, first)]

    for level in others:
        plain_flag = (
            every.dtype.kind in "bif" and not coded and (first, level) == (0, 1)
        )
        name = column if plain_flag else f"{column}[{level} - {first}]"
        yield Change(name, column, False, partial(ends, level))
