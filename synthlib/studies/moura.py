"""The simulation study of Moura's chapter 4: two responses, three coefficients."""

from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from synthlib import checks
from synthlib.checks import Seed
from synthlib.exact.confidence_set import log_error_moment
from synthlib.exact.null import law_of
from synthlib.exact.setting import Setting
from synthlib.exact.simulation import draw_release
from synthlib.exact.statistics import STATISTICS, error_root, standardise
from synthlib.linalg import log_det
from synthlib.release.mechanisms import Parameters
from synthlib.runner import averages
from synthlib.studies.analyses import (
    COPIES,
    design,
    exact_analyses,
    first,
    reiter_pvalues,
)
from synthlib.studies.comparison import (
    NO_ERROR,
    Cutoff,
    as_cells,
    compare_table,
)
from synthlib.studies.moura_laws import PRINTED_DRAWS, printed_tail

RUNS = 100_000
RECORDS = (10, 50, 100, 200)
SIGMA = np.array([[1, 0.5], [0.5, 1]])
# A = (0 | I) picks the last rows of B. R is triangular, so it picks those of R B too.
TARGETS = {"B": 3, "AB": 2}
COVERAGE_TABLES = {
    "pps": "moura_table4_1",
    "fpps": "moura_table4_2",
    "plugin": "moura_table4_3",
}
RADIUS_TABLES = {"B": "moura_table4_4", "AB": "moura_table4_5"}


def simulate(
    size: int, rng: np.random.Generator, *, largest: Setting, edges: dict[Any, Cutoff]
) -> dict[Any, Any]:
    """Say whether each set covers, and give its radius or the bounds on it."""
    truth = Parameters(np.zeros((size, 3, 2)), np.linalg.cholesky(SIGMA))
    release = draw_release(largest, truth, rng)
    found: dict[Any, Any] = {}
    for setting in exact_analyses(largest):
        copies = first(release, setting.copies)
        root = error_root(copies, setting.procedure)
        errors = np.exp(log_det(root))
        for target, k in TARGETS.items():
            g, edge = standardise(copies.effects[..., -k:, :], root), edges[setting, k]
            radii = np.exp(edge.score) * errors / errors.shape[1]
            key = setting, target
            found[*key, "coverage"] = (
                STATISTICS["determinant"].combined(g) <= edge.score
            )
            if radii.shape[1] == 1:
                found[*key, "mean"] = radii[:, 0]
            else:
                found[*key, "lower"], found[*key, "upper"] = radii.min(1), radii.max(1)
    for count in COPIES[1:]:
        setting = replace(largest, copies=count, procedure="combining")
        found[setting, "B", "coverage"] = (
            reiter_pvalues(first(release, count), 3) > 0.05
        )
    return found


def cutoff(setting: Setting, k: int, sum_law: str, rng: Seed) -> Cutoff:
    """Find a 5% point. We take it that the thesis used as many draws as it has runs."""
    if setting.procedure == "sum" and setting.copies > 1 and sum_law != "true":
        return Cutoff.of(
            printed_tail(setting, k, rng, listing=sum_law == "listing"), RUNS
        )
    return Cutoff.of(
        law_of(setting.using(setting.procedure), k, "determinant").tail, RUNS
    )


def expected_radius(setting: Setting, edge: Cutoff) -> tuple[float, float]:
    """Return the expected radius, and the error that a simulated cut-off gives it."""
    moment = log_error_moment(setting, 1)
    radius = float(np.exp(edge.score + moment) * np.linalg.det(SIGMA))
    return radius, radius * edge.score_error


def tables(
    *,
    runs: int = RUNS,
    rng: Seed = None,
    jobs: int | None = None,
    sum_law: str = "equation",
) -> dict[str, pd.DataFrame]:
    """Rerun Tables 4.1 to 4.5. Each run draws five copies and uses the first 1, 2 and 5.

    Parameters
    ----------
    runs : int, default 100,000
        Runs for each mechanism and sample size.
    rng, jobs
        As in `replicate`.
    sum_law : {"equation", "listing", "true"}
        The source of the PPS sum's cut-off: equation (2.28), as the thesis says;
        its Listing A.1; or the true law.

    Returns
    -------
    dict of DataFrame
        Each table by name, as `compare_table` describes. The thesis does not say how
        many draws its cut-offs had, and ``z`` and ``agrees`` take 100,000. The columns
        ``z_10000`` and ``agrees_10000`` judge the same rerun if they had 10,000.

    Examples
    --------
    >>> [len(table) for table in tables(runs=100, rng=1).values()]
    [32, 32, 48, 75, 74]
    """
    checks.choice("sum_law", sum_law, ("equation", "listing", "true"))
    rng = checks.generator(rng)
    edges: dict[Any, Cutoff] = {}
    found: dict[Any, Any] = {}
    for n, k in product(RECORDS, TARGETS.values()):
        original = design("original", n, 3, 2)
        edges[original, k] = cutoff(original, k, sum_law, rng)
    for method, n in product(COVERAGE_TABLES, RECORDS):
        largest = design(method, n, 3, 2, max(COPIES))
        pairs = product(exact_analyses(largest), TARGETS.values())
        own = {pair: cutoff(*pair, sum_law, rng) for pair in pairs}
        simulation = partial(simulate, largest=largest, edges=own)
        found |= averages(simulation, runs, rng=rng, chunk=5000, jobs=jobs)
        edges |= own
    rougher = {
        key: edge.with_draws(PRINTED_DRAWS, instead_of=RUNS)
        for key, edge in edges.items()
    }
    second = _compare(found, rougher, runs)
    return {
        name: table.assign(z_10000=second[name].z, agrees_10000=second[name].agrees)
        for name, table in _compare(found, edges, runs).items()
    }


def _compare(
    found: dict[Any, Any], edges: dict[Any, Cutoff], runs: int
) -> dict[str, pd.DataFrame]:
    """Judge the means over the runs, allowing for the errors of these cut-offs."""
    coverages: dict[Any, tuple[float, float]] = {}
    radii: dict[str, dict[Any, tuple[float, float]]] = {
        target: {} for target in TARGETS
    }
    for n, (target, k) in product(RECORDS, TARGETS.items()):
        original = design("original", n, 3, 2)
        radii[target]["original", n, 0, "", "expected"] = expected_radius(
            original, edges[original, k]
        )
    for (setting, target, quantity), (mean, sd) in found.items():
        edge = edges.get((setting, TARGETS[target]), NO_ERROR)
        key = setting.method, setting.n, setting.copies, setting.procedure
        if quantity == "coverage":
            coverages[*key, target] = mean, edge.coverage_se(mean, runs, RUNS)
            continue
        radii[target][*key, quantity] = mean, edge.size_se(mean, sd, runs, RUNS)
        if quantity == "mean" and setting.procedure != "sum":  # None is printed for it.
            radii[target][*key, "expected"] = expected_radius(setting, edge)
    levels = ["method", "n", "copies", "procedure"]
    cells = dict.fromkeys(
        COVERAGE_TABLES.values(), as_cells(coverages, [*levels, "target"])
    )
    for target, name in RADIUS_TABLES.items():
        cells[name] = as_cells(radii[target], [*levels, "quantity"])
    return {name: compare_table(name, table) for name, table in cells.items()}
