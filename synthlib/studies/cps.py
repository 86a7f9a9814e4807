"""Moura's chapter 5 on the two sets of Current Population Survey records that we have."""

from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from synthlib import checks, datasets
from synthlib.checks import Seed
from synthlib.evaluation.disclosure_risk import disclosure_risk
from synthlib.exact.null import law_of
from synthlib.exact.simulation import draw_release
from synthlib.release.mechanisms import Parameters
from synthlib.runner import averages
from synthlib.studies.analyses import COPIES, design, reiter_pvalues
from synthlib.studies.application import KEYS, Application
from synthlib.studies.comparison import as_cells, compare_table, rate_error

RUNS = 10_000
SAMPLE_SEED = 11
THESIS = {"n": 141, "p": 24, "m": 3}


def couples(size: int | None = 141) -> Application:
    """Set up the study for May 1991: a fixed random sample of couples, or all of them.

    Examples
    --------
    >>> couples().original.setting.n, couples(None).original.setting.n
    (141, 2648)
    """
    data = datasets.cps1991(earners=True)
    if size is not None:
        data = data.sample(size, random_state=np.random.default_rng(SAMPLE_SEED))
    race = ["wife_black", "wife_hispanic", "husband_hispanic"]
    age, education = "wife_age", "C(wife_education)"
    predictors = ["youngest_under_6", "youngest_6_or_over", age, education, *race]
    formula = "log(husband_earnings) + log(wife_earnings) + log(family_income) ~ "
    hypotheses = {"race": race, "age and education": [age, education]}
    return Application(data, formula + " + ".join(predictors), hypotheses, [education])


def households(extract: pd.DataFrame) -> Application:
    """Set up the study for March 2000, from what `read_cps2000` returns.

    With alimony, household size and the number under 18, the model is the thesis's.
    Without them, child support stands in for alimony and the two counts are left out.
    """
    complete = {"alimony", "household_size", "under_18"} <= set(extract.columns)
    amounts = ["alimony" if complete else "csp", "tax", "income"]
    predictors = ["household_size", "under_18"] if complete else []
    predictors += ["age", "C(educ)", "C(marital)", "C(race)", "C(sex)"]
    formula = " + ".join(f"log({x})" for x in amounts) + " ~ " + " + ".join(predictors)
    hypotheses = {"race": ["race", "sex"], "age and education": ["age", "educ"]}
    data = extract[(extract[amounts] > 0).all(axis=1)]
    return Application(data, formula, hypotheses, ["educ"])


def table_5_2(study: Application) -> pd.DataFrame:
    """Compare the estimates of the thesis's own model with those that it prints.

    Its columns are headed income, alimony, tax, but their sizes fit alimony, tax, income.
    """
    symbols = {"household_size": "N", "under_18": "L", "age": "A", "C(educ)": "E"}
    symbols |= {"C(marital)": "M", "C(race)": "R", "C(sex)": "S"}
    printed, cells = datasets.published("moura_table5_2"), {}
    for term, column in product(printed.term, printed.columns[1:]):
        cells[term, column] = np.nan, 0.0  # A term that these records lack differs.
    for name, row in study.original.params.iterrows():
        term, _, level = str(name).removesuffix("]").partition("[T.")
        term = symbols.get(term, term) + (f"={level}" if level else "")
        for column, value in zip(printed.columns[1:], row, strict=True):
            cells[term, column] = value, 0.0
    return compare_table("moura_table5_2", as_cells(cells, ["term", "quantity"]))


def risks(study: Application, *, runs: int = RUNS, rng: Seed = None) -> pd.DataFrame:
    """Compute the columns of Tables 5.6 and 5.7. Gamma 3 is at 0.1, and the rest at 0.01."""
    rng, rows = checks.generator(rng), []
    for copies, method in product(COPIES, ("pps", "fpps", "plugin")):
        if (copies, method) == (1, "fpps"):
            continue
        options: dict[str, Any] = {"method": method, "copies": copies, "runs": runs}
        risk = disclosure_risk(study.data, study.formula, **options, rng=rng)
        row = {"copies": copies, "method": method, "gamma1": risk.gamma1}
        row |= {"gamma2": risk.gamma2, "gamma3": (risk.d3 < 0.1).mean()}
        for name, values in [("d1", risk.d1), ("d3", risk.d3)]:
            row |= {f"{name}_{k}": x for k, x in five_numbers(values).items()}
        rows.append(row)
    return pd.DataFrame(rows)


def five_numbers(values: Any) -> dict[str, float]:
    """Return the minimum, the quartiles and the maximum."""
    found = np.nanquantile(values, [0, 0.25, 0.5, 0.75, 1])
    return dict(zip(["min", "q1", "median", "q3", "max"], found, strict=True))


