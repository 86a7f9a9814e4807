"""Influences, and the variances that allow for a survey's design: Chapter 18.

An estimate's error is close to the sum of the records' influences, so the variance of
that sum is a variance of the estimate that holds whether or not the model does.
"""

import numpy as np
from scipy import linalg

from synthlib.core import Array


def influence(X: Array, r: Array, W: Array) -> Array:
    """Return (X'WX)^-1 x_i r_i for each record, shape (n, p).

    The estimate solves sum x_i r_i = 0, and W_i is minus the derivative of r_i in x_i'beta.
    For weighted least squares, r is the weight times the residual, and W the weight.
    """
    R = np.linalg.qr(X * np.sqrt(W)[:, None], mode="r")  # X'WX = R'R
    return linalg.cho_solve((R, False), X.T * r).T


def sandwich(influences: Array, p: int) -> Array:
    """Return the sum of the squared influences (n, k), times n / (n - p), shape (k, k).

    With p the number of coefficients, this is the robust variance HC1.
    """
    n = len(influences)
    return influences.T @ influences * n / (n - p)


def group_totals(values: Array, groups: Array) -> Array:
    """Add up the rows of values (n, k) in each of the groups 0, 1, 2, and so on."""
    return np.column_stack([np.bincount(groups, column) for column in values.T])


def design_variance(influences: Array, strata: Array, clusters: Array) -> Array:
    """Return the sum over strata of n_h / (n_h - 1) sum_c (t_hc - t_bar_h)^2, shape (k, k).

    t_hc is a cluster's total of the influences (n, k). Strata and clusters are numbered
    from 0, the clusters through the whole survey. A cluster that is alone in its stratum
    is compared with the mean of all, which is 0. This is the ultimate-cluster variance.
    """
    t = group_totals(influences, clusters)
    h = np.zeros(len(t), dtype=int)
    h[clusters] = strata  # the stratum of each cluster
    n_h = np.bincount(h)[h, None]
    t_bar = np.where(n_h > 1, group_totals(t, h)[h] / n_h, 0)
    return (t - t_bar).T @ ((t - t_bar) * n_h / np.maximum(n_h - 1, 1))


def effect_posterior(total: Array, m: Array, rho: float) -> tuple[Array, Array]:
    """Return the mean and precision of a cluster's effect, given the total of its m errors.

    The errors are normal with variance 1, of which the effect has the share rho.
    """
    precision = 1 / rho + m / (1 - rho)
    return total / (1 - rho) / precision, precision
