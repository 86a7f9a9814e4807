"""A seed gives the numbers that it gave in version 0.2.0, which wrote released.json."""

import json
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import statsmodels.formula.api as smf

import synthlib as sl
from synthlib.studies import reiter

RECORD = Path(__file__).with_name("released.json")
COUPLES = sl.datasets.cps1991(earners=True).head(60)
AMOUNTS = ["wife_earnings", "husband_earnings"]
FORMULA = "log(wife_earnings) + log(husband_earnings) ~ wife_age + wife_education"
SLOPES = ["wife_age", "wife_education"]
METHODS = ["plugin", "pps", "fpps"]
RULES = ["partial", "full", "simple", "simple_ppd", "nested", "missing"]
STATISTICS = ["determinant", "hotelling", "wilks", "pillai", "roy"]


def release(method, copies=3):
    return sl.synthesize(COUPLES, FORMULA, method=method, copies=copies, rng=1)


def outcome(test):
    return [test.statistic, test.pvalue, *(test.df or ())]


def normal_copies(method):
    return [copy[AMOUNTS].tail(2) for copy in release(method).copies]


def categorical_copies():
    made = sl.synthesize_categorical(COUPLES, "wife_union", by="wife_black", rng=1)
    return [np.flatnonzero(copy.wife_union).sum() for copy in made.copies]


def combined(rule, copies, df):
    q = np.random.default_rng(copies).normal(1, 1.5, (copies, 2))
    u = [[[1, 0.3], [0.3, 0.5]]] * copies
    nests = copies // 2 if rule == "nested" else None
    pooled = sl.combine(q, u, rule=rule, nests=nests, df=df)
    return [
        *pooled.bse,
        *pooled.df,
        *outcome(pooled.test()),
        *outcome(pooled.test("q1")),
    ]


def likelihood_ratio(rule):
    copies = release("pps", 6).copies
    full, null = (
        [smf.ols(f"np.log(wife_earnings) ~ {x}", copy).fit() for copy in copies]
        for x in ("wife_age + wife_education", "1")
    )
    nests = 3 if rule == "nested" else None
    return outcome(sl.lr_test(full, null, rule=rule, nests=nests))


def exact_table(method):
    fit = sl.fit_exact(release(method))
    return [fit.bse, fit.pvalues, *fit.conf_int().to_numpy().reshape(2, 3, 2)]


def exact_test(method, statistic, procedure):
    options = {"statistic": statistic, "procedure": procedure, "draws": 999, "rng": 2}
    return outcome(sl.fit_exact(release(method)).test(SLOPES, **options))


def default_law(method, statistic):
    law = sl.null_law(method, n=30, p=3, responses=2, copies=2, statistic=statistic)
    return [law.isf(0.05), *law.sample(3, rng=3)]


def covariance_tests(method):
    fit, options = sl.fit_exact(release(method)), {"draws": 999, "rng": 4}
    return [
        outcome(fit.test_sphericity(**options))[:2],
        outcome(fit.test_independence(**options))[:2],
        outcome(fit.test_covariance(np.eye(2) / 2, **options))[:2],
    ]


def risk(method):
    found = sl.disclosure_risk(COUPLES, FORMULA, method=method, copies=2, rng=5)
    return [found.gamma1, found.gamma2, found.gamma3]


def reiter_runs():
    first = reiter.table1_runs(k=[2], copies=[5], runs=3, rng=6)
    second = reiter.table2_runs(copies=[5], runs=3, rng=6)
    return np.concatenate([runs.to_numpy(float).ravel() for runs in (first, second)])


CASES = {
    "-".join([function.__name__, *map(str, arguments)]): (function, arguments)
    for function, choices in {
        normal_copies: [METHODS],
        categorical_copies: [],
        combined: [RULES, [4, 8], [None, 20]],
        likelihood_ratio: [RULES],
        exact_table: [METHODS],
        exact_test: [METHODS, STATISTICS, ["average", "stacked"]],
        default_law: [METHODS, ["determinant", "hotelling"]],
        covariance_tests: [METHODS],
        risk: [METHODS],
        reiter_runs: [],
    }.items()
    for arguments in product(*choices)
}
CASES["sum"] = exact_test, ("pps", "determinant", "sum")


def numbers(case):
    function, arguments = CASES[case]
    with warnings.catch_warnings(action="ignore", category=sl.SynthlibWarning):
        return np.asarray(function(*arguments), float).ravel().tolist()


@pytest.mark.parametrize("case", CASES)
def test_a_seed_gives_the_released_numbers(case):
    released = json.loads(RECORD.read_text("utf-8"))[case]
    assert numbers(case) == pytest.approx(released, rel=1e-7, nan_ok=True)
