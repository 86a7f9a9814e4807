"""Fit a formula to one copy, with the design that all copies share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from synthlib.checks import Array, copy_name, listing
from synthlib.combining.fitted.families import Family, fit_family, score_and_curvature
from synthlib.core.design import design_variance, influence, sandwich
from synthlib.errors import SynthlibError
from synthlib.model.analysis import Analysis
from synthlib.model.storage import plain
from synthlib.release.design import SurveyDesign, units, weights_of


class Estimate(NamedTuple):
    """Some estimates, and the influences on them, with a row for each record."""

    values: Array
    influence: Array


@dataclass(frozen=True)
class Shared:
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


def fit_copy(
    shared: Shared,
    copy: pd.DataFrame,
    selected: NDArray[np.bool_],
    j: int,
    family: Family,
    *,
    robust: bool,
    effects: bool,
) -> tuple[pd.Series, Array, Any]:
    """Return one copy's estimates, their covariance, and the last model that was fitted."""
    analysis, where = shared.analysis, copy_name(j)
    weights = weights_of(shared.sample, copy)
    used = selected & analysis.complete(copy) & (weights > 0)
    table, weights = (
        copy.loc[used, analysis.columns].reset_index(drop=True),
        weights[used],
    )
    if len(table) <= len(shared.names):
        raise SynthlibError(
            f"Too few records: {where} has {len(table)} that can be used, for "
            f"{len(shared.names)} coefficients. Use fewer terms, or select more records."
        )
    y, x = (
        analysis.left.of(table),
        pd.DataFrame(shared.design(table), columns=shared.names),
    )
    if absent := [name for name in shared.names if not x[name].any()]:
        raise SynthlibError(
            f"No record of {where} bears on {listing(absent)}, so that copy cannot estimate "
            f"it. Merge rare categories, or leave them out with where."
        )
    labels, found = [], []
    for column in shared.outcomes:
        outcome = analysis.left.names[column]
        fit = fit_family(
            family,
            pd.Series(y[:, column], name=outcome),
            x,
            weights / weights.mean(),
            where,
        )
        own = Estimate(
            fit.params.to_numpy(), influence(x.to_numpy(), *score_and_curvature(fit))
        )
        names = shared.names
        if effects:
            names, own = _effects(
                shared, table, weights / weights.sum(), own, fit.family.link
            )
        labels += (
            names
            if len(shared.outcomes) == 1
            else [f"{outcome}: {name}".removesuffix(": Intercept") for name in names]
        )
        found.append(own)
    estimates = pd.Series(np.concatenate([own.values for own in found]), labels)
    if not robust:
        return estimates, fit.cov_params().to_numpy(), fit
    influences = np.hstack([own.influence for own in found])
    if shared.sample is None:
        return estimates, sandwich(influences, len(shared.names)), fit
    # A record that the model leaves out was still sampled, and its cluster still counts.
    everyone = np.zeros((len(copy), len(estimates)))
    everyone[used] = influences
    return estimates, design_variance(everyone, *units(shared.sample, copy)), fit


def _effects(
    shared: Shared, table: pd.DataFrame, shares: Array, fit: Estimate, link: Any
) -> tuple[list[str], Estimate]:
    """Find the average effect of each column, through all the terms that it is in."""
    names, found = [], []
    for column in shared.analysis.right.model.predictors:
        for name, high, low, step in _changes(shared, table, column):
            above, below = (
                shared.design(table.assign(**{column: x})) for x in (high, low)
            )
            found.append(
                average_effect(
                    fit, above, below, step, shares, link.inverse, link.inverse_deriv
                )
            )
            names.append(name)
    if not found:
        raise SynthlibError(
            "The formula has no predictor that varies, and so no effect."
        )
    values, influences = zip(*found, strict=True)
    return names, Estimate(np.array(values), np.column_stack(influences))


def average_effect(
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


def _changes(
    shared: Shared, table: pd.DataFrame, column: str
) -> Iterator[tuple[Any, ...]]:
    """List the changes to a column: from its first category to each other, or a tiny step."""
    every, model = plain(shared.stack[column]), shared.analysis.right.model
    alias = next(alias for alias, name in model.aliases.items() if name == column)
    uses = [f.expr for term in model.right for f in term.factors if alias in f.expr]
    coded = any(use.startswith(f"C({alias}") for use in uses)
    if every.dtype.kind in "if" and every.nunique() > 2 and not coded:
        if jumps := [
            use for use in uses if set(use) & set("<>%") or "==" in use or "C(" in use
        ]:
            raise SynthlibError(
                f"{column!r} enters through a jump, {jumps[0].replace(alias, column)}, so "
                f"it has no slope to average. Store that term as a column of each copy."
            )
        x, tiny = plain(table[column]).to_numpy(float), 1e-6 * every.std()
        high, low = (np.clip(x + h, every.min(), every.max()) for h in (tiny, -tiny))
        yield column, high, low, high - low
        return
    first, *others = every.drop_duplicates().sort_values()
    for level in others:
        plain_flag = (
            every.dtype.kind in "bif" and not coded and (first, level) == (0, 1)
        )
        name = column if plain_flag else f"{column}[{level} - {first}]"
        ends = (pd.Series([x] * len(table), dtype=every.dtype) for x in (level, first))
        yield name, *ends, np.ones(len(table))
