"""The distribution of a score: in closed form, or from simulated draws."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import optimize, special

from synthlib.checks import Array
from synthlib.errors import SynthlibError

TINY = 1e-300


class Tail(ABC):
    """The tail probabilities of a score U, for one-dimensional arrays of finite u."""

    origin = "in closed form"
    draws = 0  # how many were simulated
    least = 0.0  # tails below this are not resolved
    centre = 0.0  # with `spread`, it guides the search for a quantile
    spread = 1.0

    @abstractmethod
    def upper(self, u: Array) -> Array:
        """Return P(U >= u)."""

    def lower(self, u: Array) -> Array:
        """Return P(U < u)."""
        return 1 - self.upper(u)

    def error(self, u: Array) -> Array:
        """Return the Monte Carlo standard error of either tail."""
        return np.zeros(u.shape)

    def notes(self, pvalue: float, sides: int = 1) -> tuple[str, ...]:
        """Say so if a p-value is too small to be resolved."""
        if pvalue > 1.001 * sides * self.least:
            return ()
        reach = (
            f"{self.draws:,} draws resolve" if self.draws else "quadrature is verified"
        )
        return (
            f"Read the p-value as below {sides * self.least:.2g}, as far as {reach}.",
        )

    def quantile(self, upper: float, lower: float) -> float:
        """Return the u with these two tails, solving for the smaller of them."""
        if min(upper, lower) < self.least:
            cure = (
                "Use more draws, or ask" if self.draws else "Ask"
            ) + " for a larger tail."
            raise SynthlibError(
                f"A tail of {min(upper, lower):g} is beyond this law, which resolves "
                f"tails down to {self.least:.2g}. {cure}"
            )
        return self._solve(upper, lower)

    def _solve(self, upper: float, lower: float) -> float:
        def gap(u: float) -> float:
            at = np.array([u])
            if upper <= lower:
                return float(np.log(upper / max(self.upper(at)[0], TINY)))
            return float(np.log(max(self.lower(at)[0], TINY) / lower))

        # Start near the answer, since quadrature pays for each region that it visits.
        # Scores are skewed to the left, so the 5% point is short of the normal one.
        z = special.ndtri(lower) if lower < upper else -0.85 * special.ndtri(upper)
        near = self.centre + z * self.spread
        step = -np.copysign((0.1 + 0.05 * z**2) * self.spread, gap(near))
        while gap(near + step) * step < 0:
            near, step = near + step, 1.5 * step
        return float(optimize.brentq(gap, near, near + step, xtol=1e-13))


class ChiSquareRatio(Tail):
    """U = log(A / B), for independent chi-square variables: a scaled F."""

    def __init__(self, numerator: float, denominator: float) -> None:
        self.a, self.b = numerator / 2, denominator / 2
        self.centre = np.log(numerator / denominator)

    def upper(self, u: Array) -> Array:
        """Return P(U >= u), from whichever beta variable is far from 1."""
        small = special.expit(-np.abs(u))
        return np.where(
            u > 0,
            special.betainc(self.b, self.a, small),
            special.betaincc(self.a, self.b, small),
        )

    def lower(self, u: Array) -> Array:
        """Return P(U < u)."""
        return ChiSquareRatio(2 * self.b, 2 * self.a).upper(-u)


class Counted(Tail):
    """Count the draws beyond u. Counting u itself makes a valid, positive p-value."""

    def __init__(self, scores: Array) -> None:
        self.scores, self.draws = np.sort(scores), len(scores)
        self.origin, self.least = f"from {self.draws:,} draws", 1 / (self.draws + 1)

    def upper(self, u: Array) -> Array:
        """Return P(U >= u)."""
        return (1 + self.draws - np.searchsorted(self.scores, u)) / (self.draws + 1)

    def error(self, u: Array) -> Array:
        """Return the binomial standard error."""
        return np.sqrt(
            self.upper(u) * np.maximum(self.lower(u), self.least) / self.draws
        )

    def _solve(self, upper: float, lower: float) -> float:
        return float(self.scores[-max(1, int(upper * (self.draws + 1)))])


class Averaged(Tail):
    """U = degree * log(R) + rest, with R chi-square and independent of the rest.

    Averaging R's exact tail over draws of the rest is more precise than counting.
    """

    def __init__(self, rests: Array, df: int, degree: int) -> None:
        self.df, self.degree, self.draws = df, degree, len(rests)
        self.origin = f"from {self.draws:,} draws"
        radius_sd = degree * np.sqrt(special.polygamma(1, df / 2))
        self.centre = rests.mean() + degree * np.log(df)
        self.spread = np.hypot(radius_sd, rests.std())
        # Close draws are merged at their mean, so that a p-value costs a few hundred
        # terms. The error is of second order in the width, which is tiny.
        width = min(radius_sd / 40, rests.std() / 5)
        bins = ((rests - rests.min()) / width).astype(int)
        counts = np.bincount(bins)
        self.rests = np.bincount(bins, rests)[counts > 0] / counts[counts > 0]
        self.weights = counts[counts > 0] / self.draws
        self.limit = self._last_reliable()
        self.least = float(self.upper(np.array([self.limit]))[0])

    def upper(self, u: Array) -> Array:
        """Return P(U >= u), or past the limit, the larger tail at the limit."""
        return np.minimum(self._moments(np.minimum(u, self.limit))[0], 1)

    def error(self, u: Array) -> Array:
        """Return the standard error of the average."""
        mean, excess = self._moments(np.minimum(u, self.limit))
        return np.asarray(mean * np.sqrt(excess / self.draws))

    def quantile(self, upper: float, lower: float) -> float:
        """Return the u with these two tails."""
        return (
            super().quantile(upper, lower)
            if upper < lower
            else self._solve(upper, lower)
        )

    def _moments(self, u: Array) -> tuple[Array, Array]:
        """Return the mean of the conditional tails, and their relative variance."""
        means, excesses = [], []
        for block in np.array_split(u, len(u) // 1000 + 1):
            log_radius = np.minimum((block[:, None] - self.rests) / self.degree, 700)
            tails = special.chdtrc(self.df, np.exp(log_radius))
            means.append(np.maximum(tails @ self.weights, TINY))
            excesses.append((tails / means[-1][:, None] - 1) ** 2 @ self.weights)
        return np.concatenate(means), np.concatenate(excesses)

    def _last_reliable(self) -> float:
        """Find the score beyond which fewer than ten draws carry the average."""
        grid = self.centre + self.spread * np.geomspace(0.1, 100, 100)
        mean, excess = self._moments(grid)
        fails = (self.draws / (1 + excess) < 10) | (mean <= TINY)
        return float(grid[max(int(fails.argmax()) - 1, 0) if fails.any() else -1])
