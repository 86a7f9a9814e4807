"""`synthesize_survey`: check the request, draw each part, and assemble the release."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from tqdm import tqdm

from synthlib import checks
from synthlib.checks import Seed, limits
from synthlib.checks.tables import check_table, column_list
from synthlib.errors import SynthlibError, warn
from synthlib.model.coding import Records
from synthlib.model.conditions import selected_by
from synthlib.release.design import SurveyDesign, check_design, units
from synthlib.release.recipe import Calibration, Recipe
from synthlib.release.release import Release
from synthlib.synthesis.leaks import check_leaks
from synthlib.synthesis.survey import request
from synthlib.synthesis.survey.drawing import draw_copies
from synthlib.synthesis.survey.prepared import Survey, prepare

LONG_WORK = 100_000  # values


def synthesize_survey(
    data: pd.DataFrame,
    columns: str | Iterable[str] | None = None,
    *,
    keep: str | Iterable[str] = (),
    where: Any = None,
    copies: int = 5,
    leaf: int = 20,
    calibrate: bool = True,
    preserve: str | Iterable[str] = (),
    require: str | Iterable[str] = (),
    weights: str | None = None,
    strata: str | None = None,
    clusters: str | None = None,
    smooth: bool | str | Iterable[str] = True,
    progress: bool | None = None,
    rng: Seed = None,
) -> Release:
    """Replace any columns of a survey by draws from calibrated trees.

    Each column is drawn from the real values in a leaf of a regression tree, given the
    columns before it. Each record gets several such candidates, and one is chosen for each
    copy with chances that make the means and pairwise products of the columns unbiased
    for the survey's. A column that is computed from others is computed in the copies too.

    Parameters
    ----------
    data : DataFrame
        The confidential records: numbers, text, categories, booleans and dates, with or
        without missing values. Give a number that is a code of more than 8 values the type
        ``category``.
    columns : str or sequence of str, optional
        The columns to replace, in the order in which they are drawn. The default is all that
        are not kept.
    keep : str or sequence of str, optional
        Columns that are released unchanged, and used as predictors. Nothing else is released.
    where : str or array of bool, optional
        Only these records change, as in ``"income > 100000"``; the others are released as
        they are. Trees and totals then come from the selected records alone.
    copies : int, default 5
        The number of copies, M.
    leaf : int, default 20
        The fewest donors in a leaf. Smaller leaves copy more people.
    calibrate : bool, default True
        False gives plain trees, whose intervals cover too rarely.
    preserve : str or sequence of str, optional
        Formulas, as in `analyze`, whose linear, logistic or Poisson fits must survive too.
    require : str or sequence of str, optional
        Conditions that every record obeys, such as ``"net <= gross"``. A comparison with a
        missing value breaks no rule.
    weights, strata, clusters : str, optional
        The columns that describe the sample. They are released unchanged, so strata and
        clusters should have meaningless labels. Weighted totals are then matched too, the
        records of a cluster stay alike, and `analyze` gives design-based results.
    smooth : bool or sequence of str, default True
        Move each amount or date that fewer than 5 records share towards its neighbours, so
        that the largest income is not republished. A list names the only columns to smooth.
        Values move in threes, and a respondent who knows one can work out the other two;
        cap a column first if its largest values must be hidden from each other.
    progress : bool, optional
        Show a progress bar. By default a file of 100,000 values or more has one.
    rng : int or numpy.random.Generator, optional
        The source of randomness. Keep the seed of a real release secret.

    Returns
    -------
    Release
        Copies with the data's types and order of columns, and rows numbered from 0. Its
        ``recipe`` and ``calibration`` say what was done. Analyse it with `analyze`.

    Raises
    ------
    SynthlibError
        For an identifier, too few records, a rule that the data break, or a kept column
        that holds the true values of a replaced one.

    Warns
    -----
    SynthlibWarning
        If a mean, a pair or a preserved fit stays more than one standard error from the
        survey's, or if what is left unchanged gives a replaced column back.

    Examples
    --------
    >>> couples = sl.datasets.cps1991().head(1000)
    >>> release = sl.synthesize_survey(
    ...     couples, ["wife_hours", "wife_earnings"], keep="wife_age", rng=1
    ... )
    >>> release.recipe.smoothed, release.rule
    (('wife_hours', 'wife_earnings'), 'partial')
    >>> bool(release.copies[0].wife_earnings.max() < couples.wife_earnings.max())
    True
    """
    copies, leaf = checks.count("copies", copies), checks.count("leaf", leaf)
    calibrate, rng = checks.flag("calibrate", calibrate), checks.generator(rng)
    check_table("data", data)
    design = SurveyDesign(weights=weights, strata=strata, clusters=clusters)
    check_design(design, data)
    kept, replaced = request.split_columns(data, columns, keep, design)
    selected = selected_by(where, data)
    rules = request.read_rules(
        require, data, [c for c in (*kept, *replaced) if c != clusters]
    )
    data = data[[name for name in data.columns if name in {*kept, *replaced}]]
    limits.within("numbers held at once", copies * data.size, "Make fewer copies.")
    request.check_enough(selected, leaf)
    request.check_identifiers(
        data, [c for c in kept if c not in design.columns.values()], replaced
    )
    formulas = request.texts("preserve", preserve)
    if formulas and not calibrate:
        raise SynthlibError("preserve works by calibration. Leave out calibrate=False.")
    if isinstance(smooth, bool | np.bool_):
        smooth = replaced if smooth else []
    smooth = column_list("smooth", smooth, data[replaced])

    chosen = data[selected]
    # With nothing kept, a synthetic row has no tie to the real one in its place.
    check_leaks(chosen, replaced, kept, order=bool(kept))
    predictors = [name for name in kept if name != clusters]
    coded = chosen.astype({strata: "category"}) if strata else chosen
    survey = replace(
        prepare(coded, predictors, replaced, rules, smooth, rng), weights=weights
    )
    request.check_settled(survey, named=columns is not None)
    groups = units(design, chosen)[1] if clusters else None
    preserved = formulas if calibrate else None
    shown = (
        chosen.size >= LONG_WORK
        if progress is None
        else checks.flag("progress", progress)
    )
    layout = "Synthesising {percentage:3.0f}% |{bar}| {elapsed}"
    with tqdm(total=100, leave=False, disable=not shown, bar_format=layout) as bar:
        drawn, forms, calibration = draw_copies(
            survey, preserved, groups, copies, leaf, rng, bar.update
        )
    if calibration:
        _warn_of_gaps(calibration, formulas)
    recipe = Recipe(
        replaced=tuple(survey.replaced),
        kept=tuple(kept),
        records=survey.size,
        leaf=leaf,
        require=tuple(rule.text for rule in rules),
        preserve=formulas,
        smoothed=tuple(survey.smoothed),
        derived={
            c: survey.relations[c].parents for c in replaced if c in survey.relations
        },
        forms=forms,
        calibration=calibration,
    )
    data = data.reset_index(drop=True)
    tables = [_filled(data, selected, survey, records) for records in drawn]
    return Release(
        tables, method="trees", recipe=recipe, design=design if design.columns else None
    )


def _filled(
    data: pd.DataFrame, selected: NDArray[np.bool_], survey: Survey, records: Records
) -> pd.DataFrame:
    """Put synthetic values in the selected rows."""
    new = survey.decoded(records, survey.replaced)
    if not selected.all():
        new.index = data.index[selected]
        new = pd.concat([data.loc[~selected, list(new)], new]).sort_index()
    return pd.DataFrame(
        {c: new[c] if c in new else data[c] for c in data.columns}, copy=False
    )


def _warn_of_gaps(calibration: Calibration, formulas: Sequence[str]) -> None:
    far = [names for names, gap in calibration.unmatched.items() if gap > 1]
    if asked := [names[0] for names in far if names[0] in formulas]:
        warn(
            f"The fit of {checks.listing(asked)} could not be preserved to within one standard "
            f"error. Simplify the formula, or raise leaf so that the candidates vary more."
        )
    if others := [" with ".join(names) for names in far if names[0] not in formulas]:
        warn(
            f"Calibration left {len(others)} columns or pairs of columns over one standard "
            f"error from the survey, and up to {calibration.largest_gap:.1f}: "
            f"{checks.listing(others, 3)}. Intervals that rest on those may cover too rarely; "
            f"release.calibration.unmatched lists them. Release fewer columns, merge rare "
            f"labels, or name the models that matter in preserve."
        )
