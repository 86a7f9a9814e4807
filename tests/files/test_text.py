"""What a sample does not show: cells, quotes and records far down in a file."""

import numpy as np
import pandas as pd
import pytest

import synthlib as sl
from synthlib.files import delimited, layout


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK", 100)
    monkeypatch.setattr(layout, "SAMPLE", 10)


def late(row, usual="7,2.5,a", header="n,y,g"):
    """Put a row in line 42."""
    return "\n".join([header, *[usual] * 40, row, *[usual] * 20])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("7,2.5", "Line 42 has 2 cells"),
        ("7,2,5,a", "Line 42 has 4 cells"),
        ('7,2.5,"a', "Line 42 .*unclosed quote"),
        *(
            (f"7,{x},a", f"line 42, '{x}' is not")
            for x in ("inf", "True", "0x1A", "1_0", "NAN", "--5")
        ),
    ],
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_late_fault_is_named(read, row, message, end):
    with pytest.raises(sl.SynthlibError, match=message):
        read(late(row).replace("\n", end), columns="y")


def test_lines_are_counted_through_quotes_and_empty_rows(read):
    with pytest.raises(sl.SynthlibError, match="line 122, 'x'"):
        read(late("7,x,a", usual='7,2.5,"a\nb"\n,,'))


@pytest.mark.parametrize("cell", ["007", '"007"', " 007"])
def test_a_late_code_keeps_its_zeros(read, cell):
    with pytest.warns(sl.SynthlibWarning, match="line 42, '007' looks like a code"):
        assert set(read(late(f"{cell},2.5,a")).n) == {"7", "007"}
    assert set(read(late(f"{cell},2.5,a"), numeric="n").n) == {7}


def test_late_thousands_are_not_taken_for_decimals(read):
    content = late("1.234;0,5", usual="7;0,5", header="n;y")
    assert read(content).n[40] == 1234
    assert read(late("7;1.234", usual="7;0,5", header="n;y")).y[40] == 1234
    with pytest.raises(sl.SynthlibError, match="line 42, '1.234' could have"):
        read(late("1.234;1", usual="7;1", header="n;y"))


def test_three_places_are_decimals_only_if_nothing_speaks_against_it(read):
    assert read(late("7,2.125,a", usual="7,1.250,a")).y[40] == 2.125
    assert read(late("0,5;2.125", usual="7;1.250", header="n;y")).y[40] == 2125
    rows = [f"7,1.{i}" for i in range(100, 150)]
    with pytest.raises(sl.SynthlibError, match="line 2, '1.100' could have"):
        read("\n".join(["n,y", *rows, "7,999"]))


def test_labels_stay_labels_in_a_block_of_their_own(read):
    labels = ["north"] * 60 + ["007"] * 25 + ["TRUE"] * 25
    assert read("g,y\n" + "".join(f"{x},1000\n" for x in labels)).g.tolist() == labels


@pytest.mark.parametrize("gap", ["", "NULL", ".a", ".Z", "#NULL!"])
def test_long_identifiers_survive_a_gap(read, gap):
    ids = read(late(f"{gap},2.5,a", usual="20230101000000001,2.5,a")).n
    assert (ids[0], ids.isna().sum()) == (20230101000000001, 1)
    assert read(late(f"{gap},2.5,a")).n.dtype == float


@pytest.mark.parametrize(
    "label",
    [
        'said \n"no" \ntwice',
        "1 Main St\nSpringfield, IL, 62701",
        "a\n" * 200 + "z",
        "x" * 200_000,
    ],
    ids=len,
)
def test_valid_quoting_is_neither_refused_nor_altered(read, label):
    table = pd.DataFrame({"n": [1, 2, 3], "y": [4, 5, 6], "g": ["a", label, "b"]})
    pd.testing.assert_frame_equal(
        read(table.to_csv(index=False, lineterminator="\n")), table
    )


