"""Tilt each record's candidates until the expected totals are the survey's.

Candidate k of record i is chosen with probability proportional to exp(lambda'f_ik).
The lambda that gives the totals T minimises the convex function

    sum_i log sum_k exp(lambda'f_ik) - lambda'T + sum_j r_j lambda_j^2 / 2,

whose last term, a small ridge, keeps it finite when a total cannot be reached.
`core.calibration.calibrate` does so by Newton's method. With thousands of features that
would cost too much, so here the features are never built, and the Hessian is sampled.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize

from synthlib.checks import Array
from synthlib.core.calibration import choose_candidates, tilted_chances
from synthlib.model.coding import Codes, Records
from synthlib.synthesis.survey import tuning
from synthlib.synthesis.survey.proposal import Candidates, joined


class Products(NamedTuple):
    """The features left[rows] * right[columns], which need not be built in full."""

    left: Any  # dense or sparse, with a column for each candidate
    right: Array
    rows: Codes
    columns: Codes

    def scores(self, tilt: Array) -> Array:
        """Return lambda'f for each candidate: a bilinear form in the two factors."""
        form = np.zeros((len(self.right), self.left.shape[0]), self.right.dtype)
        form[self.columns, self.rows] = tilt
        if len(form) == 1:
            return np.asarray(self.left.T @ form[0] * self.right[0])
        return np.asarray(np.einsum("jn,jn->n", form @ self.left, self.right))

    def totals(self, weights: Array) -> Array:
        """Return the weighted sum of each feature."""
        weighted = self.right * weights.astype(self.right.dtype)
        if len(weighted) == 1:
            return np.asarray((self.left @ weighted[0])[self.rows], float)
        return np.asarray((self.left @ weighted.T)[self.rows, self.columns], float)

    def matrix(self, candidates: Codes) -> Array:
        """Return a row for each feature, and a column for each of some candidates."""
        left = self.left[:, candidates]
        left = left if isinstance(left, np.ndarray) else left.toarray()
        return np.asarray(left[self.rows] * self.right[:, candidates][self.columns])

    def squared(self) -> "Products":
        """Square every feature."""
        return self._replace(left=self.left * self.left, right=self.right**2)


class Batch(NamedTuple):
    """The features of K candidates for each of some records."""

    features: Sequence[Products]
    allowed: NDArray[np.bool_]  # K by records

    def scores(self, tilt: Array) -> Array:
        """Return lambda'f for each candidate."""
        ends = np.cumsum([len(part.rows) for part in self.features])
        parts = zip(self.features, np.split(tilt, ends), strict=False)
        scores = sum(part.scores(own) for part, own in parts)
        return np.reshape(scores, self.allowed.shape)

    def chances(self, tilt: Array) -> tuple[Array, float]:
        """Return each candidate's probability, and the sum of the log normalisers."""
        scores = np.where(self.allowed, self.scores(tilt).astype(float), -np.inf)
        top = scores.max(axis=0)
        # A chance below exp(-40) does not matter, and a denormal one is slow.
        np.maximum(scores, top - 40, out=scores, where=self.allowed)
        chances = tilted_chances(scores)
        return chances, float((top - np.log(chances.max(axis=0))).sum())

    def totals(self, chances: Array) -> Array:
        """Return the expected total of each feature."""
        return np.concatenate([part.totals(chances.ravel()) for part in self.features])

    def sizes(self, variances: Array) -> Array:
        """Return each candidate's sum of squared features, in units of their variances."""
        squared = self._replace(features=[part.squared() for part in self.features])
        return squared.scores(1 / variances).astype(float)

    def contrasts(
        self, chances: Array, sizes: Array, count: int, rng: np.random.Generator
    ) -> Array:
        """Draw columns D for which D D' estimates the sum over records of the covariance of f.

        That covariance is half the mean square of the difference between two draws. Large
        candidates are drawn more often, and count less, so that rare features are seen.
        """
        odds = (chances * (1 - chances) * sizes).ravel() + 1e-12
        steps = (np.arange(count) + rng.random()) / count * odds.sum()
        first = np.minimum(np.searchsorted(odds.cumsum(), steps), len(odds) - 1)
        k, record = np.divmod(first, chances.shape[1])
        others = chances[:, record] * (np.arange(len(chances))[:, None] != k)
        second = choose_candidates(others + 1e-300, rng) * chances.shape[1] + record
        weights = odds.sum() / count / (sizes.flat[first] + sizes.flat[second] + 1e-12)
        gaps = np.vstack([p.matrix(first) - p.matrix(second) for p in self.features])
        return np.asarray(gaps * np.sqrt(weights).astype(gaps.dtype))


