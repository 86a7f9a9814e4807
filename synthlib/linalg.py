"""Matrix helpers. Those used in simulation work on any number of leading axes."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from synthlib.checks import Array, listing

# A column is dependent when less than this share of its length is its own.
RANK_TOLERANCE = 1e-10

# Up to this many rows, arithmetic across a batch beats a library call for each matrix.
# It wants the batch contiguous in memory, which is what Fortran order gives.
SMALL = 6


def product(left: Array, right: Array) -> Array:
    """Multiply the matrices of two batches."""
    if left.shape[-1] > SMALL:
        return left @ right
    left, right = np.asfortranarray(left), np.asfortranarray(right)
    return np.asarray(np.einsum("...ij,...jk->...ik", left, right, order="F"))


def side_by_side(matrices: Array) -> Array:
    """Join (..., M, r, c) into (..., r, Mc), whose A A' is the sum of the M others."""
    *batch, count, rows, columns = matrices.shape
    joined = np.moveaxis(matrices, -3, -1)
    return joined.reshape((*batch, rows, columns * count), order="F")


def gram_root(matrices: Array) -> Array:
    """Return lower triangular L with L L' = A A', without squaring A's condition."""
    size = matrices.shape[-2]
    if size > SMALL:
        upper = np.asarray(np.linalg.qr(matrices.mT, mode="r"))
        signs = np.where(np.linalg.diagonal(upper) < 0, -1, 1)
        return np.asarray(upper.mT * signs[..., None, :])
    rows = np.array(matrices, dtype=float, order="F")
    root = np.zeros((*rows.shape[:-1], size), order="F")
    for i in range(size):  # Modified Gram-Schmidt.
        row, later = rows[..., i, :], rows[..., i + 1 :, :]
        root[..., i, i] = np.sqrt(np.einsum("...j,...j->...", row, row))
        row /= np.maximum(root[..., i, i, None], np.finfo(float).tiny)
        root[..., i + 1 :, i] = np.einsum("...ij,...j->...i", later, row)
        later -= root[..., i + 1 :, i, None] * row[..., None, :]
    return root


def log_det(root: Array) -> Array:
    """Return log |L L'| for triangular L."""
    with np.errstate(divide="ignore"):  # A singular matrix rightly gives -inf.
        return np.asarray(2 * np.log(np.abs(np.linalg.diagonal(root))).sum(axis=-1))


def solve_lower(lower: Array, right: Array) -> Array:
    """Solve ``lower @ x = right`` by forward substitution, a row of the batch at once."""
    batch = np.broadcast_shapes(lower.shape[:-2], right.shape[:-2])
    small = lower.shape[-1] <= SMALL
    x = np.empty(batch + right.shape[-2:], order="F" if small else "C")
    for i in range(lower.shape[-1]):
        known = np.einsum("...j,...jk->...k", lower[..., i, :i], x[..., :i, :])
        x[..., i, :] = (right[..., i, :] - known) / lower[..., i, i, None]
    return x


def thin_qr(matrix: Array) -> tuple[Array, Array]:
    """Return Q and R of a tall matrix in Fortran order, whose memory Q takes over.

    LAPACK's recursive routine reads the matrix a few times, where the usual one reads it
    once for each column. It gives Q as I - V T V', with V below the diagonal.
    """
    size = matrix.shape[1]
    v, t, _ = lapack.dgeqrt(size, matrix, overwrite_a=True)
    factor = np.triu(v[:size])
    v[:size] = np.tril(v[:size], -1) + np.eye(size)
    basis = blas.dtrmm(-1.0, np.triu(t) @ v[:size].T, v, side=1, overwrite_b=True)
    basis[:size] += np.eye(size)
    return basis, factor


def triangular_factor(matrix: Array) -> Array:
    """Return square upper triangular R, diagonal not negative, with R'R = M'M."""
    size = matrix.shape[1]
    factor = np.zeros((size, size))
    factor[: min(matrix.shape)] = np.linalg.qr(matrix, mode="r")
    return np.where(np.diag(factor)[:, None] < 0, -factor, factor)


def dependence(factor: Array, names: Sequence[str]) -> str | None:
    """Describe the first column that earlier columns determine, if there is one.

    `factor` is the triangular factor of the matrix. Each column is judged against
    its own length, so its units do not matter.
    """
    lengths = np.linalg.norm(factor, axis=0)
    dependent = np.flatnonzero(np.abs(np.diag(factor)) <= RANK_TOLERANCE * lengths)
    if dependent.size == 0:
        return None
    j = int(dependent[0])
    if lengths[j] == 0:
        return f"{names[j]!r} is zero throughout"
    weights = solve_triangular(factor[:j, :j], factor[:j, j]) * lengths[:j] / lengths[j]
    partners = [names[i] for i in range(j) if abs(weights[i]) > 1e-8]
    return f"{names[j]!r} is a linear combination of {listing(partners)}"


def is_singular(covariance: Array, scales: Array) -> bool:
    """Say whether a covariance matrix is singular, in units of `scales`."""
    if (scales <= 0).any():
        return True
    return bool(np.linalg.eigvalsh(covariance / np.outer(scales, scales))[0] < 1e-13)
