"""The features that keep one regression's estimates: its estimating equations.

A fit solves sum x(y - mean(x'b)) = 0. If copies are calibrated to that total at the
survey's b, then b solves their equations too, on average.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg, special

from synthlib.checks import Array, listing
from synthlib.errors import SynthlibError, warn
from synthlib.model.analysis import Analysis, read_analysis, within_range
from synthlib.model.coding import Records
from synthlib.synthesis.survey.blocks import SUPPORT
from synthlib.synthesis.survey.prepared import Survey

MOST_CROSSED = 20  # coefficients of a model whose smaller models are kept too

Mean = Callable[[Array], Array]


@dataclass(frozen=True)
class Scores:
    """The equations of a formula's linear fit, and of any logit or Poisson fit."""

    formula: str
    survey: Survey
    analysis: Analysis
    weighted: bool
    ranges: pd.DataFrame  # the survey's own values, where the formula has a spline
    whitening: Array  # turns the design into uncorrelated columns, which solve faster
    fits: list[
        tuple[int, Mean, Array, float]
    ]  # the outcome, its mean, b, and the errors' sd
    scales: Array  # of the design's columns
    pairs: NDArray[
        np.intp
    ]  # of those columns, whose products keep the fits of smaller models

    @property
    def width(self) -> int:
        """How many features there are."""
        return len(self.fits) * (len(self.whitening.T) + 1) + len(self.pairs) + 1

    def of(self, records: Records) -> Array:
        """Return a row for each feature, which is 0 where the model leaves a record out."""
        table = self.survey.decoded(records, self.analysis.columns)
        y, x, used = self.analysis.arrays(within_range(table, self.ranges))
        first, second = (x * self.scales).T[self.pairs.T]
        x, rows = x @ self.whitening, [np.ones((1, len(y)))]
        for outcome, mean, b, sd in self.fits:
            residuals = (y[:, outcome] - mean(x @ b)) / sd
            rows += [x.T * residuals, residuals[None] ** 2]  # The squares keep u.
        features = np.zeros((self.width, len(used)))
        features[:, used] = np.concatenate([*rows, first * second])
        return features * self.survey.weights_of(records) if self.weighted else features


def scores_of(formula: str, survey: Survey) -> list[Scores]:
    """Fit a formula to the records for which it is defined, with any weights and without."""
    table = survey.decoded(survey.records, survey.codings)
    analysis = read_analysis(formula, table)
    y, x, used = analysis.arrays(table)
    if len(y) < x.shape[1] + SUPPORT:
        raise SynthlibError(
            f"preserve has {formula!r}, with {x.shape[1]} coefficients but only {len(y)} "
            f"records to fit them. Simplify it, or leave it out."
        )
    support = np.minimum(
        (x != 0).sum(axis=0), np.where(np.ptp(x, axis=0), (x != 1).sum(axis=0), len(y))
    )
    if few := [
        name
        for name, count in zip(analysis.right.names, support, strict=True)
        if 0 < count < SUPPORT
    ]:
        warn(
            f"In {formula!r}, fewer than {SUPPORT} records bear on {listing(few)}. That is not "
            f"preserved, since it would publish their values. Merge rare categories."
        )
    scales = np.where(support >= SUPPORT, 1 / (np.linalg.norm(x, axis=0) + 1e-300), 0)
    _, r, pivots = linalg.qr(x * scales, mode="economic", pivoting=True)
    rank = int(np.sum(np.abs(np.diag(r)) > 1e-9))
    whitening = np.zeros((x.shape[1], rank))
    whitening[pivots[:rank]] = linalg.solve_triangular(r[:rank, :rank], np.eye(rank))
    scales *= np.sqrt(len(y))
    whitening *= scales[:, None]
    present = (x * scales != 0).astype(float)
    pairs = np.argwhere(
        np.triu(present.T @ present >= SUPPORT) & (len(scales) <= MOST_CROSSED)
    )
    x, found = x @ whitening, []
    curved = table[
        [c for c in analysis.columns if re.search(r"\b(bs|cr)\(", formula)]
    ].dropna()
    for weighted in {False, bool(survey.weights)}:
        w = survey.weights_of(survey.records)[used] if weighted else np.ones(len(y))
        fits = []
        for outcome, values in enumerate(y.T):
            for mean, variance in _models(values):
                b = _newton(x, values, w, mean, variance)
                fits.append(
                    (outcome, mean, b, float((values - mean(x @ b)).std()) or 1.0)
                )
        found.append(
            Scores(
                formula,
                survey,
                analysis,
                weighted,
                curved,
                whitening,
                fits,
                scales,
                pairs,
            )
        )
    return found


def _models(y: Array) -> list[tuple[Mean, Mean]]:
    """List the mean and variance functions of the models that suit an outcome."""
    models: list[tuple[Mean, Mean]] = [(np.positive, np.ones_like)]
    if np.isin(y, (0, 1)).all():
        models.append((special.expit, lambda mean: mean * (1 - mean)))
    elif (y >= 0).all() and (y % 1 == 0).all():
        models.append((lambda z: y.mean() * np.exp(np.minimum(z, 20)), np.positive))
    return models


def _newton(x: Array, y: Array, w: Array, mean: Mean, variance: Mean) -> Array:
    b = np.zeros(x.shape[1])
    for _ in range(25):
        fitted = mean(x @ b)
        information = (x.T * w * variance(fitted)) @ x + 1e-6 * np.eye(len(b))
        step = np.linalg.solve(information, x.T @ (w * (y - fitted)))
        size = float(np.linalg.norm(step))
        b += step if mean is np.positive else step / max(size, 1)
        if size <= 1e-8 * (1 + np.linalg.norm(b)):
            break
    return b
