"""The likelihood-ratio test from M copies: chapter 5.

Likelihoods give the same two summaries that the Wald test needs, and from there the two
tests are one.
"""

from collections.abc import Callable, Sequence

import numpy as np

from synthlib.core import Array


def evaluate_twice(loglikes: Sequence[Callable[[Array], float]], psi: Array) -> Array:
    """Return each copy's log-likelihood at its own estimate, and at the mean one.

    `psi` has a row of estimates for each copy. The result has shape (2, M).
    """
    own = [loglike(psi_j) for loglike, psi_j in zip(loglikes, psi, strict=True)]
    pooled = [loglike(np.mean(psi, axis=0)) for loglike in loglikes]
    return np.array([own, pooled])


def lr_summaries(l_bar: Array, L_bar: Array, k: int, M: int) -> tuple[Array, Array]:
    """Return the distance Delta and rho_hat, from the two mean likelihood ratios.

    Delta = L_bar, and rho_hat = M (l_bar - L_bar) / t. From Reiter (2005), after Meng and
    Rubin (1992).
    """
    r = (l_bar - L_bar) / (k * (M - 1))
    return np.maximum(L_bar, 0), M * np.maximum(r, 0)
