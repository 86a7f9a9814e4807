import csv
import json
import shutil
from contextlib import nullcontext
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import synthlib as sl
from synthlib.files import release_folder as folder_module

LABELS = ["NA", "01", "", "=1+1", " @x", "'", 'a,"b"\nc', "nan"]
LETTERS = "ay01.,;\"'\\=+-@ \t\r\n\0\x1a\x85\xa0é\u2028\ufeff東\U0001f600"


def assert_same(loaded, release):
    facts = ("formula", "method", "prior_exponent")
    assert [getattr(loaded, x) for x in facts] == [getattr(release, x) for x in facts]
    for ours, theirs in zip(loaded.copies, release.copies, strict=True):
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)


@pytest.fixture
def saved(survey, tmp_path):
    copies = [survey[["x", "g", "y"]].assign(y=survey.y + j) for j in (1, 2)]
    sl.Release(copies, "y ~ x + g", method="fpps").save(tmp_path / "r")
    return tmp_path / "r"


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_every_type_of_column_comes_back(rng, tmp_path, format):
    n = len(LABELS)
    kept = {
        "text": LABELS,
        "objects": pd.Series([*LABELS[:-1], None], dtype=object),
        "strings": pd.Series([None, *LABELS[1:]], dtype="string"),
        "ordered": pd.Categorical(LABELS, LABELS[::-1], ordered=True),
        "codes": pd.Categorical([3, 1, None, 2] * 2, [3, 2, 1]),
        "bands": pd.cut(np.arange(n), [-1, 2, 9]),
        "quartiles": pd.qcut(rng.normal(size=n), 4),
        "flag": [True, False] * 4,
        "maybe": pd.array([True, None] * 4, dtype="boolean"),
        "large": np.arange(n, dtype="uint64") + 2**63,
        "count": pd.array([2**62 + 1, None] * 4, dtype="Int64"),
        "single": rng.normal(size=n).astype("float32"),
        "odd": [np.nan, np.inf, -0.0, 5e-324] * 2,
        "day": pd.to_datetime(["1991-05-01", None] * 4),
        "moment": pd.date_range("2000-03-25", periods=n, tz="Europe/Lisbon"),
        "wait": pd.to_timedelta(np.arange(n) - 2, unit="h"),
        "digits": ["007", "1.50"] * 4,
        "answers": ["True", "False"] * 4,
        "nothing": pd.Series([None] * n, dtype=object),
        "dates": [date(1991, 5, 1), None] * 4,
        "instant": pd.to_datetime([0, 1, 10**9, 86400 * 10**9] * 2),
        "second": np.array(["1066-10-14T09:00:00", "NaT"] * 4, "datetime64[s]"),
        "=name": range(n),
    }
    data = pd.DataFrame(kept).assign(y=rng.normal(size=n))
    release = sl.Release([data], "y ~ 1", method="pps", prior_exponent=2.5)
    release.save(tmp_path, format=format)
    assert_same(sl.Release.load(tmp_path), release)


def test_a_spreadsheet_runs_no_label(tmp_path):
    copy = pd.DataFrame({"y": range(len(LABELS)), "=g": LABELS})
    sl.Release([copy], "y ~ 1", method="plugin").save(tmp_path)
    with (tmp_path / "copy_1.csv").open(newline="", encoding="utf-8") as file:
        assert not [
            c for row in csv.reader(file) for c in row if c.strip()[:1] in ("=", "@")
        ]


@settings(derandomize=True, max_examples=20, deadline=None, database=None)
@given(
    st.lists(
        st.tuples(st.floats(allow_nan=False, allow_infinity=False), st.text(LETTERS)),
        min_size=1,
    ),
    st.text(LETTERS, min_size=1).filter(lambda name: name not in ("y", "g")),
)
def test_any_values_and_labels_come_back(tmp_path_factory, rows, name):
    first = pd.DataFrame(rows, columns=["y", name])
    first["g"] = first[name].astype("category")
    second = first.assign(y=range(len(first)), g=first.g.cat.as_ordered())
    release, folder = (
        sl.Release([first, second], "y ~ 1", method="plugin"),
        tmp_path_factory.mktemp("r"),
    )
    release.save(folder)
    assert_same(sl.Release.load(folder), release)


