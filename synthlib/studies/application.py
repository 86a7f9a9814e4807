"""Section 5.1 of Moura's thesis, for any data, model and hypotheses."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

from synthlib import checks
from synthlib.checks import Array, Seed
from synthlib.exact.fit import fit_exact, fit_original
from synthlib.exact.null import NullLaw, law_of
from synthlib.exact.result import ExactFit
from synthlib.exact.setting import Setting
from synthlib.exact.simulation import draw_release
from synthlib.model.design import design_matrix, response_matrix
from synthlib.model.formula import parse_formula
from synthlib.release.mechanisms import (
    MECHANISMS,
    Parameters,
    Sufficient,
    draw_sufficient,
)
from synthlib.studies.analyses import (
    COPIES,
    design,
    exact_analyses,
    first,
    reiter_pvalues,
    scores,
)
from synthlib.synthesis.normal import synthesize

# For the law of the PPS sum, the dearest one; the thesis has 10,000.
SUM_DRAWS = 20_000
KEYS = ["method", "copies", "procedure"]

# The values of KEYS; then an exact law and scores, or None and Reiter's p-values.
Analysis = tuple[dict[str, Any], NullLaw | None, Array]


@dataclass(frozen=True, eq=False)
class Application:
    """A survey, a model and its hypotheses. Each method gives one table of the study.

    Parameters
    ----------
    data : DataFrame
        The records that play the confidential data.
    formula : str
        The model, as in `synthesize`.
    hypotheses : dict
        For each name, the terms whose coefficients are tested against zero.
    block : list of str
        The terms of the second power study. The first is of all coefficients.

    Examples
    --------
    >>> couples = sl.datasets.cps1991(earners=True).head(60)
    >>> study = Application(couples, "log(wife_earnings) ~ wife_age", {"age": ["wife_age"]}, [])
    >>> study.pvalues(rng=1).shape
    (1600, 5)
    """

    data: pd.DataFrame
    formula: str
    hypotheses: Mapping[str, Sequence[str]]
    block: Sequence[str]

    @cached_property
    def original(self) -> ExactFit:
        """The fit to the confidential data."""
        return fit_original(self.data, self.formula)

    def normality(self) -> pd.DataFrame:
        """Test the residuals, which the model is about, and the responses themselves."""
        model = parse_formula(self.formula, self.data.columns)
        y, x = response_matrix(model, self.data), design_matrix(model, self.data)
        # A record of leverage 1 has a residual of 0 whatever its error was.
        residuals = (y - x.basis @ (x.basis.T @ y))[x.leverage < 1 - 1e-8]
        rows = []
        for name, values in [("residuals", residuals), ("responses", y)]:
            for response, column in zip(model.responses, values.T, strict=True):
                moments = stats.skew(column), stats.kurtosis(column)
                rows.append((name, response.label, *moments, _shapiro(column)))
            rows.append((name, "jointly", np.nan, np.nan, _mardia(values)))
        columns = ["of", "response", "skewness", "excess_kurtosis", "p_value"]
        return pd.DataFrame(rows, columns=columns)

    def single_copies(self, rng: Seed) -> dict[str, ExactFit]:
        """Fit the confidential data, one PPS copy and one plug-in copy."""
        rng, fits = checks.generator(rng), {"original": self.original}
        with warnings.catch_warnings():  # The data are public, so nobody is exposed.
            warnings.filterwarnings("ignore", "Leverage is 1")
            for method in ("pps", "plugin"):
                release = synthesize(
                    self.data, self.formula, method=method, copies=1, rng=rng
                )
                fits[method] = fit_exact(release)
        return fits

    def pvalues(
        self, *, releases: int = 100, statistic: str = "determinant", rng: Seed = None
    ) -> pd.DataFrame:
        """Test each hypothesis in many releases of the one survey, by every procedure."""
        rng, parts = checks.generator(rng), []
        for name, terms in self.hypotheses.items():
            for key, law, values in self._releases(terms, releases, statistic, rng):
                found = values if law is None else law.pvalue(values)
                parts.append(
                    pd.DataFrame({"hypothesis": name, **key, "p_value": found})
                )
        return pd.concat(parts, ignore_index=True)

    def rejections(
        self, hypothesis: str, *, releases: int = 5000, rng: Seed = None
    ) -> pd.DataFrame:
        """Say whether each procedure rejects at 5%, in many releases of the one survey.

        It needs only a cut-off for each procedure, and so is faster than `pvalues`.

        Parameters
        ----------
        hypothesis : str
            A key of `hypotheses`. The exact tests use the determinant.
        releases : int, default 5,000
            How many are drawn for each mechanism.
        rng : int or numpy.random.Generator, optional
            The source of randomness.

        Returns
        -------
        DataFrame
            ``method``, ``copies``, ``procedure`` and ``rejected``, for each release.

        Examples
        --------
        >>> couples = sl.datasets.cps1991(earners=True).head(60)
        >>> formula = "log(wife_earnings) ~ wife_age"
        >>> study = Application(couples, formula, {"age": ["wife_age"]}, [])
        >>> study.rejections("age", releases=10, rng=1).shape
        (160, 4)
        """
        name = checks.choice("hypothesis", hypothesis, self.hypotheses)
        size, rng = checks.count("releases", releases), checks.generator(rng)
        analyses = self._releases(self.hypotheses[name], size, "determinant", rng)
        parts = [
            pd.DataFrame({**key, "rejected": _rejects(law, values)})
            for key, law, values in analyses
        ]
        return pd.concat(parts, ignore_index=True)

    def power(self, *, runs: int = 10_000, rng: Seed = None) -> pd.DataFrame:
        """Find the power at 5% against the thesis's alternatives, over new surveys.

        The null B0 is the rounded estimate, D is a matrix of ones, and Sigma is estimated.
        """
        rng, null, rows = checks.generator(rng), self.original.params.round(2), []
        for name, terms, alternative in [
            ("B0 + 0.005 D", None, null + 0.005),
            ("0.95 B0", None, 0.95 * null),
            ("A(B0 + 3 D)", self.block, null + 3),
            ("A(0.5 B0)", self.block, 0.5 * null),
        ]:
            estimand = self.original.estimand(terms, None, None)
            tested, root = estimand.centre.index, estimand.error_root[0]
            shift = estimand.distances(null.loc[tested]) - estimand.distances(
                alternative.loc[tested]
            )
            truth = Parameters(
                self._padded(shift[0], runs), root / np.sqrt(estimand.setting.df)
            )
            for method in ("original", *MECHANISMS):
                largest = self._setting(
                    method, 1 if method == "original" else max(COPIES)
                )
                copies = draw_release(largest, truth, rng)
                for key, law, values in _analyse(
                    largest, copies, len(tested), "determinant"
                ):
                    hits = _rejects(law, values)
                    rows.append({"alternative": name, **key, "power": hits.mean()})
        return pd.DataFrame(rows)

    def _releases(
        self, terms: Sequence[str], size: int, statistic: str, rng: np.random.Generator
    ) -> Iterator[Analysis]:
        """Draw releases of the one survey by each mechanism, and test the terms."""
        estimand = self.original.estimand(terms, None, None)
        effects = self._padded(estimand.effects[0], size)
        survey = Sufficient(effects, estimand.error_root[0], estimand.setting.df)
        for method, mechanism in MECHANISMS.items():
            largest = self._setting(method, max(COPIES))
            drawn = mechanism(
                survey, largest.copies, largest.prior_exponent or 0.0, rng
            )
            copies = draw_sufficient(drawn, survey.df, rng)
            yield from _analyse(largest, copies, len(estimand.centre), statistic)

    def _setting(self, method: str, copies: int) -> Setting:
        s = self.original.setting
        return design(method, s.n, s.p, s.m, copies)

    def _padded(self, tested: Array, size: int) -> Array:
        """Put the tested rows last. The others matter only by their scatter, so 0 serves."""
        effects = np.zeros((size, self.original.setting.p, tested.shape[1]))
        effects[:, -len(tested) :] = tested
        return effects


def _analyse(
    largest: Setting, release: Sufficient, k: int, statistic: str
) -> Iterator[Analysis]:
    """Yield each exact analysis with its law and scores, then Reiter's with p-values."""
    for setting in exact_analyses(largest):
        copies, procedure = setting.copies, setting.procedure
        if copies > largest.copies or (largest.method, copies) == ("fpps", 1):
            continue  # One FPPS copy is one PPS copy.
        if procedure == "sum" and (copies == 1 or statistic != "determinant"):
            procedure = "average"
        draws = SUM_DRAWS if procedure == "sum" else None
        law = law_of(setting.using(procedure), k, statistic, draws)
        key = dict(zip(KEYS, (largest.method, copies, procedure), strict=True))
        yield key, law, scores(first(release, copies), k, procedure, statistic)
    if largest.method in ("pps", "plugin"):
        for copies in COPIES[1:]:
            key = dict(zip(KEYS, (largest.method, copies, "combining"), strict=True))
            yield key, None, reiter_pvalues(first(release, copies), k)


def _rejects(law: NullLaw | None, values: Array) -> NDArray[np.bool_]:
    """Apply an analysis at the 5% level."""
    return values < 0.05 if law is None else values > law.critical_score(0.95)


def _shapiro(values: Array) -> float:
    """Return the Shapiro-Wilk p-value, or Jarque-Bera's where the sample is too large."""
    test = stats.shapiro if len(values) <= 5000 else stats.jarque_bera
    return float(test(values).pvalue)


def _mardia(values: Array) -> float:
    """Return the p-value of Mardia's test of multivariate skewness."""
    n, m = values.shape
    z = np.linalg.qr(values - values.mean(axis=0))[0] * np.sqrt(n)
    third_moments = np.einsum("ia,ib,ic->abc", z, z, z) / n
    return float(
        stats.chi2.sf(n * (third_moments**2).sum() / 6, m * (m + 1) * (m + 2) / 6)
    )
