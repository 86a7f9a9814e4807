"""Find the terms of an analyst's model that a release was not made to keep.

A release keeps the sums of products of some functions of its columns. A linear model
whose outcome and predictors are combinations of those is then estimated without bias.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from synthlib.checks import Array, listing
from synthlib.errors import SynthlibError
from synthlib.model.analysis import Analysis, read_analysis
from synthlib.model.coding import encode
from synthlib.model.formula import parse_formula
from synthlib.model.hypotheses import terms_from_names
from synthlib.release.recipe import Recipe
from synthlib.release.release import Release

SAMPLE = 3000  # records, which are plenty to tell two functions apart

PLAIN_TREES = (
    "This release comes from plain trees, which preserve no model: estimates can be off by "
    "several standard errors. Ask for a calibrated release."
)


def preservation_notes(
    release: Release, analysis: Analysis, copy: pd.DataFrame
) -> list[str]:
    """Say what in a model the release does not vouch for. `copy` holds the records in use."""
    recipe, columns = release.recipe, set(analysis.columns)
    model = parse_formula(release.formula, copy.columns) if release.formula else None
    replaced = recipe.replaced if recipe else model.sensitive if model else ()
    if not columns & set(replaced):
        return []
    if recipe and not recipe.calibration:
        return [PLAIN_TREES]
    copy = copy.iloc[:: len(copy) // SAMPLE + 1]
    if release.method == "categorical" and model:
        lost = [column for column in analysis.columns if column not in model.columns]
    elif recipe:
        asked = [
            _outside(analysis, copy, _of_formula(f, copy)) for f in recipe.preserve
        ]
        if [] in asked:
            formula = recipe.preserve[asked.index([])]
            return _unmatched(recipe, {formula})
        lost = min(
            [
                _outside(analysis, copy, _of_forms(recipe, copy[analysis.columns])),
                *asked,
            ],
            key=len,
        )
    else:
        lost = _outside(analysis, copy, _of_formula(release.formula, copy))
    notes = _unmatched(recipe, columns) if recipe else []
    if lost:
        cure = (
            "name this model in preserve"
            if recipe
            else "model it, or use synthesize_survey"
        )
        notes.append(
            f"The release was not made to preserve {listing(lost)}, so this model's estimates "
            f"may be biased, which its intervals do not show. The producer can {cure}."
        )
    return notes


def _unmatched(recipe: Recipe, names: set[str]) -> list[str]:
    gaps = recipe.calibration.unmatched if recipe.calibration else {}
    far = [
        " with ".join(of) for of, gap in gaps.items() if gap > 1 and set(of) <= names
    ]
    text = (
        f"Calibration left {listing(far, 4)} over one standard error from the survey, so this "
        f"model's estimates may be biased, which its intervals do not show."
    )
    return [text] if far else []


def _of_formula(formula: str, copy: pd.DataFrame) -> Array:
    """Return the columns of a formula, which are 0 for a record where it is undefined."""
    try:
        y, x, used = read_analysis(formula, copy).arrays(copy)
    except (
        SynthlibError
    ):  # It can mean nothing for the records that the analyst selects.
        return np.ones((len(copy), 1))
    functions = np.zeros((len(copy), y.shape[1] + x.shape[1]))
    functions[used] = np.hstack([y, x])
    return functions


def _of_forms(recipe: Recipe, copy: pd.DataFrame) -> Array:
    """Return the functions of each column whose products were calibrated."""
    functions = [np.ones(len(copy))]
    for name in copy.columns:
        x, forms = encode(copy[name])[0], recipe.forms.get(name, ())
        flags: Sequence[float] = [form for form in forms if not isinstance(form, str)]
        functions += [
            x == level for level in (np.unique(x) if "levels" in forms else flags)
        ]
        if "value" in forms:
            centred = x - np.nanmean(x)
            curves = {"log": np.log(np.where(x > 0, x, 1)), "square": centred**2}
            functions += [centred, *(curves[form] for form in curves if form in forms)]
    return np.nan_to_num(np.column_stack(functions))


def _outside(analysis: Analysis, copy: pd.DataFrame, functions: Array) -> list[str]:
    """List the model's terms that are not combinations of the functions."""
    y, x, used = analysis.arrays(copy)
    names = [*analysis.left.names, *analysis.right.names]
    wanted, functions = np.hstack([y, x]), functions[used]
    functions = np.column_stack([np.ones(len(x)), functions])
    functions /= np.linalg.norm(functions, axis=0) + 1e-300
    residuals = wanted - functions @ np.linalg.lstsq(functions, wanted, rcond=1e-11)[0]
    outside = residuals.std(axis=0) > 1e-4 * wanted.std(axis=0) + 1e-9 * np.abs(
        wanted
    ).mean(axis=0)
    return list(terms_from_names(np.array(names)[outside].tolist()))
