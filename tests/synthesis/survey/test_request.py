"""What the options of synthesize_survey do, and what it refuses."""

import numpy as np
import pandas as pd
import pytest

import synthlib as sl


def test_only_the_named_columns_are_released_in_the_datas_order(people):
    before = people.copy()
    release = sl.synthesize_survey(
        people, ["rent", "age"], keep="region", copies=3, rng=1
    )
    assert [list(copy) for copy in release.copies] == [["age", "region", "rent"]] * 3
    assert (release.recipe.replaced, release.rule) == (("rent", "age"), "partial")
    assert release.copies[0].region.equals(people.region)
    assert (release.copies[0].age == people.age).mean() < 0.1
    pd.testing.assert_frame_equal(people, before)


def test_a_seed_gives_the_same_copies(people):
    one, same, other = (
        sl.synthesize_survey(people, rng=seed).copies for seed in (1, 1, 2)
    )
    assert one[4].equals(same[4])
    assert not one[4].equals(other[4])
    assert not one[4].equals(one[3])


def test_where_changes_the_selected_records_and_draws_from_them(people):
    rich = people.pay > 500
    releases = [
        sl.synthesize_survey(people, "pay", keep="age", where=where, rng=1)
        for where in ("pay > 500", rich, rich.to_numpy(), rich[::-1])
    ]
    pay = releases[0].copies[0].pay
    assert all(release.copies[0].pay.equals(pay) for release in releases)
    assert pay[~rich].equals(people.pay[~rich])
    assert (pay[rich] > 500).all()
    assert not (pay[rich] == people.pay[rich]).any()
    assert releases[0].recipe.records == rich.sum()


@pytest.mark.parametrize("calibrate", [True, False])
@pytest.mark.parametrize("keep", [(), "pay"])
@pytest.mark.filterwarnings("ignore:The sensitive column")
@pytest.mark.filterwarnings("ignore:.*'net with pay'")  # how often they are equal
def test_every_record_obeys_the_rules(people, rng, keep, calibrate):
    people["net"] = (people.pay * rng.choice([1, 0.9, 0.5, 0.2], 600)).round(2)
    people["retired"] = (people.age > 55) & (rng.random(600) < 0.5)
    rules = ["net <= pay", "not retired or age > 55", "rent > 0"]
    release = sl.synthesize_survey(
        people, keep=keep, require=rules, calibrate=calibrate, rng=1
    )
    copies = pd.concat(release.copies)
    assert (copies.net <= copies.pay).all()
    assert (copies.age[copies.retired] > 55).all()
    assert copies.rent.isna().any()


@pytest.mark.filterwarnings("ignore::synthlib.SynthlibWarning")
def test_a_draw_looks_beyond_its_leaf_to_obey_a_rule_and_then_gives_up(rng):
    a = rng.random(200)
    data = pd.DataFrame({"a": a, "b": a * 7919 % 1 + rng.random(200) / 100})
    rule = "b >= a * 7919 % 1 and b <= a * 7919 % 1 + 0.01"
    options = {"keep": "a", "require": rule, "calibrate": False, "copies": 1, "rng": 1}
    [copy] = sl.synthesize_survey(data, **options).copies
    assert (copy.b - a * 7919 % 1).between(0, 0.01).all()
    data["b"], options["require"] = a * 7919 % 1, "b == a * 7919 % 1"
    with pytest.raises(sl.SynthlibError, match="no draw obeys 'b == a"):
        sl.synthesize_survey(data, **options)


def test_rare_amounts_are_not_republished_and_common_ones_are(people):
    people.loc[0, "pay"], people.loc[1:30, "pay"] = 1e6, 400.0
    copies = pd.concat(sl.synthesize_survey(people, copies=20, rng=1).copies)
    assert 2e5 < copies.pay.max() < 9e5
    assert copies.pay[~copies.pay.isin([0, 400])].isin(people.pay).mean() < 0.05
    assert (copies.pay == 400).mean() == pytest.approx(0.05, abs=0.02)
    assert copies.pay.equals(copies.pay.round(2))
    for smooth in (False, "rent"):
        plain = pd.concat(sl.synthesize_survey(people, smooth=smooth, rng=1).copies)
        assert plain.pay.isin(people.pay).all()


def test_brackets_stay_brackets(rng):
    data = pd.DataFrame(
        {"income": np.r_[rng.choice([250, 750, 1500, 3500], 199), 9000]}
    )
    copies = pd.concat(sl.synthesize_survey(data, rng=1).copies)
    assert set(copies.income) <= set(data.income)


def test_the_leak_check_runs(people):
    people["yearly"] = 52 * people.pay + people.age
    with (
        pytest.warns(sl.SynthlibWarning, match="'pay' can be worked out from"),
        pytest.raises(sl.SynthlibError, match="would publish its true values"),
    ):
        sl.synthesize_survey(people, "pay", keep=["yearly", "age"])
    with pytest.warns(sl.SynthlibWarning, match="sorted by the sensitive column 'pay'"):
        sl.synthesize_survey(people.sort_values("pay"), "pay", keep="age")
    with pytest.warns(
        sl.SynthlibWarning, match="The kept 'id' looks like an identifier"
    ):
        sl.synthesize_survey(people.assign(id=range(600)), "pay", keep="id")


def test_progress_is_shown_when_asked(people, capsys):
    sl.synthesize_survey(people[["age"]], progress=False)
    assert capsys.readouterr().err == ""
    sl.synthesize_survey(people[["age"]], progress=True)
    assert "Synthesising" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "pya"}, "Did you mean 'pay'"),
        ({"columns": "pay", "keep": "pay"}, "both columns and keep"),
        ({"columns": []}, "No column is left"),
        ({"leaf": 400}, "data has 600, and leaf=400 needs at least 800"),
        ({"leaf": 0}, "leaf must be"),
        ({"where": "age > 99"}, "where selects 0"),
        ({"where": [True, False]}, "each of the 600 records"),
        ({"where": np.arange(600)}, "True or False"),
        ({"copies": 10**6}, "limit on copies"),
        ({"calibrate": "no"}, "True or False"),
        ({"calibrate": False, "preserve": "pay ~ age"}, "Leave out calibrate"),
        ({"require": "age > 30"}, "The data break the rule 'age > 30' in"),
        ({"require": "age > 0", "columns": "pay"}, "'age', which is not released"),
        ({"require": 3}, "must be text"),
        ({"require": "open('f', 'w') == age"}, "may not use"),
        ({"preserve": "pay ~ I(open('f', 'w'))"}, "may not use 'open'"),
        ({"smooth": "age", "keep": "age"}, "smooth names 'age'"),
    ],
)
def test_a_bad_request_is_refused(people, options, message):
    with pytest.raises(sl.SynthlibError, match=message):
        sl.synthesize_survey(people, **options)


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("mail", [f"p{i}@example.org" for i in range(600)], "identifier"),
        ("mail", pd.Categorical([f"p{i // 2}" for i in range(600)]), "identifier"),
        ("number", np.arange(600) + 1000, "identifier"),
        ("person_id", np.arange(600) ** 3, "identifier"),
        ("x", [[1]] * 600, "neither numbers nor labels"),
        ("x", np.r_[np.inf, np.ones(599)], "infinite in rows 0"),
    ],
)
def test_a_bad_column_is_refused(people, name, values, message):
    with pytest.raises(sl.SynthlibError, match=f"'{name}'.*{message}"):
        sl.synthesize_survey(people.assign(**{name: values}))
