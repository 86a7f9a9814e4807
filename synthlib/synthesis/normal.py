"""Synthesise numeric columns from a normal linear model, for a survey or a frame."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from synthlib import checks
from synthlib.checks import Array, Seed, limits
from synthlib.checks.tables import check_table, column_list
from synthlib.core.mechanisms import normal_rows
from synthlib.errors import SynthlibError, warn
from synthlib.model.alignment import stored_like
from synthlib.model.design import Design, evaluate
from synthlib.model.formula import Model
from synthlib.release.release import Release
from synthlib.synthesis.leaks import check_leaks, check_range
from synthlib.synthesis.plan import (
    Plan,
    checked_model,
    fill_copies,
    plan_release,
    public_columns,
    publish,
)


def synthesize(
    data: pd.DataFrame,
    formula: str,
    *,
    method: str,
    copies: int = 5,
    prior_exponent: float | None = None,
    keep: str | Iterable[str] = (),
    frame: pd.DataFrame | None = None,
    size: int | None = None,
    rng: Seed = None,
) -> Release:
    """Replace sensitive columns by draws from a normal linear model.

    Parameters
    ----------
    data : DataFrame
        The confidential records. The formula's columns may not have missing values.
    formula : str
        Left of ``~`` stand the sensitive columns, bare or inside ``log()``. Right of
        it stand the predictors, with ``C()`` for categories and ``:`` or ``*`` for
        interactions. ``~ 1`` gives fully synthetic data. A name with spaces goes
        in backticks.
    method : {"plugin", "pps", "fpps"}
        Draw every copy from the estimates ("plugin"), from a posterior draw of its
        own ("pps"), or from one posterior draw that all copies share ("fpps").
    copies : int, default 5
        The number of copies, M.
    prior_exponent : float, optional
        The alpha in the prior ``det(Sigma) ** (-alpha / 2)`` of "pps" and "fpps". The
        default, 2m + 2 for m responses, makes a copy's covariance unbiased.
    keep : str or sequence of str, optional
        Further columns to release unchanged. They are not in the model, so the
        copies lose their relation to the responses.
    frame : DataFrame, optional
        The population's units, with the predictors and the columns in `keep`. Each copy is
        then a new simple random sample of them, which needs "pps" and the full rule. The
        formula must have every variable on which the survey's sampling depended.
    size : int, optional
        With `frame`: the records in a copy. The default is as many as the survey has.
    rng : int or numpy.random.Generator, optional
        The source of randomness. Keep the seed of a real release secret.

    Returns
    -------
    Release
        Copies on the original scale, with the formula's columns and those in `keep`.
        Rows keep their order and are numbered from 0.

    Warns
    -----
    SynthlibWarning
        If the columns released unchanged, or the order of the rows, give a sensitive
        column back. If a record has leverage 1, so that its copies are centred on its
        true value. If many synthetic values are impossible, such as negative counts.

    Examples
    --------
    >>> couples = sl.datasets.cps1991(earners=True)
    >>> formula = "log(wife_earnings) ~ wife_education + wife_age"
    >>> sl.synthesize(couples, formula, method="pps", copies=5, rng=1)
    Release: 5 copies of 2648 records
      formula  log(wife_earnings) ~ wife_education + wife_age
      method   pps (prior exponent 4)
      columns  wife_age, wife_education, wife_earnings
    """
    copies, rng = checks.count("copies", copies), checks.generator(rng)
    model = checked_model(data, formula)
    if frame is not None:
        plan = plan_release(data, model, method, copies, prior_exponent)
        return _from_frame(
            data, formula, plan, frame, size, keep, method, prior_exponent, rng
        )
    if size is not None:
        raise SynthlibError(
            "size goes with frame. Without one, a copy has the survey's records."
        )
    public = public_columns(data, model.predictors, keep)
    released = copies * len(data) * (len(public) + len(model.responses))
    limits.within("numbers held at once", released, "Make fewer copies.")

    check_leaks(data, model.sensitive, public)
    plan = plan_release(data, model, method, copies, prior_exponent)
    parameters = plan.mechanism(plan.survey, copies, plan.alpha, rng)
    _warn_of_exposed_records(plan.design, data.index)

    draws = (
        plan.design.basis @ effects + normal_rows(root, len(data), (), rng)
        for effects, root in zip(*parameters, strict=True)
    )
    tables = fill_copies(data, (_original_scale(model, y) for y in draws), public)
    for column in model.sensitive:
        check_range(data[column], [table[column] for table in tables])
    return publish(tables, formula, method=method, prior_exponent=prior_exponent)


def _from_frame(
    data: pd.DataFrame,
    formula: str,
    plan: Plan,
    frame: pd.DataFrame,
    size: int | None,
    keep: str | Iterable[str],
    method: str,
    alpha: float | None,
    rng: np.random.Generator,
) -> Release:
    """Draw fully synthetic samples. No answer is left unchanged, so none can leak."""
    model = plan.model
    size = len(data) if size is None else checks.count("size", size, least=2)
    check_table("frame", frame)
    public = column_list("The formula", model.predictors, frame, of="the frame")
    public = list(
        dict.fromkeys(public + column_list("keep", keep, frame, of="the frame"))
    )
    released = plan.copies * size * (len(public) + len(model.responses))
    limits.within("numbers held at once", released, "Make fewer or smaller copies.")
    frame = _frame_like(data, frame[public], model)
    design = _frame_design(plan, data, frame)
    _warn_of_exposed_records(plan.design, data.index)
    parameters = plan.mechanism(plan.survey, plan.copies, plan.alpha, rng)
    tables = []
    for effects, root in zip(*parameters, strict=True):
        # Units are drawn with replacement. A copy's own variance u is then right whatever
        # share of the frame it takes, and the full rule subtracts u.
        rows = rng.integers(len(frame), size=size)
        y = design[rows] @ effects + normal_rows(root, size, (), rng)
        units = frame.iloc[rows].reset_index(drop=True)
        tables.append(pd.concat([units, _original_scale(model, y)], axis=1))
    for column in model.sensitive:
        check_range(data[column], [table[column] for table in tables])
    return publish(
        tables,
        formula,
        method=method,
        prior_exponent=alpha,
        size_ratio=size / len(data),
    )


def _original_scale(model: Model, responses: Array) -> pd.DataFrame:
    columns = {}
    for response, values in zip(model.responses, responses.T, strict=True):
        if response.logged and np.abs(values).max() > 700:
            raise SynthlibError(
                f"A synthetic {response.label} of size {np.abs(values).max():.3g} has no "
                f"finite, positive exponential. Use more records or a larger "
                f"prior_exponent: the posterior is too spread out."
            )
        columns[response.column] = np.exp(values) if response.logged else values
    return pd.DataFrame(columns)


def _warn_of_exposed_records(design: Design, rows: pd.Index) -> None:
    exposed = design.leverage > 1 - 1e-8
    if exposed.any():
        warn(
            f"Leverage is 1 in {exposed.sum()} of {len(rows)} records (rows "
            f"{checks.listing(rows[exposed])}): the fitted mean of each is its own true "
            f"value, which averaging the copies estimates. Merge categories that have "
            f"one record, or drop the term that singles those records out."
        )


def _frame_like(data: pd.DataFrame, frame: pd.DataFrame, model: Model) -> pd.DataFrame:
    """Give the frame's predictors the meaning that they have in the survey."""
    if secret := [name for name in frame.columns if name in model.sensitive]:
        raise SynthlibError(
            f"keep would publish the true {checks.listing(secret)}. Take it out."
        )
    frame = frame.copy(deep=False)
    for name in model.predictors:
        if (gaps := frame[name].isna()).any():
            raise SynthlibError(
                f"The frame lacks {name!r} for {gaps.sum()} units (rows "
                f"{checks.listing(frame.index[gaps], 3)}). Use predictors that it has for all."
            )
        frame[name] = stored_like(frame[name], data[name]).array
    return frame


def _frame_design(plan: Plan, data: pd.DataFrame, frame: pd.DataFrame) -> Array:
    """Return the frame's X R^-1, so that whitened coefficients apply to it."""
    try:
        x = evaluate(plan.model, frame, evaluate(plan.model, data)[2])[0]
    except SynthlibError as error:
        raise SynthlibError(
            f"The survey's model does not apply to the frame. Merge any category that no "
            f"respondent is in, and code the columns alike. {error}"
        ) from None
    if len(bad := frame.index[np.flatnonzero(~np.isfinite(x).all(axis=1))]):
        raise SynthlibError(
            f"A term is infinite or undefined in rows {checks.listing(bad, 3)} of the "
            f"frame. Mend those values, or change the term."
        )
    return np.asarray(solve_triangular(plan.design.factor, x.T, trans="T").T)
