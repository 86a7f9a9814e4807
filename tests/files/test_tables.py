import csv

import numpy as np
import pandas as pd
import pytest

import synthlib as sl
from synthlib.files import typed

CLEAN = pd.DataFrame(
    {
        "région": ["Zürich", "Genève", "Bern, Stadt", "Zürich"],
        "income": [51250.5, 1234.0, -20.25, 1e6],
        "age": [41, 35, 60, 29],
    }
)
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
ROWS = "Zürich;{};41\nGenève;{};35\nBern, Stadt;{};60\nZürich;{};29\n"
SEMICOLONS = "région;income;age\n" + ROWS


SAME = {
    "clean": TEXT,
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.encode("utf-16"),
    "UTF-16 with no mark": TEXT.encode("utf-16-be"),
    "Excel's Unicode text": CLEAN.to_csv(index=False, sep="\t").encode("utf-16"),
    "Windows line ends": TEXT.replace("\n", "\r\n"),
    "old Mac line ends": TEXT.replace("\n", "\r"),
    "decimal commas": CLEAN.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": CLEAN.to_csv(index=False, decimal=","),
    "thousands points": SEMICOLONS.format("51.250,5", "1.234", "-20,25", "1.000.000"),
    "thousands commas": SEMICOLONS.format("51,250.5", "1,234", "-20.25", "1,000,000"),
    "thousands spaces": SEMICOLONS.format("51\xa0250,5", "1 234", "\u221220,25", "1e6"),
    "currency": SEMICOLONS.format("$51,250.50", "$1,234", "-$20.25", "$1,000,000"),
    "separator hint": "sep=|\n" + CLEAN.to_csv(index=False, sep="|"),
    "padded quotes": TEXT.replace('"Bern, Stadt"', ' "Bern, Stadt" '),
    "end-of-file mark": TEXT + "\x1a",
    "padded header": TEXT.replace("région,income,age", " région , income\xa0,age "),
    "title": "Household survey, wave 3\nSource: us\n\n" + TEXT,
    "padded title": "Household survey,,\nSource:,us,\n,,\n" + TEXT,
    "comment": "# made today, by us, by hand\n" + TEXT,
    "empty rows": TEXT.replace("\nBern", "\n\n,,\n  \nBern").replace("\n", "\n\n")
    + ",,\n",
    "trailing separator": TEXT.replace("\n", ",\n"),
    "R's write.csv": CLEAN.to_csv(quoting=csv.QUOTE_NONNUMERIC),
    "R's write.table": CLEAN.to_csv(sep="\t", index_label=False),
    "R's default": CLEAN.to_csv(
        sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC
    ),
    "title with a comma": "Survey, wave 3\n" + TEXT,
    "decomposed accents": TEXT.replace("ü", "u\u0308").replace("é", "e\u0301"),
}


@pytest.mark.parametrize("name", SAME)
def test_a_file_as_people_save_it_gives_the_clean_table(read, name):
    pd.testing.assert_frame_equal(read(SAME[name]), CLEAN)


@pytest.mark.parametrize(
    ("encoding", "labels"),
    [
        ("cp1252", ["Zürich", "Genève", "São Paulo"]),
        ("cp1251", ["Московская область", "Новосибирск", "Республика Татарстан"]),
    ],
)
def test_a_code_page_is_guessed_aloud(read, encoding, labels):
    table = pd.DataFrame({"place": labels, "y": [1, 2, 3]})
    raw = table.to_csv(index=False).encode(encoding)
    with pytest.warns(sl.SynthlibWarning, match=f"{encoding}, in which line 2"):
        pd.testing.assert_frame_equal(read(raw), table)
    pd.testing.assert_frame_equal(read(raw, encoding=encoding), table)


