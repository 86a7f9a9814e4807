import json

import pandas as pd
import pytest

import synthlib as sl
from synthlib.cli.main import main

FORMULA = "--formula y~x+g"
FILES = "imputed_1.csv imputed_2.csv imputed_3.csv"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch, impute):
    monkeypatch.chdir(tmp_path)
    for j, file in enumerate(impute(3)):
        file.to_csv(f"imputed_{j + 1}.csv", index=False)

    def run(line):
        status, (out, err) = main(line.split()), capsys.readouterr()
        return err if status else out

    return run


def errors(out):
    return [row["std_error"] for row in json.loads(out)["coefficients"]]


def test_imputed_files_become_a_nested_release(run):
    made = run(
        f"synthesize {FILES} {FORMULA} --method pps --copies 4 --seed 1 --out out"
    )
    assert "3 imputed files, with 4 copies of each" in made
    expected = pytest.approx(sl.analyze(sl.Release.load("out"), "y~x+g").bse.tolist())
    out = run("analyze out --json")
    assert (errors(out), json.loads(out)["nests"]) == (expected, 3)
    copies = [f"out/copy_{j}.csv" for j in range(1, 13)]
    rule = f"{FORMULA} --rule nested --nests 3 --json"
    assert errors(run(f"analyze {' '.join(copies)} {rule}")) == expected
    assert "numerical order" in run(f"analyze {' '.join(sorted(copies))} {rule}")
    assert "Wald test, nested rule" in run("analyze out --test g")
    assert "is for exact inference" in run("analyze out --statistic wilks")


def test_release_folders_are_nested(run):
    how = "--keep x z g --copies 2 --no-calibrate"
    for j in (1, 2):
        run(f"synthesize imputed_{j}.csv {how} --seed {j} --out r{j}")
    assert "2 imputed files" in run("nest r1 r2 --out both")
    assert sl.Release.load("both").rule == "nested"
    assert "never overwritten" in run("nest r1 r2 --out both")
    assert "at least 2 nests" in run("nest r1 --out one")
    assert "goes with the nested rule" in run(f"analyze r1 {FORMULA} --nests 2")


def test_rubins_rule_and_files_that_are_no_imputations(run):
    assert "3 imputed files combined" in run(
        f"analyze {FILES} {FORMULA} --rule missing"
    )
    assert "are the same" in run("synthesize imputed_1.csv imputed_1.csv --out out")
    assert "nests of 2 or more" in run(f"synthesize {FILES} --copies 1 --out out")
    assert "No such file" in run("synthesize imputed_1.csv absent.csv --out out")


def test_nesting_keeps_the_spelling_of_kept_numbers(run, impute):
    fees = ["7.50", "12", ""] * 40
    for j, file in enumerate(impute(2)):
        file.assign(fee=fees).to_csv("a.csv", index=False)
        run(f"synthesize a.csv {FORMULA} --method pps --keep fee --seed {j} --out r{j}")
    run("nest r0 r1 --out both")
    assert pd.read_csv("both/copy_10.csv", dtype=str).fee.fillna("").tolist() == fees
