"""The coverage of everyday estimands, with the May 1991 CPS as the population."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from synthlib import checks, datasets
from synthlib.checks import Array
from synthlib.core.design import influence, sandwich
from synthlib.core.rules import partial_rule, summaries
from synthlib.errors import SynthlibWarning
from synthlib.release.release import Release
from synthlib.runner import simulate
from synthlib.synthesis.normal import synthesize
from synthlib.synthesis.survey.pipeline import synthesize_survey

RECORD = datasets.DATA / "survey_study.csv"
SEED, SURVEYS, COPIES = 17, 200, 5
AMOUNTS = ["wife_hours", "wife_earnings", "husband_earnings", "family_income"]

# An outcome, and its predictors. With none, the estimand is its mean.
EVERYDAY = {
    "hours": "wife_education wife_age youngest_under_6 wife_black husband_earnings",
    "income": "husband_education wife_education husband_age husband_hours",
    "works": "wife_education wife_age youngest_under_6 wife_hispanic",
    "her log pay": "wife_education wife_age wife_hours youngest_6_or_over",
    "his log pay": "husband_education husband_age husband_black",
    **dict.fromkeys(["her pay", "low pay", "high pay", "graduates' pay"], ""),
    **dict.fromkeys(
        ["she earns more", "both full time", "she is older", "no earner"], ""
    ),
}
LOGITS = {"works"}


def population() -> pd.DataFrame:
    """Return the 5,634 couples, with the 15 columns that have no gaps.

    Examples
    --------
    >>> population().shape
    (5634, 15)
    """
    return datasets.cps1991().drop(columns=["wife_union", "husband_union"])


def estimates(couples: pd.DataFrame) -> pd.DataFrame:
    """Estimate 28 everyday quantities: slopes, means and shares.

    Parameters
    ----------
    couples : DataFrame
        A survey or a copy, with the columns of `population`.

    Returns
    -------
    DataFrame
        A row for each estimand, with its estimate ``q`` and sandwich variance ``u``.

    Examples
    --------
    >>> estimates(population()).q[["her pay", "hours: wife_education"]].round(2).tolist()
    [232.83, 1.38]
    """
    her, his = couples.wife_earnings, couples.husband_earnings
    outcomes = {
        "hours": couples.wife_hours,
        "income": couples.family_income,
        "works": couples.wife_hours > 0,
        "her log pay": np.log(her.where(her > 0)),
        "his log pay": np.log(his.where(his > 0)),
        "her pay": her,
        "low pay": her.between(1, 200),
        "high pay": her > 600,
        "graduates' pay": her.where(couples.wife_education >= 16),
        "she earns more": her > his,
        "both full time": (couples.wife_hours >= 35) & (couples.husband_hours >= 35),
        "she is older": couples.wife_age > couples.husband_age,
        "no earner": her + his == 0,
    }
    found: dict[str, Array] = {}
    for name, outcome in outcomes.items():
        predictors, y = EVERYDAY[name].split(), np.asarray(outcome, dtype=float)
        x = np.column_stack(
            [np.ones(len(y)), *(couples[column] for column in predictors)]
        )
        rows = _fit(x[~np.isnan(y)], y[~np.isnan(y)], name in LOGITS)
        found |= {f"{name}: {c}": rows[j + 1] for j, c in enumerate(predictors)} or {
            name: rows[0]
        }
    return pd.DataFrame(found, index=["q", "u"]).T


def _fit(x: Array, y: Array, logit: bool) -> Array:
    """Return each coefficient and its variance. A step of Newton's is the total influence."""
    b = np.zeros(x.shape[1])
    for _ in range(8 if logit else 2):
        mean = special.expit(x @ b) if logit else x @ b
        pulls = influence(x, y - mean, mean * (1 - mean) if logit else np.ones(len(y)))
        b = b + pulls.sum(axis=0)
    return np.column_stack([b, np.diag(sandwich(pulls, p=0))])


def _others(survey: pd.DataFrame) -> list[str]:
    return [name for name in survey.columns if name not in AMOUNTS]


