"""Every analysis that Moura's thesis applies to a release, for a batch of releases."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from synthlib.checks import Array
from synthlib.combining.reiter import kronecker_wald
from synthlib.exact.setting import Setting
from synthlib.exact.statistics import STATISTICS, error_root, standardise
from synthlib.release.mechanisms import Sufficient, resolve_prior

COPIES = (1, 2, 5)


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
