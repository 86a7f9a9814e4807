"""Pool the copies, and turn the eigenvalues of E^-1 H into one number, in five ways.

These are the statistics of `core.pivots` and `core.invariance`, on triangular factors.
Each takes G, an m-row matrix whose G G' has those eigenvalues, and returns a *score*:
a logarithm that grows with the evidence, and that does not overflow as a determinant
does. With a single eigenvalue every score is its logarithm, so one law serves all five.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, logsumexp, multigammaln

from synthlib import checks
from synthlib.checks import Array
from synthlib.core.pivots import log_ball_volume
from synthlib.errors import SynthlibError
from synthlib.exact.setting import Setting
from synthlib.linalg import gram_root, log_det, side_by_side, solve_lower
from synthlib.release.mechanisms import Sufficient


def error_root(copies: Sufficient, procedure: str) -> Array:
    """Return the root of the error matrix E by which a procedure divides. Axis -3 is M.

    "average" adds the copies' error matrices. "stacked" also adds the scatter of
    their coefficients, as one regression on all the copies would. "sum" pools nothing.
    """
    if procedure == "sum":
        return copies.error_root
    parts = copies.error_root
    if procedure == "stacked":
        scatter = copies.effects - copies.effects.mean(axis=-3, keepdims=True)
        parts = np.concatenate([parts, scatter.mT], axis=-1)
    return gram_root(side_by_side(parts))[..., None, :, :]


def standardise(distances: Array, root: Array) -> Array:
    """Return G, for which G G' has the eigenvalues of E^-1 H.

    `distances` (..., M, k, m) are each copy's whitened A B - C, so that H is the cross
    product of their mean. If `root` holds a matrix for each copy, so does G.
    """
    if root.shape[-3] == 1:
        distances = distances.mean(axis=-3, keepdims=True)
    return solve_lower(root, distances.mT)


def eigenvalues(g: Array) -> Array:
    """Return the min(k, m) eigenvalues that need not be zero, largest first."""
    return np.asarray(np.linalg.svd(g, compute_uv=False) ** 2)


def determinant(g: Array) -> Array:
    """Score |H| / |E| by its logarithm."""
    return log_det(gram_root(g))


def hotelling(g: Array) -> Array:
    """Score the trace of E^-1 H by its logarithm."""
    return np.asarray(np.log(np.einsum("...ij,...ij->...", g, g)))


def roy(g: Array) -> Array:
    """Score the largest eigenvalue by its logarithm."""
    return np.log(eigenvalues(g)[..., 0])


def wilks(g: Array) -> Array:
    """Score Lambda = |E| / |E + H| by log(1 / Lambda - 1)."""
    minus_log = np.log1p(eigenvalues(g)).sum(axis=-1)
    return np.asarray(minus_log + np.log(-np.expm1(-minus_log)))


def pillai(g: Array) -> Array:
    """Score V, the trace of (E + H)^-1 H, by the log odds of V / min(k, m)."""
    roots = eigenvalues(g)
    explained, left = roots / (1 + roots), 1 / (1 + roots)
    return np.asarray(np.log(explained.sum(axis=-1) / left.sum(axis=-1)))


def operator_ball(k: int, m: int) -> float:
    """Return the log volume of the k by m matrices with singular values below 1."""
    rank = min(k, m)
    gammas = multigammaln((rank + 1) / 2, rank) - multigammaln((k + m + 1) / 2, rank)
    return float(k * m / 2 * np.log(np.pi) + gammas)


@dataclass(frozen=True)
class Statistic:
    """A statistic, its score, and the shape of its confidence set."""

    title: str
    score: Callable[[Array], Array]
    # The statistic from its score and back, given the number of eigenvalues.
    to_value: Callable[[Array, int], Array] = lambda score, _: np.exp(score)
    to_score: Callable[[Array, int], Array] = lambda x, _: np.log(np.maximum(x, 0))
    # If multiplying H by a multiplies the statistic by a ** d, this gives d from m.
    degree: Callable[[int], int] | None = None
    # The log volume of the set of G with a statistic below 1, where it is known.
    log_volume: Callable[[int, int], float] | None = None
    rejects_when_large: bool = True

    def combined(self, g: Array) -> Array:
        """Score the sum of the statistics along axis -3, which may have length 1."""
        with np.errstate(divide="ignore"):  # H = 0 rightly scores -inf.
            scores = self.score(g)
        if scores.shape[-1] == 1:
            return scores[..., 0]
        return np.asarray(logsumexp(scores, axis=-1))


STATISTICS = {
    "hotelling": Statistic(
        "Hotelling-Lawley trace",
        hotelling,
        degree=lambda m: 1,
        log_volume=lambda k, m: log_ball_volume(k * m),
    ),
    "determinant": Statistic(
        "determinant", determinant, degree=lambda m: m, log_volume=lambda k, m: np.inf
    ),
    "roy": Statistic(
        "Roy's largest root", roy, degree=lambda m: 1, log_volume=operator_ball
    ),
    "wilks": Statistic(
        "Wilks' lambda",
        wilks,
        to_value=lambda score, _: expit(-score),
        to_score=lambda x, _: -logit(np.clip(x, 0, 1)),
        rejects_when_large=False,
    ),
    "pillai": Statistic(
        "Pillai's trace",
        pillai,
        to_value=lambda score, rank: rank * expit(score),
        to_score=lambda x, rank: logit(np.clip(x / rank, 0, 1)),
    ),
}


def check_defined(statistic: str, setting: Setting, k: int) -> None:
    """Refuse a statistic that has no meaning for k rows in this setting."""
    chosen = STATISTICS[checks.choice("statistic", statistic, STATISTICS)]
    if statistic == "determinant" and k < setting.m:
        raise SynthlibError(
            f"The determinant is zero when fewer rows (k = {k}) than responses "
            f"(m = {setting.m}) are tested. Use statistic='hotelling', 'wilks', "
            f"'pillai' or 'roy', which work for every k."
        )
    if setting.procedure == "sum" and chosen.degree is None:
        raise SynthlibError(
            f"procedure='sum' adds ratios of H to E, which {statistic!r} is not. Use "
            f"'determinant', 'hotelling' or 'roy', or another procedure."
        )
