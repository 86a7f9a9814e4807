"""Reduce a release, or confidential data, to the sufficient statistics of an exact fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from synthlib import checks
from synthlib.checks import Array
from synthlib.checks.tables import check_complete, check_table
from synthlib.errors import SynthlibError, warn
from synthlib.exact.regression import Regression
from synthlib.exact.result import ExactFit
from synthlib.exact.setting import Setting
from synthlib.model.design import design_matrix, response_matrix
from synthlib.model.formula import parse_formula
from synthlib.release.mechanisms import MECHANISMS, Sufficient
from synthlib.release.release import METHOD_KEY, Release


def fit_exact(release: Release) -> ExactFit:
    """Fit the linear model that made a release, with inference that is exact for any n.

    Parameters
    ----------
    release : Release
        One copy or many, from plug-in sampling, PPS or FPPS. The results are exact if
        the confidential data follow the release's formula with normal errors, and the
        method and prior exponent are as declared.

    Returns
    -------
    ExactFit

    Raises
    ------
    SynthlibError
        If the copies' predictors differ, two copies are the same, the design is rank
        deficient or the responses are collinear.

    Examples
    --------
    >>> couples = sl.datasets.cps1991(earners=True)
    >>> formula = "log(wife_earnings) ~ wife_education + wife_age"
    >>> release = sl.synthesize(couples, formula, method="plugin", copies=1, rng=1)
    >>> sl.fit_exact(release).conf_int().round(3)
                                       lower  upper
    response           coefficient
    log(wife_earnings) Intercept       3.925  4.432
                       wife_education  0.078  0.107
                       wife_age        0.003  0.011
    """
    if not isinstance(release, Release):
        raise SynthlibError(
            f"release must be a Release, got {type(release).__name__}. Describe copies "
            f"made elsewhere with Release(copies, formula, method=...)."
        )
    if release.size_ratio or release.design:
        raise SynthlibError(
            "Exact inference needs the surveyed records, sampled with no design, and this "
            "release has new units or a design. Use analyze."
        )
    if release.nests:
        raise SynthlibError(
            f"This release is nested, in {release.nests} imputed files, and exact inference "
            f"would take the imputed values for data. Use analyze(release, formula)."
        )
    if release.method not in MECHANISMS:
        raise SynthlibError(
            f"A release made by method={release.method!r} has no linear model. Fit a "
            f"model to each copy, with analyze or pool."
        )
    return _fit(release.copies, release.formula, release.method, release.prior_exponent)


def fit_original(data: pd.DataFrame, formula: str) -> ExactFit:
    """Fit the linear model to confidential data: the yardstick for `fit_exact`.

    Parameters
    ----------
    data : DataFrame
        The records, with no missing value in the formula's columns.
    formula : str
        As in `synthesize`.

    Returns
    -------
    ExactFit
        Its intervals and tests are the classical ones.

    Warns
    -----
    SynthlibWarning
        If `data` is a copy from a release, for which they are not valid.

    Examples
    --------
    >>> couples = sl.datasets.cps1991(earners=True)
    >>> sl.fit_original(couples, "log(wife_earnings) ~ wife_education").params.round(3)
                    log(wife_earnings)
    Intercept                    4.343
    wife_education               0.101
    """
    check_table("data", data)
    if METHOD_KEY in data.attrs:
        warn(
            "data is a synthetic copy, and fit_original treats it as real, so its "
            "intervals are too short. Use fit_exact(release)."
        )
    return _fit([data], formula, "original", None)


def _fit(
    tables: Sequence[pd.DataFrame], formula: str, method: str, alpha: float | None
) -> ExactFit:
    model = parse_formula(formula, tables[0].columns)
    labels = [response.label for response in model.responses]
    names = [checks.copy_name(j) for j in range(len(tables))]
    for name, table in zip(names, tables, strict=True):
        check_complete("data" if method == "original" else name, table, model.columns)
    _check_same_predictors(tables, model.predictors)
    design = design_matrix(model, tables[0])  # One factorisation serves every copy.
    (n, p), m = design.basis.shape, len(labels)
    responses = np.concatenate([response_matrix(model, table).T for table in tables]).T
    parts = (np.hsplit(part, len(tables)) for part in design.project(responses))
    fits = []
    for name, own, residuals in zip(names, *parts, strict=True):
        try:
            fits.append((own, design.error_root(own, residuals, labels)))
        except SynthlibError as error:
            if len(tables) == 1:
                raise
            raise SynthlibError(f"In {name}: {error}") from None
    effects, roots = (np.stack(part) for part in zip(*fits, strict=True))
    copies = Sufficient(effects, roots, n - p)
    _check_distinct(responses, labels)
    setting = Setting(
        method=method, n=n, p=p, m=m, copies=len(tables), prior_exponent=alpha
    )
    regression = Regression(
        setting, model.responses, design.names, design.factor, copies
    )
    return ExactFit(formula, regression)


def _check_same_predictors(
    tables: Sequence[pd.DataFrame], predictors: Sequence[str]
) -> None:
    for column in predictors:
        first = tables[0][column]
        for j, table in enumerate(tables[1:], start=1):
            if table[column].equals(first):
                continue
            ours, theirs = table[column].to_numpy(), first.to_numpy()
            same = ours == theirs
            if ours.dtype.kind == theirs.dtype.kind == "f":
                # A file may keep only 15 digits.
                same = np.isclose(ours, theirs, rtol=1e-13, atol=0)
            differ = np.flatnonzero(~same)
            if differ.size:
                raise SynthlibError(
                    f"The predictor {column!r} differs between the first copy and "
                    f"{checks.copy_name(j)}, in {differ.size} records (positions "
                    f"{checks.listing(differ, 3)}). Exact inference needs the same "
                    f"predictors in the same order; if they were synthesised, use pool."
                )


def _check_distinct(responses: Array, labels: Sequence[str]) -> None:
    """Refuse a repeated copy, which would be counted as independent evidence."""
    for i, label in enumerate(labels):
        seen: dict[bytes, int] = {}
        for j, column in enumerate(responses.T[i :: len(labels)]):
            # A few records tell two draws apart. Rounding allows for a trip through a file.
            key = np.char.mod("%.12g", column[:: len(column) // 64 + 1]).tobytes()
            first = seen.setdefault(key, j)
            other = responses[:, first * len(labels) + i]
            if first != j and np.allclose(column, other, rtol=1e-12, atol=0):
                raise SynthlibError(
                    f"{label!r} is the same in {checks.copy_name(first)} and "
                    f"{checks.copy_name(j)}. Pass each copy once, and put on the left "
                    f"of the formula only columns that were synthesised."
                )
