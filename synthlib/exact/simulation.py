"""Draw pivots at B = 0 and Sigma = I, which by invariance gives their law everywhere."""

from collections.abc import Callable

import numpy as np

from synthlib.checks import Array
from synthlib.core.mechanisms import bartlett_factor
from synthlib.exact.setting import Setting
from synthlib.exact.statistics import Statistic, error_root, standardise
from synthlib.linalg import gram_root, product, side_by_side, solve_lower
from synthlib.release.mechanisms import (
    MECHANISMS,
    Parameters,
    Sufficient,
    draw_sufficient,
)

CHUNK_NUMBERS = 60_000  # Arrays of about this size stay in the processor's cache.


def draw_release(
    setting: Setting, truth: Parameters, rng: np.random.Generator
) -> Sufficient:
    """Draw surveys, and then the statistics of each of their copies, on axis -3."""
    survey = draw_sufficient(truth, setting.df, rng)
    if setting.method == "original":
        effects, root = survey.effects, survey.error_root
        return Sufficient(effects[..., None, :, :], root[..., None, :, :], setting.df)
    alpha = setting.prior_exponent or 0.0
    parameters = MECHANISMS[setting.method](survey, setting.copies, alpha, rng)
    return draw_sufficient(parameters, setting.df, rng)


def has_shortcut(setting: Setting) -> bool:
    """Say whether H and E are independent once the copies' covariances are given."""
    return setting.procedure == "average" or (
        setting.procedure == "stacked" and setting.shared
    )


def draw_pooled(
    setting: Setting, size: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draw the roots of V, the covariance of a row of the mean estimate, and of E."""
    m, df = setting.m, setting.df
    survey = Sufficient(
        np.empty((size, 0, m)), bartlett_factor(df, m, (size,), rng), df
    )
    if setting.method == "original":
        return np.eye(m), survey.error_root
    mechanism = MECHANISMS[setting.method]
    draws = mechanism.draws(setting.copies)
    _, roots = mechanism.draw(survey, draws, setting.prior_exponent or 0.0, rng)
    added = side_by_side(roots) * np.sqrt(setting.weight / draws)
    spread = np.zeros((size, m, m + added.shape[-1]), order="F")
    spread[..., :m], spread[..., m:] = np.eye(m), added
    # Copies that share a covariance add up to one Wishart matrix.
    errors = product(
        roots, bartlett_factor(setting.error_df / draws, m, (size, draws), rng)
    )
    error = errors[:, 0] if draws == 1 else gram_root(side_by_side(errors))
    return gram_root(spread), error


def draw_error_root(setting: Setting, size: int, rng: np.random.Generator) -> Array:
    """Draw the root of the pooled error matrix."""
    if has_shortcut(setting):
        return draw_pooled(setting, size, rng)[1]
    truth = Parameters(np.zeros((size, setting.p, setting.m)), np.eye(setting.m))
    return error_root(draw_release(setting, truth, rng), setting.procedure)[:, 0]


def draw_scores(
    setting: Setting, k: int, statistic: Statistic, size: int, rng: np.random.Generator
) -> Array:
    """Draw null scores, and beside each the chi-square radius that it contains."""
    m = setting.m
    if not has_shortcut(setting):
        rows = setting.p if setting.procedure == "stacked" else k
        truth = Parameters(np.zeros((size, rows, m)), np.eye(m))
        copies = draw_release(setting, truth, rng)
        root = error_root(copies, setting.procedure)
        scores = statistic.combined(standardise(copies.effects[..., :k, :], root))
        return np.column_stack([scores, np.full(size, np.nan)])
    spread, error = draw_pooled(setting, size, rng)
    # Given V, H is Wishart with k degrees of freedom: V^(1/2) Z Z' V^(1/2).
    z = (
        bartlett_factor(k, m, (size,), rng)
        if k >= m
        else rng.standard_normal((size, m, k))
    )
    scores = statistic.score(solve_lower(error, product(spread, z)))
    return np.column_stack([scores, np.einsum("nij,nij->n", z, z)])


def cost(setting: Setting) -> int:
    """Count, roughly, the numbers in the largest array of one draw."""
    if not has_shortcut(setting):
        return setting.copies * setting.m * max(setting.m, setting.p // 4)
    return setting.m**2 * (1 if setting.shared else setting.copies)


def in_chunks(draw: Callable[[int], Array], size: int, setting: Setting) -> Array:
    """Call ``draw(size)`` a chunk at a time, which bounds the memory."""
    # Dear draws still go some at a time, unless even a few would fill the memory.
    least = int(np.clip(100 * CHUNK_NUMBERS // cost(setting), 1, 64))
    chunk = max(least, CHUNK_NUMBERS // cost(setting))
    return np.concatenate([draw(min(chunk, size - i)) for i in range(0, size, chunk)])
