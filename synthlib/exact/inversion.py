"""Tail probabilities from a Mellin transform, by the trapezoid rule.

With K(s) = log E exp(sU), P(U > u) is the integral of exp(K(s) - su) / (2 pi i s) up
any vertical line right of 0; left of 0 the same integral is -P(U < u). Near the saddle
point the terms do not cancel, so even a tiny tail keeps its relative precision.
"""

import numpy as np

from synthlib.checks import Array
from synthlib.exact.mellin import Complex, Transform
from synthlib.exact.tails import TINY, Tail

DIGITS = 36.0  # Each error term is made exp(-DIGITS) times the integrand.


class Inverted(Tail):
    """The law of U = log T, given the transform of T."""

    origin, least = "by quadrature", 1e-12

    def __init__(self, transform: Transform, refine: float = 1.0) -> None:
        self.transform, self.refine = transform, refine
        self._real: dict[float, float] = {}
        self._lines: dict[tuple[float, float], tuple[Complex, Complex]] = {}
        left, right = self._cumulant(-0.1), self._cumulant(0.1)
        self.centre, self.spread = (right - left) / 0.2, np.sqrt(left + right) / 0.1

    def upper(self, u: Array) -> Array:
        """Return P(U >= u)."""
        outer = self._outer(u)
        return np.where(u >= self.centre, outer, 1 - outer)

    def lower(self, u: Array) -> Array:
        """Return P(U < u)."""
        outer = self._outer(u)
        return np.where(u < self.centre, outer, 1 - outer)

    def _outer(self, u: Array) -> Array:
        """Return the tail that lies beyond u, as seen from the centre."""
        return np.array([self._integrate(point) for point in u.tolist()])

    def _integrate(self, u: float) -> float:
        pole = self.transform.high if u >= self.centre else self.transform.low
        real = self._near_saddle(u, pole)
        log_bound = self._cumulant(real) - real * u  # Chernoff's bound on the tail
        if log_bound < np.log(TINY):
            return TINY
        # A step of 2 pi / L adds to the answer the tails at u - L and u + L, reweighted.
        # One is at most 1, and Chernoff's bound from a line further out limits the other.
        further = real + np.sign(real) * min(abs(real), abs(pole - real) / 2)
        excess = self._cumulant(further) - further * u - log_bound
        period = max(
            (DIGITS - log_bound) / abs(real), (DIGITS + excess) / abs(further - real)
        )
        heights, terms = self._line(real, 2.0 ** np.ceil(np.log2(period * self.refine)))
        tail = np.sign(real) * (terms @ np.exp(-heights * u)).real
        # Far beyond `least` rounding takes over. Erring upwards keeps a test valid.
        return float(np.exp(log_bound) * max(tail, 1e-11 * np.abs(terms).sum()))

    def _near_saddle(self, u: float, pole: float) -> float:
        """Climb a fixed ladder of lines, so that many values of u can share each one."""
        # Near a pole both integrals would need too many nodes.
        margin = (
            min(max(0.5, 0.15 * abs(pole)), abs(pole) / 2) if abs(pole) < 1e9 else 0
        )
        top = abs(pole) - margin
        best, lowest, size = 0.0, np.inf, 1 / self.spread
        while abs(best) < top and lowest > np.log(TINY) - 30:
            real = float(np.copysign(min(size, top), pole))
            height = self._cumulant(real) - real * u - np.log(abs(real))
            if height >= lowest:
                break
            best, lowest, size = real, height, 1.4 * size
        return best

    def _cumulant(self, real: float) -> float:
        if real not in self._real:
            self._real[real] = self.transform.log(np.array([real + 0j]))[0].real
        return self._real[real]

    def _line(self, real: float, period: float) -> tuple[Complex, Complex]:
        """Return i Im(s) and the trapezoid terms, up to where they stop mattering."""
        if (real, period) not in self._lines:
            step = 2 * np.pi / period
            terms: Complex = np.empty(0, complex)
            while not (faded := np.abs(terms * real) < 1e-14).any():
                if len(terms) > 50_000:
                    raise FloatingPointError("The Mellin transform does not decay.")
                s = real + 1j * step * (len(terms) + np.arange(128))
                block = np.exp(self.transform.log(s) - self._cumulant(real)) / s
                terms = np.concatenate([terms, block])
            terms = terms[: faded.argmax()] * complex(step / np.pi)
            terms[0] /= 2  # The lower half of the line is the conjugate of the upper.
            self._lines[real, period] = 1j * step * np.arange(len(terms)), terms
        return self._lines[real, period]
