"""Releases of surveys with weights, strata and clusters, and of new units from a frame."""

import numpy as np
import pandas as pd
import pytest

import synthlib as sl
from synthlib.core.design import design_variance, influence


def intraclass(data):
    means = data.groupby("school").y.mean()
    return (10 * means.var() / data.y.var() - 1) / 9


@pytest.fixture
def pupils(rng):
    school = np.arange(1500) // 10
    data = pd.DataFrame({"school": school, "h": school % 3, "x": rng.normal(size=1500)})
    data["w"] = np.exp(rng.normal(0, 0.5, 1500))
    noise = 0.6 * rng.normal(size=150)[school] + rng.normal(size=1500)
    return data.assign(y=0.5 * data.x * np.log(data.w) + noise)


def test_clusters_stay_alike_only_if_they_are_named(pupils):
    named = sl.synthesize_survey(pupils, "y", clusters="school", copies=20, rng=1)
    plain = sl.synthesize_survey(pupils, "y", copies=20, rng=1)
    found = np.mean([intraclass(copy) for copy in named.copies])
    assert found == pytest.approx(intraclass(pupils), abs=0.05)
    assert abs(intraclass(plain.copies[0].assign(school=pupils.school))) < 0.07
    assert list(named.copies[0]) == ["school", "y"]


def weighted_line(data, power):
    """The weighted fit of y on a power of x, and its design-based variances."""
    x, y, w, h, school = data[["x", "y", "w", "h", "school"]].to_numpy().T
    q = np.polyfit(x**power, y, 1, w=np.sqrt(w))[::-1]
    x = np.vander(x**power, 2, increasing=True)
    influences = influence(x, w * (y - x @ q), w)
    return q, np.diag(design_variance(influences, h.astype(int), school.astype(int)))


@pytest.mark.slow
def test_weighted_fits_are_centred_and_the_design_is_saved(pupils, tmp_path):
    design = {"weights": "w", "strata": "h", "clusters": "school"}
    release = sl.synthesize_survey(
        pupils, copies=60, preserve="y ~ I(x**3)", rng=1, **design
    )
    few = sl.Release(
        release.copies[:3], method="trees", recipe=release.recipe, design=release.design
    )
    few.save(tmp_path / "release")
    loaded = sl.Release.load(tmp_path / "release")
    assert loaded.design == sl.SurveyDesign(**design)
    assert repr(loaded) == repr(few)
    for formula, power in [("y ~ x", 1), ("y ~ I(x**3)", 3)]:
        q, u = np.stack([weighted_line(copy, power) for copy in release.copies], axis=1)
        pooled, real = sl.combine(q, u, rule="partial"), weighted_line(pupils, power)[0]
        assert (abs(pooled.params - real) / pooled.bse).max() < 0.45
        ours = sl.analyze(loaded, formula)
        theirs = sl.combine(q[:3], u[:3], rule="partial")
        np.testing.assert_allclose(ours.params, theirs.params, 1e-9)
        np.testing.assert_allclose(ours.bse, theirs.bse, 1e-9)
    with pytest.warns(sl.SynthlibWarning, match="cannot apply to a function"):
        sl.analyze(loaded, lambda copy: (copy.y.mean(), copy.y.sem() ** 2))


def test_a_column_of_the_cluster_is_pointed_out(pupils, rng):
    pupils["y"] = rng.normal(size=150)[pupils.school] + 0.3 * pupils.x
    with pytest.warns(sl.SynthlibWarning, match="more between clusters than within"):
        sl.synthesize_survey(pupils, "y", clusters="school", calibrate=False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "x"}, "none negative"),
        ({"weights": "ww"}, "Did you mean 'w'"),
        ({"weights": "w", "columns": "w"}, "or the design"),
        ({"strata": "school", "clusters": "h"}, "no stratum has two"),
        ({"strata": "h", "clusters": "h"}, "two roles"),
        ({"strata": "gap"}, "missing in 1 of 1500 records"),
    ],
)
def test_a_bad_design_is_refused(pupils, options, message):
    with pytest.raises(sl.SynthlibError, match=message):
        sl.synthesize_survey(
            pupils.assign(gap=pupils.h.mask(pupils.index == 0)), **options
        )


@pytest.fixture
def sampled(rng):
    """A frame, and a survey in which the rare, rich group is half of the records."""
    frame = pd.DataFrame(
        {"g": ["rich"] * 1000 + ["rest"] * 9000, "x": rng.random(10_000)}
    )
    survey = frame.groupby("g").sample(200, random_state=rng)
    return frame, survey.assign(
        y=5 * (survey.g == "rich") + survey.x + rng.normal(size=400)
    )


def pooled_mean(release):
    y = np.array([copy.y for copy in release.copies])
    q, u = y.mean(axis=1), y.var(axis=1, ddof=1) / y.shape[1]
    return sl.combine(q, u, rule=release.rule, size_ratio=release.size_ratio)


