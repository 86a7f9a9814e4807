"""Sums, differences, changes of units, products, ratios, powers and logarithms.

Each is linear once the column, its parents or both are put on the log scale.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import product

import numpy as np

from synthlib.checks import Array
from synthlib.model.coding import Coding, Records

LEAST_SHARE = 0.95  # of records that must obey; real files have slips and top codes


@dataclass(frozen=True)
class Arithmetic:
    """g(column) = constant + the sum of weight * h(parent), with g and h log or nothing."""

    parents: tuple[str, ...]
    weights: Array  # the constant, and then the parents'
    logged: bool
    of_logs: bool
    coding: Coding
    gaps_as_zero: bool = False

    def exact(self, records: Records) -> Array:
        """Compute the column without rounding."""
        with np.errstate(all="ignore"):
            x = np.array([records[name] for name in self.parents])
            x = np.nan_to_num(x) if self.gaps_as_zero else x
            y = self.weights[0] + self.weights[1:] @ (np.log(x) if self.of_logs else x)
            y = np.exp(y) if self.logged else y
        return np.where(np.isfinite(y), y, np.nan)

    def compute(self, records: Records) -> Array:
        """Compute the column, on its own grid."""
        return self.coding.rounded(self.exact(records))


def find_arithmetic(
    name: str, others: list[str], sample: Records, survey: Records, coding: Coding
) -> Arithmetic | None:
    """Regress a column on all the others, and see if nothing but rounding is left."""
    values = sample[name]
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    # Many zeros would be "explained" by anything that is zero with them.
    telling = ~np.isnan(values) & (values != distinct[counts.argmax()])
    slack = coding.slack(values) / 2 + 2e-7 * np.abs(values) + 1e-300
    if not others or telling.sum() < len(others) + 20:
        return None
    raw = np.array([np.ones(len(values)), *(sample[c] for c in others)]).T
    for logged, of_logs in product((False, True), repeat=2):
        with np.errstate(all="ignore"):
            y, x = np.log(values) if logged else values, np.log(raw) if of_logs else raw
            allowed = slack / values if logged else slack
        rows = telling & np.isfinite(y)
        if rows.sum() < LEAST_SHARE * telling.sum():
            continue
        x = np.where(np.isfinite(x), x, 0)[rows]
        x[:, 0] = 1
        if fitted := _sparse_fit(x / allowed[rows, None], y[rows] / allowed[rows]):
            used, weights = fitted
            parents = tuple(others[j - 1] for j in used[1:])
            relation = Arithmetic(parents, weights, logged, of_logs, coding)
            return _best_version(relation, name, survey)
    return None


def _fit(x: Array, y: Array) -> tuple[Array, Array]:
    scale = np.linalg.norm(x, axis=0) + 1e-300
    weights = np.linalg.lstsq(x / scale, y, rcond=1e-12)[0] / scale
    return weights, np.abs(y - x @ weights)


def _sparse_fit(x: Array, y: Array) -> tuple[list[int], Array] | None:
    """Find few columns of x that give nearly all y to within 1, and their weights."""
    rows, before = np.arange(len(y)), np.inf
    for _ in range(6):  # Refit without the worst records, for as long as that pays.
        errors = np.abs(y - x @ _fit(x[rows], y[rows])[0])
        typical = float(np.median(errors))
        if np.mean(errors <= 1) >= LEAST_SHARE or typical > before / 1.5:
            break
        rows, before = np.argsort(errors, kind="stable")[: -(len(y) // 10)], typical
    if np.mean(errors <= 1) < LEAST_SHARE:
        return None
    x, y = x[errors <= 1], y[errors <= 1]
    weights, errors = _fit(x, y)
    most, used = (
        max(1.3 * np.linalg.norm(errors), 0.05 * np.sqrt(len(y))),
        list(range(x.shape[1])),
    )
    for j in 1 + np.argsort((np.abs(weights) * x.std(axis=0))[1:], kind="stable"):
        fewer = [k for k in used if k != j]
        if np.linalg.norm(_fit(x[:, fewer], y)[1]) <= most:
            used = fewer
    if len(used) == 1:
        return None
    # A person wrote the relation, so its weights are likely to be simple fractions.
    x, weights = x[:, used], _fit(x[:, used], y)[0]
    for tolerance in (1e-2, 1e-3, 1e-4):
        simple = np.array([_simple(w, tolerance) for w in weights[1:]])
        constant, errors = _fit(x[:, :1], y - x[:, 1:] @ simple)
        if np.linalg.norm(errors) <= most:
            return used, np.r_[constant, simple]
    return used, weights


def _simple(x: float, tolerance: float = 1e-3) -> float:
    """Return the simplest fraction within a relative tolerance of x."""
    if 0 < abs(x) < 1:
        return 1 / _simple(1 / x, tolerance)
    near = (float(Fraction(x).limit_denominator(d)) for d in (1, 4, 12, 100))
    return next((y for y in near if abs(y - x) <= tolerance * abs(x)), x)


def _best_version(relation: Arithmetic, name: str, survey: Records) -> Arithmetic:
    """Round the constant, and choose what a missing parent does, to fit most records."""
    constant = np.exp(relation.weights[0]) if relation.logged else relation.weights[0]
    constants = [
        0,
        float(f"{constant:.2g}"),
        round(constant),
        _simple(constant),
        constant,
    ]
    with np.errstate(all="ignore"):
        versions = [
            replace(
                relation,
                weights=np.r_[
                    np.log(c) if relation.logged else c, relation.weights[1:]
                ],
                gaps_as_zero=zero,
            )
            for c in constants
            for zero in (False, True)
        ]
    values = survey[name]
    return max(
        versions,
        key=lambda v: np.isclose(
            v.compute(survey), values, 3e-7, 1e-9, equal_nan=True
        ).sum(),
    )


def find_repeat(
    name: str, others: list[str], sample: Records, coding: Coding
) -> Arithmetic | None:
    """Find an amount that this one often equals, as income does when pay is all of it."""
    values = sample[name]
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    # Where many records share a value, two columns agree by luck, and must agree more.
    for most, share in (len(values) / 50, 0.2), (max(3, len(values) / 500), 0.05):
        telling = ~np.isnan(values) & (counts[inverse] <= most)
        for other in others:
            if np.sum(telling & (values == sample[other])) >= max(
                20, share * telling.sum()
            ):
                return Arithmetic((other,), np.array([0.0, 1.0]), False, False, coding)
    return None
