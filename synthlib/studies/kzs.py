"""The simulation study of Klein, Zylstra and Sinha: one response, ten coefficients.

The runs are drawn here, apart from the code that finds the cut-offs. They are whitened
and scaled so that X'X = I, beta = 0 and sigma = 1, which changes no coverage or ratio.
"""

from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from synthlib import checks
from synthlib.checks import Array, Seed
from synthlib.core.pivots import log_chi_square_moment
from synthlib.core.rules import partial_rule
from synthlib.core.wald import reference_df
from synthlib.exact.null import null_law
from synthlib.runner import averages
from synthlib.studies.comparison import (
    NO_ERROR,
    Cutoff,
    as_cells,
    compare_table,
)

RUNS = 1_000_000
P = 10
ALPHA = 4
RECORDS = (50, 100, 200, 500, 1000, 2000, 3000)
COPIES = (1, 2, 5, 10)
TABLES = {("pps", P): 1, ("plugin", P): 2, ("pps", 1): 3, ("plugin", 1): 4}
INVERSE_DF = np.linspace(1e-7, 1, 2001)  # where the 5% points of F are tabulated


def draw_copies(
    method: str, n: int, size: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draw ten copies' estimates, shape (10, p, size), and their RSS, (10, size)."""
    shape, rss = (max(COPIES), size), rng.chisquare(n - P, size)
    if method == "plugin":
        variances = spreads = rss / (n - P)
    else:
        variances = rss / rng.chisquare(n + ALPHA - P - 2, shape)
        spreads = 2 * variances  # A parameter draw and a record draw add equal parts.
    estimates = rng.standard_normal((max(COPIES), P, size))
    estimates *= np.sqrt(spreads)[..., None, :]
    estimates += rng.standard_normal((P, size))  # The survey's error moves them alike.
    return estimates, variances * rng.chisquare(n - P, shape)


def distance_and_scatter(estimates: Array) -> tuple[Array, Array]:
    """Return the squared length of the copies' mean, and their squares about it."""
    total = estimates.sum(axis=0)
    distance = np.einsum("is,is->s", total, total) / len(estimates) ** 2
    squares = np.einsum("jis,jis->s", estimates, estimates)
    return distance, squares - len(estimates) * distance


def cutoff(method: str, n: int, copies: int, k: int) -> Cutoff:
    """Find the 5% point of Theorem 1 or 2. We take it that the paper used 10^6 draws."""
    law = null_law(
        method,
        n=n,
        p=P,
        k=k,
        copies=copies,
        prior_exponent=ALPHA if method == "pps" else None,
        statistic="hotelling",
        procedure=None,
    )
    return Cutoff.of(law.tail, RUNS)


def simulate(
    size: int,
    rng: np.random.Generator,
    *,
    method: str,
    n: int,
    cutoffs: dict[tuple[int, int], Cutoff],
) -> dict[Any, Any]:
    """Say whether each set covers, and give its size over that of the original's."""
    found: dict[Any, Any] = {}
    estimates, rss = draw_copies(method, n, size, rng)
    for copies in COPIES:
        sums = {k: distance_and_scatter(estimates[:copies, :k]) for k in (P, 1)}
        error = rss[:copies].sum(axis=0)
        within = error / (copies * (n - P))
        pooled = error + sums[P][1] if method == "plugin" else error
        for k, (distance, scatter) in sums.items():
            # Every set is a ball about the mean; these are the squared radii.
            bounds = {"exact": np.exp(cutoffs[copies, k].score) * pooled}
            if copies > 1:
                between = scatter / (k * (copies - 1))
                bounds["combining"] = combining_bound(between, within, copies, k)
            for analysis, bound in bounds.items():
                found[k, analysis, copies, "coverage"] = distance <= bound
                ratio = _radius_power(bound, k) / _original(n, k)
                found[k, analysis, copies, "size"] = ratio
    return found


def _radius_power(bound: Array, k: int) -> Array:
    """Return ``bound ** (k / 2)``, by squares for ten coefficients, which is far quicker."""
    return np.square(np.square(bound)) * bound if k == 10 else bound ** (k / 2)


def combining_bound(between: Array, within: Array, copies: int, k: int) -> Array:
    """Return the squared radius of Reiter's set: his t interval if k = 1, or else his F."""
    variance, df = partial_rule(between, within, copies)
    if k > 1:
        df = reference_df(between / (copies * within), k, copies)
    # The grid is even, so a division finds the place for which np.interp would search.
    place = np.maximum(1 / df - INVERSE_DF[0], 0) / (INVERSE_DF[1] - INVERSE_DF[0])
    below, (logs, rises) = place.astype(int), _log_f_quantiles(k)
    log_quantile = logs[below] + (place - below) * rises[below]
    return np.asarray(k * variance * np.exp(log_quantile))


@cache
def _log_f_quantiles(k: int) -> tuple[Array, Array]:
    """Tabulate the log 5% point, and its rises: 84 million exact ones would take minutes."""
    logs = np.log(stats.f.isf(0.05, k, 1 / INVERSE_DF))
    return logs, np.diff(logs, append=logs[-1])


@cache
def _original(n: int, k: int) -> float:
    """Return the mean k-th power of the radius of the confidential data's set."""
    scale = k * stats.f.isf(0.05, k, n - P) / (n - P)
    return float(scale ** (k / 2) * np.exp(log_chi_square_moment(n - P, k / 2)))


def tables(
    *, runs: int = RUNS, rng: Seed = None, jobs: int | None = None
) -> dict[str, pd.DataFrame]:
    """Rerun Tables 1 to 4. Each run draws ten copies and uses the first 1, 2, 5 and 10.

    Parameters
    ----------
    runs : int, default 1,000,000
        Runs for each mechanism and sample size.
    rng, jobs
        As in `replicate`.

    Returns
    -------
    dict of DataFrame
        Each table by name, as `compare_table` describes.

    Examples
    --------
    >>> {name: len(table) for name, table in tables(runs=100, rng=1).items()}
    {'kzs_table1': 98, 'kzs_table2': 98, 'kzs_table3': 98, 'kzs_table4': 98}
    """
    rng = checks.generator(rng)
    cells: dict[int, dict[Any, tuple[float, float]]] = {i: {} for i in TABLES.values()}
    for method, n in product(("pps", "plugin"), RECORDS):
        cutoffs = {key: cutoff(method, n, *key) for key in product(COPIES, (P, 1))}
        simulation = partial(simulate, method=method, n=n, cutoffs=cutoffs)
        found: Any = averages(simulation, runs, rng=rng, chunk=8000, jobs=jobs)
        for (k, analysis, copies, quantity), (mean, sd) in found.items():
            edge = cutoffs[copies, k] if analysis == "exact" else NO_ERROR
            if quantity == "coverage":
                se = edge.coverage_se(mean, runs, RUNS)
            else:
                quantity = "relative_volume" if k > 1 else "relative_length"
                se = edge.size_se(mean, sd, runs, RUNS, power=k / 2)
            cells[TABLES[method, k]][method, n, analysis, copies, quantity] = mean, se
    levels = ["method", "n", "analysis", "copies", "quantity"]
    return {
        f"kzs_table{i}": compare_table(f"kzs_table{i}", as_cells(results, levels))
        for i, results in cells.items()
    }
