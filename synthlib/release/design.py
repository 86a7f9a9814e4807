"""How a survey was sampled: its weights, strata and clusters."""

from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from synthlib.checks import Array, listing
from synthlib.checks.tables import column_list
from synthlib.errors import SynthlibError
from synthlib.model.storage import plain


@dataclass(frozen=True, kw_only=True)
class SurveyDesign:
    """The columns that describe a sample, by which `analyze` weights and finds variances.

    Attributes
    ----------
    weights : str, optional
        How many units of the population each record stands for.
    strata : str, optional
        The groups within which the sample was drawn.
    clusters : str, optional
        The units that were drawn first. Their labels may repeat in different strata.

    Examples
    --------
    >>> copy = pd.DataFrame({"y": [1.0, 2.0, 6.0], "w": [1, 1, 2]})
    >>> copies = [copy, copy.assign(y=[2.0, 2.0, 7.0])]
    >>> release = sl.Release(copies, method="trees", design=sl.SurveyDesign(weights="w"))
    >>> sl.analyze(release, "y ~ 1").params.round(3).item()
    4.125
    """

    weights: str | None = None
    strata: str | None = None
    clusters: str | None = None

    @property
    def columns(self) -> dict[str, str]:
        """The columns that were named, by their role."""
        return {role: name for role, name in asdict(self).items() if name is not None}

    def __str__(self) -> str:
        return ", ".join(f"{role} {name}" for role, name in self.columns.items())


def check_design(design: SurveyDesign, data: pd.DataFrame) -> None:
    """Refuse a design that the records cannot have."""
    if len(set(map(str, design.columns.values()))) < len(design.columns):
        raise SynthlibError(
            f"One column has two roles in the design: {design}. Give it one."
        )
    for role, name in design.columns.items():
        column_list(role, [name], data)
        if (gaps := data[name].isna()).any():
            raise SynthlibError(
                f"{role}={name!r} is missing in rows {listing(data.index[gaps], 3)}. Every "
                f"sampled record has one: fill it in from the sample's own files."
            )
    if design.weights:
        w = plain(data[design.weights])
        if (
            w.dtype.kind not in "if"
            or not (np.isfinite(w) & (w >= 0)).all()
            or not w.any()
        ):
            raise SynthlibError(
                f"weights={design.weights!r} must hold finite numbers, none negative and not "
                f"all 0. Mend it, or name another column."
            )
    strata, clusters = units(design, data)
    if len(data) > 1 and clusters.max() == strata.max():
        raise SynthlibError(
            f"With {design}, no stratum has two sampled units, so no variance can be "
            f"estimated. Merge strata, or see whether strata and clusters are swapped."
        )


def weights_of(design: SurveyDesign | None, data: pd.DataFrame) -> Array:
    """Return each record's weight, which is 1 if there are none."""
    if design is None or design.weights is None:
        return np.ones(len(data))
    return data[design.weights].to_numpy(dtype=float)


def units(
    design: SurveyDesign, data: pd.DataFrame
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Number each record's stratum, and its cluster, which may be the record alone."""
    strata, clusters = np.zeros(len(data), dtype=np.intp), np.arange(len(data))
    if design.strata:
        strata = pd.factorize(data[design.strata])[0]
    if design.clusters:
        own = pd.factorize(data[design.clusters])[0]
        clusters = pd.factorize(strata * len(data) + own)[0]
    return strata, clusters