def box_summary(pvalues: pd.DataFrame) -> pd.DataFrame:
    """Reduce `Application.pvalues` to what a box plot shows, and the share below 0.05."""
    keys = ["hypothesis", *KEYS]
    rows = [
        dict(zip(keys, key, strict=True))
        | five_numbers(p)
        | {"rejected": (p < 0.05).mean()}
        for key, p in pvalues.groupby(keys, sort=False).p_value
    ]
    return pd.DataFrame(rows)


def summaries(
    study: Application,
    *,
    runs: int = RUNS,
    rng: Seed = None,
    only: str | None = None,
) -> dict[str, pd.DataFrame]:
    """Run the whole of chapter 5, and return tables that hold no record.

    Parameters
    ----------
    study : Application
        From `couples` or `households`, or your own.
    runs : int, default 10,000
        Runs behind each power and each risk.
    rng : int or numpy.random.Generator, optional
        The source of randomness.
    only : str, optional
        Make just the table of this name. With the same seed, it is the table that the
        whole study gives.

    Returns
    -------
    dict of DataFrame
        "normality", "estimates", "covariances", "tests", "pvalues", "power" and "risks";
        and "table_5_2" if the model is the thesis's own.

    Examples
    --------
    >>> summaries(couples(), rng=1, only="tests")["tests"].hypothesis.unique().tolist()
    ['fit', 'race', 'age and education']
    """
    single, pvalues, power, risk = checks.generator(rng).spawn(4)
    fits = cache(lambda: study.single_copies(single))
    makers: dict[str, Callable[[], pd.DataFrame]] = {
        "normality": study.normality,
        "estimates": lambda: _stack(
            {k: fit.params for k, fit in fits().items()}, "coefficient"
        ),
        "covariances": lambda: _stack(
            {k: fit.residual_covariance for k, fit in fits().items()}, "response"
        ),
        "tests": lambda: single_tests(study, fits()),
        "pvalues": lambda: box_summary(study.pvalues(rng=pvalues)),
        "power": lambda: study.power(runs=runs, rng=power),
        "risks": lambda: risks(study, runs=runs, rng=risk),
    }
    if "log(alimony)" in study.original.params:
        makers["table_5_2"] = lambda: table_5_2(study).reset_index()
    names = list(makers) if only is None else [checks.choice("only", only, makers)]
    return {name: makers[name]() for name in names}


def single_tests(study: Application, fits: dict[str, Any]) -> pd.DataFrame:
    """Test the fit (every slope is 0) and each hypothesis, by determinant and by trace."""
    rows, s = [], study.original.setting
    hypotheses = {"fit": list(study.original.params.index[1:]), **study.hypotheses}
    for (name, terms), (method, fit) in product(hypotheses.items(), fits.items()):
        k = len(fit.estimand(terms, None, None).centre)
        row = {"hypothesis": name, "method": method, "n": s.n, "p": s.p, "k": k}
        for statistic in ("determinant", "hotelling"):
            row[statistic] = fit.test(terms, statistic=statistic).pvalue
        rows.append(row)
    return pd.DataFrame(rows)


def coverages(
    *, runs: int = RUNS, rng: Seed = None, jobs: int | None = None
) -> dict[str, pd.DataFrame]:
    """Rerun the coverages in the text of section 5.1, which need only n, p, m and k.

    The thesis does not say how many runs it made, or how many copies the naive analysis
    had. We take 10,000, as elsewhere in that chapter, and one copy.

    Examples
    --------
    >>> table = coverages(runs=100, rng=1)["moura_section5_1"]
    >>> round(float(table.rerun["plugin", 1, "naive", 24]), 4)
    0.0225
    """
    rng, cells = checks.generator(rng), {}
    keys = datasets.published("moura_section5_1").drop(columns="coverage")
    for method, copies, analysis, k in keys.to_numpy():
        setting = design(method, **THESIS, copies=copies)
        if analysis == "naive":
            edge = law_of(
                design("original", **THESIS), k, "determinant"
            ).critical_score(0.95)
            rate = 1 - float(law_of(setting, k, "determinant").pvalue(edge))
            cells[method, copies, analysis, k] = rate, np.sqrt(rate * (1 - rate) / RUNS)
            continue

        def covers(size: int, rng: Any, setting: Any = setting, k: int = k) -> Any:
            truth = Parameters(np.zeros((size, k, setting.m)), np.eye(setting.m))
            return {0: reiter_pvalues(draw_release(setting, truth, rng), k) > 0.05}

        rate = averages(covers, runs, rng=rng, chunk=1000, jobs=jobs)[0][0]
        cells[method, copies, analysis, k] = rate, rate_error(rate, runs, RUNS)
    table = compare_table("moura_section5_1", as_cells(cells, list(keys.columns)))
    return {"moura_section5_1": table}


def _stack(tables: dict[str, pd.DataFrame], rows: str) -> pd.DataFrame:
    return pd.concat(tables, names=["method", rows]).reset_index()
