"""Every analysis that Moura's thesis applies to a release, for a batch of releases."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from synthlib.checks import Array
from synthlib.combining.reiter import kronecker_wald
from synthlib.exact.laws.inversion import Inverted
from synthlib.exact.laws.tails import Tail
from synthlib.exact.pivots.procedures import error_root, standardise
from synthlib.exact.pivots.setting import Setting
from synthlib.exact.pivots.statistics import STATISTICS
from synthlib.release.mechanisms import Sufficient, resolve_prior
from synthlib.studies.comparison import Cutoff

COPIES = (1, 2, 5)


class _NearFivePercent(Tail):
    """The same law, with the search for a quantile starting near the 5% point."""

    def __init__(self, tail: Inverted) -> None:
        self.tail = tail
        # The scores are skewed to the left, so it is short of the normal's 1.64.
        self.centre, self.spread = tail.centre + 1.4 * tail.spread, 0.15 * tail.spread

    def upper(self, u: Array) -> Array:
        """Return P(U >= u)."""
        return self.tail.upper(u)


def five_percent(tail: Tail, printed_draws: int) -> Cutoff:
    """Return `Cutoff.of`, sparing quadrature the lines that a wide search would need."""
    near = _NearFivePercent(tail) if isinstance(tail, Inverted) else tail
    return Cutoff.of(near, printed_draws)


def design(method: str, n: int, p: int, m: int, copies: int = 1) -> Setting:
    """Return a setting with the default prior exponent, which the thesis uses."""
    alpha = resolve_prior(method, None, m)
    return Setting(method=method, n=n, p=p, m=m, copies=copies, prior_exponent=alpha)


def exact_analyses(largest: Setting) -> Iterator[Setting]:
    """List the numbers of copies and the procedures that the thesis tabulates."""
    procedures = ["sum"] if largest.method == "pps" else ["average", "stacked"]
    for copies in COPIES:
        for procedure in procedures if copies > 1 else procedures[:1]:
            yield replace(largest, copies=copies, procedure=procedure)


def first(copies: Sufficient, count: int) -> Sufficient:
    """Keep the first copies of each release, which are a release in their own right."""
    return Sufficient(
        copies.effects[:, :count], copies.error_root[:, :count], copies.df
    )


def scores(copies: Sufficient, k: int, procedure: str, statistic: str) -> Array:
    """Score the hypothesis that the last k whitened rows are zero."""
    g = standardise(copies.effects[..., -k:, :], error_root(copies, procedure))
    return STATISTICS[statistic].combined(g)


def reiter_pvalues(copies: Sufficient, k: int) -> Array:
    """Test the same hypothesis by Reiter's Wald test."""
    total_df = copies.df * copies.effects.shape[1]
    root = error_root(copies, "average")[:, 0] / np.sqrt(total_df)
    return kronecker_wald(copies.effects[..., -k:, :], root).pvalue