@pytest.mark.parametrize("suffix", ["xlsx", "dta", "parquet"])
def test_other_formats(tmp_path, suffix):
    def save(table):
        path = tmp_path / f"file.{suffix}"
        if suffix == "xlsx":
            table.to_excel(path, startrow=2)
        elif suffix == "dta":
            table.to_stata(path, write_index=False, version=118)
        else:
            table.to_parquet(path)
        return path

    table = CLEAN.assign(rate=[1.234, 2.345, 3.456, 1 / 3])
    pd.testing.assert_frame_equal(sl.read_table(save(table)), table, check_dtype=False)
    with pytest.raises(sl.SynthlibError, match=r"'age', (row 6|record 3), 'refused'"):
        sl.read_table(save(CLEAN.assign(age=["41", "35", "refused", "29"])))
    path = save(CLEAN)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(sl.SynthlibError, match="not a whole"):
        sl.read_table(path)


def test_two_sheets_need_a_choice(tmp_path, monkeypatch):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as writer:
        CLEAN.head(2).to_excel(writer, sheet_name="1990", index=False)
        CLEAN.to_excel(writer, sheet_name="1991", index=False)
    with pytest.raises(sl.SynthlibError, match="'1990', '1991' all hold tables"):
        sl.read_table(path)
    assert len(sl.read_table(path, sheet="1991")) == 4
    monkeypatch.setattr(typed, "find_spec", lambda name: None)
    with pytest.raises(sl.SynthlibError, match=r"extra \[excel\]"):
        sl.read_table(path)


def test_missing_values(read):
    content = "y,g\n1.5,None\nNA,NA\n.,a\n#N/A,\n-,-\n-99,b\n"
    table = read(content, missing="-99")
    assert table.y.isna().tolist() == [False] + [True] * 5
    assert table.g.fillna("?").tolist() == ["None", "?", "a", "?", "-", "b"]
    assert read(content, text="g").g[1] == "NA"


def test_a_missing_code_matches_however_the_number_is_written(read):
    assert read("y,x\n-99.0,1\n2.5,2\n", missing=[-99]).y.isna().tolist() == [
        True,
        False,
    ]


def test_codes_keep_their_zeros(read):
    with pytest.warns(sl.SynthlibWarning, match="'g', line 2, '01' looks like a code"):
        assert read("g,y\n01,1\n1,2\n").g.tolist() == ["01", "1"]


def test_an_ambiguous_mark_is_settled_by_another_column_or_by_the_user(read):
    assert read("a;b\n1,234;0,5\n2,500;1\n").a.tolist() == [1.234, 2.5]
    assert read("a;b\n1,234;0.5\n2,500;1\n").a.tolist() == [1234, 2500]
    assert read("a;b\n1,234;5\n2,500;1\n", decimal=",").a.tolist() == [1.234, 2.5]
    assert read("a;b\n1,125e+00;5\n1e+05;1\n").a.tolist() == [1.125, 1e5]  # as R writes
    assert read("a\n1,5\n2\n2,25\n").a.tolist() == [1.5, 2, 2.25]


