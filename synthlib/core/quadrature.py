"""Chapter 14: the tail of a product, from its Mellin transform phi(s) = E(T^s)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import integrate, optimize

from synthlib.core import Array
from synthlib.core.pivots import log_chi_square_moment


def inversion_integrand(log_phi: Callable[[Any], Array], d: float, s: Array) -> Array:
    """Return Re phi(s) d^-s / s, whose integral up a line, over pi, is P(T > d)."""
    return (np.exp(log_phi(s) - s * np.log(d)) / s).real


def saddle_point(log_phi: Callable[[Any], Array], d: float, largest: float) -> float:
    """Return the real a, up to `largest`, at which the integrand is smallest."""
    found = optimize.minimize_scalar(
        lambda a: log_phi(a) - a * np.log(d) - np.log(a), bounds=(0.1, largest)
    )
    return round(found.x, 1)  # Anywhere near it will do.


def trapezoid_tail(
    log_phi: Callable[[Any], Array], d: float, a: float, h: float = 0.25, top: int = 30
) -> float:
    """Return P(T > d), from steps of h up the line through a."""
    values = inversion_integrand(log_phi, d, a + 1j * np.arange(0, top, h))
    return h * (values.sum() - values[0] / 2) / np.pi


def pfaffian(J: Array, indices: list[int]) -> Any:
    """Expand the Pfaffian of these rows and columns of J along the first of them."""
    if not indices:
        return 1
    i, *others = indices
    return sum(
        (-1) ** place * J[..., i, j] * pfaffian(J, [x for x in others if x != j])
        for place, j in enumerate(others)
    )


def ordered_integral(w: Array, step: float) -> Array:
    """Integrate det w_i(x_j) over ordered x, from w (..., m, nodes) on an even grid.

    By de Bruijn's identity.
    """
    m = w.shape[-2]
    parts = np.stack([w.real, w.imag])  # Older SciPy would drop an imaginary part.
    real, imaginary = integrate.cumulative_simpson(parts, dx=step, initial=0)
    R = real + 1j * imaginary if np.iscomplexobj(w) else real
    half = step * R @ w.mT
    J = np.zeros((*w.shape[:-2], m + 1, m + 1), w.dtype)
    J[..., :m, :m], J[..., :m, m] = half - half.mT, R[..., -1]
    return pfaffian(J, list(range(m + m % 2)))


def eigenvalue_integral(s: Any, f: int, m: int, omega: float) -> Array:
    """Return a constant times E |omega I + Omega|^s for plug-in copies, at each s."""
    t, step = np.linspace(-7, 2.5, 2001, retstep=True)
    x, s = np.exp(t), np.asarray(s)[..., None, None]
    v = x ** ((f - m - 1) / 2) * np.exp(-f * (x - 1) / 2) * x  # x is dx / dt
    w = (x - 1) ** np.arange(m)[:, None] * v * (omega + 1 / x) ** s
    return ordered_integral(w, step)


def determinant_tail(d: float, f: int, k: int, m: int) -> float:
    """Return P(|H| / |E| > d) for one plug-in copy, where f = n - p."""
    total = eigenvalue_integral(0, f, m, omega=1)

    def log_phi(s: Any) -> Array:
        above = sum(log_chi_square_moment(k - i, s) for i in range(m))
        below = sum(log_chi_square_moment(f - i, -s) for i in range(m))
        return above + below + np.log(eigenvalue_integral(s, f, m, omega=1) / total)

    # phi is infinite from (f - m + 1) / 2 onwards, so the line keeps clear of that.
    a = saddle_point(log_phi, d, largest=(f - m + 1) / 2 - 2)
    return trapezoid_tail(log_phi, d, a)
