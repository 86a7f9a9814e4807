"""Find the parts of a survey's design that an analysis did not use."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from synthlib.checks import listing
from synthlib.combining.fitted.layout import attribute, copy_attrs, record_weights
from synthlib.release.design import DESIGN_KEY, SurveyDesign, replicate_weights

_HARM = {"weights": "estimates may be biased", "clusters": "intervals may be too short"}


def ignored_by_fits(fits: Sequence[Any]) -> tuple[str, ...]:
    """Say so if formula fits to a release's copies have no weights, or no clusters."""
    return _notes(
        {role: name for fit in fits for role, name in _ignored(fit).items()},
        "Use them in each fit, or give the release and a formula to analyze.",
    )


def ignored_by_formula(
    copy: pd.DataFrame, design: SurveyDesign | None
) -> tuple[str, ...]:
    """Say so if copies came without their release, or have replicate weights."""
    lost = {} if design else copy.attrs.get(DESIGN_KEY, {})
    notes = _notes(lost, "Pass the release itself, and not its copies.")
    if not (design and design.clusters) and (names := replicate_weights(design, copy)):
        notes += (
            f"{listing(names, 3)} look like replicate weights, which analyze does not use, so "
            f"its intervals may be too short. Pass a function that returns the estimates and "
            f"their replicate variances.",
        )
    return notes


def _notes(ignored: dict[str, str], cure: str) -> tuple[str, ...]:
    return tuple(
        f"The release has the {role} {ignored[role]!r}, which this analysis ignores, so its "
        f"{harm}. {cure}"
        for role, harm in _HARM.items()
        if role in ignored
    )


def _ignored(fit: Any) -> dict[str, str]:
    """Return the columns of the design that a fit had no use for, by their role."""
    design = copy_attrs(fit).get(DESIGN_KEY, {})
    if not design:
        return {}
    model, column = fit.model, fit.model.data.frame.get(design.get("weights"))
    # A GLM's "weights" are those of its iterations.
    is_glm = type(model).__name__ == "GLM"
    weights = record_weights(model) if is_glm else attribute(model, "weights")
    groups = (attribute(fit, "cov_kwds") or {}).get(
        "groups", attribute(model, "groups")
    )
    unused = {
        "weights": not _varies(weights) and (column is None or _varies(column)),
        "clusters": groups is None,
    }
    return {role: name for role, name in design.items() if unused.get(role)}


def _varies(values: Any) -> bool:
    return values is not None and len(np.unique(values)) > 1
