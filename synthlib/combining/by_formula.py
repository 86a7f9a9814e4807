"""Fit a formula to every copy, with one design for all, and pool the fits."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from synthlib.combining.fitted.clusters import MANY_CLUSTERS
from synthlib.combining.fitted.families import Family
from synthlib.combining.fitted.kinds import Description, kind
from synthlib.combining.one_copy import Shared, fit_copy
from synthlib.combining.pool import combine
from synthlib.combining.result import Pooled
from synthlib.combining.unpreserved import preservation_notes
from synthlib.errors import SynthlibError
from synthlib.model.analysis import read_analysis
from synthlib.release.design import SurveyDesign, units
from synthlib.release.release import Release


class Options(NamedTuple):
    """How a formula is to be fitted."""

    family: Family
    robust: bool
    effects: bool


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
    selected = [copy[mask] for copy, mask in zip(copies, masks, strict=True)]
    shared = share_design(formula, selected, family, sample)
    if not robust and (effects or sample or len(shared.outcomes) > 1):
        raise SynthlibError(
            "Effects, several outcomes and a survey's design have only robust variances. "
            "Leave out robust."
        )
    estimates, variances, fits = zip(
        *(
            fit_copy(shared, copy, masks[j], j, family, robust=robust, effects=effects)
            for j, copy in enumerate(copies)
        ),
        strict=True,
    )
    used = masks[0] & shared.analysis.complete(copies[0])
    notes: list[str] = []
    df = min(fit.df_resid for fit in fits)
    if sample:
        df, notes = design_df(sample, copies[0], used)
    if release:
        notes += preservation_notes(release, shared.analysis, copies[0][used])
    pooled = combine(
        estimates, variances, df=float(df) if df < MANY_CLUSTERS else None, **pooling
    )

    outcome = ", ".join(shared.analysis.left.names[j] for j in shared.outcomes)
    title = f"{family.title} of {outcome}" + ", average effects" * effects
    if len(shared.stack) < (total := sum(map(len, copies))):
        each = len(shared.stack) / len(copies)
        title += f", on {each:.0f} of {total / len(copies):.0f} records a copy"
    title += f", with {sample}" if sample else ""
    described = Description(kind(fits[0]) + " effects" * effects, outcome)
    return replace(pooled, _title=title, _model=described), notes


def share_design(
    formula: str,
    copies: Sequence[pd.DataFrame],
    family: Family,
    sample: SurveyDesign | None,
) -> Shared:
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
    return Shared(
        analysis, outcomes, np.flatnonzero(x.any(axis=0)).tolist(), sample, stack
    )


def design_df(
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
