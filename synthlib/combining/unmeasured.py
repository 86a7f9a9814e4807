"""Find the estimates whose sampling error the copies cannot measure."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from synthlib.checks import Array, listing
from synthlib.combining.pool import combine
from synthlib.combining.result import Pooled
from synthlib.release.design import SurveyDesign, units

MOST_UNSEEN = 0.1  # of a variance; without that share, a 95% interval covers 0.937


def combine_measured(
    estimates: Sequence[pd.Series], variances: Sequence[Array], **pooling: Any
) -> tuple[Pooled, list[str]]:
    """Combine, but give no interval to an estimate that has no variance in any copy."""
    flat = ~np.any([np.diag(u) for u in variances], axis=0)
    pooled = combine(estimates, [u + np.diag(flat) for u in variances], **pooling)
    if not flat.any():
        return pooled, []
    note = (
        f"{listing(pooled.bse.index[flat], 4)} gets no interval: the records behind it show no "
        f"variation, as when a share is 0 or 1, though the population may. A share of 0 in n "
        f"records can be about 3/n. Merge groups, or select more records."
    )
    return replace(
        pooled,
        bse=pooled.bse.mask(flat),
        df=pooled.df.mask(flat),
        within=pooled.within.mask(flat, 0),
        _covariance=np.mean(variances, axis=0),
    ), [note]


def one_unit_notes(
    fits: Sequence[Any],
    copies: Sequence[pd.DataFrame],
    rows: Sequence[NDArray[np.bool_]],
    design: SurveyDesign | None,
) -> list[str]:
    """Name the coefficients that rest on one cluster, or on one record, in most copies."""
    shares = [
        _unseen(fit.model.exog, units(design or SurveyDesign(), copy)[1][used])
        for fit, copy, used in zip(fits, copies, rows, strict=True)
    ]
    names = np.array(fits[0].model.exog_names)[np.median(shares, axis=0) > MOST_UNSEEN]
    unit = "cluster" if design and design.clusters else "record"
    note = (
        f"{listing(names, 4)} rests on a group that has only one {unit}. That cannot show how "
        f"{unit}s vary, so the interval is too short. Merge the group with another."
    )
    return [note] if len(names) else []


def _unseen(x: Array, clusters: NDArray[np.intp]) -> Array:
    """Return the share of each coefficient's variance that no residual can show.

    If a combination of the columns is 0 outside one cluster, that cluster's residuals have
    no part along it. Its rows of Q then have a singular value of 1.
    """
    q, r = np.linalg.qr(x)
    back = solve_triangular(r, np.eye(len(r)))
    unseen = np.zeros(len(r))
    for cluster in np.flatnonzero(np.bincount(clusters, (q**2).sum(axis=1)) > 1 - 1e-8):
        _, sizes, directions = np.linalg.svd(
            q[clusters == cluster], full_matrices=False
        )
        unseen += ((back @ directions[sizes > 1 - 1e-8].T) ** 2).sum(axis=1)
    return np.asarray(unseen / (back**2).sum(axis=1))
