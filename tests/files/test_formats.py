"""Files that are packed, or whose cells have types."""

import datetime as dt
import gzip
import re
import tracemalloc
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import synthlib as sl
from synthlib.checks.limits import LIMITS

TABLE = pd.DataFrame({"g": ["Zürich", "Bern"], "y": [1.125, 2.375]})
DAYS = [dt.date(2020, 1, 31), None, dt.date(1991, 5, 1)]


def workbook(path, *rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return book


@pytest.mark.parametrize("suffix", ["gz", "bz2", "xz", "zip"])
def test_packed_text(tmp_path, read, suffix):
    TABLE.to_csv(path := tmp_path / f"a.csv.{suffix}", index=False)
    pd.testing.assert_frame_equal(sl.read_table(path), TABLE)
    with pytest.raises(sl.SynthlibError, match="not a whole"):
        read(path.read_bytes()[:-9])


def test_an_archive_must_hold_one_table(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        archive.writestr("survey/a.csv", "x,y\n1,2\n")
        archive.writestr("__MACOSX/survey/._a.csv", "\0")
    assert sl.read_table(path).shape == (1, 2)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("b.csv", "x,y\n1,2\n")
    with pytest.raises(sl.SynthlibError, match="'b.csv', and not one file"):
        sl.read_table(path)


def test_an_opendocument_workbook_is_named(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("content.xml", "")
    with pytest.raises(sl.SynthlibError, match="ods or xlsb. Save it as xlsx"):
        sl.read_table(path)


def test_unpacking_has_a_limit(read, monkeypatch):
    monkeypatch.setitem(LIMITS, "bytes of an unpacked file", 1000)
    with pytest.raises(sl.SynthlibError, match="limit on bytes"):
        read(gzip.compress(b"x,y\n" + b"1,2\n" * 1000))


def test_a_workbooks_cells_keep_their_types(tmp_path):
    columns = [
        ["rate", 1.125, 2.375, "3,5"],
        ["day", DAYS[0], "NA", DAYS[2]],
        ["ok", True, None, False],
    ]
    workbook(path := tmp_path / "a.xlsx", *zip(*columns, strict=True))
    table = sl.read_table(path)
    assert table.rate.tolist() == [1.125, 2.375, 3.5]
    assert table.day.tolist() == pd.to_datetime(DAYS).tolist()
    assert table.ok.equals(pd.Series([True, None, False], dtype="boolean"))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([1, 2, "#DIV/0!"], "'#DIV/0!' is not a number"),
        ([1, 2, True], "'True' is not a number"),
        ([1.5, 2.5, DAYS[0]], "'2020-01-31.*' is not a number"),
        ([1.125, 2.5, "1.234"], "'1.234' could have a decimal mark"),
        ([DAYS[0], DAYS[2], "soon"], "'soon' is not a date"),
    ],
)
def test_a_cell_of_another_type_is_named(tmp_path, cells, message):
    workbook(path := tmp_path / "a.xlsx", ["y"], *([cell] for cell in cells))
    with pytest.raises(sl.SynthlibError, match=f"row 4, {message}"):
        sl.read_table(path)


def test_cells_far_from_the_table_cost_little(tmp_path):
    book = workbook(path := tmp_path / "a.xlsx", list("abcdefgh"), *[range(8)] * 2)
    book.active.cell(30_000, 16_000).number_format = "0.00"
    book.active.cell(2, 20).value = "a note"
    book.save(path)
    tracemalloc.start()
    try:
        assert sl.read_table(path, columns="b").b.tolist() == [1, 1]
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_a_codebook_is_not_taken_for_the_survey(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        TABLE[["y"]].to_excel(book, sheet_name="data", index=False)
        TABLE.to_excel(book, sheet_name="codebook", index=False)
    with pytest.raises(sl.SynthlibError, match="'data', 'codebook' all hold tables"):
        sl.read_table(path)


def test_parquets_cells_keep_their_types(tmp_path):
    columns = {
        "id": [2**60 + 1, None, 2**60 + 2],
        "n": [1, None, 3],
        "rate": [Decimal("1.125"), None, Decimal("2.375")],
        "day": DAYS,
        "ok": [True, None, False],
    }
    pq.write_table(pa.table(columns), path := tmp_path / "a.parquet")
    table = sl.read_table(path)
    assert table.dropna().to_dict("list") == {
        "id": [2**60 + 1, 2**60 + 2],
        "n": [1, 3],
        "rate": [1.125, 2.375],
        "day": pd.to_datetime(DAYS).dropna().tolist(),
        "ok": [True, False],
    }
    assert "".join(dtype.kind for dtype in table.dtypes) == "iffMb"


@pytest.mark.parametrize("drop", [True, False])
@pytest.mark.parametrize("ids", [[5, 6, 7], [5, 9, 7]])
def test_a_named_index_is_one_column(tmp_path, ids, drop):
    table = pd.DataFrame({"id": ids, "y": [1.5, 2, 3]})
    table.set_index("id", drop=drop).to_parquet(path := tmp_path / "a.parquet")
    pd.testing.assert_frame_equal(sl.read_table(path), table)


def test_lists_can_be_read_as_text(tmp_path):
    pq.write_table(pa.table({"k": [[1, 2], [3]]}), path := tmp_path / "a.parquet")
    assert sl.read_table(path, text="k").k.tolist() == ["[1 2]", "[3]"]


@pytest.mark.parametrize("writer", ["parquet", "stata", "excel"])
def test_a_file_without_records_is_refused(tmp_path, writer):
    suffix = {"stata": "dta", "excel": "xlsx"}.get(writer, writer)
    empty = pd.DataFrame({"g": ["a"], "y": [1.5]}).head(0)
    getattr(empty, f"to_{writer}")(path := tmp_path / f"a.{suffix}")
    with pytest.raises(sl.SynthlibError, match="no records"):
        sl.read_table(path)


def test_an_old_stata_file_is_decoded(tmp_path):
    def save(page, *words):
        stored = [word.encode(page).decode("latin-1") for word in words]
        table = pd.DataFrame({"g": stored, "c": pd.Categorical(stored)})
        table.to_stata(tmp_path / "a.dta", write_index=False, version=117)
        return tmp_path / "a.dta"

    table = sl.read_table(save("cp1251", "Москва", "Тверь"), encoding="cp1251")
    assert list(table.g) == list(table.c) == ["Москва", "Тверь"]
    assert list(sl.read_table(save("utf-8", "Łódź")).g) == ["Łódź"]
    with pytest.warns(sl.SynthlibWarning, match="read as cp1252"):
        assert list(sl.read_table(save("cp1252", "€100")).c) == ["€100"]


def test_statas_years_and_labelled_codes_are_numbers(tmp_path):
    years = pd.to_datetime(["2000", "2001"])
    pd.DataFrame({"year": years, "day": years, "educ": [8, 12]}).to_stata(
        path := tmp_path / "a.dta",
        convert_dates={"year": "ty", "day": "td"},
        value_labels={"educ": {8: "basic", 12: "high"}},
    )
    table = sl.read_table(path, numeric="educ")
    assert table.loc[1, "year":].tolist() == [2001, years[1], 12]


def test_a_stata_year_may_be_no_date_at_all(tmp_path, read):
    years = pd.DataFrame({"year": np.array([2000, -9, 0], "int16")})
    years.to_stata(path := tmp_path / "a.dta", write_index=False, version=118)
    table = read(path.read_bytes().replace(b"%8.0g", b"%ty\0\0"))
    pd.testing.assert_frame_equal(table, years)


def test_spss(tmp_path):
    pyreadstat.write_sav(
        pd.DataFrame({"sex": [2.0, 1, 9], "y": [1.125, -9, 3], "day": DAYS}),
        str(path := tmp_path / "a.sav"),
        variable_value_labels={"sex": {1: "male", 2: "female", 9: "refused"}},
        missing_ranges={"y": [-9]},
    )
    table = sl.read_table(path, missing="sex=refused")
    assert table.sex.cat.codes.tolist() == [1, 0, -1]
    assert list(table.sex.cat.categories) == ["male", "female"]
    np.testing.assert_array_equal(table.y, [1.125, np.nan, 3])
    assert table.day.tolist() == pd.to_datetime(DAYS).tolist()


def test_a_file_that_crashes_pyreadstat_is_an_error(tmp_path, read):
    pyreadstat.write_sav(TABLE[["y", "g"]], str(path := tmp_path / "a.sav"))
    raw = bytearray(path.read_bytes())
    raw[183] = 127  # The first variable is now text, two billion bytes wide.
    with pytest.raises(sl.SynthlibError, match="not a whole sav file"):
        read(raw)


def test_a_sas_data_set():
    # These values were saved by write_sas, of R's package haven, and packed by gzip.
    table = sl.read_table(Path(__file__).with_name("small.sas7bdat.gz"))
    assert table.g.fillna("?").tolist() == ["Zürich", "Bern", "?"]
    np.testing.assert_array_equal(table.y, [1.125, np.nan, -3])
    assert table.day.tolist() == pd.to_datetime(DAYS).tolist()


def test_sas(tmp_path, read):
    pyreadstat.write_xport(TABLE, str(path := tmp_path / "a.xpt"))
    pd.testing.assert_frame_equal(sl.read_table(path), TABLE)
    raw = path.read_bytes()
    with pytest.raises(sl.SynthlibError, match="cut short"):
        read(raw[:-5])
    with pytest.raises(sl.SynthlibError, match="several data sets"):
        read(raw + raw[240:])
    with pytest.raises(sl.SynthlibError, match="not a whole sas7bdat file"):
        read(bytes(12) + b"\xc2\xea\x81\x60" + bytes(99))


@pytest.mark.parametrize("kind", ["float32", "Float32", "float64"])
def test_a_code_is_found_in_single_precision(tmp_path, kind):
    single = pd.Series([20.5, 99.9, -9.99, 1e8], dtype="float32")
    pd.DataFrame({"y": single.astype(kind)}).to_parquet(path := tmp_path / "a.parquet")
    gaps = sl.read_table(path, missing=[99.9, -9.99, 99999999, 1e300]).y.isna()
    assert gaps.tolist() == [False, True, True, kind != "float64"]


@pytest.mark.parametrize(("kind", "shown"), [("sav", "TIME8"), ("xport", "TIME")])
def test_durations_do_not_wrap_round_the_clock(tmp_path, kind, shown):
    hours = pd.DataFrame(
        {"long": [0, 49.5, None], "early": [-1, None, 2], "clock": 9.5}
    )
    getattr(pyreadstat, f"write_{kind}")(
        3600 * hours,
        str(path := tmp_path / "a"),
        variable_format=dict.fromkeys(hours, shown),
    )
    table = sl.read_table(path)
    assert table.pop("clock").tolist() == ["09:30:00"] * 3
    assert (table / pd.Timedelta(hours=1)).equals(hours[["long", "early"]])


def test_a_workbooks_durations(tmp_path):
    spans = [dt.timedelta(hours=3), dt.timedelta(hours=51)]
    workbook(path := tmp_path / "a.xlsx", ["y"], *zip(spans))
    assert sl.read_table(path).y.tolist() == spans


def test_codes_that_share_a_label_stay_apart(tmp_path):
    labels = {"k": {1: "low", 2: "-", 3: "-", 4: "high", 5: "high"}}
    path = tmp_path / "a.dta"
    pd.DataFrame({"k": [1, 2, 3, 4]}).to_stata(path, value_labels=labels)
    with pytest.warns(sl.SynthlibWarning, match="share a label"):
        assert sl.read_table(path).k.tolist() == ["low", "- (2)", "- (3)", "high"]


@pytest.mark.parametrize(
    ("kind", "result", "calculated"),
    [("n", "", False), ("n", "0", False), ("n", "2", True), ("str", "", True)],
)
def test_formulas_without_results_are_pointed_out(tmp_path, kind, result, calculated):
    workbook(draft := tmp_path / "draft.xlsx", ["x", "y"], [1, 5], [2, 7])
    cell = f'<c r="B3" t="{kind}"><f>A3</f><v>{result}</v></c>'.encode()
    path = tmp_path / "a.xlsx"
    with zipfile.ZipFile(draft) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(b'<c r="B3".*?</c>', cell, old.read(name)))
    assert sl.read_table(path, columns=["x", "y"][: 1 + calculated]).x.sum() == 3
    if not calculated:
        with pytest.warns(sl.SynthlibWarning, match="'y' has formulas.*from row 3"):
            sl.read_table(path)


def test_parquet_reads_alike_whichever_types_pandas_held(tmp_path):
    table = pa.table(
        {
            "id": [7, 9, 8],
            "n": [1, None, 3],
            "ok": [True, None, False],
            "day": DAYS,
            "at": [dt.datetime(2020, 1, 1, 9, tzinfo=dt.UTC)] * 3,
            "g": pa.array(["a", "b", "a"]).dictionary_encode(),
        }
    )
    pq.write_table(table, plain := tmp_path / "plain.parquet")
    held = table.to_pandas(types_mapper=pd.ArrowDtype).set_index("id")
    held.to_parquet(path := tmp_path / "a.parquet")
    pd.testing.assert_frame_equal(sl.read_table(path), sl.read_table(plain))
