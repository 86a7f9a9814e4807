import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import synthlib as sl
from synthlib.core.mechanisms import draw_copies, least_squares
from synthlib.release.mechanisms import (
    MECHANISMS,
    Sufficient,
    draw_posterior,
    draw_sufficient,
)

METHODS = ["plugin", "pps", "fpps"]
FORMULA = "y + log(income) ~ x + g"


def matrices(data):
    x = np.column_stack([np.ones(len(data)), data.x, data.g == "b", data.g == "c"])
    return x, np.column_stack([data.y, np.log(data.income)])


def assert_mean(draws, expected):
    error = np.std(draws, axis=0) / np.sqrt(len(draws))
    np.testing.assert_array_less(np.abs(np.mean(draws, axis=0) - expected), 4 * error)


@pytest.mark.parametrize(
    ("method", "alpha"), [("plugin", None), ("pps", None), ("pps", 2), ("fpps", None)]
)
def test_the_copies_are_those_of_the_core(survey, method, alpha):
    data = survey.head(20)
    release = sl.synthesize(data, FORMULA, method=method, prior_exponent=alpha, rng=1)
    plain = draw_copies(
        method, *matrices(data), 5, alpha or 6, np.random.default_rng(1)
    )
    np.testing.assert_allclose(
        [matrices(c)[1] for c in release.copies], plain, rtol=1e-9
    )


def test_the_posterior_of_sigma_is_scipys_inverse_wishart(rng):
    error = np.array([[4.0, 1.5, -1.0], [1.5, 2.0, 0.2], [-1.0, 0.2, 1.0]])
    data = Sufficient(np.zeros((2, 3)), np.linalg.cholesky(error), df=6)
    root = draw_posterior(data, 8000, 3, rng).covariance_root
    theirs = stats.invwishart(df=6 + 3 - 3 - 1, scale=error).rvs(8000, rng)
    assert stats.ks_2samp(root @ root.mT, theirs).pvalue.min() > 0.001


@pytest.mark.parametrize("method", ["plugin", "pps"])
def test_drawing_statistics_agrees_with_drawing_records(survey, method, rng):
    x, y = matrices(survey.head(12))
    coefficients, error = least_squares(x, y)
    factor = np.linalg.cholesky(x.T @ x).T
    original = Sufficient(factor @ coefficients, np.linalg.cholesky(error), df=8)
    direct = draw_sufficient(MECHANISMS[method](original, 20_000, 6, rng), 8, rng)
    estimates, errors = least_squares(x, draw_copies(method, x, y, 10_000, 6, rng))
    assert stats.ks_2samp(direct.effects, factor @ estimates).pvalue.min() > 0.001
    squares = direct.error_root @ direct.error_root.mT
    assert stats.ks_2samp(squares, errors).pvalue.min() > 0.001


@pytest.mark.parametrize("method", METHODS)
def test_a_release_holds_nothing_confidential(survey, method):
    data = survey.set_index("id").assign(secret=survey.y.to_numpy() * 2)
    data["g"] = pd.Categorical(data.g, categories=["a", "b", "c", "removed person"])
    data.attrs["note"] = "private remark"
    before = data.copy()
    release = sl.synthesize(
        data, FORMULA, method=method, copies=2, keep="z", rng=987654321
    )

    pd.testing.assert_frame_equal(data, before)
    unset = dict.fromkeys(["recipe", "design", "size_ratio", "nests"])
    assert unset.items() <= vars(release).items()
    assert set(vars(release)) == {
        "copies",
        "formula",
        "method",
        "prior_exponent",
        *unset,
    }
    for copy in release.copies:
        assert list(copy.columns) == ["x", "z", "g", "y", "income"]
        assert list(copy.index) == list(range(120))
        np.testing.assert_array_equal(copy[["x", "z", "g"]], data[["x", "z", "g"]])
    stored = pickle.dumps(release)
    assert data.x.iloc[0].tobytes() in stored  # So the search below can find a number.
    assert not any(
        v.tobytes() in stored for v in data[["y", "income", "secret"]].to_numpy().flat
    )
    assert b"removed person" not in stored
    assert b"private remark" not in stored


def test_rows_stay_together_whatever_the_index(survey):
    shuffled = survey.set_axis(np.resize([7, 3, 5], 120))
    one, other = (
        sl.synthesize(d, FORMULA, method="pps", rng=2) for d in (survey, shuffled)
    )
    pd.testing.assert_frame_equal(one.copies[3], other.copies[3])


def test_units_change_nothing_but_units(survey):
    scaled = survey.assign(x=survey.x * 1e9, y=survey.y * 1e-9)
    one, other = (
        sl.synthesize(d, FORMULA, method="pps", rng=2) for d in (survey, scaled)
    )
    np.testing.assert_allclose(other.copies[0].y * 1e9, one.copies[0].y, atol=1e-9)


