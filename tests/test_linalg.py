import numpy as np

from synthlib.core.mechanisms import bartlett_factor
from synthlib.linalg import (
    dependence,
    solve_lower,
    thin_qr,
    triangular_factor,
)


def test_forward_substitution_solves_a_broadcast_batch(rng):
    lower, right = bartlett_factor(9, 4, (3, 1), rng), rng.normal(size=(5, 4, 2))
    np.testing.assert_allclose(solve_lower(lower, right), np.linalg.solve(lower, right))


def test_dependence_names_the_columns_whatever_their_units(rng):
    a, b, c = rng.normal(size=(3, 30))
    independent = np.column_stack([a * 1e9, b * 1e-9, c])
    assert dependence(triangular_factor(independent), "abc") is None
    factor = triangular_factor(np.column_stack([independent, a - b]))
    assert dependence(factor, "abcd") == "'d' is a linear combination of 'a', 'b'"


def test_the_thin_factorisation_holds_when_columns_are_nearly_dependent(rng):
    matrix = np.vander(rng.uniform(1, 2, 200), 9) * 10.0 ** np.arange(-8, 10, 2)
    basis, factor = thin_qr(np.array(matrix, order="F"))
    np.testing.assert_allclose(basis.T @ basis, np.eye(9), atol=1e-14)
    np.testing.assert_allclose(basis @ factor, matrix, rtol=1e-12)
    assert not np.tril(factor, -1).any()
