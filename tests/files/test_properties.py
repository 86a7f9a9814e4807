"""Any table comes back from any dialect, and any damage gives a table or our error."""

import csv
import warnings
from unittest.mock import patch

import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import synthlib as sl
from synthlib.files import delimited

SEEDED = settings(derandomize=True, deadline=None, database=None)
TABLE = pd.DataFrame({"n": [1, 2, 3], "g": ["a", "é", "c"], "y": [0.5, 1.125, 3]})
WRITERS = {
    "csv.gz": pd.DataFrame.to_csv,
    "csv.zip": pd.DataFrame.to_csv,
    "xlsx": pd.DataFrame.to_excel,
    "dta": pd.DataFrame.to_stata,
    "parquet": pd.DataFrame.to_parquet,
    "sav": pyreadstat.write_sav,
}


def check_table_or_error(path):
    with warnings.catch_warnings(action="ignore", category=sl.SynthlibWarning):
        try:
            outcome = isinstance(sl.read_table(path), pd.DataFrame)
        except sl.SynthlibError as error:
            outcome = str(error).startswith(f"{path.name}: ")
    assert outcome


# A cell of several lines can look like records by chance. It is read rightly, with a warning.
@pytest.mark.filterwarnings("ignore:.*seems to run on through other records")
@settings(SEEDED, max_examples=30)
@given(
    rows=st.lists(
        st.tuples(
            st.floats(allow_nan=False, allow_infinity=False),
            st.integers(-(10**17), 10**17),
            st.text('a1 ,;"é\t|\n', max_size=9).map(lambda text: f"x{text}y"),
        ),
        min_size=1,
        max_size=8,
    ),
    marks=st.sampled_from([",.", ";,", "\t.", "\t,", "|.", ",,"]),
    dialect=st.fixed_dictionaries(
        {
            "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
            "lineterminator": st.sampled_from(["\n", "\r\n"]),
            "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
            "index": st.booleans(),
        }
    ),
    suffix=st.sampled_from(["csv", "csv.gz"]),
    block=st.sampled_from([1, 64, 2**22]),
)
def test_any_table_survives_any_dialect(
    tmp_path_factory, rows, marks, dialect, suffix, block
):
    table = pd.DataFrame([*rows, (0.5, 1, "z")], columns=["f", "i", "label"])
    path = tmp_path_factory.getbasetemp() / f"dialect.{suffix}"
    table.to_csv(path, sep=marks[0], decimal=marks[1], **dialect)
    with patch.object(delimited, "BLOCK", block):
        found = sl.read_table(path, text="label")
    pd.testing.assert_frame_equal(found, table, check_exact=True)


@settings(SEEDED, max_examples=150)
@given(
    st.binary(max_size=60) | st.text('01,;.\n\r"a #-\xa0', max_size=40).map(str.encode)
)
def test_any_bytes_give_a_table_or_our_error(tmp_path_factory, raw):
    (path := tmp_path_factory.getbasetemp() / "bytes.csv").write_bytes(raw)
    check_table_or_error(path)


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_damaged_file_gives_a_table_or_our_error(tmp_path, rng, suffix):
    WRITERS[suffix](TABLE, str(path := tmp_path / f"a.{suffix}"))
    whole = path.read_bytes()
    for trial in range(3 if suffix == "sav" else 15):
        raw = bytearray(whole)
        raw[rng.integers(len(raw))] = rng.integers(256)
        path.write_bytes(raw[: rng.integers(len(raw))] if trial % 5 == 0 else raw)
        check_table_or_error(path)


@pytest.mark.parametrize("label", ["x;\n;y", "x;,\n;y", "x|\n|\n|y"])
def test_another_separator_in_a_cell_of_several_lines(tmp_path, label):
    table = pd.DataFrame({"f": [0.0, 0.0, 0.5], "label": [label, label, "z"]})
    table.to_csv(tmp_path / "a.csv", index=False)
    assert sl.read_table(tmp_path / "a.csv").label.tolist() == table.label.tolist()


def test_a_block_may_end_inside_a_quoted_cell(tmp_path):
    table = pd.DataFrame({"y": [0.5] * 9, "label": ["x" * 90 + "\n" + "y" * 90] * 9})
    table.to_csv(tmp_path / "a.csv", index=False)
    with patch.object(delimited, "BLOCK", 200):
        assert sl.read_table(tmp_path / "a.csv").label.tolist() == table.label.tolist()


def test_a_line_of_control_characters_is_no_header(tmp_path):
    (tmp_path / "a.csv").write_bytes(b"\x1f\r\xe5\x13\xed")
    check_table_or_error(tmp_path / "a.csv")
