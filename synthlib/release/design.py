"""How a survey was sampled: its weights, strata and clusters."""

import re
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from synthlib.checks import Array, listing
from synthlib.checks.tables import column_list
from synthlib.errors import SynthlibError
from synthlib.model.storage import plain

# Each copy carries its design's columns in DataFrame.attrs under this key, so that a model
# fitted to it can later be checked for using them.
DESIGN_KEY = "synthlib_design"

_REPLICATE = re.compile(r"rep\w{0,7}?w(?:eigh|g)?t|w(?:eigh|g)?t_?rep", re.IGNORECASE)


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
                f"{role}={name!r} is missing in {_where(gaps)}. Every "
                f"sampled record has one: fill it in from the sample's own files."
            )
    if design.weights:
        _check_weights(data[design.weights])
    strata, clusters = units(design, data)
    if len(data) > 1 and clusters.max() == strata.max():
        raise SynthlibError(
            f"With {design}, no stratum has two sampled units, so no variance can be "
            f"estimated. Merge strata, or see whether strata and clusters are swapped."
        )


def _where(bad: pd.Series) -> str:
    return f"{bad.sum()} of {len(bad)} records (rows {listing(bad.index[bad], 3)})"


def _check_weights(column: pd.Series) -> None:
    w = plain(column)
    is_number = w.dtype.kind in "if"
    numbers = (
        w if is_number else pd.to_numeric(w.astype(str).astype(object), errors="coerce")
    )
    bad = ~numbers.between(0, np.inf, inclusive="left")
    if bad.any():
        fault = f"it has {listing(w[bad].unique(), 3)} in {_where(bad)}"
    elif not is_number or not w.any():
        fault = "all are 0" if is_number else f"its type is {column.dtype}"
    else:
        return
    raise SynthlibError(
        f"weights={column.name!r} must hold finite numbers, none negative and not all 0, but "
        f"{fault}. Mend it, or name another column."
    )


def replicate_weights(design: SurveyDesign | None, data: pd.DataFrame) -> list[str]:
    """Find numbered columns that are named as replicate weights, or average to the weight."""
    families: dict[str, list[str]] = {}
    for name in data.select_dtypes("number").columns:
        if isinstance(name, str) and re.search(r"\d", name):
            families.setdefault(re.sub(r"\d+", "", name), []).append(name)
    w = weights_of(design, data)
    for stem, names in families.items():
        if len(names) < 4:
            continue
        if _REPLICATE.search(stem):
            return names
        if design and design.weights:
            mean = data[names].to_numpy(dtype=float, na_value=np.nan).mean(axis=1)
            ratios = mean[w > 0] / w[w > 0]
            if (
                np.median(np.abs(ratios - 1)) < 0.15
                and abs(np.median(ratios) - 1) < 0.05
            ):
                return names
    return []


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
