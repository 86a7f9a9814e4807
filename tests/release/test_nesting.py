import json
from dataclasses import asdict, replace

import pandas as pd
import pytest

import synthlib as sl
from synthlib.release.nesting import common_recipe

FORMULA = "y ~ x + g"


def normal(file, rng, **options):
    options = {"formula": FORMULA, "method": "pps", "copies": 2} | options
    return sl.synthesize(file, rng=rng, **options)


def trees(file, rng, **options):
    return sl.synthesize_survey(
        file, "y", keep=["x", "g"], copies=2, rng=rng, **options
    )


def weighted(file, rng):
    return trees(file, rng, weights="z")


@pytest.mark.parametrize("make", [normal, trees, weighted])
def test_a_nested_release_saves_and_loads_whole(impute, rng, tmp_path, make):
    parts = [make(file, rng) for file in impute(3)]
    release = sl.Release.nested(parts)
    release.save(tmp_path / "release")
    facts = json.loads((tmp_path / "release" / "release.json").read_text())
    assert (facts["format_version"], facts["rule"], facts["nests"]) == (2, "nested", 3)
    loaded = sl.Release.load(tmp_path / "release")
    assert (repr(loaded), loaded.recipe) == (repr(release), release.recipe)
    assert loaded.design == parts[0].design
    assert "3 imputed files, with 2 copies of each" in repr(loaded)
    pd.testing.assert_frame_equal(loaded.copies[3], parts[1].copies[1])
    assert loaded.copies[3].attrs == release.copies[3].attrs != parts[1].copies[1].attrs
    with pytest.raises(sl.SynthlibError, match="Use analyze"):
        sl.fit_exact(loaded)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "plugin"}, "differ in method: 'plugin' against 'pps'"),
        ({"formula": "y ~ x"}, "differ in formula"),
        ({"prior_exponent": 6}, "differ in prior_exponent"),
        ({"copies": 3}, "differ in copies: 3 against 2"),
        ({"keep": "z"}, "differ in columns"),
        ({"method": "fpps"}, "does not hold for FPPS"),
    ],
)
def test_unlike_releases_are_refused(impute, rng, options, message):
    first, second = impute(2)
    with pytest.raises(sl.SynthlibError, match=message):
        sl.Release.nested([normal(first, rng), normal(second, rng, **options)])


def test_other_lists_that_make_no_nests(impute, rng):
    files = impute(3)
    parts = [normal(file, rng) for file in files]
    nested = sl.Release.nested(parts)
    for releases, message in [
        ([], "a Release for each imputed file"),
        (files, "Synthesise each file first"),
        (parts[0], "at least 2 nests"),
        ([nested, nested], "already nested"),
        ([replace(part, size_ratio=1) for part in parts], "need the full rule"),
        ([normal(file, rng, copies=1) for file in files], "nests of 2 or more"),
        ([parts[0], normal(files[1].head(100), rng)], "records: 100 against 120"),
        ([trees(files[0], rng), trees(files[1], rng, leaf=10)], "leaf: 10 against 20"),
        ([parts[0], parts[1], parts[0]], "same random numbers"),
        ([normal(file, 1) for file in files], "same random numbers"),
    ]:
        with pytest.raises(sl.SynthlibError, match=message):
            sl.Release.nested(releases)
    with pytest.raises(sl.SynthlibError, match="FPPS"):
        sl.Release(nested.copies, FORMULA, method="fpps", nests=3)


def test_the_recipe_claims_only_what_every_nest_preserved():
    def recipe(forms, unmatched):
        counts = {
            "matched": 9,
            "withheld": 0,
            "candidates": 8,
            "effective_candidates": 7,
        }
        fit = sl.Calibration(
            largest_gap=max(unmatched.values()), unmatched=unmatched, **counts
        )
        return sl.Recipe(
            replaced=("y",), records=99, leaf=20, forms={"y": forms}, calibration=fit
        )

    common = common_recipe(
        [
            recipe(("levels",), {("y",): 0.6}),
            recipe(("value", "log", 0.0), {("y",): 1.5}),
            recipe(("value", "square", 0.0), {("y",): 0.7, ("x", "y"): 0.8}),
        ]
    )
    assert common.forms == {"y": ("value", 0.0)}
    fit = asdict(common.calibration)
    assert (fit["largest_gap"], fit["unmatched"]) == (
        1.5,
        {("y",): 1.5, ("x", "y"): 0.8},
    )


def test_a_curve_that_some_nest_lost_is_noted(impute, rng):
    first, second = (trees(file, rng) for file in impute(2))
    assert not sl.analyze(sl.Release.nested([first, second]), "I(y**2) ~ x").notes
    forms = {**second.recipe.forms, "y": ("value", "log")}
    second = replace(second, recipe=replace(second.recipe, forms=forms))
    with pytest.warns(sl.SynthlibWarning, match="not made to preserve"):
        sl.analyze(sl.Release.nested([first, second]), "I(y**2) ~ x")


def test_a_seed_is_found_in_any_two_nests(impute):
    parts = [
        normal(file, seed) for file, seed in zip(impute(4), [1, 2, 3, 2], strict=True)
    ]
    with pytest.raises(
        sl.SynthlibError, match="Releases 2 and 4 .* same random numbers"
    ):
        sl.Release.nested(parts)


def test_nests_that_have_different_labels_share_one_type(impute, rng, tmp_path):
    files = impute(2)
    files[1].loc[:9, "g"] = "ab"
    parts = [normal(file.astype({"g": "category"}), rng) for file in files]
    sl.Release.nested(parts).save(tmp_path / "release")
    for copy in sl.Release.load(tmp_path / "release").copies:
        assert list(copy.g.cat.categories) == ["a", "ab", "b", "c"]