@pytest.mark.slow
def test_copies_from_a_frame_have_the_posteriors_mean_and_variance(sampled, tmp_path):
    frame, survey = sampled
    formula = "y ~ g + center(x)"
    release = sl.synthesize(
        survey, formula, method="pps", frame=frame, size=2000, copies=400, rng=1
    )
    x = np.column_stack([np.ones(400), survey.g == "rich", survey.x])
    b, errors, *_ = np.linalg.lstsq(x, survey.y)
    centre = np.array([1, 0.1, frame.x.mean()])
    variance = errors.item() / 397 * centre @ np.linalg.solve(x.T @ x, centre)
    pooled = pooled_mean(release)
    assert (release.rule, release.size_ratio) == ("full", 5)
    assert pooled.params.item() == pytest.approx(centre @ b, abs=0.012)
    assert pooled.bse.item() ** 2 == pytest.approx(variance, rel=0.3)
    some = sl.synthesize(
        survey, formula, method="pps", frame=frame, size=2000, copies=20, rng=1
    )
    ours = sl.analyze(some, "y ~ 1")
    assert ours.rule == "full"
    np.testing.assert_allclose(ours.summary(), pooled_mean(some).summary(), 1e-9)
    few = sl.synthesize(survey, formula, method="pps", frame=frame, size=50, rng=1)
    few.save(tmp_path / "release")
    loaded = sl.Release.load(tmp_path / "release")
    assert (loaded.rule, loaded.size_ratio, len(loaded.copies[0])) == (
        "full",
        1 / 8,
        50,
    )
    with pytest.warns(sl.SynthlibWarning, match="need the full rule"):
        sl.analyze(loaded, "y ~ 1", rule="partial")
    with pytest.raises(sl.SynthlibError, match="Use analyze"):
        sl.fit_exact(loaded)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda f: f, {"method": "plugin"}, "need method='pps'"),
        (lambda f: None, {"size": 10}, "size goes with frame"),
        (lambda f: f, {"size": 10**10}, "smaller copies"),
        (lambda f: f[["g"]], {}, "'x', which is not the name of a column of the frame"),
        (lambda f: f.assign(x=f.x.shift()), {}, "lacks 'x' for 1 units"),
        (lambda f: f.replace("rest", "other"), {}, "no respondent is in"),
        (lambda f: f.assign(y=1.0), {"keep": "y"}, "publish the true 'y'"),
    ],
)
def test_a_bad_frame_is_refused(sampled, change, options, message):
    frame, survey = sampled
    with pytest.raises(sl.SynthlibError, match=message):
        sl.synthesize(
            survey, "y ~ g + x", frame=change(frame), **{"method": "pps"} | options
        )


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("category", int), ("category", float), (int, "category"), ("category", object)],
)
def test_a_frames_column_means_what_the_surveys_does(rng, ours, theirs):
    k = np.arange(300) % 3 + 1
    survey = pd.DataFrame({"k": k, "y": 10 * k + rng.normal(size=300)})
    survey, frame = survey.astype({"k": ours}), survey[["k"]].astype(theirs)
    copy = sl.synthesize(survey, "y ~ k", method="pps", frame=frame, rng=1).copies[0]
    assert copy.k.dtype == survey.k.dtype
    assert (copy.y - 10 * copy.k.astype(int)).abs().max() < 5


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [([False, True], [1, 2]), ([1, 2], ["1", "2"]), (["1", "2"], [1, 2])],
)
def test_a_frame_that_is_coded_otherwise_is_refused(rng, ours, theirs):
    survey = pd.DataFrame({"k": ours * 50, "y": rng.normal(size=100)})
    with pytest.raises(
        sl.SynthlibError, match="frame's 'k' has .* code the columns alike"
    ):
        sl.synthesize(survey, "y ~ k", method="pps", frame=pd.DataFrame({"k": theirs}))


@pytest.mark.parametrize("bad", [-1, np.inf, np.nan, "n/a"])
def test_bad_weights_are_counted_and_located(pupils, bad):
    pupils["w"] = [bad if i in (7, 9) else 1 for i in range(1500)]
    with pytest.raises(sl.SynthlibError, match=r"2 of 1500 records \(rows 107, 109\)"):
        sl.synthesize_survey(pupils.set_axis(pupils.index + 100), weights="w")


def test_a_rule_may_name_the_cluster(pupils):
    data = pupils.assign(y=pupils.y.clip(upper=pupils.school / 50)).head(400)
    rule = "y <= school / 50"
    release = sl.synthesize_survey(data, "y", clusters="school", require=rule, rng=1)
    assert all((copy.y <= copy.school / 50 + 1e-9).all() for copy in release.copies)