@pytest.mark.parametrize("label", ["Flat 2\n12, High St", "a\n2,b\n3,c\n4,3 inch"])
def test_a_cell_that_looks_like_records_is_read_and_pointed_out(read, label):
    row = f'1,"{label}"'
    with pytest.warns(sl.SynthlibWarning, match="Line 42 .*unclosed quote") as caught:
        table = read(late(f"{row}\n" * 9 + row, usual="7,a", header="n,g"))
    assert (table.g[40:50].tolist(), len(table), len(caught)) == ([label] * 10, 70, 1)


@pytest.mark.parametrize("other", ["", "NA", "-99", "0.5"])
@pytest.mark.parametrize("apart", [0, 30])
def test_minus_zero_keeps_its_sign_among_floats(read, other, apart):
    rows = ["-0,1,a", *["1,1,a"] * apart, f"{other},1,a"]
    found = read(late("\n".join(rows), usual="0,1,a"), missing=-99).n
    assert np.signbit(found[39:41]).tolist() == [False, True]


@pytest.mark.parametrize("header", ["n,y,g", 'Title\n\nn,y,"g\nh"'])
@pytest.mark.parametrize("end", ["\n", "\r", "\n\n", "\n,,\n", "\n \n"])
def test_a_file_that_only_starts_tidy_gives_its_records(read, header, end):
    table = read(late(f'8,3.5,b{end}9,4.5,"c"', header=header))
    assert table.n.tolist() == [7] * 40 + [8, 9] + [7] * 20
    assert table.n.dtype == "int64"


@pytest.mark.parametrize("missing", [(), -99])
def test_the_table_can_be_edited(read, missing):
    table = read(late("8,3.5,b"), missing=missing)
    table.loc[0] = [1, 0.5, "z"]
    assert table.loc[:1].to_numpy().tolist() == [[1, 0.5, "z"], [7, 2.5, "a"]]


def test_a_quote_inside_a_cell_is_a_character(read):
    assert read(late('7,2.5,3" nail', usual='7,2.5,"a,b"')).g[40] == '3" nail'


@pytest.mark.parametrize(
    "content",
    [
        "n,g,y\n1,a,10\n2,Total,20\n3,b,35\n",
        "g,y\na,10\nTotal,20\nb,35\n",
        "g,g,y\na,b,10\nc,d,20\ne,f,35\n",
        "n,,y\n1,a,10\n2,b,20\n3,c,35\n",
    ],
)
def test_only_the_columns_in_use_are_judged(read, content):
    assert read(content, columns="y").y.tolist() == [10, 20, 35]
    with pytest.raises(sl.SynthlibError):
        read(content)


@pytest.mark.parametrize("closing", ["Total,,31", "3,Total,30", "Mean,,15\nSD,,7"])
def test_a_total_is_found_through_a_column_that_is_not_in_use(read, closing):
    with pytest.raises(sl.SynthlibError, match="Line 4 is marked"):
        read(f"n,g,y\n1,a,10\n2,b,20\n{closing}\n", columns="y")


def test_a_header_that_may_be_a_record_is_pointed_out(read):
    with pytest.warns(sl.SynthlibWarning, match="Line 2 is taken for the header"):
        read("sex,region,\nm,north,yes\nf,south,no\nf,east,no\n")


@pytest.mark.parametrize("separator", " ,\t")
@pytest.mark.parametrize(
    "label",
    ['say "hi"', '3" nail', '5"', '"', '"a", "b"', 'a "b"\nc', r"a\"b", "C:\\dir\\"],
)
def test_r_escapes_a_quote_with_a_backslash(read, separator, label):
    labels = ["a"] * 20 + [label, 'the "other"']
    quoted = ['"' + x.replace('"', r"\"") + '"' for x in ["g", *labels]]
    rows = [[f'"{i}"', x, "7"] for i, x in enumerate(quoted)]
    rows[0] = ['"g"', '"n"']
    table = read("".join(separator.join(row) + "\n" for row in rows))
    assert table.to_dict("list") == {"g": labels, "n": [7] * 22}


