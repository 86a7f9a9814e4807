"""`analyze`: from a release and a model to a pooled table, by the release's own rule."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from synthlib import checks
from synthlib.checks.tables import check_copies
from synthlib.combining.by_formula import Options, by_formula
from synthlib.combining.fitted.families import FAMILIES
from synthlib.combining.pool import combine, pool
from synthlib.combining.result import Pooled
from synthlib.combining.rules import RULES, Rule, choose_rule
from synthlib.combining.unapplied import ignored_by_formula
from synthlib.errors import SynthlibError, warn
from synthlib.model.conditions import selected_by
from synthlib.release.release import Release

UNAPPLIED_DESIGN = (
    "The release has a design ({}), which analyze cannot apply to a function. The results are "
    "right only if the function does."
)


def analyze(
    release: Release | Iterable[pd.DataFrame],
    model: str | Callable[[pd.DataFrame], Any],
    *,
    family: str = "gaussian",
    where: str | None = None,
    effects: bool = False,
    robust: bool = True,
    rule: str | None = None,
    size_ratio: float | None = None,
    nests: int | None = None,
) -> Pooled:
    """Fit a model to every copy of a release, and pool the results.

    Parameters
    ----------
    release : Release or list of DataFrame
        The copies. If the release has a design, a formula is fitted with its weights, and
        gets variances that allow for its strata and clusters.
    model : str or callable
        A formula, whose outcome may be an expression such as ``log(y)`` or ``I(a - b)``.
        ``"y ~ 1"`` gives a mean, and ``"y ~ 0 + C(g)"`` a mean for each group; for an
        outcome that is a category, those are the shares of its labels. Records that lack
        one of its columns are left out. Or a function from a copy to a fitted model, or to
        a pair of estimates and variances.
    family : {"gaussian", "binomial", "probit", "poisson", "gamma"}
        Linear, logit, probit, or a log link for counts or for positive amounts. Of two
        labels, a logit or probit models the later one.
    where : str, optional
        Analyse only the records of each copy that meet this condition, as in ``"age < 65"``.
    effects : bool, default False
        Give each predictor's average marginal effect, on the scale of the outcome, in place
        of the coefficients. For a category it is the change from the first label.
    robust : bool, default True
        Use sandwich variances (HC1), which hold even if the model does not.
    rule : str, optional
        As in `combine`. The default is the release's own; a list of copies needs one.
    size_ratio : float, optional
        As in `combine`. The default is the release's own, or 1.
    nests : int, optional
        As in `combine`. A nested release knows its own.

    Returns
    -------
    Pooled

    Warns
    -----
    SynthlibWarning
        If a formula has terms that the release did not preserve, or if `rule` does not suit
        the release. A function's terms cannot be checked. If an estimate rests on one cluster
        or record, or has no variance, as a share of 0 has none: its interval is then NaN. If
        the copies have a design or replicate weights that were not used.

    Examples
    --------
    >>> couples = sl.datasets.cps1991()[["wife_education", "wife_hours"]].head(1000)
    >>> release = sl.synthesize_survey(couples, rng=1)
    >>> works = "I(wife_hours > 0) ~ wife_education"
    >>> sl.analyze(release, works, family="binomial", effects=True).params.round(2)
    wife_education    0.03
    Name: estimate, dtype: float64
    """
    made = release if isinstance(release, Release) else None
    copies = made.copies if made else check_copies(release)
    chosen = _rule(made, rule, size_ratio, nests)
    chosen.check_copies(len(copies))
    checks.choice("family", family, FAMILIES)
    robust, effects = checks.flag("robust", robust), checks.flag("effects", effects)
    options, masks = (
        Options(FAMILIES[family], robust, effects),
        _selected(where, copies),
    )
    unsuited = _unsuited(chosen, made, copies)

    pooling = {
        "rule": chosen.name,
        "size_ratio": chosen.size_ratio,
        "nests": chosen.nests,
    }
    if callable(model):
        pooled, notes = _by_function(model, copies, masks, made, options, pooling)
    else:
        pooled, notes = by_formula(model, copies, masks, made, options, pooling)
        notes += ignored_by_formula(copies[0], made.design if made else None)
    notes += [note for note in unsuited if note not in pooled.notes]
    for note in notes:
        warn(note)
    return replace(pooled, notes=(*pooled.notes, *notes))


def _rule(
    release: Release | None,
    name: str | None,
    size_ratio: float | None,
    nests: int | None,
) -> Rule:
    """Choose the rule, taking from the release whatever the analyst left out."""
    if release and name == "missing":
        raise SynthlibError(
            "The missing rule is for a list of imputed files, and does not hold for the "
            "synthetic copies of a release. Leave out rule."
        )
    if name is None:
        name = _own_rule(release)
    if size_ratio is None:
        size_ratio = (release and release.size_ratio) or 1.0
    if release and name == release.rule and nests is None:
        nests = release.nests
    return choose_rule(name, size_ratio, nests)


def _own_rule(release: Release | None) -> str:
    if release is None:
        raise SynthlibError(
            f"Copies made elsewhere need a rule, as their producer states it: one of "
            f"{checks.listing(RULES)}."
        )
    if release.rule is None:
        raise SynthlibError(
            "No combining rule holds for FPPS copies, which share one posterior draw. Use "
            "fit_exact(release)."
        )
    if len(release.copies) < RULES[release.rule].least:
        exact = (
            ", or use fit_exact(release)" if release.method in ("plugin", "pps") else ""
        )
        raise SynthlibError(
            f"The {release.rule} rule needs at least 2 copies, and this release has 1. Ask "
            f"the producer for more{exact}."
        )
    return release.rule


def _selected(
    where: str | None, copies: Sequence[pd.DataFrame]
) -> list[NDArray[np.bool_]]:
    """Mark the records of each copy that meet the condition."""
    if where is not None and not isinstance(where, str):
        raise SynthlibError(
            "where must be a condition such as 'age < 65', since the records that meet it "
            "differ from copy to copy."
        )
    masks = [selected_by(where, copy) for copy in copies]
    if not all(mask.any() for mask in masks):
        raise SynthlibError(f"In some copy no record has {where}. Select more.")
    return masks


def _unsuited(
    rule: Rule, release: Release | None, copies: Sequence[pd.DataFrame]
) -> tuple[str, ...]:
    """Say so if the rule is known to fail for these copies."""
    if release and release.size_ratio and rule.name != "full":
        return (
            f"These copies are new units from a frame, and need the full rule, not "
            f"{rule.name!r}.",
        )
    return rule.release_notes([copy.attrs for copy in copies])


def _by_function(
    model: Callable[[pd.DataFrame], Any],
    copies: Sequence[pd.DataFrame],
    masks: Sequence[NDArray[np.bool_]],
    release: Release | None,
    options: Options,
    pooling: dict[str, Any],
) -> tuple[Pooled, list[str]]:
    """Do what `by_formula` does, for a function that fits its own model."""
    if options != Options(FAMILIES["gaussian"], robust=True, effects=False):
        raise SynthlibError(
            "family, effects and robust go with a formula. A function fits its own model."
        )
    results = [model(c[mask].copy()) for c, mask in zip(copies, masks, strict=True)]
    notes = (
        [UNAPPLIED_DESIGN.format(release.design)] if release and release.design else []
    )
    if all(isinstance(result, tuple) and len(result) == 2 for result in results):
        return combine(*zip(*results, strict=True), **pooling), notes
    return pool(results, **pooling), notes
