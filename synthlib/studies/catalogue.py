"""Every results table and figure of the three papers, and the study that reruns it."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from synthlib.exact.null import DRAWS
from synthlib.studies import cps, invariance, kzs, moura, moura_laws, reiter

Tables = dict[str, pd.DataFrame]


class Study(NamedTuple):
    """A function of `runs`, `rng` and `jobs`, with the size and seed that the book uses."""

    run: Callable[..., Tables]
    runs: int
    seed: int  # the number of the chapter that runs it


class Entry(NamedTuple):
    """One row of the ledger."""

    study: Study
    reason: str = ""  # shown if it differs
    kind: str = "numbers"  # or "other data", or "dependence": a claim that a law varies


def figure_1(tables: Tables) -> Tables:
    """Add the cells that Figure 1 of Klein, Zylstra and Sinha plots."""
    cells = pd.concat(tables, names=["table"])
    plotted = cells.query("analysis == 'combining' and quantity == 'coverage'")
    return tables | {"kzs_figure1": plotted.droplevel(["analysis", "quantity"])}


def histograms(tables: Tables) -> Tables:
    """Add Figures 5.1 to 5.3. Their 5% points, in Table 5.3, are all that we can compare."""
    cutoffs = tables["moura_table5_3"]
    return tables | {
        f"moura_figure5_{i}": cutoffs.loc[[method]]
        for i, method in enumerate(["pps", "fpps", "plugin"], start=1)
    }


def _reiter(name: str, simulate: Callable[..., pd.DataFrame]) -> Study:
    return Study(
        lambda **o: {name: reiter.compare(name, simulate(**o))}, reiter.RUNS, 6
    )


def _invariance(name: str) -> Study:
    def run(**options: Any) -> Tables:
        return {name: invariance.sizes(name, invariance.draws(name, **options))}

    return Study(run, invariance.RUNS[name], 13)


def _application(*, runs: int, rng: int, jobs: int | None) -> Tables:
    found = cps.summaries(cps.couples(), runs=runs, rng=rng)
    boxes, power = found["pvalues"], found["power"]
    on_block = power.alternative.str.startswith("A")
    tables = {
        "moura_table5_2": found["estimates"],
        "moura_figure5_4": boxes[boxes.hypothesis == "race"],
        "moura_figure5_5": boxes[boxes.hypothesis != "race"],
        "moura_table5_4": power[~on_block],
        "moura_table5_5": power[on_block],
    }
    return {name: table.set_index(table.columns[0]) for name, table in tables.items()}


def _risks(*, runs: int, rng: int, jobs: int | None) -> Tables:
    risks = cps.risks(cps.couples(), runs=runs, rng=rng).set_index(["copies", "method"])
    return {
        "moura_table5_6": risks.filter(regex="gamma[12]|d1"),
        "moura_table5_7": risks.filter(regex="gamma3|d3"),
    }


_KZS = Study(lambda **o: figure_1(kzs.tables(**o)), kzs.RUNS, 8)
_CUTOFFS = Study(lambda **o: histograms(moura_laws.cutoff_tables(**o)), DRAWS, 10)
_MOURA = Study(moura.tables, moura.RUNS, 10)
_STAND_IN = Entry(Study(_application, cps.RUNS, 11), kind="other data")
_RISKS = Entry(Study(_risks, cps.RUNS, 12), kind="other data")

_PIVOTS = "The four curves coincide: the statistics are pivots."
_COMBINING = "Some coverages of Reiter's rule, mostly at M = 2; cause unknown."
_RADII = "That is under our guess that its cut-offs came from 100,000 draws."

_SUM = "Equation (2.28) is not the law of the sum."

ENTRIES = {
    "reiter_table1": Entry(_reiter("reiter_table1", reiter.table1_runs)),
    "reiter_table2": Entry(_reiter("reiter_table2", reiter.table2_runs)),
    **dict.fromkeys([f"kzs_table{i}" for i in (1, 2, 3, 4)], Entry(_KZS)),
    "kzs_figure1": Entry(_KZS),
    "moura_figure2_1": Entry(_invariance("moura_figure2_1"), _PIVOTS, "dependence"),
    "moura_table2_1": Entry(_CUTOFFS),
    "moura_figure3_1": Entry(_invariance("moura_figure3_1"), _PIVOTS, "dependence"),
    "moura_table3_1": Entry(
        _CUTOFFS, "Two entries are ten times too large in our copy."
    ),
    "moura_table4_1": Entry(_MOURA, f"{_SUM} {_COMBINING}"),
    "moura_table4_2": Entry(_MOURA),
    "moura_table4_3": Entry(_MOURA, _COMBINING),
    "moura_table4_4": Entry(_MOURA, _RADII),
    "moura_table4_5": Entry(_MOURA, _RADII),
    "moura_table5_2": _STAND_IN,
    **dict.fromkeys([f"moura_figure5_{i}" for i in (1, 2, 3)], Entry(_CUTOFFS)),
    "moura_table5_3": Entry(_CUTOFFS),
    **dict.fromkeys([f"moura_figure5_{i}" for i in (4, 5)], _STAND_IN),
    **dict.fromkeys([f"moura_table5_{i}" for i in (4, 5)], _STAND_IN),
    **dict.fromkeys([f"moura_table5_{i}" for i in (6, 7)], _RISKS),
    "moura_section5_1": Entry(Study(cps.coverages, cps.RUNS, 11), _COMBINING),
}


def title(name: str) -> str:
    """Name an entry as its paper does.

    Examples
    --------
    >>> title("moura_table4_1")
    'Moura, Table 4.1'
    """
    paper, word, number = _parts(name)
    author = "Klein et al." if paper == "kzs" else paper.title()
    return f"{author}, {word.title()} {number.replace('_', '.')}"


def anchor(name: str) -> str:
    """Return the label of the place where the book treats an entry.

    Examples
    --------
    >>> anchor("moura_table4_1")
    'moura-table-4-1'
    """
    return "-".join(_parts(name)).replace("_", "-")


def _parts(name: str) -> list[str]:
    return re.split(r"_([a-z]+)", name)
