"""The result of an exact fit. Each method finds a pivot, and then asks its law."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from synthlib.checks import Seed
from synthlib.combining.reiter import kronecker_wald
from synthlib.combining.rules import RULES
from synthlib.errors import SynthlibError
from synthlib.exact.confidence_set import ConfidenceSet
from synthlib.exact.null import NullLaw, law_of
from synthlib.exact.regression import Estimand, Regression, estimand_of
from synthlib.exact.setting import Setting
from synthlib.exact.statistics import STATISTICS, check_defined
from synthlib.exact.structure import ErrorMatrix
from synthlib.release.mechanisms import FPPS_NOTE
from synthlib.results import PrintedTable, TestResult

Responses = str | Sequence[str] | None


@dataclass(frozen=True, eq=False, repr=False)
class ExactFit:
    """A fitted linear model, as `fit_exact` and `fit_original` return it.

    Responses are labelled as the formula writes them, such as ``"log(income)"``.
    Arguments that name responses also accept the bare column.

    Attributes
    ----------
    formula : str
        The model.

    Examples
    --------
    >>> couples = sl.datasets.cps1991(earners=True).head(100)
    >>> formula = "log(wife_earnings) ~ wife_education"
    >>> sl.fit_exact(sl.synthesize(couples, formula, method="fpps", copies=2, rng=1))
    Exact inference from 2 fpps copies of 100 records
                                      estimate std_error p_value     lower   upper
    response           coefficient
    log(wife_earnings) Intercept         5.332    0.5963  <1e-12     4.145   6.518
                       wife_education   0.0248   0.04379   0.574  -0.06232  0.1119
    """

    formula: str
    _fit: Regression

    @property
    def setting(self) -> Setting:
        """The numbers on which the laws depend.

        :meta private:
        """
        return self._fit.setting

    @property
    def params(self) -> pd.DataFrame:
        """The mean of the copies' coefficients, with a column for each response."""
        return self._fit.coefficients

    @property
    def residual_covariance(self) -> pd.DataFrame:
        """The unbiased estimate of Sigma."""
        return self._fit.residual_covariance

    @property
    def bse(self) -> pd.DataFrame:
        """Standard errors: roots of unbiased variance estimates, or inf if none exists.

        Intervals and p-values come from the exact law, and not from these.
        """
        return self._fit.standard_errors

    def cov_params(self) -> pd.DataFrame:
        """Return the unbiased estimate of the covariance of all the coefficients."""
        return self._fit.covariance

    @property
    def pvalues(self) -> pd.DataFrame:
        """Exact two-sided p-values for the hypotheses that each coefficient is 0."""
        with np.errstate(divide="ignore"):
            scores = 2 * np.log((self.params / self._fit.scales).abs().to_numpy())
        return self._fit.table(self._single_law.pvalue(scores))

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Return an exact confidence interval for each coefficient of each response.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level of each interval.

        Returns
        -------
        DataFrame
            Rows (response, coefficient); columns ``lower`` and ``upper``.

        Examples
        --------
        >>> data = pd.DataFrame({"y": [1.0, 2.0, 3.0]})
        >>> sl.fit_original(data, "y ~ 1").conf_int(0.9).round(3)
                              lower  upper
        response coefficient
        y        Intercept    0.314  3.686
        """
        half = self._fit.scales * np.exp(self._single_law.critical_score(level) / 2)
        return self._fit.stacked(lower=self.params - half, upper=self.params + half)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Return a regression table, with exact p-values and intervals.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level of its intervals.

        Returns
        -------
        DataFrame
            Rows (response, coefficient).

        Examples
        --------
        >>> data = pd.DataFrame({"y": [1.0, 2.0, 3.0]})
        >>> list(sl.fit_original(data, "y ~ 1").summary().columns)
        ['estimate', 'std_error', 'p_value', 'lower', 'upper']
        """
        table = self._fit.stacked(
            estimate=self.params, std_error=self.bse, p_value=self.pvalues
        )
        return pd.concat([table, self.conf_int(level)], axis=1)

    def test(
        self,
        terms: Any = None,
        value: Any = 0,
        *,
        statistic: str = "hotelling",
        procedure: str | None = None,
        responses: Responses = None,
        draws: int | None = None,
        rng: Seed = None,
    ) -> TestResult:
        """Test A B = C exactly.

        Parameters
        ----------
        terms : str, list of str or array, optional
            A term of the formula such as ``"C(region)"`` or just ``"region"``, a
            coefficient, a list of either, or the k by p matrix A. The default is every
            coefficient, the intercept included.
        value : float, array or DataFrame, default 0
            C: one number, or a row for each row of A and a column for each response.
        statistic : {"hotelling", "determinant", "wilks", "pillai", "roy"}
            The function of the hypothesis and error matrices. The determinant needs
            at least as many rows as responses.
        procedure : {"average", "stacked", "sum"}, optional
            How copies are pooled: add their error matrices, regress on all of them
            at once, or add their statistics. The default is "average" for PPS and
            "stacked" otherwise.
        responses : str or list of str, optional
            The responses tested. The default is all.
        draws : int, optional
            Simulate the null law with this many draws. By default it is computed by
            quadrature where that is possible, and otherwise from enough draws for a
            standard error below 0.0005 at a p-value of 0.05.
        rng : int or numpy.random.Generator, optional
            The source of those draws. By default they are the same on every call.

        Returns
        -------
        TestResult

        Examples
        --------
        >>> couples = sl.datasets.cps1991(earners=True).head(200)
        >>> formula = "log(wife_earnings) + log(husband_earnings) ~ wife_education + wife_age"
        >>> release = sl.synthesize(couples, formula, method="plugin", copies=2, rng=1)
        >>> sl.fit_exact(release).test("wife_age")
        Exact test, Hotelling-Lawley trace, stacked
          statistic  0.01813
          p-value    0.095 ± 0.0001
        """
        estimand = self.estimand(terms, responses, procedure)
        setting, k = estimand.setting, len(estimand.centre)
        check_defined(statistic, setting, k)
        score = estimand.score(statistic, value)
        pooling = f", {setting.procedure}" if setting.copies > 1 else ""
        name = f"Exact test, {STATISTICS[statistic].title}{pooling}"
        return law_of(setting, k, statistic, draws, rng).result(name, score)

    def confidence_set(
        self,
        terms: Any = None,
        level: float = 0.95,
        *,
        statistic: str = "hotelling",
        procedure: str | None = None,
        responses: Responses = None,
        draws: int | None = None,
        rng: Seed = None,
    ) -> ConfidenceSet:
        """Return an exact confidence set for A B.

        Parameters
        ----------
        terms, statistic, procedure, responses, draws, rng
            As in `test`.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        ConfidenceSet

        Examples
        --------
        >>> fit = sl.fit_original(pd.DataFrame({"y": [1.0, 2.0, 3.0]}), "y ~ 1")
        >>> round(fit.confidence_set("Intercept", level=0.9).volume, 3)
        3.372
        """
        estimand = self.estimand(terms, responses, procedure)
        setting, k = estimand.setting, len(estimand.centre)
        check_defined(statistic, setting, k)
        law = law_of(setting, k, statistic, draws, rng)
        law.critical_score(level)  # A bad level is reported now, not at first use.
        return ConfidenceSet(level, law, estimand)

    def reiter_test(
        self,
        terms: Any = None,
        value: Any = 0,
        *,
        responses: Responses = None,
    ) -> TestResult:
        """Test A B = C by Reiter's large-sample Wald test on vec(A B), for comparison.

        Parameters
        ----------
        terms, value, responses
            As in `test`.

        Returns
        -------
        TestResult

        Warns
        -----
        SynthlibWarning
            If the copies are FPPS, for which the test is not valid.

        Examples
        --------
        >>> couples = sl.datasets.cps1991(earners=True).head(200)
        >>> formula = "log(wife_earnings) + log(husband_earnings) ~ wife_age"
        >>> release = sl.synthesize(couples, formula, method="pps", rng=1)
        >>> sl.fit_exact(release).reiter_test("wife_age").df[0]
        2
        """
        if self.setting.copies < 2:
            raise SynthlibError(
                "Reiter's test needs at least 2 copies, got 1. Use test."
            )
        estimand = self.estimand(terms, responses, "average")
        root = estimand.error_root[0] / np.sqrt(estimand.setting.error_df)
        notes = (FPPS_NOTE,) if self.setting.method == "fpps" else ()
        test = kronecker_wald(estimand.distances(value), root)
        return RULES["partial"]().report("Wald test", test, notes)

    def generalized_variance(
        self,
        level: float = 0.95,
        *,
        responses: Responses = None,
        draws: int | None = None,
        rng: Seed = None,
    ) -> pd.Series:
        """Estimate the determinant of Sigma, with an exact equal-tailed interval.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.
        responses, draws, rng
            As in `test`. For one response, this is its residual variance.

        Returns
        -------
        Series
            ``estimate``, which is too high half of the time, ``lower`` and ``upper``.
            Its name says how the law was found.

        Examples
        --------
        >>> fit = sl.fit_original(pd.DataFrame({"y": [1.0, 2, 3, 4, 5]}), "y ~ 1")
        >>> fit.generalized_variance(0.9).round(3)
        estimate     2.979
        lower        1.054
        upper       14.070
        Name: by quadrature, dtype: float64
        """
        return ErrorMatrix.of(self._fit, responses).interval(level, draws, rng)

    def test_generalized_variance(
        self,
        value: float,
        *,
        responses: Responses = None,
        draws: int | None = None,
        rng: Seed = None,
    ) -> TestResult:
        """Test that the determinant of Sigma is `value`, by doubling the smaller tail.

        Parameters
        ----------
        value : float
            The determinant under the hypothesis.
        responses, draws, rng
            As in `test`.

        Returns
        -------
        TestResult
            The statistic is the log of the error matrix's determinant over `value`.

        Examples
        --------
        >>> fit = sl.fit_original(pd.DataFrame({"y": [1.0, 2, 3, 4, 5]}), "y ~ 1")
        >>> round(fit.test_generalized_variance(14.07).pvalue, 3)
        0.1
        """
        return ErrorMatrix.of(self._fit, responses).test_determinant(value, draws, rng)

    def test_sphericity(
        self, *, responses: Responses = None, draws: int | None = None, rng: Seed = None
    ) -> TestResult:
        """Test that the responses' errors are uncorrelated and have equal variances.

        Parameters
        ----------
        responses, draws, rng
            As in `test`. At least two responses are needed.

        Returns
        -------
        TestResult
            The statistic is the determinant of the error matrix over the m-th power of
            its mean diagonal entry. It is at most 1, and small values reject.

        Examples
        --------
        >>> couples = sl.datasets.cps1991(earners=True).head(100)
        >>> formula = "log(wife_earnings) + log(husband_earnings) ~ wife_age"
        >>> release = sl.synthesize(couples, formula, method="plugin", copies=1, rng=1)
        >>> sl.fit_exact(release).test_sphericity()
        Exact test of sphericity
          statistic  0.8937
          p-value    0.0628 ± 0.0005
        """
        return ErrorMatrix.of(self._fit, responses).test_sphericity(draws, rng)

    def test_independence(
        self,
        *blocks: str | Sequence[str],
        draws: int | None = None,
        rng: Seed = None,
    ) -> TestResult:
        """Test that blocks of responses are independent, given the predictors.

        Parameters
        ----------
        *blocks : str or list of str
            Two or more blocks, each a response or a list of them. Responses that are not
            named are ignored. By default each response is a block.
        draws, rng
            As in `test`.

        Returns
        -------
        TestResult
            The statistic is the determinant of the error matrix over the product of
            those of its diagonal blocks. It is at most 1, and small values reject.

        Examples
        --------
        >>> couples = sl.datasets.cps1991(earners=True).head(100)
        >>> formula = "log(wife_earnings) + log(husband_earnings) ~ wife_age"
        >>> release = sl.synthesize(couples, formula, method="plugin", copies=1, rng=1)
        >>> sl.fit_exact(release).test_independence("wife_earnings", "husband_earnings")
        Exact test of independence
          statistic  0.9896
          p-value    0.478 ± 0.001
        """
        groups = [self._fit.labels_of(block) for block in blocks or self._fit.labels]
        matrix = ErrorMatrix.of(self._fit, [label for g in groups for label in g])
        return matrix.test_independence(tuple(map(len, groups)), draws, rng)

    def test_covariance(
        self,
        value: Any,
        *,
        responses: Responses = None,
        draws: int | None = None,
        rng: Seed = None,
    ) -> TestResult:
        """Test that Sigma is a given matrix.

        Parameters
        ----------
        value : array or DataFrame
            The matrix under the hypothesis, on the scale of the model.
        responses, draws, rng
            As in `test`.

        Returns
        -------
        TestResult
            The statistic is the sum of x - log(x) - 1 over the eigenvalues x of the
            estimate of Sigma relative to `value`. Large values reject.

        Examples
        --------
        >>> fit = sl.fit_original(pd.DataFrame({"y": [1.0, 2.0, 3.0]}), "y ~ 1")
        >>> round(fit.test_covariance([[1.0]]).pvalue, 3)
        1.0
        """
        return ErrorMatrix.of(self._fit, responses).test_value(value, draws, rng)

    def estimand(self, terms: Any, responses: Any, procedure: str | None) -> Estimand:
        """Reduce the fit to chosen rows and responses.

        :meta private:
        """
        return estimand_of(self._fit, terms, responses, procedure)

    def to_string(self, level: float = 0.95) -> str:
        """Return `summary` as text, under a line that says what was fitted."""
        return self._printed(level).text()

    @property
    def _single_law(self) -> NullLaw:
        return law_of(self.setting.subset(1).using(None), 1, "hotelling")

    def _printed(self, level: float = 0.95) -> PrintedTable:
        s = self.setting
        noun = "copy" if s.copies == 1 else "copies"
        heading = f"Exact inference from {s.copies} {s.method} {noun} of {s.n} records"
        if s.method == "original":
            heading = f"Least squares on {s.n} confidential records"
        return PrintedTable(
            heading, self.summary(level), least=self._single_law.tail.least
        )

    def __repr__(self) -> str:
        return self.to_string()

    def _repr_html_(self) -> str:
        return self._printed().html()
