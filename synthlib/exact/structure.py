"""Exact inference about Sigma, from the pooled error matrix alone.

Each statistic takes the root of E and returns a score. Its hypothesis can be moved to
Sigma = I by a recoding that leaves it unchanged, so its null law is the one there.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from synthlib import checks
from synthlib.checks import Array, Seed
from synthlib.errors import SynthlibError
from synthlib.exact import mellin, simulation
from synthlib.exact.confidence_set import exp_or_warn
from synthlib.exact.inversion import Inverted
from synthlib.exact.null import DRAWS, UNVERIFIED, remembered
from synthlib.exact.regression import Regression
from synthlib.exact.setting import Setting
from synthlib.exact.tails import TINY, Counted, Tail
from synthlib.linalg import gram_root, log_det, solve_lower
from synthlib.model.hypotheses import covariance_root, response_positions
from synthlib.results import TestResult

Blocks = tuple[int, ...]  # how many consecutive responses each block holds


def generalized_variance(root: Array, setting: Setting, blocks: Blocks) -> Array:
    """Score |E| by its logarithm."""
    return log_det(root)


def sphericity(root: Array, setting: Setting, blocks: Blocks) -> Array:
    """Score W = |E| / (trace(E) / m)^m by -log W."""
    return np.asarray(setting.m * np.log(_trace(root) / setting.m) - log_det(root))


def independence(root: Array, setting: Setting, blocks: Blocks) -> Array:
    """Score V = |E| / (|E_11| |E_22| ...) by -log V."""
    parts = np.split(root, np.cumsum(blocks)[:-1], axis=-2)
    return np.asarray(sum(log_det(gram_root(part)) for part in parts) - log_det(root))


def identity(root: Array, setting: Setting, blocks: Blocks) -> Array:
    """Score trace(S) - log |S| - m, where S is E scaled to have mean Sigma if it can."""
    inflation = setting.inflation if np.isfinite(setting.inflation) else 1
    scaled = root / np.sqrt(setting.error_df * inflation)
    return np.asarray(_trace(scaled) - log_det(scaled) - setting.m)


Score = Callable[[Array, Setting, Blocks], Array]


def _trace(root: Array) -> Array:
    return np.asarray(np.einsum("...ij,...ij->...", root, root))


def find_tail(
    setting: Setting, score: Score, blocks: Blocks, draws: int | None, rng: Seed
) -> Tail:
    """Find the null law of a score; giving `draws` asks for simulation."""
    # Only |E| can be a product of chi-square variables.
    is_product = score is generalized_variance and mellin.has_transform(setting)
    if is_product and draws is None and mellin.is_verified(setting, setting.m):
        return Inverted(mellin.generalized_variance(setting))
    generator = checks.generator(rng)

    def draw(size: int) -> Array:
        return score(
            simulation.draw_error_root(setting, size, generator), setting, blocks
        )

    # A two-sided p-value doubles a tail, and its error with it.
    default = 2 * DRAWS if score is generalized_variance else DRAWS
    return Counted(simulation.in_chunks(draw, draws or default, setting))


@dataclass(frozen=True, eq=False)
class ErrorMatrix:
    """The root of E for some responses, which may be cut into blocks."""

    setting: Setting
    root: Array
    labels: list[str]
    blocks: Blocks = ()

    @classmethod
    def of(cls, fit: Regression, responses: Any) -> "ErrorMatrix":
        """Keep the responses that a user names."""
        chosen = response_positions(responses, fit.responses)
        setting = fit.setting.subset(len(chosen)).using(None)
        return cls(setting, gram_root(fit.error_root[chosen]), fit.labels_of(responses))

    def interval(self, level: float, draws: int | None, rng: Seed) -> pd.Series:
        """Invert the pivot |E| / |Sigma| at its median and at two equal tails."""
        half = (1 - checks.number("level", level, above=0, below=1)) / 2
        tail = self._tail(generalized_variance, draws, rng)
        uppers = {"estimate": 0.5, "lower": half, "upper": 1 - half}
        found = {
            name: exp_or_warn(float(log_det(self.root) - tail.quantile(q, 1 - q)))
            for name, q in uppers.items()
        }
        return pd.Series(found, name=tail.origin)

    def test_determinant(
        self, value: float, draws: int | None, rng: Seed
    ) -> TestResult:
        """Test |Sigma| = value, by doubling the smaller tail."""
        value = checks.number("value", value, above=0)
        at = np.array([log_det(self.root) - np.log(value)])
        tail = self._tail(generalized_variance, draws, rng)
        # A simulated lower tail, like an upper one, counts the observed value itself.
        lower = tail.lower(at)[0] + (tail.least if tail.draws else 0)
        smaller = max(min(tail.upper(at)[0], lower), TINY)
        notes = tail.notes(2 * smaller, sides=2)
        if mellin.has_transform(self.setting) and tail.draws and draws is None:
            notes += (UNVERIFIED,)
        return TestResult(
            name="Exact test of the generalised variance",
            statistic=float(at[0]),
            pvalue=float(min(2 * smaller, 1)),
            pvalue_se=float(2 * tail.error(at)[0]),
            notes=notes,
        )

    def test_sphericity(self, draws: int | None, rng: Seed) -> TestResult:
        """Test that Sigma is a multiple of the identity."""
        if self.setting.m < 2:
            raise SynthlibError(
                "Sphericity compares at least 2 responses, got 1. For one variance, use "
                "test_generalized_variance."
            )
        return _as_ratio(self._test("sphericity", sphericity, draws, rng))

    def test_independence(
        self, blocks: Blocks, draws: int | None, rng: Seed
    ) -> TestResult:
        """Test that Sigma is block diagonal."""
        if len(blocks) < 2:
            raise SynthlibError(
                "Independence needs at least 2 blocks, got 1. Pass each block as an "
                "argument of its own, as in test_independence('a', ['b', 'c'])."
            )
        cut = replace(self, blocks=blocks)
        return _as_ratio(cut._test("independence", independence, draws, rng))

    def test_value(self, value: Any, draws: int | None, rng: Seed) -> TestResult:
        """Test Sigma = value, by moving it to the identity."""
        root = solve_lower(covariance_root("value", value, self.labels), self.root)
        whitened = replace(self, root=root)
        return whitened._test("a given covariance", identity, draws, rng)

    def _tail(self, score: Score, draws: int | None, rng: Seed) -> Tail:
        key = self.setting, score, self.blocks
        return remembered(find_tail, *key, draws=draws, rng=rng)

    def _test(
        self, hypothesis: str, score: Score, draws: int | None, rng: Seed
    ) -> TestResult:
        at = np.array([score(self.root, self.setting, self.blocks)])
        tail = self._tail(score, draws, rng)
        pvalue = float(tail.upper(at)[0])
        return TestResult(
            name=f"Exact test of {hypothesis}",
            statistic=float(at[0]),
            pvalue=pvalue,
            pvalue_se=float(tail.error(at)[0]),
            notes=tail.notes(pvalue),
        )


def _as_ratio(result: TestResult) -> TestResult:
    """Report a ratio of determinants, whose score is minus its logarithm."""
    return replace(result, statistic=float(np.exp(-result.statistic)))