MANY = "".join(f"{i},{{0}}{i}{{1}}\n" for i in range(100, 140))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("35", "refused"), "'age', line 3, 'refused' is not a number"),
        (TEXT.replace("35", "inf"), "'age', line 3, 'inf'"),
        (TEXT.replace("age\n", "age\nname,dollars,years\n"), "line 2, 'dollars'"),
        ("x,y\n" + MANY.format("", " kg"), "'y', line 2, '100 kg'"),
        ("x,y\n" + MANY.format("", "%"), "'y', line 2"),
        ("x,y\n1,999\n" + MANY.format("1.", ""), "'y', line 3, '1.100' could have"),
        ("a;b\n1;2\n1,234;3\n", "'a', line 3, '1,234' could have a decimal mark"),
        ("a;b\n1,5;2\n1.5;3\n", "'a', line"),
        ("p;y\n1e-05;531,017\n1;284,574\n", "'y', line 2, '531,017' could have"),
        (TEXT + "Total,1,165\n", "Line 6 is marked 'Total'"),
        (TEXT + "Source: us\n", "Line 6 has 1 cells"),
        (TEXT.replace("51250.5", "51,250.5"), "Line 2 has 4 cells"),
        (TEXT.replace("income", "age"), "'age' more than once"),
        ("a,,c,d\n1,2,3,4\n5,6,7,8\n", "column 2 has no name"),
        ("1,2\n3,4\n", "Add a header"),
        ('x,y\n1,"a\n' + MANY, "unclosed quote"),
        ('y,x,note\n1,2,ok\n3,4,"fine\n5,6,ok\n7,8,ok\n', "Line 3 .*unclosed quote"),
        ("id,y\n1,10\n2,20\nMean,15\nSD,7\n", "Line 4 is marked 'Mean'"),
        ("a,,b\n1,x,2\n3,y,4\n", "column 2 has no name"),
        ("age,y,\n1,2,\n3,4,check\n5,6,\n", "Line 3 .* holds numbers"),
        ('c,y\n"1,3",2.345\n2,3.101\n', "'y', line 2, '2.345' could have"),
        ("x,y\n1,10²\n2,5\n3,6\n", "'10²' is not a number"),
        ("x,y\n1,$10\n2,€5\n", "line 3, '€5' is not in"),
        ("sex,region,\nm,north,1\nf,south,2\n", "Line 2 .* holds numbers"),
        ('x,y\n1,"a"b\n2,c\n', "Line 2 .*unclosed quote"),
        ("a,b\n", "no records"),
        ("", "no records"),
        (TEXT.encode() + b"\xff,1,2\n", "Line 6 is not valid utf-8"),
        (b"\xd0\xcf\x11\xe0", "not plain text"),
    ],
)
def test_a_doubtful_file_is_refused_with_the_place(read, content, message):
    with pytest.raises(sl.SynthlibError, match=message):
        read(content)


def test_faults_in_other_columns_do_not_matter(read):
    assert read(TEXT.replace("35", "?!"), columns=["income"]).income.equals(
        CLEAN.income
    )


def test_an_unused_column_does_not_set_the_decimal_mark(read):
    assert read('c,y\n"1,3",2.345\n2,3.101\n', columns="y").y.tolist() == [2.345, 3.101]
    with pytest.raises(sl.SynthlibError, match="could have a decimal mark"):
        read("isco;y\n2.1;1.250\n3.4;980\n", columns="y")


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("net income\n12,5\n13,7\n", [12.5, 13.7]),
        ("y\n1.200,50\n980,25\n", [1200.5, 980.25]),
        ("y\n7,200.50\n2,300.75\n", [7200.5, 2300.75]),
        ("y\n12,5\nNA\n1,5e-04\n", [12.5, np.nan, 0.00015]),
        ("y\n1,2.5\n2,7.5\n3,1\n", [2.5, 7.5, 1]),  # with R's row names
    ],
)
def test_a_single_column(read, content, values):
    np.testing.assert_array_equal(read(content).iloc[:, 0], values)


def test_stata_labels(tmp_path):
    labels = {
        "age": {-9: "Refused", 90: "Refused"},
        "g": {2: "south", 1: "north", -9: "?"},
    }
    data = pd.DataFrame({"age": [41, -9, 60], "g": [2, 1, -9]})
    data.to_stata(path := tmp_path / "a.dta", write_index=False, value_labels=labels)
    with pytest.warns(sl.SynthlibWarning, match="-9 is labelled 'Refused'"):
        assert sl.read_table(path).age.tolist() == [41, -9, 60]
    for missing in (-9, ["Refused", "?"]):
        table = sl.read_table(path, missing=missing)
        np.testing.assert_array_equal(table.age, [41, np.nan, 60])
        assert list(table.g.cat.categories) == ["north", "south"]


def test_numbers_in_a_workbook_have_no_decimal_mark(tmp_path):
    pd.DataFrame({"g": [1.1, 2.0], "y": [1.5, 2.125]}).to_excel(
        tmp_path / "a.xlsx", index=False
    )
    table = sl.read_table(tmp_path / "a.xlsx", text="g", decimal=",")
    assert (list(table.g.cat.categories), table.y.tolist()) == ([1.1, 2], [1.5, 2.125])
