"""The commands for whole surveys give what the library gives."""

import json

import numpy as np
import pandas as pd
import pytest

import synthlib as sl
from synthlib.cli.main import main


@pytest.fixture
def data(survey, rng):
    born = pd.Timestamp("1970-01-01") + pd.to_timedelta(rng.integers(0, 9000, 120), "D")
    return survey[["id", "g", "z", "y"]].round(2).assign(born=born)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch, data):
    monkeypatch.chdir(tmp_path)
    data.to_csv("survey.csv", index=False)

    def run(line, *words):
        return main([*line.split(), *words]), *capsys.readouterr()

    return run


def test_from_a_file_to_a_table(run, data):
    line = "synthesize survey.csv --drop id --weights z --seed 3 --leaf 10 --copies 2 --out r"
    status, out, _ = run(line, "--require", "y > -9", "--preserve", "y ~ g")
    release = sl.Release.load("r")
    assert (status, out) == (0, f"{release}\nSaved in r\n")
    assert release.copies[0].born.dtype.kind == "M"
    assert (release.recipe.leaf, release.recipe.preserve) == (10, ("y ~ g",))
    options = {"family": "binomial", "effects": True, "where": "z > 1.2"}
    line = "analyze r --family binomial --effects --test g --json --formula"
    report = json.loads(run(line, "I(y > 1) ~ g", "--where", "z > 1.2")[1])
    with pytest.warns(sl.SynthlibWarning, match="not made to preserve"):
        pooled = sl.analyze(release, "I(y > 1) ~ g", **options)
    table = pd.DataFrame(report["coefficients"]).set_index("coefficient")
    np.testing.assert_allclose(table.lower, pooled.conf_int().lower)
    assert report["tests"][0]["pvalue"] == pytest.approx(pooled.test("g").pvalue)
    assert (report["rule"], report["notes"]) == ("partial", list(pooled.notes))


def test_where_may_use_a_column_that_is_not_released(run, data):
    assert (
        run(
            "synthesize survey.csv --columns y --copies 1 --out r --where", "id >= 9060"
        )[0]
        == 0
    )
    changed = sl.Release.load("r").copies[0].y != data.y
    assert (changed[:60].sum(), changed[60:].mean() > 0.8) == (0, True)


def test_a_frame_gives_new_units(run, data):
    data[["g"]].to_csv("frame.csv", index=False)
    line = "synthesize survey.csv --method pps --frame frame.csv --size 600 --copies 6"
    assert run(f"{line} --seed 1 --out r --formula y~g")[0] == 0
    assert run("analyze r")[1] == f"{sl.analyze(sl.Release.load('r'), 'y~g')}\n"


def test_files_from_elsewhere_are_pooled_by_a_rule(run, copies):
    for j, copy in enumerate(copies[:3]):
        copy.to_csv(f"{j}.csv", index=False)
    line = "analyze 0.csv 1.csv 2.csv --formula y~x --rule simple_ppd --size-ratio 2"
    pooled = sl.analyze(
        copies[:3], "y~x", rule="simple_ppd", size_ratio=2, robust=False
    )
    assert run(line, "--no-robust") == (0, f"{pooled}\n", "")


@pytest.mark.parametrize(
    ("numbers", "stacked"),
    [
        (np.repeat([1, 2, 3], 200), True),
        (np.tile(["syn_a", "syn_b"], 300), True),
        (np.repeat([1, 2, 3], [190, 200, 210]), True),
        (np.tile(np.arange(200), 3), True),
        (np.repeat([1, 2, 3], [100, 300, 200]), False),
        (np.random.default_rng(1).integers(1, 4, 600), False),
    ],
)
def test_stacked_copies_that_share_no_predictor(run, rng, numbers, stacked):
    table = pd.DataFrame(rng.normal(size=(600, 2)), columns=["x", "y"])
    table.assign(m=numbers).to_csv("stack.csv", index=False)
    warning = run("analyze stack.csv --formula y~x --rule simple")[2]
    assert ("is read as one copy" in warning) == stacked


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("synthesize survey.csv --out o", "'id' looks like an identifier"),
        ("synthesize survey.csv --out o --drop idd", "Did you mean 'id'"),
        ("synthesize survey.csv --out o --drop id --columns y", "--drop is not needed"),
        ("synthesize survey.csv --out o --method pps", "both --formula and --method"),
        (
            "synthesize survey.csv --out o --formula y~g --method pps --no-smooth",
            "--no-smooth is for trees",
        ),
        (
            "analyze survey.csv --formula y~g --rule simple --method pps",
            "--method is for",
        ),
        ("analyze survey.csv --formula y~g --rule partial", "at least 2 copies"),
    ],
)
def test_a_mistake_names_its_cure(run, line, message):
    status, out, error = run(line)
    assert (status, out) == (1, "")
    assert message in error


@pytest.mark.parametrize(
    ("facts", "how", "lost"),
    [
        ({"design": sl.SurveyDesign(strata="g")}, "--rule partial", "strata g"),
        ({"size_ratio": 1}, "--rule partial", "rule full"),
        ({}, "--method plugin", "method pps"),
        ({}, "--method pps", ""),
        ({}, "--rule partial", ""),
    ],
)
def test_a_releases_files_do_not_lose_its_facts_in_silence(
    run, copies, facts, how, lost
):
    sl.Release(copies, "y ~ x", method="pps", **facts).save("r")
    status, _, said = run(f"analyze r/copy_1.csv r/copy_3.csv --formula y~x {how}")
    assert (status, bool(said)) == (0, bool(lost))
    assert lost in said
