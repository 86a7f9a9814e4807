from pathlib import Path

import pandas as pd
import pytest

import synthlib as sl
from synthlib.cli import board_report
from synthlib.cli.main import main
from synthlib.files import reading

MODEL = ["--formula", "y ~ x", "--method", "pps"]
SYNTHESIZE = ["synthesize", "--copies", "1"]


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("how", [MODEL, ["--columns", "y", "--no-calibrate"]])
def test_kept_columns_come_out_as_they_went_in(survey, how):
    kept = {
        "country": ["NA", "ZA"] * 60,
        "diagnosis": ["250.10", "250.1", "401"] * 40,
        "children": ["2", "", "0", "1"] * 30,
        "day": ["1991-05-31", "2020-01-01"] * 60,
        "price": ["2.50", "250", "-0.00", "0.00", ""] * 24,
        "rate": ["250", ".5", "1e-7", "0.1234567890123456789"] * 30,
        "change": ["-0", "", "3"] * 40,
    }
    survey.assign(**kept).to_csv("a.csv", index=False)
    assert main([*SYNTHESIZE, "a.csv", *how, "--out", "o", "--keep", *kept]) == 0
    copy = pd.read_csv("o/copy_1.csv", dtype=str, keep_default_na=False)
    assert copy[list(kept)].to_dict("list") == kept
    loaded = sl.Release.load("o").copies[0]
    assert loaded.price[:4].tolist() == [2.5, 250, 0, 0]
    assert loaded.rate[:4].tolist() == [250, 0.5, 1e-7, 0.1234567890123456789]


@pytest.mark.parametrize(
    ("suffix", "cells", "written"),
    [
        ("csv", ["2,50", "250", "1,25"], ["2.50", "250", "1.25"]),
        ("xlsx", [2.5, 250, 1.25], ["2.5", "250", "1.25"]),
    ],
)
def test_a_kept_predictor_keeps_its_spelling_and_changes_no_draw(
    survey, suffix, cells, written
):
    save = pd.DataFrame.to_csv if suffix == "csv" else pd.DataFrame.to_excel
    save(survey.assign(x=cells * 40), name := f"a.{suffix}", index=False)
    words = [*SYNTHESIZE, name, *MODEL, "--seed", "1"]
    assert main([*words, "--out", "kept", "--keep", "x"]) == 0
    assert main([*words, "--out", "plain"]) == 0
    assert pd.read_csv("kept/copy_1.csv", dtype=str).x.tolist() == written * 40
    assert pd.read_csv("plain/copy_1.csv", dtype=str).x[1] == "250.0"
    assert sl.Release.load("kept").copies[0].equals(sl.Release.load("plain").copies[0])


def test_a_report_reads_kept_columns_as_the_release_did(survey, monkeypatch):
    kept = {"country": ["NA", "ZA"] * 60, "diagnosis": ["250.10", "250.1", "401"] * 40}
    survey.assign(**kept).to_csv("a.csv", index=False)
    assert main([*SYNTHESIZE, "a.csv", *MODEL, "--out", "o", "--keep", *kept]) == 0
    seen, compare = [], board_report.compare
    monkeypatch.setattr(
        board_report, "compare", lambda *x: seen.append(x[1]) or compare(*x)
    )
    monkeypatch.setattr(board_report, "page", lambda *parts: "")
    assert main(["report", "o", "--data", "a.csv", "--out", "a.html"]) == 0
    assert seen[0][list(kept)].to_dict("list") == kept


def test_a_spelling_ends_with_its_command(survey):
    survey.assign(z=["2.50", "+1.25"] * 60).to_csv("a.csv", index=False)
    model = ["--formula", "y ~ z", "--method", "pps", "--keep", "z"]
    assert main([*SYNTHESIZE, "a.csv", *model, "--out", "o"]) == 0
    sl.Release.load("o").save("again")
    written = [pd.read_csv(f"{x}/copy_1.csv", dtype=str).z for x in ("o", "again")]
    assert [x[:2].tolist() for x in written] == [["2.50", "+1.25"], ["2.5", "1.25"]]


def test_copies_with_escaped_quotes_have_one_copy_column(survey, capsys):
    table = survey.assign(copy=[1, 2] * 60, g='a "b"')
    text = table.to_csv(index=False).replace('""b""', r"\"b\"")
    # The escaped quotes come late, so that the columns are picked twice.
    early = table.assign(g="a").to_csv(index=False, header=False) * 3
    Path("a.csv").write_text(text.replace("\n", "\n" + early, 1), newline="")
    assert main(["analyze", "a.csv", "--formula", "y ~ x", "--rule", "simple"]) == 0
    assert "2 copies" in capsys.readouterr().out


def test_only_gaps_in_the_model_drop_a_record(survey, capsys):
    survey.loc[:4, "y"], survey.loc[5:6, "x"], survey.loc[7:9, "z"] = 9, 9, None
    survey.to_csv("a.csv", index=False)
    more = [
        "--keep",
        "z",
        "--missing",
        "y=9",
        "--drop-missing",
        "--format",
        "parquet",
        "--out",
        "o",
    ]
    assert main([*SYNTHESIZE, "a.csv", *MODEL, *more]) == 0
    assert "5 of 120 records have a gap in 'y'" in capsys.readouterr().err
    assert sl.Release.load("o").copies[0].x.tolist() == survey.x[5:].tolist()


def test_too_many_copies_are_refused_before_the_file_is_read(capsys):
    assert main(["synthesize", "absent.csv", "--out", "o", "--copies", "99999"]) == 1
    assert "limit on copies" in capsys.readouterr().err


def test_analyze_reads_its_file_once(survey, monkeypatch, capsys):
    survey.assign(wave=[1, 2, 3] * 40, note=["?", *"x" * 119]).to_csv("a.csv")
    opened, unpack = [], reading.unpack
    monkeypatch.setattr(reading, "unpack", lambda *x: opened.append(x) or unpack(*x))
    assert main(["analyze", "a.csv", *MODEL]) == 0
    assert "splits it into 3 parts" in capsys.readouterr().err
    assert len(opened) == 1


def test_the_designs_codes_come_out_as_they_went_in(survey):
    codes = {"s": ["NA", "EU"] * 60, "c": ["3.1", "3.10", "3.2"] * 40}
    survey.assign(**codes).to_csv("a.csv", index=False)
    words = "a.csv --columns y --strata s --clusters c --no-calibrate --out o"
    assert main([*SYNTHESIZE, *words.split()]) == 0
    assert sl.Release.load("o").copies[0][["s", "c"]].to_dict("list") == codes
