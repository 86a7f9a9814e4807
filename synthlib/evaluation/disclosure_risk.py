"""`disclosure_risk`: Moura's measures of what an intruder learns by averaging copies."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from synthlib import checks
from synthlib.checks import Array, Seed, limits
from synthlib.core.mechanisms import posterior_df
from synthlib.core.risk import chance_between, close_guesses, fpps_guess, plugin_guess
from synthlib.errors import warn
from synthlib.linalg import gram_root, side_by_side
from synthlib.release.mechanisms import Sufficient
from synthlib.synthesis.plan import Plan, checked_model, plan_release

CHUNK_NUMBERS = 500_000  # Guesses held at once, which bounds the memory.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DisclosureRisk:
    """How close an intruder's guesses come, as `disclosure_risk` returns it.

    `d1` and `d2` describe confidential records, and are not for publication.

    Attributes
    ----------
    gamma1 : float
        The chance that a value is guessed within the tolerance, averaged over values.
    gamma2 : float
        The chance that a record's root mean square relative error is within the
        tolerance, averaged over records.
    gamma3 : float
        The chance that the whole file's mean relative error is within the tolerance.
    d1 : DataFrame
        The chance behind `gamma1`, for each record (by the data's index) and response.
    d2 : Series
        The chance behind `gamma2`, for each record.
    d3 : Series
        The file's mean relative error, in each simulated release.
    errors : Series
        The Monte Carlo standard error of each gamma; 0 for one in closed form.
    undefined : int
        How many true values are 0, so that no relative error exists. They are NaN in
        `d1` and are left out of every mean.
    tolerance : float
        As it was given.

    Examples
    --------
    >>> couples = sl.datasets.cps1991(earners=True).head(200)
    >>> formula = "log(wife_earnings) ~ wife_education"
    >>> risk = sl.disclosure_risk(couples, formula, method="plugin", copies=5, rng=1)
    >>> risk.d1.nlargest(2, "log(wife_earnings)").round(3)
        log(wife_earnings)
    41               0.156
    25               0.152
    """

    gamma1: float
    gamma2: float
    gamma3: float
    d1: pd.DataFrame
    d2: pd.Series
    d3: pd.Series
    errors: pd.Series
    undefined: int
    tolerance: float

    def __repr__(self) -> str:
        lines = [f"Chance of a relative error below {self.tolerance:g}"]
        for i, unit in enumerate(["a value", "a record", "the file"], start=1):
            value, error = getattr(self, f"gamma{i}"), self.errors[f"gamma{i}"]
            suffix = f" ± {error:.1g}" if error else ""
            lines.append(f"  gamma{i}, {unit:9} {value:.4f}{suffix}")
        lines.append(f"  most exposed value {np.nanmax(self.d1):.4f}")
        if self.undefined:
            lines.append(f"  Note: true values of 0 left out: {self.undefined}")
        return "\n".join(lines)


def disclosure_risk(
    data: pd.DataFrame,
    formula: str,
    *,
    method: str,
    copies: int = 5,
    tolerance: float = 0.01,
    scale: str = "model",
    prior_exponent: float | None = None,
    runs: int = 10_000,
    rng: Seed = None,
) -> DisclosureRisk:
    """Measure how well the mean of the copies would guess the confidential values.

    Chances are over possible releases of these data. They describe one intruder, and
    are no formal guarantee of privacy.

    Parameters
    ----------
    data, formula, method, copies, prior_exponent
        The release that is planned, as in `synthesize`.
    tolerance : float, default 0.01
        A guess counts as close if its relative error is below this.
    scale : {"model", "original"}, default "model"
        For a logged response, "model" takes the relative error of the logarithm, as
        Moura does: 1% of the log of 50,000 dollars is 11% in dollars. "original" takes
        that of the amount itself, guessed by the geometric mean of its copies.
    runs : int, default 10,000
        Releases simulated for the measures that have no closed form.
    rng : int or numpy.random.Generator, optional
        Their source of randomness.

    Returns
    -------
    DisclosureRisk

    Warns
    -----
    SynthlibWarning
        If a true value is 0 on the chosen scale.

    Examples
    --------
    >>> couples = sl.datasets.cps1991(earners=True).head(200)
    >>> formula = "log(wife_earnings) + log(husband_earnings) ~ wife_education"
    >>> sl.disclosure_risk(couples, formula, method="fpps", copies=5, rng=1)
    Chance of a relative error below 0.01
      gamma1, a value   0.0812
      gamma2, a record  0.0103 ± 7e-05
      gamma3, the file  0.0000
      most exposed value 0.2139
    """
    copies, runs = checks.count("copies", copies), checks.count("runs", runs, least=2)
    limits.within("draws", runs)
    tolerance = checks.number("tolerance", tolerance, above=0, below=1)
    checks.choice("scale", scale, ("model", "original"))
    model = checked_model(data, formula)
    plan = plan_release(data, model, method, copies, prior_exponent)
    truth, labels = plan.responses, [response.label for response in model.responses]

    in_logs = np.array([r.logged and scale == "original" for r in model.responses])
    # Only a logged response has a true value of 0 that is harmless: it stands for 1.
    sizes = np.where(in_logs, 1.0, np.where(truth == 0, np.nan, np.abs(truth)))
    if undefined := int(np.isnan(sizes).sum()):
        rows = data.index[np.flatnonzero(np.isnan(sizes).any(axis=1))]
        warn(
            f"A true value of 0 has no relative error. That leaves out {undefined} of the "
            f"values (rows {checks.listing(rows, 3)}), whose risk is not measured."
        )
    rng = checks.generator(rng)
    d1, d2, by_run = _simulate(plan, sizes, in_logs, tolerance, runs, rng)
    errors = by_run[:, :3].std(axis=0, ddof=1) / np.sqrt(runs)
    if plan.mechanism.draws(copies) == 1:
        low = np.where(in_logs, np.log1p(-tolerance), -tolerance * sizes)
        high = np.where(in_logs, np.log1p(tolerance), tolerance * sizes)
        d1, errors[0] = _exact_d1(plan, truth + low, truth + high), 0
        if len(labels) == 1:
            d2, errors[1] = d1[:, 0], 0
    return DisclosureRisk(
        gamma1=float(np.nanmean(d1)),
        gamma2=float(np.nanmean(d2)),
        gamma3=float(by_run[:, 2].mean()),
        d1=pd.DataFrame(d1, data.index, labels),
        d2=pd.Series(d2, data.index, name="d2"),
        d3=pd.Series(by_run[:, 3], name="d3"),
        errors=pd.Series(errors, ["gamma1", "gamma2", "gamma3"]),
        undefined=undefined,
        tolerance=tolerance,
    )


def _simulate(
    plan: Plan,
    sizes: Array,
    in_logs: NDArray[np.bool_],
    tolerance: float,
    runs: int,
    rng: np.random.Generator,
) -> tuple[Array, Array, Array]:
    """Return D1 and D2, and for each run the three gammas and D3."""
    chunk, defined = max(1, CHUNK_NUMBERS // sizes.size), ~np.isnan(sizes)
    rows = defined.any(axis=1)
    d1, d2, by_run = np.where(defined, 0, np.nan), np.where(rows, 0, np.nan), []
    for start in range(0, runs, chunk):
        gaps = _draw_guesses(plan, min(chunk, runs - start), rng) - plan.responses
        gaps[..., in_logs] = np.expm1(np.minimum(gaps[..., in_logs], 300))
        # With the runs side by side in memory, means over responses are much faster.
        errors = np.asfortranarray((np.abs(gaps) / sizes)[:, rows])
        values, records, d3 = close_guesses(errors, tolerance)
        d1[rows] += values.sum(axis=0)
        d2[rows] += records.sum(axis=0)
        gamma1 = values.sum(axis=(1, 2)) / defined.sum()
        gamma2 = records.sum(axis=1) / rows.sum()
        by_run.append(np.column_stack([gamma1, gamma2, d3 < tolerance, d3]))
    return d1 / runs, d2 / runs, np.concatenate(by_run)


def _draw_guesses(plan: Plan, size: int, rng: np.random.Generator) -> Array:
    """Draw the mean of the copies, shape (size, n, m), without drawing each copy."""
    effects, root, df = plan.survey
    batch = Sufficient(np.broadcast_to(effects, (size, *effects.shape)), root, df)
    draws = plan.mechanism.draws(plan.copies)
    effects, roots = plan.mechanism.draw(batch, draws, plan.alpha, rng)
    spread = gram_root(side_by_side(roots)) / np.sqrt(draws * plan.copies)
    means = plan.design.basis @ effects.mean(axis=-3)
    return np.asarray(means + rng.standard_normal(means.shape) @ spread.mT)


def _exact_d1(plan: Plan, low: Array, high: Array) -> Array:
    """Return each guess's chance to fall in a range, if the copies share parameters."""
    effects, root, df = plan.survey
    if plan.mechanism.posterior:
        kappa = posterior_df(df, len(root), plan.alpha)
        law = fpps_guess(root @ root.T, plan.design.leverage, kappa, plan.copies)
    else:
        law = plugin_guess(root @ root.T, df, plan.copies)
    return chance_between(low, high, plan.design.basis @ effects, *law)
