import dataclasses

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.multivariate.manova import MANOVA

import synthlib as sl
from synthlib.exact import simulation
from synthlib.exact.null import find_once

FORMULA = "y + log(income) ~ x + z + g"


@pytest.fixture
def release(survey):
    return sl.synthesize(survey, FORMULA, method="fpps", copies=3, rng=1)


@pytest.fixture
def fit(release):
    return sl.fit_exact(release)


def test_the_original_fit_is_least_squares(survey):
    table = sl.fit_original(survey, FORMULA).summary(0.9).loc["log(income)"]
    ols = smf.ols("np.log(income) ~ x + z + g", survey).fit()
    theirs = pd.concat([ols.params, ols.bse, ols.pvalues, ols.conf_int(0.1)], axis=1)
    np.testing.assert_allclose(table, theirs.loc[table.index], rtol=1e-8)


def test_the_original_fit_is_manova(survey):
    fit = sl.fit_original(survey, "y + z ~ x + g")
    theirs = MANOVA.from_formula("y + z ~ x + g", survey).mv_test()
    for i, name in enumerate(["wilks", "pillai", "hotelling", "roy"]):
        several, one = theirs["g"]["stat"].iloc[i], theirs["x"]["stat"].iloc[i]
        assert fit.test("g", statistic=name).statistic == pytest.approx(
            several["Value"]
        )
        assert fit.test("x", statistic=name).pvalue == pytest.approx(one["Pr > F"])
    # With two responses, Rao's F for Wilks' lambda is exact.
    ours = fit.test("g", statistic="wilks")
    exact = theirs["g"]["stat"].iloc[0]["Pr > F"]
    assert abs(ours.pvalue - exact) < 4 * ours.pvalue_se


@pytest.mark.parametrize("method", ["plugin", "pps", "fpps"])
def test_intervals_pvalues_and_tests_agree(survey, method):
    fit = sl.fit_exact(sl.synthesize(survey, FORMULA, method=method, copies=2, rng=2))
    row = fit.summary(0.9).loc["log(income)", "z"]
    assert fit.test("z", responses="income").pvalue == pytest.approx(row.p_value)
    for end in (row.lower, row.upper):
        assert fit.test("z", end, responses="income").pvalue == pytest.approx(0.1)
    interval = fit.confidence_set("z", 0.9, responses="income")
    assert interval.volume == pytest.approx(row.upper - row.lower)
    assert fit.bse.loc["z", "y"] ** 2 == pytest.approx(
        fit.cov_params().loc[("y", "z"), ("y", "z")]
    )


def test_reiters_test_equals_the_general_one_on_vec_b(survey):
    release = sl.synthesize(survey, FORMULA, method="pps", copies=4, rng=3)
    fits = [sl.fit_original(pd.DataFrame(dict(c)), FORMULA) for c in release.copies]
    estimates = [fit.params.to_numpy().ravel("F") for fit in fits]
    covariances = [fit.cov_params().to_numpy() for fit in fits]
    pooled = sl.combine(estimates, covariances, rule="partial")
    general = pooled.test(np.eye(10)[[3, 4, 8, 9]])
    ours = sl.fit_exact(release).reiter_test("g")
    assert (ours.statistic, *ours.df, ours.pvalue) == pytest.approx(
        (general.statistic, *general.df, general.pvalue), rel=1e-9
    )


def test_reiters_test_warns_on_fpps(fit):
    with pytest.warns(sl.SynthlibWarning, match="FPPS"):
        fit.reiter_test("g")


def test_the_original_fit_warns_on_a_copy(release):
    with pytest.warns(sl.SynthlibWarning, match="fit_exact"):
        sl.fit_original(release.copies[0], FORMULA)


@pytest.mark.parametrize("statistic", ["hotelling", "determinant", "wilks"])
def test_units_do_not_matter(release, fit, statistic):
    scaled = [c.assign(y=c.y * 1e9, x=c.x * 1e-9, z=c.z * 1e9) for c in release.copies]
    other = sl.fit_exact(sl.Release(scaled, FORMULA, method="fpps"))
    np.testing.assert_allclose(other.pvalues, fit.pvalues, rtol=1e-7)
    first, second = (f.test(["z", "g"], statistic=statistic) for f in (fit, other))
    assert (second.statistic, second.pvalue) == pytest.approx(
        (first.statistic, first.pvalue), rel=1e-8
    )


@pytest.mark.slow
def test_fifty_responses(rng):
    names, predictors = [f"y{i}" for i in range(50)], [f"x{i}" for i in range(50)]
    data = pd.DataFrame(rng.normal(size=(400, 100)), columns=names + predictors)
    formula = " + ".join(names) + " ~ " + " + ".join(predictors)
    fits = [
        sl.fit_exact(sl.synthesize(table, formula, method="plugin", copies=2, rng=4))
        for table in (data, data * 1e9)
    ]
    for name in ("determinant", "hotelling"):
        small, large = (fit.test(statistic=name, draws=500) for fit in fits)
        assert 0.001 < small.pvalue < 0.999
        assert large.pvalue == pytest.approx(small.pvalue)
    assert fits[1].test(value=1e9, draws=500).pvalue < 0.002
    assert np.isfinite(fits[1].confidence_set("x0", draws=500).log_volume)


