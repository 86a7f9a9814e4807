import pandas as pd
import pytest

import synthlib as sl

WAVES = ["2019-03-01", "2020-03-01"] * 6


def table(cells):
    return "k,n\n" + "".join(f"{cell},1\n" for cell in cells)


def test_dates_stay_text_unless_they_are_asked_for(read):
    assert read(table(WAVES)).k.tolist() == WAVES
    cells = [*WAVES, "1902-12-31"]
    with pytest.warns(sl.SynthlibWarning, match="Set dates=True"):
        assert read(table(cells)).k.tolist() == cells
    for option in [{"dates": False}, {"text": "k", "dates": True}, {"keep": "k"}]:
        assert read(table(cells), **option).k.tolist() == cells
    found = read(table([*cells, "NA"]), dates=True).k
    assert found.tolist() == [*map(pd.Timestamp, cells), pd.NaT]


@pytest.mark.parametrize(
    ("offsets", "hours"),
    [
        (["+01:00", "+02:00"], [8, 7]),
        (["Z", "-0330"], [9, 12]),
        (["-05", "-05"], [9, 9]),
    ],
)
def test_times_with_offsets_are_dates_that_a_release_holds(
    read, tmp_path, offsets, hours
):
    cells = [f"2021-03-28T09:00:00{offset}" for offset in offsets]
    found = read(table(cells))
    assert found.k.tolist() == list(map(pd.Timestamp, cells))
    assert found.k.dt.hour.tolist() == hours
    sl.Release([found], method="trees").save(tmp_path / "r")
    assert sl.Release.load(tmp_path / "r").copies[0].equals(found)


@pytest.mark.parametrize("cell", ["2021-02-30", "today", "2021-01-01 09:00Z"])
def test_a_cell_that_keeps_dates_from_being_read_is_named(read, cell):
    with pytest.warns(sl.SynthlibWarning, match=f"line 14, '{cell}' is not a date"):
        assert read(table([*WAVES, cell]), dates=True).k.tolist() == [*WAVES, cell]
