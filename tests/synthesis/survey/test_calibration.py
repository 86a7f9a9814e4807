"""Calibrated copies are centred on the survey, and their intervals cover."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special

import synthlib as sl
from synthlib.core.calibration import calibrate
from synthlib.core.design import influence, sandwich
from synthlib.synthesis.survey import calibration, tuning


def gaps(data, release, fit):
    """How far the mean of the copies lies from the survey, in the survey's errors."""
    real = fit(data)
    return ((fit(pd.concat(release.copies)).params - real.params) / real.bse).abs()


@pytest.mark.parametrize("ridge", [0, 5])
def test_the_solver_finds_the_chances_of_newtons_method(ridge, rng, monkeypatch):
    monkeypatch.setattr(tuning, "TYPICAL_GAP", 1e-7)
    k, n = 6, 50
    x = np.vstack([np.ones(k * n), rng.normal(size=(2, k * n))])
    rows, columns, totals = np.array([1, 2, 1]), np.array([0, 0, 2]), np.r_[9.0, -6, 5]
    allowed = np.repeat(np.arange(k)[:, None] > 0, n, axis=1)
    batch = calibration.Batch([calibration.Products(x, x, rows, columns)], allowed)
    [found] = calibration.calibrate(
        calibration.Constraints([batch], totals, np.full(3, n), np.full(3, ridge))
    )
    f = (x[rows] * x[columns]).T.reshape(k, n, 3)
    assert not found[0].any()
    np.testing.assert_allclose(found[1:], calibrate(f[1:], totals, ridge), atol=1e-6)


def test_regressions_among_the_columns_are_centred_and_plain_trees_are_not():
    data = sl.datasets.cps1991()[
        ["wife_hours", "wife_age", "wife_education", "youngest_under_6", "husband_age"]
    ].head(1500)

    def fit(table):
        return smf.ols(f"wife_hours ~ {' + '.join(data.columns[1:])}", table).fit()

    options = {"copies": 100, "leaf": 100, "rng": 1}
    # The mean of 100 copies has a standard error of 0.1 in these units.
    assert gaps(data, sl.synthesize_survey(data, **options), fit).max() < 0.35
    assert (
        gaps(data, sl.synthesize_survey(data, calibrate=False, **options), fit).max()
        > 1
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "model"),
    [
        ("y ~ a * b * c", smf.ols),
        ("hit ~ a * b * c", smf.logit),
        ("visits ~ a * b * c", smf.poisson),
    ],
)
def test_preserve_keeps_a_fit_that_the_default_loses(formula, model, rng):
    data = pd.DataFrame(rng.normal(size=(1000, 3)), columns=list("abc"))
    signal = np.tanh(data.a * data.b * data.c) / 2
    outcome = formula.split()[0]
    data[outcome] = {
        "y": signal + rng.normal(size=1000),
        "hit": rng.binomial(1, special.expit(3 * signal)),
        "visits": rng.poisson(np.exp(0.5 + signal)),
    }[outcome]

    def fit(table):
        return model(formula, table).fit(cov_type="HC0", disp=0)

    options = {"keep": list("abc"), "copies": 100, "rng": 1}
    kept = sl.synthesize_survey(data, preserve=formula, **options)
    assert gaps(data, kept, fit).max() < 0.4
    assert gaps(data, sl.synthesize_survey(data, **options), fit).max() > 2
    assert kept.recipe.preserve == (formula,)


def test_a_large_survey_is_made_in_parts_and_put_back_in_order(people, monkeypatch):
    monkeypatch.setattr(tuning, "MOST_IN_PART", 300)
    data = people.assign(near=people.age + people.index % 30)
    release = sl.synthesize_survey(data, "near", keep="age", copies=40, rng=1)
    assert release.copies[0].age.equals(data.age)
    assert gaps(data, release, lambda d: smf.ols("near ~ age", d).fit()).max() < 0.5


def test_what_cannot_be_matched_is_reported(rng):
    data = pd.DataFrame(rng.normal(size=(100, 20))).add_prefix("x")
    with pytest.warns(sl.SynthlibWarning, match="over one standard error"):
        release = sl.synthesize_survey(data, rng=1)
    fit = release.calibration
    assert fit.matched == 100
    pair = next(names for names in fit.unmatched if len(names) == 2)
    with pytest.warns(sl.SynthlibWarning, match=f"left '{pair[0]} with {pair[1]}'"):
        sl.analyze(release, " ~ ".join(pair))


def test_a_small_groups_total_is_not_matched(rng):
    data = pd.DataFrame(
        {"g": ["rare"] * 3 + ["a", "b"] * 200, "y": rng.normal(size=403)}
    )
    data.loc[:2, "y"] += 4
    release = sl.synthesize_survey(data, keep="g", copies=40, rng=1)
    assert pd.concat(release.copies).query("g == 'rare'").y.mean() < 1.5
    with pytest.warns(sl.SynthlibWarning, match="fewer than 10 records bear on"):
        release = sl.synthesize_survey(
            data, keep="g", preserve="y ~ g", copies=40, rng=1
        )
    assert pd.concat(release.copies).query("g == 'rare'").y.mean() < 1.5


def line(copy):
    """The intercept and slope of y on x, and their robust variances."""
    x, y = np.vander(copy.x, 2, increasing=True), copy.y.to_numpy()
    q = np.linalg.lstsq(x, y)[0]
    return q, np.diag(sandwich(influence(x, y - x @ q, np.ones(len(y))), 2))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::synthlib.SynthlibWarning")
@pytest.mark.parametrize("options", [{}, {"keep": "x", "where": "y > 2"}])
def test_intervals_cover(options):
    truth, fits = np.array([1, 2]), []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        x = rng.random(300)
        y = (1 + 2 * x) * rng.gamma(2, 1, 300) * (rng.random(300) < 0.5)
        release = sl.synthesize_survey(
            pd.DataFrame({"x": x, "y": y}), rng=rng, **options
        )
        fits.append([line(copy) for copy in release.copies])
    q, u = np.transpose(fits, (2, 1, 0, 3)).reshape(2, 5, -1)
    ends = sl.combine(q, u, rule="partial").conf_int().to_numpy().reshape(-1, 2, 2)
    np.testing.assert_allclose(ends[-1], sl.analyze(release, "y ~ x").conf_int(), 1e-9)
    covered = (ends[..., 0] < truth) & (truth < ends[..., 1])
    assert 0.91 < np.mean(covered) < 0.99  # 0.95, give or take three standard errors
