"""Copies have the data's types and values of the right kind, and save whole."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import synthlib as sl
from synthlib.model.coding import encode

N = 300


def gaps(values, rng):
    column = pd.Series(values)
    return column.mask(rng.random(N) < 0.2)


def days(rng):
    return pd.Timestamp("1990-01-01") + pd.to_timedelta(rng.integers(0, 900, N), "D")


COLUMNS = {
    "int8": lambda r: r.integers(-128, 128, N).astype("int8"),
    "uint8": lambda r: r.integers(0, 256, N).astype("uint8"),
    "float32": lambda r: r.gamma(2, 9, N).round(1).astype("float32"),
    "float16": lambda r: r.normal(size=N).astype("float16"),
    "tiny": lambda r: r.gamma(2, 1e-12, N),
    "huge": lambda r: r.gamma(2, 1e15, N) + 0.5,
    "Int64": lambda r: gaps(r.integers(0, 60, N), r).astype("Int64"),
    "Float64": lambda r: gaps(r.normal(size=N), r).astype("Float64"),
    "bool": lambda r: r.random(N) < 0.3,
    "boolean": lambda r: gaps(pd.array(r.random(N) < 0.3), r),
    "object bool": lambda r: pd.Series(r.choice([True, False, None], N), dtype=object),
    "object int": lambda r: pd.Series(r.integers(0, 60, N).tolist(), dtype=object),
    "decimal": lambda r: [Decimal(int(x)) / 100 for x in r.integers(0, 9000, N)],
    "text": lambda r: gaps(r.choice(["NA", "", "=1", "é"], N), r),
    "string": lambda r: gaps(r.choice(list("abc"), N), r).astype("string"),
    "ordered": lambda r: pd.Categorical(r.choice(list("ba"), N), list("ba"), True),
    "brackets": lambda r: pd.cut(r.normal(size=N), [-1, 0, 1, 9]),
    "datetime": lambda r: gaps(days(r), r),
    "zoned": lambda r: days(r).tz_localize("Europe/Lisbon"),
    "instants": lambda r: pd.to_datetime(r.integers(0, 10**18, N)),
    "date": lambda r: pd.Series(days(r).date).where(r.random(N) < 0.9, None),
    "duration": lambda r: gaps(pd.to_timedelta(r.integers(0, 500, N), "min"), r),
    "constant": lambda r: np.full(N, 7),
    "one label": lambda r: ["x"] * N,
    "empty": lambda r: np.full(N, np.nan),
    "almost empty": lambda r: np.r_[3.5, np.full(N - 1, np.nan)],
    "almost constant": lambda r: np.r_[1, np.zeros(N - 1, int)],
}


@pytest.mark.parametrize("role", ["first", "last", "kept", "where"])
@pytest.mark.parametrize("kind", COLUMNS)
def test_a_column_keeps_its_type_and_saves(kind, role, rng, tmp_path):
    data = pd.DataFrame({"a b": COLUMNS[kind](rng), "x": rng.integers(0, 5, N)})
    data.index = rng.integers(0, 9, N)
    options = {
        "first": {},
        "last": {"columns": ["x", "a b"]},
        "kept": {"keep": "a b"},
        "where": {"where": np.arange(N) % 4 > 0},
    }[role]
    release = sl.synthesize_survey(data, copies=2, rng=1, **options)
    copy, real = release.copies[0], data.reset_index(drop=True)
    assert copy.dtypes.equals(data.dtypes)
    assert copy["a b"].isna().mean() == pytest.approx(
        real["a b"].isna().mean(), abs=0.1
    )
    assert set(map(type, copy["a b"].dropna())) <= set(map(type, real["a b"].dropna()))
    if role == "kept":
        pd.testing.assert_series_equal(copy["a b"], real["a b"])
    if role == "where":
        pd.testing.assert_frame_equal(copy[::4], real[::4])
    release.save(tmp_path / "release")
    loaded = sl.Release.load(tmp_path / "release").copies[0]
    assert loaded.dtypes.equals(copy.dtypes)
    assert loaded.isna().equals(copy.isna())
    pd.testing.assert_frame_equal(loaded.dropna(), copy.dropna(), check_exact=True)


@pytest.mark.parametrize(
    "kind", ["float32", "decimal", "zoned", "date", "duration", "text"]
)
def test_coding_is_undone(kind, rng):
    column = pd.Series(COLUMNS[kind](rng), name="x")
    values, coding = encode(column)
    pd.testing.assert_series_equal(coding.decode(values).dropna(), column.dropna())


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=30),
    st.sampled_from([1, 4, 100, 1000]),
)
@example([1, 762_411_035], 100)
def test_any_decimal_numbers_are_coded_exactly(numerators, denominator):
    column = pd.Series(numerators) / denominator
    values, coding = encode(column)
    assert coding.decode(coding.rounded(values)).tolist() == column.tolist()


def test_dates_stay_whole_days_within_their_range(rng):
    data = pd.DataFrame({"born": COLUMNS["date"](rng)})
    born = sl.synthesize_survey(data, rng=1).copies[0].born.dropna()
    assert born.map(type).eq(datetime.date).all()
    assert data.born.dropna().min() < born.min() < born.max() < data.born.dropna().max()


@pytest.mark.slow
def test_hundreds_of_labels_keep_their_means_and_their_nesting(rng):
    n = 4000
    county = rng.integers(0, 200, n)
    data = pd.DataFrame(
        {"state": (county % 17).astype(str), "county": county.astype(str)}
    )
    data["y"] = rng.normal(size=200)[county] + rng.normal(size=n)
    release = sl.synthesize_survey(data, rng=1)
    copies = pd.concat(release.copies)
    assert (copies.county.astype(int) % 17 == copies.state.astype(int)).all()
    means = [table.groupby("county").y.mean() for table in (data, copies)]
    assert means[0].corr(means[1]) > 0.97


def test_long_codes_keep_their_last_digits(rng):
    data = pd.DataFrame(
        {"code": 10**18 + rng.integers(1, 4, N), "x": rng.normal(size=N)}
    )
    assert set(sl.synthesize_survey(data, rng=1).copies[0].code) == set(data.code)


def test_a_date_may_stand_for_never(rng):
    never = datetime.date(9999, 12, 31)
    ended = pd.Series(days(rng).date).where(np.arange(N) % 3 > 0, never)
    data = pd.DataFrame({"ended": ended, "x": rng.integers(0, 5, N)})
    copy = sl.synthesize_survey(data, require="ended > '1900-01-01'", rng=1).copies[0]
    assert (copy.ended == never).mean() == pytest.approx(1 / 3, abs=0.1)
    assert sl.compare([copy], data).pmse < 0.05
