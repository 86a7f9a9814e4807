"""Synthesise a whole survey: sequential trees propose, and calibration chooses.

Each step has a module of its own, and `tuning` holds the numbers that they use.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from synthlib import checks
from synthlib.checks import Seed
from synthlib.release.design import SurveyDesign
from synthlib.release.release import Release
from synthlib.synthesis.survey.assembly import Drawn, assemble, report_gaps
from synthlib.synthesis.survey.calibration import calibrate, choose
from synthlib.synthesis.survey.features import choose_features
from synthlib.synthesis.survey.preparation import Survey, deal_into_parts, prepare
from synthlib.synthesis.survey.preserved import equations_of
from synthlib.synthesis.survey.proposal import plain_copy, propose
from synthlib.synthesis.survey.request import check_request
from synthlib.synthesis.survey.trees import grow_trees

BAR = "Synthesising {percentage:3.0f}% |{bar}| {elapsed}"
STEPS = 4  # that the bar counts in a part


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
        Copies with the data's types and order of columns, and rows numbered from 0. A
        category loses the labels that no copy has. Its ``recipe`` and ``calibration`` say
        what was done. Analyse it with `analyze`.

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
    rng = checks.generator(rng)
    request = check_request(
        data,
        columns,
        design=SurveyDesign(weights=weights, strata=strata, clusters=clusters),
        keep=keep,
        where=where,
        copies=copies,
        leaf=leaf,
        calibrate=calibrate,
        preserve=preserve,
        require=require,
        smooth=smooth,
        progress=progress,
    )
    survey = prepare(request, rng)
    parts = deal_into_parts(survey, rng)
    total, hidden = STEPS * len(parts), not request.progress
    with tqdm(total=total, leave=False, disable=hidden, bar_format=BAR) as bar:
        drawn = [_draw(survey.part(rows), rng, bar) for rows in parts]
    return assemble(survey, parts, drawn)


def _draw(part: Survey, rng: np.random.Generator, bar: Any) -> Drawn:
    """Draw the copies of one part. Its candidates are freed before the next has any."""
    request = part.request
    preserved = [own for text in request.preserve for own in equations_of(text, part)]
    trees = grow_trees(part, request.leaf, rng)
    bar.update()
    if not request.calibrate:
        copies = [plain_copy(trees, rng) for _ in range(request.copies)]
        bar.update(STEPS - 1)
        return Drawn(copies, None)
    candidates = propose(trees, request.candidates, rng)
    bar.update()
    features = choose_features(trees, preserved, candidates)
    bar.update()
    chances = calibrate(features.constraints)
    copies = [choose(candidates, chances, rng) for _ in range(request.copies)]
    bar.update()
    return Drawn(copies, report_gaps(features, chances))
