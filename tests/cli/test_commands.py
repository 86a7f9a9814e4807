import json
import runpy
import sys

import joblib
import pandas as pd
import pytest

import synthlib as sl
from synthlib.cli.main import main

FORMULA = "y + log(income) ~ x + g"
MODEL = ["--formula", FORMULA, "--method", "pps"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch, survey):
    monkeypatch.chdir(tmp_path)
    survey.assign(notes=["?", *range(119)]).to_csv("survey.csv", index=False)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def release(survey):
    return sl.synthesize(survey, FORMULA, method="pps", copies=3, keep="z", rng=4)


def test_the_commands_give_what_the_library_gives(run, release):
    options = ["--copies", 3, "--keep", "z", "--seed", 4, "--out", "out"]
    assert run("synthesize", "survey.csv", *MODEL, *options)[0] == 0
    pd.testing.assert_frame_equal(sl.Release.load("out").copies[2], release.copies[2])
    status, out, _ = run(
        "analyze", "out", "--test", "g,x", "--test", "g", "--level", 0.9, "--json"
    )
    report, fit = json.loads(out), sl.fit_exact(release)
    table = pd.DataFrame(report["coefficients"]).set_index(["response", "coefficient"])
    pd.testing.assert_frame_equal(table, fit.summary(0.9))
    expected = [fit.test(terms).pvalue for terms in (["g", "x"], "g")]
    assert [test["pvalue"] for test in report["tests"]] == pytest.approx(expected)
    assert (status, report["copies"]) == (0, 3)
    assert (
        run("analyze", "out/release.json", "--formula", FORMULA.replace(" ", ""))[1]
        == f"{fit}\n"
    )


def test_separate_and_stacked_copies_give_the_same(run, release):
    names = ["a.csv", "b.csv", "c.xlsx"]
    release.copies[0].to_csv(names[0])
    release.copies[1].to_csv(
        names[1], sep=";", decimal=",", index=False, encoding="utf-16"
    )
    release.copies[2].to_excel(names[2])
    stacked = pd.concat(dict(enumerate(release.copies, start=1)), names=[".imp", ".id"])
    stacked.to_csv("long.csv")
    stacked.sort_index(level=".id").rename_axis(["wave", "id"]).to_csv("mixed.csv")
    expected = f"{sl.fit_exact(release)}\n"
    for files in (names, ["long.csv"], ["mixed.csv", "--copy-column", "wave"]):
        assert run("analyze", *files, *MODEL) == (0, expected, "")
    for formula in (FORMULA, "y ~ g", "y ~ 1"):
        warning = run("analyze", "mixed.csv", "--method", "pps", "--formula", formula)[
            2
        ]
        assert "'wave' splits it into 3 parts" in warning
    stacked.to_csv("bare.csv", index=False)
    assert "multiple of 3 times" in run("analyze", "bare.csv", *MODEL)[2]
    stacked.rename(index={1: 0}, level=".imp").to_csv("long.csv")
    assert "are the original data" in run("analyze", "long.csv", *MODEL)[2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["synthesize", "absent.csv", *MODEL, "--out", "o"], "Cannot read absent.csv"),
        (
            ["synthesize", "survey.csv", *MODEL, "--out", "survey.csv"],
            "never overwritten",
        ),
        (["synthesize", "survey.csv", *MODEL, "--out", "survey.csv/o"], "Cannot write"),
        (
            ["synthesize", "survey.csv", *MODEL, "--out", "o", "--keep", "zz"],
            "Did you mean 'z'",
        ),
        (
            ["synthesize", "survey.csv", *MODEL, "--out", "o", "--copies", 0],
            "copies must be",
        ),
        (
            ["synthesize", "survey.csv", *MODEL, "--out", "o", "--seed", -1],
            "non-negative",
        ),
        (["analyze", "survey.csv"], "Give --formula and --method"),
        (["analyze", "nowhere"], "no file or folder 'nowhere'"),
        (["analyze", "."], "release.json"),
        (["analyze", "survey.csv", "survey.csv", *MODEL], "Pass each copy once"),
        (["analyze", "survey.csv", *MODEL, "--test", "w"], "neither a term"),
        (
            ["analyze", sl.datasets.EXAMPLE_RELEASE, "--method", "pps"],
            "Leave out --method",
        ),
        (["replicate", "table9"], "no table 'table9'"),
        (["replicate", "reiter_table2", "--runs", 3], "at least 100"),
        (["replicate", "reiter_table2", "--jobs", 0], "jobs must be"),
        (["application", "survey.csv", "--out", "o"], "not the March 2000 extract"),
    ],
)
def test_a_mistake_is_one_line_and_status_1(run, tmp_path, arguments, message):
    status, out, error = run(*arguments)
    assert (status, out) == (1, "")
    assert message in error.splitlines()[-1]
    assert not (tmp_path / "o").exists()


def test_replicate_writes_cells_with_versions_and_seed(run):
    for folder, jobs in [("one", 1), ("two", 2)]:
        options = ["--runs", 600, "--seed", 5, "--jobs", jobs, "--out", folder]
        with joblib.parallel_config(backend="threading"):  # which starts at once
            status, out, progress = run("replicate", "reiter_table2", *options)
        assert (status, "reproduced" in out, "run/s" in progress) == (0, True, True)
    one, two = (pd.read_csv(f"{folder}/reiter_table2.csv") for folder in ("one", "two"))
    assert one.equals(two)
    assert one[["seed", "runs", "synthlib"]].iloc[0].tolist() == [
        5,
        600,
        sl.__version__,
    ]


@pytest.mark.parametrize(
    "command", ["synthesize", "nest", "analyze", "report", "replicate", "application"]
)
def test_help_has_an_example_and_bad_usage_is_status_2(capsys, command):
    for flag, status in [("--help", 0), ("--nonsense", 2)]:
        with pytest.raises(SystemExit) as stopped:
            main([command, flag])
        assert stopped.value.code == status
    assert f"Example: synthlib {command}" in capsys.readouterr().out


def test_it_runs_as_a_module(monkeypatch, capsys):
    words = ["synthlib", "analyze", str(sl.datasets.EXAMPLE_RELEASE)]
    monkeypatch.setattr(sys, "argv", words)
    with pytest.raises(SystemExit, match="0"):
        runpy.run_module("synthlib", run_name="__main__")
    assert capsys.readouterr().out.startswith("Exact inference from 2")


@pytest.mark.parametrize(
    ("seed", "warned"),
    [(None, False), (2024, True), (10**30, True), (3**80, False)],
)
def test_a_guessable_seed_is_warned_of(survey, tmp_path, capsys, seed, warned):
    survey.to_csv(tmp_path / "survey.csv", index=False)
    words = ["synthesize", str(tmp_path / "survey.csv"), "--out", str(tmp_path / "out")]
    words += ["--formula", "y ~ x", "--method", "pps", "--copies", "1"]
    assert main(words + ([] if seed is None else ["--seed", str(seed)])) == 0
    assert ("--seed can be guessed" in capsys.readouterr().err) == warned
