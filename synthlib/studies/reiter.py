"""The two simulation studies of Reiter (2005), run on sufficient statistics."""

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, log_expit

from synthlib import checks, datasets
from synthlib.checks import Array, Seed
from synthlib.core.likelihood_ratio import lr_summaries
from synthlib.core.mechanisms import bartlett_factor
from synthlib.core.wald import full_wald, partial_test, whiten
from synthlib.errors import SynthlibError
from synthlib.linalg import solve_lower
from synthlib.release.mechanisms import checked_kappa
from synthlib.runner import replicate
from synthlib.studies.comparison import compare_table, rate_error

RUNS = 10_000
RECORDS = 1000
COPIES = (5, 10, 20)
COMPONENTS = (2, 10, 20)

# The eight cells of section 4.2, their probabilities, and P(Y3 = 1) in each.
Y1, Y2 = np.repeat([1, 2, 3, 4], 2), np.tile([0, 1], 4)
CELL_PROBABILITY = 0.25 * expit((2 * Y2 - 1) * (-1 + 0.5 * Y1))
SUCCESS_PROBABILITY = expit(np.array([1, 0.5, -0.5, -1])[Y1 - 1] + Y2 - 0.5)

INDEPENDENCE = np.column_stack([np.eye(4)[Y1 - 1], Y2])
Y2_ONLY = np.eye(2)[Y2]


def slopes(error_root: Array, df: int) -> tuple[Array, Array]:
    """Regress the last variable on the others, given L with L L' = E.

    Returns the slopes and their estimated covariance. The last row of L holds the
    response's components along the predictors and then the root of its RSS.
    """
    k = error_root.shape[-1] - 1
    inverse = solve_lower(error_root[..., :k, :k], np.eye(k))
    estimates = (error_root[..., k:, :k] @ inverse)[..., 0, :]
    variance = error_root[..., k:, k:] ** 2 / (df - k)
    return estimates, variance * (inverse.mT @ inverse)


def fully_synthetic(
    size: int,
    rng: np.random.Generator,
    *,
    k: int,
    copies: int,
    n: int = RECORDS,
    prior_exponent: float | None = None,
) -> dict[str, Array]:
    """Run section 4.1: the Wald test that k slopes are zero, as they truly are.

    From one seed this gives the numbers of `draw_sufficient`, `draw_posterior`,
    `draw_sufficient` and `slopes` in turn. It is about twice as fast for 10 or 20 slopes,
    where the table spends its time. Those make a copy's error root L T^-1 A, from the
    Bartlett factors of the survey, the posterior and the copy. The test is the same for any
    linear recoding of the predictors, so L only shifts the slopes, and the rest of the
    regression is read off the inverse A^-1 T.
    """
    m, batch = k + 1, size * copies
    alpha = m + 1 if prior_exponent is None else prior_exponent
    kappa = checked_kappa(n - 1, m, alpha)
    # The means do not affect the slopes. They are drawn to keep the stream in step.
    rng.standard_normal(size * m)
    survey = bartlett_factor(n - 1, m, (size,), rng)
    posterior = _bartlett_rows(kappa, m, batch, rng)
    rng.standard_normal(2 * batch * m)
    inverse = _inverse_root(posterior, _bartlett_rows(n - 1, m, batch, rng))

    inverse /= inverse[k, k].copy()  # Its last row is then (-slopes, 1).
    shift = survey[:, k:, :k] / survey[:, k:, k:]
    estimates = shift - inverse[k, :k].T.reshape(size, copies, k)
    # A run's copies side by side, so that one product sums their covariances.
    by_run = inverse[:k, :k].reshape(k, k, size, copies).transpose(2, 1, 0, 3)
    joined = by_run.reshape(size, k, k * copies)
    within = joined @ joined.mT / (copies * (n - 1 - k))
    statistic, _, r, pvalue = full_wald(whiten(estimates, within))
    return {"pvalue": pvalue, "statistic": statistic, "r": r}