@pytest.mark.slow
def test_a_law_is_simulated_once_for_a_design(world, monkeypatch):
    find_once.cache_clear()
    calls, in_chunks = [], simulation.in_chunks
    monkeypatch.setattr(
        simulation, "in_chunks", lambda *args: calls.append(1) or in_chunks(*args)
    )
    pvalues = [fit.test("x").pvalue for fit in world.fits("pps", 3, runs=5)]
    assert len(set(pvalues)) > 1
    assert 1 <= len(calls) <= 2  # A trial run, and perhaps a longer one.


def test_simulated_pvalues_repeat_unless_rng_is_given(fit):
    first = fit.test("g")
    find_once.cache_clear()
    assert fit.test("g") == first
    rng = np.random.default_rng(5)
    assert len({fit.test("g", draws=999, rng=rng).pvalue for _ in range(3)}) == 3


@pytest.mark.parametrize("statistic", ["hotelling", "determinant", "pillai"])
def test_extreme_pvalues(fit, statistic):
    tiny = fit.test(value=1e6, statistic=statistic)
    assert 0 < tiny.pvalue < 1e-5
    assert "Read the p-value as below" in tiny.notes[0]
    assert fit.test(value=fit.params, statistic=statistic).pvalue == pytest.approx(1)


def test_labelled_values_are_matched_by_label(fit):
    value = fit.params.loc[["z", "x"], ["log(income)", "y"]]
    assert fit.test(["x", "z"], value).statistic == pytest.approx(0, abs=1e-20)


def test_a_dict_holds_the_weights_of_a_contrast(fit):
    assert fit.test({"z": -1, "x": 1}) == fit.test([0, 1, -1, 0, 0])


def test_results_are_frozen_and_escape_their_labels(survey):
    data = survey.assign(g=survey.g.replace("b", "<b>"))
    fit = sl.fit_original(data, FORMULA)
    assert "<b>" not in fit._repr_html_()
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.formula = "y ~ 1"


def test_a_posterior_with_no_mean_still_gives_intervals(survey):
    options = {"method": "fpps", "copies": 2, "prior_exponent": 0, "rng": 6}
    fit = sl.fit_exact(sl.synthesize(survey.head(6), "y ~ x", **options))
    assert np.isinf(fit.bse).all(axis=None)
    assert np.isfinite(fit.conf_int()).all(axis=None)
    with pytest.raises(sl.SynthlibError, match="No estimate of Sigma is unbiased"):
        fit.cov_params()


@pytest.mark.parametrize(
    ("change", "formula", "message"),
    [
        (lambda c: c.assign(x=c.x + c.y), FORMULA, "'x' differs .* copy 2"),
        (
            lambda c: c.assign(w=2 * c.x),
            "y ~ x + w",
            "'w' is a linear combination of 'x'",
        ),
        (lambda c: c.assign(w=c.y + c.x), "y + w ~ x", "copy 1 .* collinear: 'w'"),
        (lambda c: c, "y + z ~ x", "'z' is the same in copy 1"),
    ],
)
def test_bad_releases_are_refused(release, change, formula, message):
    bad = sl.Release([change(c) for c in release.copies], formula, method="pps")
    with pytest.raises(sl.SynthlibError, match=message):
        sl.fit_exact(bad)


def test_only_a_linear_release_is_accepted(survey, release):
    with pytest.raises(sl.SynthlibError, match="must be a Release, got tuple"):
        sl.fit_exact(release.copies)
    with pytest.raises(sl.SynthlibError, match="no linear model"):
        sl.fit_exact(sl.synthesize_categorical(survey, "g", by=[], rng=1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": "Intercep"}, "Did you mean 'Intercept'"),
        ({"terms": [[0, 1, 0, 0, 0], [0, 2, 0, 0, 0]]}, "full rank: 'row 2'"),
        ({"terms": [[0, 1]]}, "needs 5 columns"),
        ({"terms": "x", "statistic": "determinant"}, "Use statistic='hotelling'"),
        ({"statistic": "trace"}, "statistic must be one of"),
        ({"procedure": "first"}, "procedure must be one of"),
        ({"procedure": "sum", "statistic": "wilks"}, "another procedure"),
        ({"responses": "incom"}, "Did you mean 'income'"),
        ({"responses": ["y", "y"]}, "each once"),
        ({"terms": "g", "value": [1, 2]}, r"shape \(2, 2\)"),
        ({"value": np.nan}, "must be finite"),
        ({"draws": 5}, "at least 99"),
        ({"rng": "seed"}, "rng must be"),
    ],
)
def test_bad_hypotheses_are_refused(fit, options, message):
    with pytest.raises(sl.SynthlibError, match=message):
        fit.test(**options)
