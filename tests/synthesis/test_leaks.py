import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import synthlib as sl
from synthlib.synthesis.leaks import check_leaks, is_identifier

OTHERS = ["age", "height", "rent", "size", "region", "hours"]


def people(n, seed=1):
    return drawn_people(n, seed).copy()


@cache
def drawn_people(n, seed):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "age": rng.integers(20, 65, n),
            "height": rng.normal(172, 9, n).round(),
            "rent": rng.integers(0, 30_000, n) * (rng.random(n) < 0.7),
            "size": rng.integers(1, 7, n),
            "region": rng.choice(list("abcde"), n),
            "hours": rng.integers(5, 60, n) * (rng.random(n) < 0.8),
            "income": rng.lognormal(10, 0.7, n).round().astype(int),
            "job": rng.choice(["clerk", "cook", "nurse", "smith"], n),
            "children": rng.poisson(0.8, n),
            "luck": rng.random(n),
        }
    )


def said(data, sensitive, public, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        check_leaks(data, sensitive, public, **options)
    assert not [w.message for w in caught if w.category is not sl.SynthlibWarning]
    return " ".join(str(w.message) for w in caught)


def labels(brackets):
    return brackets.map(lambda j: f"band {j * 7 % 23}")


RATES = dict(zip("abcde", [1, 7.4, 0.8, 110, 23], strict=True))
FROM_INCOME = {
    "monthly": lambda d: (d.income / 12).round(2),
    "thousands": lambda d: d.income.round(-3),
    "rank": lambda d: d.income.rank(ascending=False),
    "rank in a group": lambda d: d.groupby("region").income.rank(pct=True),
    "tax": lambda d: np.maximum(d.income - 20_000, 0) ** 1.3,
    "top-coded": lambda d: np.sqrt(d.income.clip(upper=30_000)),
    "jittered": lambda d: d.income * (1 + d.luck / 50),
    "text": lambda d: d.income.map("${:,}".format),
    "date": lambda d: pd.Timestamp("2000") + pd.to_timedelta(d.income, "h"),
    "deciles": lambda d: pd.qcut(d.income, 10),
    "labelled": lambda d: labels(pd.qcut(d.income, 12, labels=False)),
    "refusals": lambda d: labels(pd.qcut(d.income, 12, labels=False)).mask(
        d.luck < 0.2, "refused"
    ),
    "mostly gaps": lambda d: np.log(d.income).where(d.luck < 0.3),
    "partly imputed": lambda d: (d.income / 12).mask(d.luck < 0.25, d.age * 50),
    "sole earner": lambda d: d.income + (d.luck > 0.3) * d.luck * 1e5,
    "sum": lambda d: d.income + d.rent,
    "log of a sum": lambda d: np.log(d.income + d.rent).round(3),
    "sum of four": lambda d: d.income - d.rent + 900 * d.age + 500 * d.hours,
    "sum with gaps": lambda d: (d.income - d.rent + 900 * d.age).where(d.luck < 0.7),
    "sum with codes": lambda d: (d.income + d.rent).mask(d.luck < 0.1, 9_999_999),
    "product": lambda d: d.income * d.hours,
    "ratio": lambda d: (d.income / d.hours).round(1),
    "inverse ratio": lambda d: d.rent / d.income,
    "share": lambda d: (d.income / (d.income + d.rent)).round(3),
    "powers": lambda d: d.income / np.sqrt(d["size"]) / d.age**2,
    "sum per head": lambda d: (d.income + d.rent) / d["size"],
    "currencies": lambda d: d.income * d.region.map(RATES),
}
FROM_CATEGORIES = {
    "renamed": ("job", lambda d: d.job.str.upper()),
    "coded": ("job", lambda d: pd.factorize(d.job)[0] * 3 % 4),
    "finer": ("job", lambda d: d.job + (d.luck * 5).astype(int).astype(str)),
    "gaps": ("job", lambda d: d.job.str.upper().where(d.luck < 0.6)),
    "unknown": ("job", lambda d: d.job.str.upper().where(d.luck < 0.8, "?")),
    "with another": ("job", lambda d: (d.job.factorize()[0] + d["size"]) % 4),
    "threshold": ("rich", lambda d: d.income),
    "skip pattern": ("rich", lambda d: d.luck.where(d.rich)),
    "count in a sum": ("children", lambda d: d.children + d.age),
    "count in a ratio": ("children", lambda d: d.height / (1 + d.children)),
}


@pytest.mark.parametrize("n", [400, 30_000])
@pytest.mark.parametrize("way", FROM_INCOME)
def test_a_derived_column_is_named(way, n):
    data = people(n).assign(other=FROM_INCOME[way])
    assert "'other'" in said(data, ["income"], [*OTHERS, "other"])


@pytest.mark.parametrize("way", FROM_CATEGORIES)
def test_a_recoded_category_is_named(way):
    secret, derive = FROM_CATEGORIES[way]
    data = people(400).assign(rich=lambda d: d.income > 30_000, other=derive)
    assert "'other'" in said(data, [secret], ["age", "height", "size", "other"])


def test_a_category_released_as_flags_is_found():
    data = people(400)
    flags = pd.get_dummies(data.job, drop_first=True)
    assert "'nurse'" in said(data.join(flags), ["job"], [*OTHERS, *flags])


def test_every_source_is_named_and_no_bystander():
    data = people(400).assign(
        a=FROM_INCOME["monthly"], b=FROM_INCOME["rank"], c=FROM_INCOME["product"]
    )
    message = said(data, ["income"], [*OTHERS, "a", "b", "c"])
    named = {name for name in data if f"'{name}'" in message}
    assert named == {"income", "a", "b", "c", "hours"}


@pytest.mark.parametrize("way", ["monthly", "sum", "product"])
def test_a_small_survey_is_checked_too(way):
    data = people(15).assign(hours=lambda d: d.hours + 1, other=FROM_INCOME[way])
    assert "'other'" in said(data, ["income"], ["rent", "hours", "other"])


@pytest.mark.parametrize("dtype", ["float64", "Int64", "object", "category"])
def test_the_very_values_are_refused_in_any_type(dtype):
    data = people(50).assign(other=lambda d: d.income.astype(dtype))
    with pytest.raises(sl.SynthlibError, match="Releasing 'other'"):
        check_leaks(data, ["income"], ["other"])


@pytest.mark.slow
@pytest.mark.parametrize("n", [400, 30_000])
@pytest.mark.parametrize("ascending", [True, False])
@pytest.mark.parametrize("groups", [[], ["region"], ["age"], ["size", "region"]])
@pytest.mark.parametrize("secret", ["income", "job", "children"])
def test_sorted_rows_are_found_and_shuffling_cures_them(secret, groups, ascending, n):
    data = people(n).sort_values([*groups, secret], ascending=ascending)
    assert f"sorted by the sensitive column '{secret}'" in said(data, [secret], OTHERS)
    assert not said(data, [secret], OTHERS, order=False)
    assert not said(data.sample(frac=1, random_state=1), [secret], OTHERS)


def test_rows_sorted_within_households_are_found():
    data = people(400).assign(home=np.arange(400) // 2).sort_values(["home", "income"])
    assert "within groups of 'home'" in said(data, ["income"], ["home"])


def test_each_column_of_the_cps_is_safe_beside_all_the_others():
    couples = sl.datasets.cps1991(earners=True)
    for secret in couples:
        assert not said(couples, [secret], list(couples.columns.drop(secret)))


@pytest.mark.slow
@pytest.mark.parametrize("n", [1, 2, 3, 5, 8, 12, 15, 20, 40, 100, 1000])
def test_strong_honest_predictors_and_small_surveys_pass(n):
    for seed in range(10):
        data = people(n, seed)
        noise = np.random.default_rng([seed, n]).normal(0, 0.1, n)  # R squared is 0.98.
        data["last_year"] = data.income * np.exp(noise)
        data["band"] = np.digitize(data.income, [15_000, 22_000, 35_000])
        public = [*OTHERS, "last_year", "band"]
        assert not said(data, ["income", "job", "children"], public)


def test_zeros_and_households_are_no_leak():
    data = people(1000).assign(home=np.arange(1000) // 3, works=lambda d: d.luck < 0.1)
    data["pay"] = data.income * data.works
    data["shared"] = data.groupby("home").income.transform("sum")
    data["log_rent"] = np.log1p(data.rent)
    assert not said(data, ["pay", "shared"], [*OTHERS, "home", "works", "log_rent"])


def test_people_who_appear_many_times_are_no_leak():
    panel = people(300).sample(30_000, replace=True, random_state=1)
    assert not said(panel, ["income", "job"], ["age", "size", "region", "luck"])


def test_any_types_and_gaps_on_either_side():
    rng, n = np.random.default_rng(2), 300

    def draw():
        return pd.Series(rng.integers(0, 200, n)).mask(rng.random(n) < 0.2)

    def dates():
        # Given floats with gaps, pandas 2.2 rounds memory that it never filled.
        days = draw()
        return pd.to_datetime(days.fillna(0).astype(int), unit="D").where(days.notna())

    kinds = ["Int64", "Float32", "float16", "category", "string", "Sparse[float]"]
    kinds += ["object", "int64[pyarrow]", "string[pyarrow]", "complex"]
    columns = [draw().astype(kind) for kind in kinds]
    columns += [dates(), dates().dt.tz_localize("UTC"), dates().dt.date]
    columns += [dates().dt.to_period("M"), dates() - dates(), dates().astype(str)]
    columns += [
        dates().astype(f"{kind}[pyarrow]") for kind in ("timestamp[s]", "date32")
    ]
    columns += [
        (draw() > 90).astype("boolean"),
        pd.cut(draw(), 7),
        draw() / (draw() // 99),
    ]
    columns += [draw().map(lambda x: [x]), draw().map(lambda x: x if x > 99 else "low")]
    columns += [draw() * np.nan, pd.Series([None] * n), pd.Series(["same"] * n)]
    data = pd.DataFrame({f"c{j}": column for j, column in enumerate(columns)})
    first, second = list(data.columns[::2]), list(data.columns[1::2])
    assert not said(data, first, second) + said(data, second, first)
    assert not said(data, list(data), [])


@pytest.mark.parametrize("n", [4, 30, 5000])
@pytest.mark.parametrize("dtype", ["object", "category"])
def test_identifiers_are_told_from_categories(n, dtype):
    names = pd.Series([f"person {j}" for j in range(n)]).astype(dtype)
    assert is_identifier(names)
    assert is_identifier(names.reindex(range(3 * n)))
    assert is_identifier(names.repeat(2)) == (n >= 20)
    assert not is_identifier(names.repeat(5))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (lambda d: d.children, "below 0, and none.*occur, use synthesize_survey"),
        (lambda d: d.income, r"model log\(y\)"),
        (lambda d: d.luck, "below 0 or above 1,"),
        (lambda d: 100 - 30 * d.luck**2, "are above 100,"),
    ],
)
def test_impossible_values_are_pointed_out(values, message):
    with pytest.warns(sl.SynthlibWarning, match=message):
        sl.synthesize(people(400).assign(y=values), "y ~ age", method="pps", rng=1)


def test_synthesize_checks_predictors_and_kept_columns():
    data = people(400).assign(other=lambda d: d.income + d.rent + 1)
    with pytest.warns(sl.SynthlibWarning, match="'other', 'rent'"):
        sl.synthesize(data, "log(income) ~ rent", method="pps", keep="other")
