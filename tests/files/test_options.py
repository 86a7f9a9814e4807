"""Kept columns, missing codes, and the values that draw a warning."""

import pandas as pd
import pytest

import synthlib as sl


def column(*cells):
    return "k;y\n" + "".join(f"{cell};1.5\n" for cell in cells)


@pytest.mark.parametrize(
    "cells",
    [
        ("250.10", "250.1"),
        ("250", "250.0"),
        ("250.10", "272.4", "401"),
        ("007", "7"),
        ("001.5", "002.5"),
        ("+4917", "+3312"),
        ("1E5", "2E3"),
        ("1", "2", "x"),
    ],
)
def test_kept_codes_stay_as_they_are_spelt(read, cells):
    with pytest.warns(sl.SynthlibWarning, match="as text"):
        assert tuple(read(column(*cells), keep="k").k) == cells


def test_kept_numbers_stay_numbers(read):
    assert read(column("NA", "ZA"), keep="k").k.tolist() == ["NA", "ZA"]
    assert read(column("0.25", "3", "1e-05"), keep="k").k.tolist() == [0.25, 3, 1e-5]
    assert read(column("3", ""), keep="k").k.dtype == "Int64"
    assert read(column("1.25", "2.50", "3"), keep="k").k.tolist() == [1.25, 2.5, 3]
    with pytest.warns(sl.SynthlibWarning, match="'1,250.50' is kept as a number"):
        assert read(column("1,250.50", "2.50"), keep="k").k.tolist() == [1250.5, 2.5]


@pytest.mark.parametrize("missing", [["a=9", "g=x"], {"a": 9, "g": ["x"]}])
def test_a_missing_code_can_belong_to_one_column(read, missing):
    table = read("a,b,g,h\n9.0,9,x,x\n1,2,y,y\n", missing=missing, text="g")
    assert table.isna().sum().to_dict() == {"a": 1, "b": 0, "g": 1, "h": 0}


def test_a_misspelt_column_gets_a_suggestion(read):
    with pytest.warns(sl.SynthlibWarning, match="Did you mean 'age'"):
        read("age,y\n1,2\n", missing="AGE=9")
    with pytest.raises(sl.SynthlibError, match="Did you mean 'AGE'"):
        read("AGE,wage\n1,2\n", columns="age")


@pytest.mark.parametrize(
    ("cells", "doubt"),
    [
        ([*range(100, 900, 50), 9999999], "holds 9999999"),
        ([*range(10, 60), 98, 99], "holds 98 and 99"),
        ([1, 2, 3, 4, 5, 9] * 3, "holds 9,"),
        ([*range(1, 13), 77, 88, 99], "missing 'k=77', 'k=88', 'k=99';"),
        ([*range(1, 8), 99] * 2, "holds 99,"),
        ([*range(60, 78), 99, 99], "holds 99,"),
        ([*range(50, 300, 9), 7777], "holds 7777,"),
        ([*range(18, 40), 99.9000015258789, 99.9000015258789], "'k=99.9'"),
        ([*range(20, 40), -8, -8], "holds -8"),
        (["low", "Low", "high"], "'Low', 'low'"),
        (["1/5/2020", "31/12/2021"], "dates such as"),
        (["31 Jan 2024", "01MAY1991", "3-Feb-99", "June 5 2001"], "dates such as"),
    ],
)
def test_a_doubtful_value_is_pointed_out(read, cells, doubt):
    with pytest.warns(sl.SynthlibWarning, match=doubt):
        assert read(column(*cells)).k.tolist() == cells


@pytest.mark.parametrize(
    "cells", [[*range(10)] * 2, [*range(18, 100)], [-1, 0, 1] * 5, [*range(-9, 30)] * 2]
)
def test_ordinary_values_draw_no_warning(read, cells):
    pd.testing.assert_series_equal(read(column(*cells)).k, pd.Series(cells, name="k"))