def test_a_categorical_release_comes_back(survey, tmp_path):
    release = sl.synthesize_categorical(survey, "g", by=[], rng=1)
    release.save(tmp_path / "a" / "b")
    assert_same(sl.Release.load(tmp_path / "a" / "b"), release)


def test_the_version_2_example_still_opens():
    folder = Path(__file__).parents[2] / "data" / "example_release_2"
    release = sl.Release.load(folder)
    assert (release.method, release.rule) == ("trees", "partial")
    assert release.design == sl.SurveyDesign(weights="weight", clusters="area")
    assert release.recipe.preserve == ("wife_hours ~ wife_education",)
    assert release.recipe.derived["both"] == ("wife_earnings", "husband_earnings")
    facts = json.loads((folder / "release.json").read_text("utf-8"))
    assert release.calibration.matched == facts["recipe"]["calibration"]["matched"]
    for j, copy in enumerate(release.copies, start=1):
        plain = pd.read_csv(folder / f"copy_{j}.csv")
        assert copy.dtypes.equals(plain.dtypes)
        pd.testing.assert_frame_equal(copy.astype(float), plain.astype(float))


def test_the_version_1_example_still_opens():
    release = sl.Release.load(sl.datasets.EXAMPLE_RELEASE)
    assert (release.method, release.prior_exponent, len(release.copies)) == (
        "plugin",
        None,
        2,
    )
    for j, copy in enumerate(release.copies, start=1):
        path = sl.datasets.EXAMPLE_RELEASE / f"copy_{j}.csv"
        plain = pd.read_csv(path, converters=dict.fromkeys([1, 2], float))
        levels = pd.CategoricalDtype(["less", "high school", "college"], ordered=True)
        pd.testing.assert_frame_equal(
            copy, plain.astype({"schooling": levels}), check_exact=True
        )
    assert sl.fit_exact(release).params.shape == (4, 2)


def test_nothing_confidential_is_written(tmp_path, survey):
    saved = tmp_path / "r"
    sl.synthesize(survey, "y ~ x + g", method="fpps", copies=2, rng=123456).save(saved)
    everything = "".join(path.read_text("utf-8") for path in saved.iterdir())
    secrets = [*(f"{y:.12f}"[:11] for y in survey.y), "income", "\n9000", "seed"]
    assert not [secret for secret in secrets if secret in everything]
    assert set(json.loads((saved / "release.json").read_text())) == {
        "format_version",
        "formula",
        "method",
        "prior_exponent",
        "records",
        "columns",
        "copies",
    }


def test_nothing_is_overwritten(saved):
    before = (saved / "copy_1.csv").read_bytes()
    for target in (saved, saved / "copy_1.csv"):
        with pytest.raises(sl.SynthlibError, match="never overwritten"):
            sl.Release.load(saved).save(target)
    assert (saved / "copy_1.csv").read_bytes() == before


def test_a_failed_save_leaves_nothing(saved, monkeypatch):
    release = sl.Release.load(saved)

    def full(*args, **options):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(folder_module.json, "dumps", full)
    with pytest.raises(sl.SynthlibError, match="No space left"):
        release.save(saved.parent / "second")
    release.copies[0]["g"] = [1, "a"] * 60
    with pytest.raises(sl.SynthlibError, match="'g' has the type object"):
        release.save(saved.parent / "third")
    assert list(saved.parent.iterdir()) == [saved]


def edit(**changes):
    def change(folder):
        path = folder / "release.json"
        path.write_text(json.dumps(json.loads(path.read_text()) | changes))

    return change


def overwrite(name, raw):
    return lambda folder: (folder / name).write_bytes(raw)


