import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import synthlib as sl
from synthlib.core.pmse import table_pmse
from synthlib.evaluation import likeness, propensity


def resampled(data, copies, rng, size=None):
    return [
        data.iloc[rng.integers(len(data), size=size or len(data))]
        for _ in range(copies)
    ]


def test_the_logit_agrees_with_synthpop(pair, synthpop):
    found, theirs = sl.compare(*pair), synthpop("maxorder = 1")
    assert found.pmse == pytest.approx(theirs["pMSE"], rel=1e-7)
    assert found.pmse_ratio == pytest.approx(theirs["S_pMSE"], rel=1e-7)
    assert (found.by_copy.df[1], found.notes) == (theirs["df"], ())


@pytest.mark.parametrize("names", [("education", "union"), ("wife_age", "children")])
def test_tables_agree_with_synthpop(pair, synthpop, names):
    theirs = synthpop('c("{}", "{}")'.format(*names))
    expected = [*theirs[["pMSE", "df", "S_pMSE"]], theirs["MabsDD"] / 2]
    np.testing.assert_allclose(sl.compare(*pair).tables.loc[names], expected, rtol=1e-9)


def test_gaps_and_unequal_sizes_agree_with_statsmodels(pair):
    copy, data = (t[["wife_age", "wife_hours", "children"]] for t in pair)
    copy, data = (
        t.assign(wife_hours=t.wife_hours.replace(0, np.nan)) for t in (copy, data)
    )
    both = pd.concat([data.assign(t=0), copy.head(400).assign(t=1)], ignore_index=True)
    both = both.assign(gap=1.0 * both.wife_hours.isna()).fillna(0)
    formula = "t ~ wife_age * children + (wife_hours + gap) * (wife_age + children)"
    fit, c = smf.logit(formula, both).fit(disp=0), 400 / 1400
    pmse, found = np.mean((fit.predict() - c) ** 2), sl.compare(copy.head(400), data)
    assert found.pmse == pytest.approx(pmse, rel=1e-5)
    null = fit.df_model * (1 - c) ** 2 * c / 1400
    assert found.pmse_ratio == pytest.approx(pmse / null, rel=1e-5)


@pytest.mark.parametrize("size", [500, 3000])
def test_the_null_mean_holds_for_any_size(rng, size):
    data = pd.DataFrame(rng.integers(4, size=(1500, 5)))
    found = sl.compare(resampled(data, 60, rng, size), data)
    assert found.pmse_ratio == pytest.approx(1, abs=0.15)
    assert found.tables.ratio.mean() == pytest.approx(1, abs=0.1)
    assert not found.notes


@pytest.mark.parametrize("size", [500, 3000])
def test_a_long_file_is_scored_by_a_sample(rng, monkeypatch, size):
    data = pd.DataFrame(rng.integers(4, size=(1500, 5)))
    [copy], picks = resampled(data, 1, rng, size), np.random.default_rng(0)
    real, drawn = (t.iloc[picks.permutation(len(t))[:400]] for t in (data, copy))
    samples = sl.compare(drawn, real)
    monkeypatch.setattr(propensity, "NUMBERS_PER_FILE", 15 * 400)
    monkeypatch.setattr(likeness, "MOST_TALLIES", 0)
    monkeypatch.setattr(likeness, "LEAST_SAMPLE", 400)
    found = sl.compare(copy, data)
    assert sum("sample of at most 400" in note for note in found.notes) == 2
    noise = 2 - 400 / 1500  # The real sample adds its own.
    assert found.pmse_ratio == pytest.approx(samples.pmse_ratio / noise)
    pairs = found.tables.ratio.drop("", level="by")
    np.testing.assert_allclose(pairs, samples.tables.ratio[pairs.index] / noise)
    assert found.tables.ratio["0", ""] == pytest.approx(
        sl.compare(copy, data, columns="0").tables.ratio["0", ""]
    )


@pytest.mark.parametrize(("real", "drawn"), [(400, 400), (400, 900), (1500, 500)])
def test_the_null_mean_allows_for_a_sample(rng, real, drawn):
    survey, runs = np.array([200, 300, 400, 600]), 20_000
    o = rng.multivariate_hypergeometric(survey, real, runs)
    pmse, k = table_pmse(o, rng.multinomial(drawn, survey / 1500, runs))
    null = propensity._null_mean(k, real, drawn, 1500)
    assert np.mean(pmse / null) == pytest.approx(1, abs=0.025)


def test_a_wide_file_is_reduced_and_a_lost_pair_still_shows(rng, monkeypatch):
    monkeypatch.setattr(propensity, "MOST_TERMS", 100)
    data = pd.DataFrame(rng.normal(size=(2000, 30))).add_prefix("x")
    data["job"] = [f"job {j}" for j in rng.integers(300, size=2000)]
    data["x1"] += data.x0
    [copy] = resampled(data, 1, rng)
    copy = copy.assign(x1=rng.permutation(copy.x1))
    found = sl.compare(copy, data)
    assert found.tables.index[0] == ("x0", "x1")
    assert found.by_copy.df[1] <= 100
    assert "50 of 329 main effects" in found.notes[0]
    assert "'job'" in found.notes[1]
    assert sl.compare(copy, data).pmse == found.pmse


def test_a_column_of_mostly_zeros_is_still_cut(rng):
    data = pd.DataFrame({"x": np.r_[np.zeros(1800), rng.uniform(1, 2, 200)]})
    assert sl.compare(2 * data, data).tables.ratio.iloc[0] > 20


def test_unchanged_columns_and_records_are_noted(pair):
    _, data = pair
    release = sl.synthesize_survey(
        data, "wife_hours", keep="union", where="wife_age > 40", calibrate=False, rng=1
    )
    first, second = sl.compare(release, data).notes
    assert first.startswith("Unchanged from the survey: 'union'.")
    assert second.startswith(f"Only {(data.wife_age > 40).sum()} of 1,000")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "onion"}, "Did you mean 'union'"),
        ({"columns": []}, "empty"),
        ({"groups": 1}, "at least 2"),
        ({"groups": 500}, "at most 50"),
    ],
)
def test_bad_options(pair, options, message):
    with pytest.raises(sl.SynthlibError, match=message):
        sl.compare(*pair, **options)


@pytest.mark.slow
def test_half_a_million_records_fit_in_memory(pair, rng):
    data, copy = resampled(pair[1], 2, rng, 500_000)
    tracemalloc.start()
    sl.compare(copy, data)
    sl.match_risk(copy, data, keys=["children"], target="union", aligned=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500e6


def test_a_frame_and_a_design_are_noted(pair):
    copy, data = pair
    new = sl.Release([data], "wife_age ~ 1", method="pps", size_ratio=1)
    assert "from a frame" in sl.compare(new, data).notes[-1]
    assert np.isnan(sl.match_risk(new, data).expected)
    weighted = sl.Release(
        [copy], method="trees", design=sl.SurveyDesign(weights="wife_age")
    )
    assert "counts equally" in sl.compare(weighted, data).notes[-1]