def _bartlett_rows(
    df: float, size: int, batch: int, rng: np.random.Generator
) -> list[Array]:
    """Draw what `bartlett_factor` does, as rows: row i has shape (i + 1, batch)."""
    below = rng.standard_normal((batch, size * (size - 1) // 2)).T
    diagonal = np.sqrt(rng.chisquare(df - np.arange(size), (batch, size))).T
    rows: list[Array] = [np.empty((i + 1, batch)) for i in range(size)]
    for i, row in enumerate(rows):
        row[:i], row[i] = below[i * (i - 1) // 2 : i * (i + 1) // 2], diagonal[i]
    return rows


def _inverse_root(posterior: list[Array], copy: list[Array]) -> Array:
    """Return A^-1 T with the batch last, by forward substitution that skips the zeros.

    As in `draw_posterior`, T is the posterior's factor reversed and transposed.
    """
    size, batch = copy[-1].shape
    x = np.zeros((size, size, batch))
    for i, row in enumerate(copy):
        for j in range(i + 1):
            known = np.einsum("lb,lb->b", row[j:i], x[j:i, j])
            x[i, j] = (posterior[size - 1 - j][size - 1 - i] - known) / row[i]
    return x


def fit_logistic(design: Array, successes: Array, trials: Array) -> Array:
    """Return the fitted log odds of each cell, by Newton's method over a batch."""
    log_odds = np.zeros(successes.shape)
    products = design[:, :, None] * design[:, None, :]
    for _ in range(50):
        chance = expit(log_odds)
        information = np.tensordot(trials * chance * (1 - chance), products, axes=1)
        score = (successes - trials * chance) @ design
        step = np.linalg.solve(information, score[..., None])[..., 0] @ design.T
        log_odds += step
        if np.abs(step).max() < 1e-7:  # Convergence is quadratic: the error is 1e-14.
            return log_odds
    raise FloatingPointError("A logistic fit did not converge.")


def log_likelihood(log_odds: Array, successes: Array, trials: Array) -> Array:
    """Return the log-likelihood of the records behind the cell counts."""
    cells = successes * log_odds + trials * log_expit(-log_odds)
    return np.asarray(cells.sum(axis=-1))


def logistic_tests(successes: Array, trials: Array) -> dict[str, Any]:
    """Do the two likelihood-ratio tests on synthetic counts (..., M, 8).

    A cell of all zeros or all ones in any copy has infinite log odds under the
    saturated model. The pooled likelihood ratio then tends to minus infinity and is
    clipped at 0, so the test of interaction gets p = 1 and the run is marked.
    """
    pure = (successes == 0) | (successes == trials)
    separated = pure.any(axis=(-2, -1))
    # Any finite stand-in will do for a pure cell, as that run's p-value is replaced.
    saturated = np.log(
        np.where(pure, 1, successes) / np.where(pure, 1, trials - successes)
    )
    fits = [
        saturated,
        *(fit_logistic(x, successes, trials) for x in (INDEPENDENCE, Y2_ONLY)),
    ]
    # Log odds are linear in the coefficients, so their mean is the pooled model's.
    own = [log_likelihood(fit, successes, trials).mean(axis=-1) for fit in fits]
    pooled = [
        log_likelihood(fit.mean(axis=-2, keepdims=True), successes, trials).mean(
            axis=-1
        )
        for fit in fits
    ]
    at_own, at_pooled = -2 * np.diff(own, axis=0), -2 * np.diff(pooled, axis=0)
    k, M = 3, successes.shape[-2]
    pvalues = partial_test(*lr_summaries(at_own, at_pooled, k, M), k, M)[-1]
    return {
        "pvalue": np.where(separated, 1.0, pvalues[0]),
        "separated": separated,
        "clipped": (at_pooled[0] < 0) & ~separated,
        "pvalue_y1": pvalues[1],
    }


def partially_synthetic(
    size: int, rng: np.random.Generator, *, copies: int, n: int = RECORDS
) -> dict[str, Any]:
    """Run section 4.2: a true null (no interaction) and a false one (no Y1)."""
    trials = rng.multinomial(n, CELL_PROBABILITY, (size, 1)).astype(float)
    observed = rng.binomial(trials.astype(int), SUCCESS_PROBABILITY).astype(float)
    chance = rng.beta(observed + 1, trials - observed + 1, (size, copies, 8))
    synthetic = rng.binomial(trials.astype(int), chance).astype(float)
    full, null = (
        log_likelihood(fit_logistic(design, observed, trials), observed, trials)[:, 0]
        for design in (INDEPENDENCE, Y2_ONLY)
    )
    observed_pvalue = stats.chi2.sf(2 * (full - null), 3)
    return logistic_tests(synthetic, trials) | {"observed_pvalue_y1": observed_pvalue}


def table1_runs(
    *,
    runs: int = RUNS,
    copies: Sequence[int] = COPIES,
    k: Sequence[int] = COMPONENTS,
    prior_exponent: float | None = None,
    rng: Seed = None,
    jobs: int | None = None,
) -> pd.DataFrame:
    """Simulate the nine scenarios of Reiter's Table 1.

    Parameters
    ----------
    runs : int, default 10,000
        Runs of each scenario.
    copies, k : sequence of int, optional
        The numbers of copies and of tested slopes; each pair is a scenario. The defaults
        are the paper's, (5, 10, 20) and (2, 10, 20).
    prior_exponent : float, optional
        The paper says only that its priors are flat. The default is Jeffreys' prior,
        with exponent m + 1 for m variables; 0 is flat in the literal sense.
    rng : int or numpy.random.Generator, optional
        The source of randomness.
    jobs : int, optional
        The number of workers. The results do not depend on it.

    Returns
    -------
    DataFrame
        A row for each run: ``copies``, ``k``, ``pvalue``, ``statistic`` and ``r``.

    Examples
    --------
    >>> table1_runs(runs=10, rng=1).shape
    (90, 5)
    >>> table1_runs(runs=10, copies=[3], k=[2, 4], rng=1).shape
    (20, 5)
    """
    pairs = product(_counts("copies", copies, 2), _counts("k", k, 1))
    scenarios = [{"copies": m, "k": tested} for m, tested in pairs]
    simulation = partial(fully_synthetic, prior_exponent=prior_exponent)
    return _run(simulation, scenarios, runs, rng, jobs)


def table2_runs(
    *,
    runs: int = RUNS,
    copies: Sequence[int] = COPIES,
    n: int = RECORDS,
    rng: Seed = None,
    jobs: int | None = None,
) -> pd.DataFrame:
    """Simulate the three scenarios of Reiter's Table 2.

    Parameters
    ----------
    runs, copies, rng, jobs
        As in `table1_runs`.
    n : int, default 1,000
        Records in a survey, and at least the paper's 1,000. With many fewer, the models
        without interaction can be separated too.

    Returns
    -------
    DataFrame
        A row for each run: ``copies``; the ``pvalue`` of the test of interaction, with
        whether the run was ``separated`` or ``clipped``; and the p-values of the test
        of Y1 from the copies (``pvalue_y1``) and the data (``observed_pvalue_y1``).

    Examples
    --------
    >>> bool(table2_runs(runs=10, rng=1)["pvalue_y1"].max() < 0.05)
    True
    """
    scenarios = [{"copies": m} for m in _counts("copies", copies, 2)]
    simulation = partial(partially_synthetic, n=checks.count("n", n, RECORDS))
    return _run(simulation, scenarios, runs, rng, jobs)


def compare(table: str, runs: pd.DataFrame) -> pd.DataFrame:
    """Set the rejection rates of a rerun beside those that the paper prints.

    Parameters
    ----------
    table : {"reiter_table1", "reiter_table2"}
        The printed table.
    runs : DataFrame
        From `table1_runs` or `table2_runs`.

    Returns
    -------
    DataFrame
        A row for each printed cell, as `compare_table` describes.

    Examples
    --------
    >>> compare("reiter_table2", table2_runs(runs=100, rng=1)).shape
    (9, 6)
    """
    printed = datasets.published(table)
    keys = [name for name in printed.columns if name != "size"]
    cells = printed.merge(runs, on=keys[:-1])
    rejected = (cells["pvalue"] < cells["nominal"]).groupby(
        [cells[key] for key in keys]
    )
    se = rate_error(rejected.mean(), int(rejected.size().min()), RUNS)
    return compare_table(table, pd.DataFrame({"rerun": rejected.mean(), "se": se}))


def _counts(name: str, values: Sequence[int], least: int) -> list[int]:
    if np.ndim(values) != 1 or not len(values):
        raise SynthlibError(f"{name} must be a list of whole numbers, got {values!r}.")
    return [checks.count(name, value, least) for value in values]


def _run(
    simulation: Any,
    scenarios: list[dict[str, int]],
    runs: int,
    rng: Seed,
    jobs: int | None,
) -> pd.DataFrame:
    rng = checks.generator(rng)
    parts = [
        replicate(partial(simulation, **scenario), runs, rng=rng, jobs=jobs).assign(
            **scenario
        )
        for scenario in scenarios
    ]
    return pd.concat(parts, ignore_index=True)
