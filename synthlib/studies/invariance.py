"""Figures 2.1 and 3.1 of Moura's thesis, on whether four statistics depend on Sigma.

Every record is drawn here, so that nothing assumes the invariance that is in question.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from synthlib import checks
from synthlib.checks import Array, Seed
from synthlib.core.invariance import classical_statistic, relative_eigenvalues
from synthlib.core.pivots import fitted_releases
from synthlib.exact.null import NullLaw, null_law
from synthlib.runner import replicate
from synthlib.studies.comparison import limit

CORRELATIONS = (0.2, 0.4, 0.6, 0.8)
CLASSICAL = ("wilks", "pillai", "hotelling", "roy")
FIGURES: dict[str, dict[str, Any]] = {
    "moura_figure2_1": {
        "method": "pps",
        "n": 100,
        "p": 24,
        "responses": 3,
        "prior_exponent": 4,
    },
    "moura_figure3_1": {"method": "plugin", "n": 100, "p": 3, "responses": 2},
}
RUNS = {"moura_figure2_1": 10_000, "moura_figure3_1": 1000}


def simulate(
    size: int, rng: np.random.Generator, *, figure: str, rho: float, x: Array, b: Array
) -> dict[str, Array]:
    """Draw surveys and one copy of each, and compute the statistics at the true B."""
    method, alpha = FIGURES[figure]["method"], FIGURES[figure].get("prior_exponent", 0)
    sigma = rho + (1 - rho) * np.eye(b.shape[1])
    basis = np.linalg.qr(x)[0]  # It spans the same model, and makes D the identity.
    truth = basis.T @ x @ b
    estimates, errors = fitted_releases(
        method, basis, truth, sigma, 1, alpha, size, rng
    )
    gap, error = estimates[:, 0] - truth, errors[:, 0]
    roots = relative_eigenvalues(gap.mT @ gap, error)
    return {name: classical_statistic(name, roots) for name in CLASSICAL}


def draws(
    figure: str,
    *,
    runs: int | None = None,
    correlations: tuple[float, ...] = CORRELATIONS,
    rng: Seed = None,
    jobs: int | None = None,
) -> pd.DataFrame:
    """Simulate a figure, by default at its published size, with a row for each run.

    Every record of every survey and copy is drawn, from a random X and B.

    Parameters
    ----------
    figure : {"moura_figure2_1", "moura_figure3_1"}
        The thesis's figure for one PPS copy, or for one plug-in copy.
    runs : int, optional
        The runs at each correlation. The default is 10,000 or 1,000, as published.
    correlations : tuple of float, default (0.2, 0.4, 0.6, 0.8)
        Each is the correlation between every two responses.
    rng, jobs
        As in `replicate`.

    Returns
    -------
    DataFrame
        The statistics ``wilks``, ``pillai``, ``hotelling`` and ``roy`` at the true B,
        and the correlation ``rho``.

    Examples
    --------
    >>> draws("moura_figure3_1", runs=5, rng=1).shape
    (20, 5)
    """
    design = FIGURES[checks.choice("figure", figure, FIGURES)]
    rng = checks.generator(rng)
    x = rng.normal(1, 1, (design["n"], design["p"]))
    b = rng.normal(0, 3, (design["p"], design["responses"]))
    parts = []
    for rho in correlations:
        simulation = partial(simulate, figure=figure, rho=rho, x=x, b=b)
        found = replicate(simulation, runs or RUNS[figure], rng=rng, jobs=jobs)
        parts.append(found.assign(rho=rho))
    return pd.concat(parts, ignore_index=True)


def law(figure: str, statistic: str) -> NullLaw:
    """Return a statistic's law at Sigma = I."""
    return null_law(**FIGURES[figure], statistic=statistic, draws=50_000)


def sizes(figure: str, found: pd.DataFrame) -> pd.DataFrame:
    """Find how often each statistic passes the 5% cut-off of Sigma = I, at each rho.

    Parameters
    ----------
    figure : {"moura_figure2_1", "moura_figure3_1"}
        The figure that was simulated.
    found : DataFrame
        What `draws` returned for it.

    Returns
    -------
    DataFrame
        Rows (statistic, rho). ``rerun`` is the share of runs that pass, ``se`` its
        standard error with that of the simulated cut-off, ``z`` its distance from 0.05
        in those errors, and ``agrees`` whether that is within `limit`.

    Examples
    --------
    >>> found = draws("moura_figure3_1", runs=200, rng=1)
    >>> sizes("moura_figure3_1", found).columns.tolist()
    ['rerun', 'se', 'z', 'agrees']
    """
    rows = []
    for statistic in CLASSICAL:
        null = law(figure, statistic)
        for rho, values in found.groupby("rho")[statistic]:
            wilks = statistic == "wilks"
            rate = (
                values < null.ppf(0.05) if wilks else values > null.isf(0.05)
            ).mean()
            se = np.sqrt(0.05 * 0.95 * (1 / len(values) + 1 / null.draws))
            rows.append((statistic, rho, rate, se, (rate - 0.05) / se))
    table = pd.DataFrame(rows, columns=["statistic", "rho", "rerun", "se", "z"])
    table["agrees"] = table.z.abs() <= limit(len(table))
    return table.set_index(["statistic", "rho"])