def _normal(survey: pd.DataFrame, rng: np.random.Generator) -> Release:
    formula = f"{' + '.join(AMOUNTS)} ~ {' + '.join(_others(survey))}"
    return synthesize(survey, formula, method="pps", rng=rng)


def _amounts(survey: pd.DataFrame, rng: np.random.Generator, **options: Any) -> Release:
    return synthesize_survey(
        survey, keep=_others(survey), rng=rng, progress=False, **options
    )


_whole = partial(synthesize_survey, progress=False)

# The records in a survey, and how its release is made.
SCENARIOS: dict[str, tuple[int, Callable[..., Release]]] = {
    "normal model, four amounts": (1000, _normal),
    "plain trees": (1000, partial(_whole, calibrate=False)),
    "calibrated": (1000, _whole),
    "calibrated, four amounts": (1000, _amounts),
    "calibrated, the richest": (1000, partial(_amounts, where="family_income > 60000")),
    "plain trees, n = 4,000": (4000, partial(_whole, calibrate=False)),
    "calibrated, n = 4,000": (4000, _whole),
}


def _one_survey(
    scenario: str, couples: pd.DataFrame, truth: Array, rng: np.random.Generator
) -> dict[str, Any]:
    records, release = SCENARIOS[scenario]
    survey = couples.sample(records, replace=True, random_state=rng, ignore_index=True)
    with warnings.catch_warnings(action="ignore", category=SynthlibWarning):
        copies = release(survey, rng=rng).copies
    q, u = np.stack([estimates(copy).to_numpy().T for copy in copies], axis=1)
    q_bar, b, u_bar = summaries(q, u)
    with np.errstate(invalid="ignore"):  # Normal copies have no zeros to vary.
        variance, df = partial_rule(b, u_bar, COPIES)
    half = stats.t.isf(0.025, df) * np.sqrt(variance)
    real, real_variance = estimates(survey).to_numpy().T
    real_half = stats.norm.isf(0.025) * np.sqrt(real_variance)
    real_rows = pd.MultiIndex.from_frame(survey)
    return {
        "coverage": np.abs(q_bar - truth) < half,
        "confidential": np.abs(real - truth) < real_half,
        "width": half / real_half,
        "copied": pd.MultiIndex.from_frame(copies[0][list(survey)])
        .isin(real_rows)
        .mean(),
    }


def rerun(
    scenario: str, *, surveys: int = SURVEYS, jobs: int | None = None
) -> pd.DataFrame:
    """Draw surveys with replacement, release five copies of each, and pool them.

    Parameters
    ----------
    scenario : str
        A name from the index of `recorded`.
    surveys : int, default 200
        How many. Scenarios with surveys of one size get the same ones.
    jobs : int, optional
        As in `simulate`.

    Returns
    -------
    DataFrame
        For each estimand: the ``coverage`` of the partial rule's 95% interval; that of the
        ``confidential`` one; the median ratio of their ``width``; and the share of records
        in a copy that are ``copied`` whole from the survey.

    Examples
    --------
    >>> rerun("plain trees", surveys=2).shape
    (28, 5)
    """
    checks.choice("scenario", scenario, SCENARIOS)
    couples = population()
    truth = estimates(couples).q
    one = partial(_one_survey, scenario, couples, truth.to_numpy())
    runs = simulate(one, surveys, rng=SEED, jobs=jobs, progress=False)
    table = {
        "coverage": np.mean(list(runs.coverage), axis=0),
        "confidential": np.mean(list(runs.confidential), axis=0),
        "width": np.median(list(runs.width), axis=0).round(3),
        "copied": round(runs.copied.mean(), 6),
        "surveys": surveys,
    }
    return pd.DataFrame(table, truth.index.rename("estimand"))


def recorded() -> pd.DataFrame:
    """Return the stored results of `rerun`, for every scenario.

    Returns
    -------
    DataFrame
        Rows (scenario, estimand).

    Examples
    --------
    >>> len(recorded().loc["calibrated"])
    28
    """
    return pd.read_csv(RECORD, index_col=["scenario", "estimand"])