def test_an_intercept_alone_gives_fully_synthetic_data(survey):
    release = sl.synthesize(survey, "x + y ~ 1", method="plugin", copies=100, rng=3)
    stacked = pd.concat(release.copies)
    assert list(stacked.columns) == ["x", "y"]
    np.testing.assert_allclose(stacked.cov(), survey[["x", "y"]].cov(), atol=0.06)
    assert abs(np.corrcoef(stacked.y, np.tile(survey.y, 100))[0, 1]) < 0.04


def test_names_with_spaces_and_accents(survey):
    names = {"income": "revenu déclaré", "g": "région", "x": "âge x"}
    formula = "y + log(`revenu déclaré`) ~ `âge x` + région"
    found = sl.synthesize(survey.rename(columns=names), formula, method="pps", rng=4)
    plain = sl.synthesize(survey, FORMULA, method="pps", rng=4)
    pd.testing.assert_frame_equal(
        found.copies[0], plain.copies[0].rename(columns=names)
    )


def test_leverage_one_is_reported_and_is_a_real_leak(survey):
    survey.loc[17, "g"] = "alone"
    with pytest.warns(sl.SynthlibWarning, match=r"Leverage is 1 in 1 of 120 .*rows 17"):
        release = sl.synthesize(survey, "y ~ g", method="plugin", copies=400, rng=5)
    assert_mean([copy.y[17] for copy in release.copies], survey.y[17])


def test_missing_values_in_a_kept_column_stay_missing(survey):
    survey.loc[3, "z"] = np.nan
    [copy] = sl.synthesize(
        survey, "y ~ x", method="pps", copies=1, keep=["z"], rng=6
    ).copies
    assert np.isnan(copy.z[3])
    assert copy.y[3] != survey.y[3]


@pytest.mark.parametrize("column", ["y", "income", "x", "g"])
def test_a_row_with_a_missing_value_is_refused(survey, column):
    survey.loc[3, column] = None
    with pytest.raises(
        sl.SynthlibError, match=rf"'{column}' .* missing in 1 of 120 .*rows 3"
    ):
        sl.synthesize(survey, FORMULA, method="pps")


@pytest.mark.parametrize(
    ("change", "formula", "options", "message"),
    [
        (None, "log(y) ~ x", {}, r"log\(y\) is undefined: \d+ values"),
        (None, "g ~ x", {}, "must be numeric"),
        (None, "y ~ x", {"method": "bayes"}, "'plugin', 'pps', 'fpps', got 'bayes'"),
        (None, "y ~ x", {"copies": 0}, "at least 1, got 0"),
        (None, "y ~ x", {"copies": 2.5}, "whole number"),
        (None, "y ~ x", {"rng": -1}, "rng must be"),
        (None, "y ~ x", {"keep": ["y"]}, "would publish the true values"),
        (None, "y ~ x", {"keep": "idd"}, "Did you mean 'id'"),
        (None, "y ~ x", {"prior_exponent": np.nan}, "finite number"),
        (
            None,
            "y ~ x",
            {"method": "plugin", "prior_exponent": 4},
            "uses no prior_exponent",
        ),
        (None, "y ~ x + I(2 * x)", {}, r"'I\(2 \* x\)' is a linear combination of 'x'"),
        (lambda d: d.assign(w=d.y), "y ~ x", {"keep": "w"}, "Releasing 'w'"),
        (lambda d: d.assign(w=d.y + d.x), "y + w ~ x", {}, "collinear: 'w'"),
        (lambda d: d.assign(y=3.0), "y ~ x", {}, "collinear: 'y'"),
        (lambda d: d.assign(y=np.inf), "y ~ x", {}, "'y' is infinite"),
        (lambda d: d.assign(x=pd.Timestamp(0)), "y ~ x", {}, "dates"),
        (lambda d: d.head(3), "y + z ~ x", {}, "n = 3.*need n >= 4"),
        (
            lambda d: d.head(5),
            "y + z ~ x",
            {"prior_exponent": 1},
            "posterior is improper",
        ),
        (
            lambda d: d.head(3),
            "log(z) ~ x",
            {"prior_exponent": 1.01, "rng": 1},
            "too spread out",
        ),
        (lambda d: d.head(0), "y ~ x", {}, "no records"),
        (lambda d: d.to_numpy(), "y ~ x", {}, "must be a pandas DataFrame"),
        (lambda d: d[["y", "x", "x"]], "y ~ x", {}, "more than one column named 'x'"),
    ],
)
def test_bad_input_names_its_cause(survey, change, formula, options, message):
    data = change(survey) if change else survey
    with pytest.raises(sl.SynthlibError, match=message):
        sl.synthesize(data, formula, **({"method": "pps"} | options))
