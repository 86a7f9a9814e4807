import numpy as np
import pandas as pd
import pytest

import synthlib as sl
from synthlib.exact.null import find_once
from synthlib.exact.setting import Setting
from synthlib.studies import catalogue, comparison, kzs, ledger


def verdict(name, **options):
    [(_, table)] = ledger.rerun([name], **options)
    return ledger.verdict(name, table)


@pytest.mark.slow
def test_a_planted_wrong_formula_turns_a_verdict(monkeypatch, fresh_laws):
    assert verdict("moura_table2_1", runs=1000)["verdict"] == "reproduced"
    # Forget that a posterior draw of B adds variance.
    monkeypatch.setattr(Setting, "weight", property(lambda self: 1 / self.copies))
    fresh_laws()
    assert verdict("moura_table2_1", runs=1000)["verdict"] == "differs"


@pytest.mark.slow
def test_a_planted_wrong_prior_turns_a_simulated_verdict(monkeypatch):
    assert verdict("kzs_table1", runs=10_000)["verdict"] == "reproduced"
    monkeypatch.setattr(kzs, "ALPHA", 2)
    assert verdict("kzs_table1", runs=10_000)["verdict"] == "differs"


@pytest.fixture
def fresh_laws():
    yield find_once.cache_clear
    find_once.cache_clear()


def test_the_rule_allows_for_rounding_and_for_the_number_of_cells():
    printed = comparison.printed_text(
        "moura_table5_3", ["method", "copies", "procedure"]
    )
    cells = pd.DataFrame({"rerun": printed.astype(float), "se": 0.001}).sort_index()
    key = ("pps", 5, "sum")  # printed as 1.77

    def judge(value):
        cells.loc[key, "rerun"] = value
        return comparison.compare_table("moura_table5_3", cells).loc[key]

    assert judge(1.7749).z == 0
    assert judge(1.778).z == pytest.approx(3)
    assert judge(1.778).agrees  # It would not, were it the only cell.
    assert not judge(1.7785).agrees
    assert not judge(np.nan).agrees


def test_a_cutoff_can_be_judged_as_if_it_had_other_draws():
    tail = sl.null_law("pps", n=50, p=3, responses=2, copies=2, procedure="sum").tail
    guessed = comparison.Cutoff.of(tail, 100_000)
    assert guessed.with_draws(10_000, instead_of=100_000) == pytest.approx(
        comparison.Cutoff.of(tail, 10_000)
    )
    assert comparison.NO_ERROR.with_draws(10, instead_of=100).coverage_error == 0


def test_only_the_tables_with_guessed_draws_get_a_second_verdict():
    names = ["moura_table4_5", "moura_table4_1", "reiter_table1"]
    tables = {name: ledger.recorded(name) for name in names}
    radii, coverages, other = ledger.tally(tables).iloc[:, -1]
    assert (radii, other) == ("reproduced (74 of 74)", "")
    assert coverages.startswith("differs")
    assert ledger.tally({names[2]: tables[names[2]]}).columns[-1] == "verdict"


def test_every_printed_table_has_an_entry_and_every_entry_a_record():
    printed = {path.stem for path in (sl.datasets.DATA / "published").glob("*.csv")}
    assert printed <= set(catalogue.ENTRIES)
    for name, entry in catalogue.ENTRIES.items():
        table = ledger.recorded(name)
        assert (set(table.runs), set(table.seed)) == (
            {entry.study.runs},
            {entry.study.seed},
        )
        differs = ledger.verdict(name, table)["verdict"] == "differs"
        assert differs == bool(entry.reason), name


@pytest.mark.slow
def test_the_recorded_stand_in_results_are_current():
    # The other records are compared with the live runs of their chapters.
    names = [n for n, entry in catalogue.ENTRIES.items() if entry.kind == "other data"]
    for name, table in ledger.rerun(names):
        columns = table.columns.difference(ledger.VERSIONS)
        pd.testing.assert_frame_equal(
            table[columns], ledger.recorded(name)[columns], atol=3e-4, check_dtype=False
        )


def test_a_run_that_is_not_the_recorded_one_is_noticed():
    table = ledger.recorded("reiter_table2")
    ledger.confirm({"reiter_table2": table})
    with pytest.warns(sl.SynthlibWarning, match="not the one"):
        ledger.confirm({"reiter_table2": table.assign(rerun=table.rerun + table.se)})


def test_an_unknown_table_is_refused_before_any_work():
    with pytest.raises(sl.SynthlibError, match="Did you mean 'kzs_table1'"):
        next(ledger.rerun(["reiter_table1", "kzs_tabel1"]))


def test_the_contents_say_which_records_hold_printed_numbers():
    contents = ledger.contents()
    assert list(contents.index) == list(catalogue.ENTRIES)
    for name, kind in contents.kind.items():
        assert ("printed" in ledger.recorded(name)) == (kind == "numbers"), name


def test_the_figures_repeat_cells_of_the_tables():
    # The ledger's plots leave the figures out, so as to show each printed number once.
    names = ledger.contents().query("kind == 'numbers'").index
    pairs = {
        name: set(zip(table.printed, table.rerun, strict=True))
        for name, table in zip(names, map(ledger.recorded, names), strict=True)
    }
    in_tables = set().union(*(pairs[name] for name in names if "figure" not in name))
    assert all(found <= in_tables for found in pairs.values())