def test_escaped_quotes_in_the_header_or_in_every_row(read):
    assert list(read('"the \\"n\\"" "g"\n1 "a"\n')) == ['the "n"', "g"]
    table = read('"n" "g"\n1 "3\\" nail"\n2 "4\\" nail"\n')
    assert table.to_dict("list") == {"n": [1, 2], "g": ['3" nail', '4" nail']}


def test_a_backslash_is_a_character_wherever_that_reads(read):
    table = read('n,g\n1,"C:\\dir\\"\n2,3"\n3,"a\\""b"\n')
    assert table.g.tolist() == ["C:\\dir\\", '3"', 'a\\"b']


@pytest.mark.parametrize("label", [r'"say \"hi\""', r'"C:\dir\"'])
@pytest.mark.parametrize(
    ("row", "message"), [("7,2.5", "has 2 cells"), ('7,2.5,"a', "cannot be read")]
)
def test_backslashes_hide_no_fault(read, label, row, message):
    with pytest.raises(sl.SynthlibError, match=f"Line 42 {message}"):
        read(late(row, usual=f"7,2.5,{label}"))


@pytest.mark.parametrize(
    "row", ["8,3.5,b", "8,3.5,b,, ", ' "8" ,3.5, "b" ,', "8, \ufeff3.5,b,"]
)
def test_a_record_may_end_or_be_padded_unlike_the_others(read, row):
    table = read(late(row, usual="7,2.5,a,"))
    assert table.loc[39:41].to_numpy().tolist() == [
        [7, 2.5, "a"],
        [8, 3.5, "b"],
        [7, 2.5, "a"],
    ]


def test_a_cell_after_the_named_ones_is_refused(read):
    with pytest.raises(sl.SynthlibError, match="Line 42 has 4 cells"):
        read(late("7,2.5,a,b", usual="7,2.5,a,"))


def test_a_run_of_spaces_is_one_separator(read):
    spaced = {"usual": '7 2.5 "a"', "header": '"n" "y" "g"'}
    assert read(late(' 8   3.5 "b  c"', **spaced)).loc[40].tolist() == [8, 3.5, "b  c"]
    with pytest.raises(sl.SynthlibError, match="Line 42 has 2 cells"):
        read(late('8  "b"', **spaced))


@pytest.mark.parametrize(
    ("cell", "kind"), [("+8", "int64"), ("8.0", float), ("8e0", float)]
)
def test_one_cell_decides_between_integers_and_floats(read, cell, kind):
    found = read(late(f"{cell},2.5,a")).n
    assert (found[40], found.dtype) == (8, kind)


def test_a_missing_code_may_have_an_exponent(read):
    assert read(late("7,1.0E20,a"), missing=1e20).y.isna().sum() == 1


def test_floats_have_the_bits_that_python_gives_them(read, rng):
    values = rng.normal(size=200) * 10.0 ** rng.integers(-300, 12, 200)
    cells = [*map(repr, values.tolist()), *(f"{x:.25e}" for x in values)]
    found = read("y,n\n" + "".join(f"{cell},1\n" for cell in cells)).y
    np.testing.assert_array_equal(found, [*values, *values])


@pytest.mark.parametrize(
    "text",
    [
        "age sex   pay\n 31 f    1200\n 45 m     900\n  7 f       0\n",
        "town      rate\nBad Ems   1,25\nBonn     12,50\nUlm       3,00\n",
        "0013112 1200\n0024521  900\n003 712    0\n",
        "0013112A1200\n0024521B0900\n0030712A0000\n",
    ],
)
def test_a_fixed_width_file_is_named(read, text):
    with pytest.raises(sl.SynthlibError, match="fixed-width"):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "full name\nAnn  Lee\nBo Chandler\nCyrus Day\n",
        "start time\n" + "2020-01-01 09:00\n" * 3,
        "Pay  by age\nage,  pay\n" + " 31,  120\n" * 30,
        "q1_2020_01\n" + "12345678\n" * 3,
        "net pay\n1 200\n3 400\n5 600\n",
    ],
)
def test_spaces_alone_make_no_fixed_width_file(read, text):
    assert len(read(text)) >= 3
