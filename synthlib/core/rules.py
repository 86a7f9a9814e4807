"""The combining rules for one estimand at a time: chapters 3 and 16.

A rule gives the variance T of the mean estimate, and the degrees of freedom of its t
reference. All work element by element, so on many estimands or runs at once.
"""

import numpy as np

from synthlib.core import Array


def summaries(q: Array, u: Array) -> tuple[Array, Array, Array]:
    """Return q_bar, b and u_bar, from estimates and variances with a row for each copy."""
    b = (q - q[0]).var(axis=0, ddof=1)  # The shift makes b exactly 0 for equal copies.
    return q.mean(axis=0), b, u.mean(axis=0)


def partial_rule(b: Array, u_bar: Array, M: int) -> tuple[Array, Array]:
    """Return T_p = u_bar + b/M, and its degrees of freedom.

    From Reiter (2003).
    """
    with np.errstate(divide="ignore", over="ignore"):  # b = 0 rightly gives infinity.
        return u_bar + b / M, (M - 1) * (1 + M * u_bar / b) ** 2


def full_rule(b: Array, u_bar: Array, M: int) -> tuple[Array, Array]:
    """Return T_f = (1 + 1/M)b - u_bar, which can be negative, and its degrees of freedom.

    From Raghunathan, Reiter and Rubin (2003).
    """
    spread = (1 + 1 / M) * b
    with np.errstate(divide="ignore", over="ignore"):
        return spread - u_bar, (M - 1) * (1 - u_bar / spread) ** 2


def repaired_full_rule(
    b: Array, u_bar: Array, M: int, fallback: float = 1, floor: float = 2
) -> tuple[Array, Array]:
    """Apply the full rule with a floor under its df, or use fallback * u_bar if T_f <= 0."""
    T, df = full_rule(b, u_bar, M)
    return (
        np.where(T > 0, T, fallback * u_bar),
        np.where(T > 0, np.maximum(df, floor), M - 1),
    )


def fallback_factor(M: int, gamma: float) -> float:
    """Return the full rule's fallback, for copies of gamma times the survey's size.

    The usual gamma omits the noise of the copies, which prevails when they are small.
    """
    return gamma + (1 + gamma) / M if gamma < 1 else gamma


def simple_rule(u_bar: Array | float, M: int, gamma: float) -> Array | float:
    """Return T_s for plug-in copies of whole records, gamma times the survey's size.

    From Raab, Nowok and Dibben (2016), as is the next.
    """
    return u_bar * (gamma + 1 / M)


def simple_ppd_rule(u_bar: Array | float, M: int, gamma: float) -> Array | float:
    """Return T_s for such copies if each has a posterior draw of its own."""
    return u_bar * (gamma + (1 + gamma) / M)
