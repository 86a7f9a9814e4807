"""The features that keep one regression's estimates: its estimating equations.

A fit solves sum x(y - mean(x'b)) = 0. If copies are calibrated to that total at the
survey's b, then b solves their equations too, on average.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from synthlib.checks import listing
from synthlib.core import Array
from synthlib.errors import SynthlibError, warn
from synthlib.model.analysis import Analysis, read_analysis, within_range
from synthlib.model.coding import Codes, Records
from synthlib.synthesis.survey import tuning
from synthlib.synthesis.survey.preparation import Survey

Mean = Callable[[Array], Array]


class Equations(NamedTuple):
    """The equations of a formula's linear fit, and of any logit or Poisson fit."""

    formula: str
    survey: Survey
    analysis: Analysis
    ranges: pd.DataFrame  # the survey's own values, where the formula has a spline
    scales: Array  # of the design's columns; 0 for one that too few records bear on
    pairs: Codes  # of those columns, whose products keep the fits of smaller models
    whitening: Array  # turns the design into uncorrelated columns, which solve faster
    fits: list[tuple[int, Mean, Array, float]]  # the outcome, its mean, b, and the sd
    weighted: bool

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


def equations_of(formula: str, survey: Survey) -> list[Equations]:
    """Fit a formula to the records for which it is defined, with any weights and without."""
    table = survey.decoded(survey.records, survey.codings)
    analysis = read_analysis(formula, table)
    y, x, used = analysis.arrays(table)
    if len(y) < x.shape[1] + tuning.SUPPORT:
        raise SynthlibError(
            f"preserve has {formula!r}, with {x.shape[1]} coefficients but only {len(y)} "
            f"records to fit them. Simplify it, or leave it out."
        )
    scales = _supported(formula, analysis, x) / (np.linalg.norm(x, axis=0) + 1e-300)
    whitening = _whitening(x * scales)
    scales *= np.sqrt(len(y))
    whitening *= scales[:, None]
    present = (x * scales != 0).astype(float)
    crossed = np.triu(present.T @ present >= tuning.SUPPORT)
    pairs = np.argwhere(crossed & (len(scales) <= tuning.MOST_CROSSED))
    has_spline = re.search(r"\b(bs|cr)\(", formula)
    ranges = table[list(analysis.columns) if has_spline else []].dropna()
    common = formula, survey, analysis, ranges, scales, pairs, whitening
    x = x @ whitening
    found = [Equations(*common, _fits(x, y, np.ones(len(y))), weighted=False)]
    if survey.request.design.weights:
        w = survey.weights_of(survey.records)[used]
        found.append(Equations(*common, _fits(x, y, w), weighted=True))
    return found


def _supported(formula: str, analysis: Analysis, x: Array) -> Array:
    """Find the columns that enough records bear on: an indicator needs its 0s too."""
    others = np.where(np.ptp(x, axis=0), (x != 1).sum(axis=0), len(x))
    support, least = np.minimum((x != 0).sum(axis=0), others), tuning.SUPPORT
    named = zip(analysis.right.names, support, strict=True)
    if few := [name for name, count in named if 0 < count < least]:
        warn(
            f"In {formula!r}, fewer than {least} records bear on {listing(few)}. That is not "
            f"preserved, since it would publish their values. Merge rare categories."
        )
    return np.asarray(support >= least)


def _whitening(x: Array) -> Array:
    """Return W for which x W is an orthonormal basis of the columns of x."""
    _, r, pivots = linalg.qr(x, mode="economic", pivoting=True)
    rank = int(np.sum(np.abs(np.diag(r)) > 1e-9))
    whitening = np.zeros((x.shape[1], rank))
    whitening[pivots[:rank]] = linalg.solve_triangular(r[:rank, :rank], np.eye(rank))
    return whitening


def _fits(x: Array, y: Array, w: Array) -> list[tuple[int, Mean, Array, float]]:
    fits = []
    for outcome, values in enumerate(y.T):
        for mean, variance in _models(values):
            b = _newton(x, values, w, mean, variance)
            fits.append((outcome, mean, b, float((values - mean(x @ b)).std()) or 1.0))
    return fits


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
