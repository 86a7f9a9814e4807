"""Moura's tables of cut-offs, and the two laws that he prints for the PPS sum."""

from typing import Any

import numpy as np
import pandas as pd

from synthlib import checks, datasets
from synthlib.checks import Array, Seed
from synthlib.core.pivots import printed_sum_law
from synthlib.exact.null import DRAWS, NullLaw, null_law
from synthlib.exact.setting import Setting
from synthlib.exact.tails import Counted, Tail
from synthlib.studies.comparison import Cutoff, as_cells, compare_table

# The only size that the thesis gives for a simulated cut-off, in its chapter 5.
PRINTED_DRAWS = 10_000
CPS_DESIGN = {"n": 141, "p": 24, "responses": 3}


def printed_sum(
    setting: Setting, k: int, size: int, rng: Seed = None, *, listing: bool = False
) -> Array:
    """Draw from a law that the thesis gives for the sum statistic. Neither is its law.

    Equation (2.28) has independent F factors and one Omega. Listing A.1, which
    ``listing=True`` follows, also draws the survey's Wishart matrix anew for each term.
    """
    s, rng = setting, checks.generator(rng)
    return printed_sum_law(s.df, k, s.m, s.copies, s.kappa, size, rng, listing)


def printed_tail(
    setting: Setting, k: int, rng: Seed, *, listing: bool, draws: int = DRAWS
) -> Tail:
    """Simulate one of the printed laws, on the scale of scores."""
    return Counted(np.log(printed_sum(setting, k, draws, rng, listing=listing)))


def cutoff_tables(
    *, runs: int = DRAWS, rng: Seed = None, jobs: int | None = None
) -> dict[str, pd.DataFrame]:
    """Recompute Tables 2.1, 3.1 and 5.3.

    Parameters
    ----------
    runs : int, default 250,000
        Draws for the two cut-offs of the PPS sum, which follow Listing A.1. The
        others come from quadrature.
    rng, jobs
        As in `replicate`; the work is too little to share out.

    Returns
    -------
    dict of DataFrame
        Each table by name, as `compare_table` describes.

    Examples
    --------
    >>> table = cutoff_tables(runs=1000, rng=1)["moura_table3_1"]
    >>> round(float(table.rerun[3, 50, 1]), 6)
    0.368404
    """
    rng, found = checks.generator(rng), {}
    fixed: dict[str, dict[str, Any]] = {
        "moura_table2_1": {"method": "pps"},
        "moura_table3_1": {"method": "plugin"},
        "moura_table5_3": CPS_DESIGN,
    }
    for name, design in fixed.items():
        keys, cells = datasets.published(name).drop(columns="cutoff"), {}
        for row in keys.to_dict("records"):
            options = design | {str(key): value for key, value in row.items()}
            cells[tuple(row.values())] = _cutoff(options, runs, rng)
        found[name] = compare_table(name, as_cells(cells, list(keys.columns)))
    return found


def _cutoff(options: dict[str, Any], draws: int, rng: Seed) -> tuple[float, float]:
    is_sum = options.get("procedure") == "sum"
    law: NullLaw = null_law(**options, draws=99 if is_sum else None)
    tail = law.tail
    if is_sum:
        tail = printed_tail(law.setting, law.k, rng, listing=True, draws=draws)
    cutoff = Cutoff.of(tail, PRINTED_DRAWS)
    value = float(law.value(cutoff.score))
    return value, value * cutoff.score_error
