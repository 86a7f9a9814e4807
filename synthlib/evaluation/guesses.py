"""The law of an intruder's guess: the mean of the copies, given the survey."""

from typing import Any

import numpy as np
from scipy import stats

from synthlib.checks import Array
from synthlib.linalg import gram_root, side_by_side, transpose
from synthlib.release.mechanisms import Sufficient, checked_kappa
from synthlib.synthesis.plan import Plan


def draw_guesses(plan: Plan, size: int, rng: np.random.Generator) -> Array:
    """Draw the mean of the copies, shape (size, n, m), without drawing each copy."""
    effects, root, df = plan.survey
    batch = Sufficient(np.broadcast_to(effects, (size, *effects.shape)), root, df)
    draws = plan.mechanism.draws(plan.copies)
    effects, roots = plan.mechanism.draw(batch, draws, plan.alpha, rng)
    spread = gram_root(side_by_side(roots)) / np.sqrt(draws * plan.copies)
    means = plan.design.basis @ effects.mean(axis=-3)
    return np.asarray(means + rng.standard_normal(means.shape) @ transpose(spread))


def chance_between(plan: Plan, low: Array, high: Array) -> Array:
    """Integrate a guess's law, normal or t, where the copies share their parameters."""
    effects, root, df = plan.survey
    m, weights = len(root), np.full(len(low), 1 / plan.copies)
    law: Any = stats.norm()
    divisor = float(df)
    if plan.mechanism.posterior:
        divisor = checked_kappa(df, m, plan.alpha) - m + 1
        law, weights = stats.t(divisor), weights + plan.design.leverage
    scales = np.sqrt(np.outer(weights, (root**2).sum(axis=1) / divisor))
    fitted = plan.design.basis @ effects
    return np.asarray(
        law.cdf((high - fitted) / scales) - law.cdf((low - fitted) / scales)
    )