def cut(name, size):
    return lambda folder: (folder / name).write_bytes(
        (folder / name).read_bytes()[:-size]
    )


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: (folder / "copy_2.csv").unlink(), "Cannot read .*copy_2.csv"),
        (shutil.rmtree, "Cannot read .*release.json"),
        (cut("copy_1.csv", 4), "copy_1.csv has been cut short"),
        (cut("copy_2.csv", 900), "should hold 120 records"),
        (cut("release.json", 20), "damaged"),
        (overwrite("copy_1.csv", b""), "copy_1.csv has been cut short"),
        (
            overwrite("copy_1.csv", b'y\n1,2,3,4,5\n"\xff'),
            "copy_1.csv has been cut short",
        ),
        (edit(format_version=3), "format 3.*newer synthlib"),
        (edit(format_version=2), "damaged"),
        (edit(records=7), "does not describe"),
        (edit(columns=5), "damaged"),
        (edit(copies=[]), "copies must be"),
        (edit(method=["pps"]), "method must be one of"),
        (edit(formula="y ~ I(open('owned', 'w'))"), "may not use 'open'"),
    ],
)
def test_a_damaged_release_is_a_clear_error(saved, damage, message):
    damage(saved)
    with pytest.raises(sl.SynthlibError, match=message):
        sl.Release.load(saved)


def test_converted_line_ends_do_not_matter(saved):
    release = sl.Release.load(saved)
    for path in saved.iterdir():
        path.write_bytes(path.read_bytes().replace(b"\r\n", b"\n"))
    assert_same(sl.Release.load(saved), release)


@pytest.mark.parametrize(
    "label", ["a\0b", "\r", " ", "\ufeffx", "a\r\r\nb", "x" * 200_000], ids=len
)
def test_labels_that_a_parser_might_alter(tmp_path, label):
    copy = pd.DataFrame({"g": [label, "a"], "y": [0.1, 0.2]})
    release = sl.Release([copy], "y ~ 1", method="plugin")
    release.save(tmp_path)
    assert_same(sl.Release.load(tmp_path), release)


def test_a_lone_surrogate_comes_back(tmp_path):
    labels = pd.Series(["a\ud800", "b"], dtype=object)
    copy = pd.DataFrame({"g": labels, "y": [0.1, 0.2]})
    sl.Release([copy], "y ~ 1", method="plugin").save(tmp_path)
    assert sl.Release.load(tmp_path).copies[0].g.tolist() == labels.tolist()


def test_a_block_never_ends_inside_a_label(tmp_path, monkeypatch):
    monkeypatch.setattr(folder_module, "BLOCK", 7)
    labels = ['\ufeffa\r\n"b"\r\n' * j + "c" for j in range(6)]
    copy = pd.DataFrame({"g\r\nh": labels, "y": np.arange(6.0)})
    release = sl.Release([copy], "y ~ 1", method="plugin")
    release.save(tmp_path)
    monkeypatch.setattr(folder_module, "suppress", lambda error: nullcontext())
    assert_same(sl.Release.load(tmp_path), release)


def test_only_parquet_takes_format_2(saved):
    release, other = sl.Release.load(saved), saved.parent / "other"
    release.save(other, format="parquet")
    manifests = [json.loads((x / "release.json").read_text()) for x in (saved, other)]
    assert [manifest["format_version"] for manifest in manifests] == [1, 2]
    assert pd.read_parquet(other / "copy_2.parquet").y.equals(release.copies[1].y)
    cut("copy_2.parquet", 1)(other)
    with pytest.raises(sl.SynthlibError, match="copy_2.parquet has been cut short"):
        sl.Release.load(other)
    with pytest.raises(sl.SynthlibError, match="format must be one of"):
        release.save(saved.parent / "third", format="xlsx")


@pytest.mark.parametrize("kind", ["float32", "Float32"])
def test_single_precision_is_written_as_it_was_typed(tmp_path, kind):
    copy = pd.DataFrame({"y": pd.Series([0.1, None, 123456792], dtype=kind), "k": 1})
    sl.Release([copy], method="trees").save(tmp_path)
    lines = (tmp_path / "copy_1.csv").read_text().split()
    assert lines[1:] == ["0.1,1", ",1", "123456792.0,1"]
    assert sl.Release.load(tmp_path).copies[0].equals(copy)
