"""Fit the normal model to a survey, ready to draw a release or to weigh its risk."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from synthlib import checks
from synthlib.checks import Array
from synthlib.checks.tables import check_complete, check_table, column_list
from synthlib.model.alignment import share_categories
from synthlib.model.design import Design, design_matrix, response_matrix
from synthlib.model.formula import Model, parse_formula
from synthlib.release.mechanisms import (
    MECHANISMS,
    Mechanism,
    Sufficient,
    resolve_prior,
)
from synthlib.release.release import Release


@dataclass(frozen=True)
class Plan:
    """A release that has not been drawn."""

    model: Model
    responses: Array  # the true values, on the scale of the model
    design: Design
    survey: Sufficient
    mechanism: Mechanism
    copies: int
    alpha: float  # 0 for plug-in sampling, which has no prior


def checked_model(data: pd.DataFrame, formula: str) -> Model:
    """Parse a formula, whose columns `data` must hold in full."""
    check_table("data", data)
    model = parse_formula(formula, data.columns)
    check_complete("data", data, model.columns)
    return model


def public_columns(
    data: pd.DataFrame, predictors: Sequence[str], keep: str | Iterable[str]
) -> list[str]:
    """List the columns that are released unchanged, for `check_leaks` to judge."""
    return list(dict.fromkeys([*predictors, *column_list("keep", keep, data)]))


def plan_release(
    data: pd.DataFrame,
    model: Model,
    method: str,
    copies: int,
    prior_exponent: float | None,
) -> Plan:
    """Reduce the survey to its sufficient statistics."""
    mechanism = MECHANISMS[checks.choice("method", method, MECHANISMS)]
    alpha = resolve_prior(method, prior_exponent, len(model.responses)) or 0.0
    responses, design = response_matrix(model, data), design_matrix(model, data)
    labels = [response.label for response in model.responses]
    n, p = design.basis.shape
    survey = Sufficient(*design.regress(responses, labels), df=n - p)
    return Plan(model, responses, design, survey, mechanism, copies, alpha)


def publish(copies: Sequence[pd.DataFrame], formula: str = "", **facts: Any) -> Release:
    """Make a synthesiser's release, whose categories have only the labels in its copies.

    An unused label may describe a record that the producer removed.
    """
    return Release(share_categories(copies, copies[0].columns), formula, **facts)


def fill_copies(
    data: pd.DataFrame,
    synthetic: Iterable[pd.DataFrame],
    public: Sequence[str],
) -> list[pd.DataFrame]:
    """Join each table of synthetic columns to the public ones, in `data`'s order.

    Nothing else of `data` is carried over. Its index may be an identifier.
    """
    shown = data[list(public)].reset_index(drop=True)
    copies = [pd.concat([shown, table], axis=1) for table in synthetic]
    # Column by column, which unlike a selection does not duplicate the public ones.
    return [
        pd.concat([copy[name] for name in data.columns if name in copy], axis=1)
        for copy in copies
    ]