class Constraints(NamedTuple):
    """The candidates' features, and the totals that they are to have."""

    batches: Sequence[Batch]
    totals: Array
    variances: Array  # of the survey's totals
    ridge: Array


class Trial(NamedTuple):
    """A lambda, and what follows from it."""

    tilt: Array
    value: float
    gradient: Array  # the expected totals less the survey's, but for the ridge
    chances: list[Array]


def calibrate(constraints: Constraints) -> list[Array]:
    """Return the chances of each batch's candidates."""
    batches, totals, variances, ridge = constraints
    if not len(totals):
        return [batch.allowed / batch.allowed.sum(axis=0) for batch in batches]
    sizes = [batch.sizes(variances) for batch in batches]
    contrasts = max(tuning.CONTRASTS * len(totals), tuning.FEWEST_CONTRASTS)
    count = -(-contrasts // len(batches))
    rng = np.random.default_rng(0)  # These draws only steer the search.
    trial = _evaluate(constraints, np.zeros(len(totals)))
    for _ in range(tuning.ROUNDS):
        if _is_close(trial, variances):
            break
        parts = zip(batches, trial.chances, sizes, strict=True)
        d = np.hstack([own.contrasts(p, size, count, rng) for own, p, size in parts])
        hessian = (d @ d.T).astype(float, copy=False)
        damping = tuning.DAMPING * np.maximum(np.diag(hessian), variances)
        hessian[np.diag_indices_from(hessian)] += ridge + damping
        trial = _descend(constraints, trial, hessian)
    return trial.chances


def choose(
    candidates: Sequence[Candidates], chances: Sequence[Array], rng: np.random.Generator
) -> Records:
    """Draw a copy: one candidate for each record."""
    pairs = zip(candidates, chances, strict=True)
    return joined([batch.picked(choose_candidates(p, rng)) for batch, p in pairs])


def _evaluate(constraints: Constraints, tilt: Array) -> Trial:
    batches, totals, _, ridge = constraints
    value, gradient = ridge @ tilt**2 / 2 - tilt @ totals, ridge * tilt - totals
    found = []
    for batch in batches:
        chances, normaliser = batch.chances(tilt)
        value, gradient = value + normaliser, gradient + batch.totals(chances)
        found.append(chances)
    return Trial(tilt, float(value), gradient, found)


def _is_close(trial: Trial, variances: Array) -> bool:
    gaps = np.abs(trial.gradient) / np.sqrt(variances)
    typical = np.sqrt(np.mean(gaps**2))
    return bool(gaps.max() < tuning.LARGEST_GAP and typical < tuning.TYPICAL_GAP)


def _descend(constraints: Constraints, start: Trial, hessian: Array) -> Trial:
    """Take steps of L-BFGS, in coordinates that make the Hessian the identity."""
    root = linalg.cholesky(hessian, lower=True, overwrite_a=True, check_finite=False)
    solve = partial(linalg.solve_triangular, root, lower=True, check_finite=False)
    # L-BFGS first tries a step of length 1, which this scale makes Newton's.
    scale, best = float(np.linalg.norm(solve(start.gradient))), start

    def whitened(x: Array) -> tuple[float, Array]:
        nonlocal best
        tilt = start.tilt + scale * solve(x, trans="T")
        trial = _evaluate(constraints, tilt) if x.any() else start
        best = min(best, trial, key=lambda own: own.value)
        return (trial.value - start.value) / scale**2, solve(trial.gradient) / scale

    def stop_if_close(intermediate_result: object) -> None:
        if _is_close(best, constraints.variances):
            raise StopIteration

    options: Any = {"gtol": 0, "ftol": 0, "maxfun": tuning.STEPS}
    optimize.minimize(
        whitened,
        0 * start.tilt,
        jac=True,
        method="L-BFGS-B",
        options=options,
        callback=stop_if_close,
    )
    return best
