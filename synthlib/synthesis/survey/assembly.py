"""Put the parts together as a release, and report the gaps that calibration left."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from synthlib.checks import listing
from synthlib.core import Array
from synthlib.errors import warn
from synthlib.model.coding import Codes, Records, take
from synthlib.release.recipe import Calibration, Recipe
from synthlib.release.release import Release
from synthlib.synthesis.plan import publish
from synthlib.synthesis.survey import tuning
from synthlib.synthesis.survey.features import Features
from synthlib.synthesis.survey.preparation import Survey
from synthlib.synthesis.survey.proposal import joined


class Drawn(NamedTuple):
    """The replaced columns of one part in each copy, and how well they are calibrated."""

    copies: list[Records]
    calibration: Calibration | None


def assemble(survey: Survey, parts: Sequence[Codes], drawn: Sequence[Drawn]) -> Release:
    """Give the copies the data's order and types, and record how they were made."""
    request, relations = survey.request, survey.relations
    calibration, forms = None, {}
    if request.calibrate:
        calibration = _worst([own.calibration for own in drawn if own.calibration])
        _warn_of_gaps(calibration, request.preserve)
        forms = {
            c: e.forms for c, e in survey.expansions.items() if c in survey.codings
        }
    recipe = Recipe(
        replaced=tuple(survey.replaced),
        kept=tuple(request.kept),
        records=survey.size,
        leaf=request.leaf,
        require=tuple(rule.text for rule in request.rules),
        preserve=request.preserve,
        smoothed=tuple(survey.smoothed),
        derived={c: relations[c].parents for c in request.replaced if c in relations},
        forms=forms,
        calibration=calibration,
    )
    data, back = request.data.reset_index(drop=True), np.argsort(np.concatenate(parts))
    tables = []
    for pieces in zip(*(own.copies for own in drawn), strict=True):
        new = survey.decoded(take(joined(pieces), back), survey.replaced)
        tables.append(_filled(data, request.selected, new))
    design = request.design if request.design.columns else None
    return publish(tables, method="trees", recipe=recipe, design=design)


def report_gaps(features: Features, chances: Sequence[Array]) -> Calibration:
    """Say how far a part's expected means and pairs are from its real ones."""
    gaps = features.gaps(chances)
    worst: dict[tuple[str, ...], float] = {}
    for i in np.flatnonzero(gaps > tuning.UNMATCHED):
        names = features.space.describe(int(i))
        worst[names] = max(worst.get(names, 0), round(float(gaps[i]), 1))
    effective = np.concatenate([1 / (p**2).sum(axis=0) for p in chances])
    return Calibration(
        matched=len(features.constraints.totals),
        withheld=int(np.isnan(gaps).sum()),
        largest_gap=round(float(np.fmax.reduce(gaps, initial=0)), 2),
        unmatched=worst,
        candidates=len(chances[0]),
        effective_candidates=round(float(effective.mean()), 1),
    )


def _filled(data: pd.DataFrame, selected: Array, new: pd.DataFrame) -> pd.DataFrame:
    """Put synthetic values in the selected rows."""
    if not selected.all():
        new.index = data.index[selected]
        new = pd.concat([data.loc[~selected, list(new)], new]).sort_index()
    return pd.DataFrame(
        {c: new[c] if c in new else data[c] for c in data.columns}, copy=False
    )


def _worst(fits: Sequence[Calibration]) -> Calibration:
    """Report each gap at its worst in any part."""
    gaps = [item for fit in fits for item in fit.unmatched.items()]
    worst = dict(sorted(gaps, key=lambda item: item[1]))  # The last of each stays.
    unmatched = dict(sorted(worst.items(), key=lambda item: -item[1]))
    return replace(max(fits, key=lambda fit: fit.largest_gap), unmatched=unmatched)


def _warn_of_gaps(calibration: Calibration, formulas: Sequence[str]) -> None:
    far = [names for names, gap in calibration.unmatched.items() if gap > tuning.FAR]
    if asked := [names[0] for names in far if names[0] in formulas]:
        warn(
            f"The fit of {listing(asked)} could not be preserved to within one standard "
            f"error. Simplify the formula, or raise leaf so that the candidates vary more."
        )
    if others := [" with ".join(names) for names in far if names[0] not in formulas]:
        warn(
            f"Calibration left {len(others)} columns or pairs of columns over one standard "
            f"error from the survey, and up to {calibration.largest_gap:.1f}: "
            f"{listing(others, 3)}. Intervals that rest on those may cover too rarely; "
            f"release.calibration.unmatched lists them. Release fewer columns, merge rare "
            f"labels, or name the models that matter in preserve."
        )
