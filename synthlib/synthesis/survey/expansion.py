"""Expand a column into the functions that trees predict and that calibration matches.

The constant 1 and the functions of all columns, a row for each, are a survey's basis.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from synthlib.checks import Array
from synthlib.synthesis.survey import tuning


@dataclass(frozen=True)
class Expansion:
    """A number's value and curve, which is its log or its square; and a column's flags."""

    flags: Array  # values that have an indicator; NaN stands for missing
    edges: Array  # of the groups into which the column is cut
    scales: tuple[tuple[float, float], ...] = ()  # mean and sd of value and curve
    logged: bool = False
    is_label: bool = False
    bounds: tuple[float, float] = (-np.inf, np.inf)  # to which wild values are clipped

    @property
    def width(self) -> int:
        """How many functions there are."""
        return len(self.scales) + len(self.flags)

    @property
    def is_amount(self) -> bool:
        """Whether the column has too many values for a flag each."""
        return len(self.scales) == 2

    @property
    def groups(self) -> int:
        """How many groups there are; the last is for missing numbers."""
        return len(self.edges) + 2

    @property
    def kinds(self) -> list[str]:
        """What each function is."""
        numbers = ["value", "log" if self.logged else "square"]
        return numbers[: len(self.scales)] + ["flag"] * len(self.flags)

    @property
    def forms(self) -> tuple[str | float, ...]:
        """The functions by name, and the flags of an amount by their value."""
        if not self.is_amount:
            return ("levels",)
        flags = self.flags[~np.isnan(self.flags)].tolist()
        return (*self.kinds[:2], *flags)

    def expand(self, values: Array) -> Array:
        """Return a row for each function. Value and curve are 0 where a flag is 1."""
        rows = np.empty((self.width, len(values)))
        ordinary = ~np.isnan(values)
        for row, flag in zip(rows[len(self.scales) :], self.flags, strict=True):
            row[:] = found = np.isnan(values) if np.isnan(flag) else values == flag
            ordinary &= ~found
        values = np.clip(values, *self.bounds)
        for i, (mean, sd) in enumerate(self.scales):
            if i and self.logged:
                ordinary &= values > 0
                values = np.log(np.where(ordinary, values, 1))
            elif i:
                values = _square(rows[0])
            rows[i] = np.where(ordinary, (values - mean) / sd, 0)
        return rows

    def targets(self, values: Array, rng: np.random.Generator) -> Array:
        """Return what a tree predicts: the value or its log, and the flags, on one scale."""
        if self.is_label and self.groups > tuning.MOST_TARGETS + 1:
            # Random scores for the labels keep the indicators' sums of squares, roughly.
            scores = rng.standard_normal((tuning.MOST_TARGETS, self.groups))
            return scores[:, self.group(values)]
        if not self.width:
            return self.group(values)[None] * tuning.FLAG_SCALE
        rows = self.expand(values)
        rows[len(self.scales) :] *= tuning.FLAG_SCALE
        return np.delete(rows, int(not self.logged), axis=0) if self.is_amount else rows

    def group(self, values: Array) -> NDArray[np.integer]:
        """Number each record's label, or its bin."""
        return values.astype(np.int32) if self.is_label else cut(values, self.edges)


def cut(values: Array, edges: Array) -> NDArray[np.integer]:
    """Count the edges below each value. NaN is above them all, and one further."""
    bins = np.isnan(values) * np.int8(len(edges) + 1)
    for edge in edges:  # With so few edges, this is faster than a search.
        bins += values > edge
    return np.asarray(bins)


def slopes_on(targets: Array, basis: Array) -> Array:
    """Return the slopes of each target on a basis, whose rows may be dependent."""
    gram = basis @ basis.T + np.eye(len(basis))
    return np.linalg.solve(gram, basis @ targets.T).T


def expansion_of(values: Array, is_label: bool) -> Expansion:
    """Choose a column's functions from its values in the survey."""
    distinct, counts = np.unique(values, return_counts=True)
    by_count = np.argsort(-counts, kind="stable")
    common = distinct[by_count[counts[by_count] >= tuning.SUPPORT]]
    known = distinct[~np.isnan(distinct)]
    # The commonest value needs no flag: the constant and the other flags imply it.
    if is_label:
        return Expansion(
            common[1 : tuning.MOST_FLAGS], np.arange(known.max()), is_label=True
        )
    if len(known) <= 2:
        return Expansion(common[1:], known[:-1])

    few = len(known) <= tuning.FEW_VALUES
    if few:  # The value itself stands in for one more flag.
        flags = common[~np.isnan(common)][2:]
    else:  # 0, and a code such as -8, mean something else than the amounts beside them.
        is_code = (distinct <= 0) & (np.sum(known <= 0) <= tuning.MOST_CODES)
        is_spike = counts >= tuning.SPIKE * len(values)
        flags = distinct[(is_code | is_spike) & (counts >= tuning.SUPPORT)]
        flags = flags[~np.isnan(flags)]
    x = values[~np.isnan(values) & ~np.isin(values, flags)]
    edges = known[:-1]
    if len(known) > tuning.MOST_UNCUT:
        edges = np.union1d(np.quantile(x, tuning.QUANTILES, method="lower"), flags)
    flags = np.r_[flags, distinct[np.isnan(distinct)]]
    if not len(x) or not np.ptp(x):
        return Expansion(flags, edges)
    bounds = _bounds(x)
    x = np.clip(x, *bounds)
    logged = not few and _is_skewed(x)
    curve = np.log(x[x > 0]) if logged else _square((x - x.mean()) / x.std())
    scales = [(float(y.mean()), float(y.std()) or 1.0) for y in (x, curve)]
    return Expansion(flags, edges, tuple(scales[: 2 - few]), logged, bounds=bounds)


def _bounds(x: Array) -> tuple[float, float]:
    """Fence off the few values, if any, that lie far beyond the rest.

    Totals would be theirs alone, which both publishes them and swamps everything else.
    """
    rest = np.sort(x)[tuning.SUPPORT - 1 : len(x) - tuning.SUPPORT + 1]
    if len(rest) < tuning.SUPPORT or not np.ptp(rest):
        return -np.inf, np.inf
    return rest[0] - tuning.WILD * rest.std(), rest[-1] + tuning.WILD * rest.std()


def _square(z: Array) -> Array:
    """Square a standardised value, with a cap."""
    return np.minimum(z**2, tuning.LARGEST_SQUARE)


def _is_skewed(x: Array) -> bool:
    """Say whether amounts are positive, and lean so far right that their log matters."""
    if np.sum(x <= 0) >= min(tuning.SUPPORT, len(x) / 2):
        return False
    skewness = np.mean(((x - x.mean()) / x.std()) ** 3)
    wide = x.std() > tuning.NARROW * x.mean()
    return bool(skewness > (tuning.SKEWED if wide else tuning.NARROW_SKEWED))
