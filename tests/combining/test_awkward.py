"""Ordinary questions on which a careless fit is wrong in silence."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import synthlib as sl


def analyze(copies, formula, **options):
    return sl.analyze(copies, formula, rule="partial", **options)


def each(copies, **columns):
    return [copy.assign(**columns) for copy in copies]


@pytest.mark.parametrize("unit", [1e-9, 1e8])
@pytest.mark.parametrize(
    ("family", "y"),
    [
        ("gaussian", "y"),
        ("binomial", "binary"),
        ("poisson", "count"),
        ("gamma", "income"),
    ],
)
def test_a_predictors_unit_changes_no_other_coefficient(copies, family, y, unit):
    formula, options = f"{y} ~ z + I(z**2) + x", {"family": family, "robust": False}
    plain, scaled = (
        analyze(own, formula, **options).summary().loc["x"]
        for own in (copies, each(copies, z=lambda c: c.z * unit))
    )
    np.testing.assert_allclose(scaled, plain, rtol=1e-6)


def test_a_cubic_in_the_year_is_that_in_its_distance(copies):
    curve = "y ~ x + z + I(z**2) + I(z**3)"
    near, far = (
        analyze(each(copies, z=lambda c, t=t: t + 8 * c.z), curve) for t in (0, 2000)
    )
    np.testing.assert_allclose(
        far.summary().loc["x"], near.summary().loc["x"], rtol=1e-5
    )


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
@pytest.mark.parametrize("model", [smf.ols, smf.glm])
def test_pool_refuses_fits_that_lost_a_predictor_to_rounding(copies, model):
    copies = each(copies, z=lambda c: c.z * 1e8)
    models = [model("y ~ z + I(z**2) + x", copy) for copy in copies]
    with pytest.raises(sl.SynthlibError, match="'x' .* rescale"):
        sl.pool([own.fit() for own in models], rule="partial")
    if model is smf.ols:
        assert not sl.pool(
            [own.fit(method="qr") for own in models], rule="partial"
        ).notes


@pytest.mark.parametrize(
    "term",
    [
        *(
            "I(k != 0)",
            "I(k == 37)",
            "I(k // 10)",
            "I(z // 2)",
            "I(z + (z > 4.5) / 50)",
        ),
        *(
            "I(z % 2)",
            "I(z > x + 3)",
            "g:I(z > 2)",
            "I((z > 4) * (x > 1))",
            "C(1 * (z > 2))",
        ),
        "bs(z, df=3, degree=0)",
    ],
)
def test_a_jump_has_no_effect(copies, term):
    with pytest.raises(sl.SynthlibError, match="through a jump"):
        analyze(each(copies, k=np.arange(120) // 2), f"y ~ {term}", effects=True)


@pytest.mark.parametrize(
    ("term", "slope"),
    [
        ("log(k + 1)", lambda k: 1 / (k + 1)),
        ("np.sqrt(k + 1)", lambda k: 0.5 / np.sqrt(k + 1)),
        ("np.abs(k - 50.5)", lambda k: np.sign(k - 50.5)),
        ("I((k > 50.5) * (k - 50.5))", lambda k: k > 50.5),
    ],
)
def test_an_effect_is_the_mean_slope_however_skewed_the_column(copies, term, slope):
    k = np.floor(1.2 ** np.arange(120)) - 1
    copies, formula = each(copies, k=k), f"y ~ {term}"
    expected = analyze(copies, formula).params.iloc[1] * slope(k).mean()
    found = analyze(copies, formula, effects=True).params.item()
    assert found == pytest.approx(expected, rel=1e-3)


def test_curves_have_effects_unless_a_slope_is_infinite(copies):
    for terms in ("bs(z, df=5) * g", "cr(z, df=4) - 1", "poly(z, 3)", "log(z - x + 2)"):
        assert (
            "z" in analyze(copies, f"y ~ {terms}", where="x < 2", effects=True).params
        )
    with pytest.raises(sl.SynthlibError, match="no finite slope at 0"):
        analyze(copies, "y ~ np.sqrt(count)", effects=True)


@pytest.mark.parametrize(
    "other", [["no", "maybe", "a lot"], ["no", "a lot", "?"], None]
)
def test_labels_keep_their_order_when_one_copy_stores_them_otherwise(copies, other):
    copies = each(copies, said=lambda c: c.binary.map({0: "no", 1: "a lot"}))
    ranked = pd.CategoricalDtype(["no", "a lot"], ordered=True)
    types = [pd.CategoricalDtype(other, ordered=True) if other else str, *[ranked] * 4]
    copies = [c.astype({"said": own}) for c, own in zip(copies, types, strict=True)]
    one, two = (
        analyze(copies, f"{y} ~ x", family="probit") for y in ("said", "binary")
    )
    pd.testing.assert_frame_equal(one.summary(), two.summary())


def test_a_column_that_means_two_things_is_refused(copies):
    up, down = (pd.CategoricalDtype(list(s), ordered=True) for s in ("abc", "cba"))
    with pytest.raises(sl.SynthlibError, match="rank the labels .* of 'g' differently"):
        analyze([copies[0].astype({"g": up}), copies[1].astype({"g": down})], "y ~ g")
    with pytest.raises(sl.SynthlibError, match="numbers in copy 1 .*labels in copy 2"):
        analyze([copies[0], copies[1].astype({"choice": "category"})], "y ~ choice")


@pytest.mark.parametrize(
    "left", ["y - x", "y / z", "y * z", "y:z", "y + 1", "(y + x)**2"]
)
def test_arithmetic_on_the_left_needs_its_wrapper(copies, left):
    with pytest.raises(sl.SynthlibError, match=r"inside I\(\)"):
        analyze(copies, f"{left} ~ g")


@pytest.mark.parametrize("formula", ["y ~ .", "y ~ . - x", ". ~ x"])
def test_a_dot_is_explained(copies, formula):
    with pytest.raises(sl.SynthlibError, match="a dot for all other columns"):
        analyze(copies, formula)


@pytest.mark.parametrize("first", [10**14, 8 * 10**15, 10**18])
def test_long_codes_are_told_apart(copies, first):
    copies = each(copies, code=first + np.arange(120) % 3)
    expected = analyze(copies, "y ~ 1", where="g == 'b'").params.item()
    for where in (f"code == {first + 1}", f"{first} < code < {first + 2}"):
        assert analyze(copies, "y ~ 1", where=where).params.item() == expected
    flagged = analyze(copies, f"y ~ I(code == {first + 1})")
    assert flagged.params.sum() == pytest.approx(expected)


def test_a_label_that_one_copy_lacks_has_a_share(copies):
    copies[0].loc[:5, "g"] = "rare"
    assert analyze(copies, "g ~ 1").params["g[rare]"] == pytest.approx(6 / 600)


@pytest.mark.parametrize("share", [0, 1])
def test_a_share_of_0_or_1_is_given_without_an_interval(copies, share):
    copies = each(copies, binary=lambda c: c.binary.mask(c.g == "b", share))
    with pytest.warns(sl.SynthlibWarning, match=r"^'g\[b\]' gets no interval"):
        pooled = analyze(copies, "binary ~ 0 + g")
    assert pooled.params["g[b]"] == pytest.approx(share, abs=0, rel=1e-12)
    assert pooled.conf_int().lower.isna().tolist() == [False, True, False]
    assert pooled.test("g[a]").pvalue < 0.01
    with pytest.raises(sl.SynthlibError, match="no variance"):
        pooled.test("g")
    with pytest.raises(sl.SynthlibError, match=f"is {share} in every record"):
        analyze(copies, "binary ~ 1", where="g == 'b'", family="binomial")


@pytest.mark.filterwarnings("ignore:Every copy gives the same")
def test_a_constant_is_known_among_many_records():
    with pytest.warns(sl.SynthlibWarning, match="gets no interval"):
        pooled = analyze([pd.DataFrame({"y": [3.0] * 100_000})] * 2, "y ~ 1")
    assert pooled.params.item() == 3


@pytest.fixture
def clustered(copies):
    row = np.arange(120)
    copies = each(copies, psu=row // 6, isle=row < 6, w=1.0 + row % 4)
    design = sl.SurveyDesign(weights="w", clusters="psu")
    return sl.Release(copies, method="trees", design=design)


def test_a_group_within_one_cluster_is_pointed_out(clustered):
    for formula, where, name in [
        ("y ~ x + isle", None, "isle"),
        ("y ~ 1", "psu == 3", "Intercept"),
    ]:
        with pytest.warns(
            sl.SynthlibWarning, match=f"^'{name}' rests on .* one cluster"
        ):
            sl.analyze(clustered, formula, where=where)
    assert not sl.analyze(clustered, "y ~ x + I(psu < 4)").notes


def test_fits_that_ignore_the_design_are_pointed_out(clustered):
    def pooled(model, *, weights=None, clusters=False):
        fits = [
            model("y ~ x", copy, **({weights: copy.w} if weights else {})).fit(
                **(
                    {"cov_type": "cluster", "cov_kwds": {"groups": copy.psu}}
                    if clusters
                    else {}
                )
            )
            for copy in clustered.copies
        ]
        return sl.pool(fits, rule="partial")

    for model in (smf.ols, smf.glm):
        with pytest.warns(sl.SynthlibWarning, match="the weights 'w', which"):
            pooled(model, clusters=True)
    with pytest.warns(sl.SynthlibWarning, match="the clusters 'psu', which"):
        pooled(smf.wls, weights="weights")
    assert not pooled(smf.wls, weights="weights", clusters=True).notes
    with pytest.warns(sl.SynthlibWarning, match="Pass the release itself"):
        analyze(clustered.copies, "y ~ x")


@pytest.mark.parametrize("stem", ["repwt", "PWGTP"])
def test_replicate_weights_are_named(copies, rng, stem):
    w, design = rng.uniform(2, 4, 120), sl.SurveyDesign(weights="w")
    copies = each(
        copies, w=w, **{f"item{k}": rng.integers(1, 6, 120) for k in range(8)}
    )
    assert not sl.analyze(
        sl.Release(copies, method="trees", design=design), "y ~ x"
    ).notes
    jackknife = {f"{stem}{k}": w * (np.arange(120) % 10 != k) / 0.9 for k in range(10)}
    release = sl.Release(each(copies, **jackknife), method="trees", design=design)
    with pytest.warns(sl.SynthlibWarning, match=f"'{stem}0', .* replicate weights"):
        sl.analyze(release, "y ~ x")


def test_utility_refuses_a_glm_of_the_other_label(copies, survey):
    def glm(formula):
        return smf.glm(formula, survey, family=sm.families.Binomial()).fit()

    flag, number = "I(y > 1) ~ x", "I(1 * (y > 1)) ~ x"
    with pytest.raises(sl.SynthlibError, match="models the first"):
        sl.utility(analyze(copies, flag, family="binomial"), glm(flag))
    found = sl.utility(analyze(copies, number, family="binomial"), glm(number))
    assert found.overlap.min() > 0.5
