import base64
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import synthlib as sl
from synthlib.cli import board_report
from synthlib.cli.main import main

FACTORS = np.random.default_rng(1).lognormal(0, 0.3, (2, 120))


@pytest.fixture
def release(tmp_path, monkeypatch, survey):
    monkeypatch.chdir(tmp_path)
    survey.to_csv("survey.csv", index=False)
    copies = [
        survey[["x", "g", "income"]].assign(income=survey.income * k) for k in FACTORS
    ]
    release = sl.Release(copies, "log(income) ~ x + g", method="pps")
    release.save("release")
    return release


def report(words, out="board.html"):
    return main(["report", *words.split(), "--data", "survey.csv", "--out", out])


def test_the_page_has_the_librarys_figures(release, survey):
    options = "--keys g x --width x=0.5 --target income --tolerance income=0.2"
    assert report(f"release {options}") == 0
    page = Path("board.html").read_text("utf-8")
    risk = sl.match_risk(
        release,
        survey,
        keys=["g", "x"],
        widths={"x": 0.5},
        target="income",
        tolerance=0.2,
    )
    assert "".join(f"<td>{x:.1%}</td>" for x in risk.table.loc["guessed"]) in page
    assert f"ratio is {sl.compare(release, survey).pmse_ratio:.2f}," in page
    assert repr(release) in page
    assert "<title>CONFIDENTIAL" in page
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}


def test_stacked_and_separate_files_give_the_same_tables(release, monkeypatch):
    def page(title, description, likeness, whole, attacks, cautions):
        tables = likeness.tables, whole.table, attacks[0][1].table
        return f"{likeness.pmse} {cautions} {[x.to_csv() for x in tables]}"

    monkeypatch.setattr(board_report, "page", page)  # whose figures are slow to draw
    stack = pd.concat(dict(enumerate(release.copies, 1)), names=["copy"])
    stack.reset_index(level=0).assign(row=1).to_csv("stack.csv", index=False)
    assert report("stack.csv --drop row --keys g", "a.html") == 0
    assert report("release/copy_1.csv release/copy_2.csv --keys g", "b.html") == 0
    assert Path("a.html").read_bytes() == Path("b.html").read_bytes()


def test_labels_are_text(release, survey):
    name, labels = "<b>g</b>", {"a": "<i>&", "b": r"$\oops$", "c": "東京\x07"}
    table = pd.DataFrame({name: survey.g.map(labels), "x": survey.x})
    table.to_parquet("copy.parquet")
    table.to_parquet("real.parquet")
    words = f"report copy.parquet --data real.parquet --out a.html --keys {name}"
    assert main(words.split()) == 0
    page = Path("a.html").read_text("utf-8")
    assert "<b>" not in page
    assert "&lt;b&gt;g" in page
    image = base64.b64decode(re.findall('base64,(.*?)"', page)[-1])
    assert {name, "<i>&", r"$\oops$", "東京 "} <= set(ElementTree.XML(image).itertext())


@pytest.mark.parametrize(
    ("words", "out", "message"),
    [
        ("release", "survey.csv", "never overwritten"),
        ("release", "release/board.html", "inside the release folder"),
        ("release", "release/sub/board.html", "inside the release folder"),
        ("release/copy_1.csv", "link/board.html", "inside the release folder"),
        ("release", "absent/board.html", "no folder"),
        ("absent", "board.html", "no file or folder"),
        ("release --target income", "board.html", "needs --keys"),
        ("release --keys z", "board.html", "the copies lack"),
        ("release --keys g --tolerance income=0.1", "board.html", "Add it to --target"),
        ("release --labels gg", "board.html", "Did you mean 'g'"),
    ],
)
def test_a_refusal_writes_nothing(release, capsys, words, out, message):
    Path("link").symlink_to("release")
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    assert report(words, out) == 1
    assert message in capsys.readouterr().err
    assert before == {p: p.read_bytes() for p in Path().rglob("*") if p.is_file()}
