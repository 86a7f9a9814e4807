"""The result of combining copies: intervals, p-values and the Wald test."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from synthlib import checks
from synthlib.checks import Array
from synthlib.combining.fitted.layout import Description
from synthlib.combining.rules import Rule
from synthlib.core.wald import f_tail, whiten
from synthlib.errors import SynthlibError
from synthlib.linalg import is_singular
from synthlib.model.hypotheses import Terms, contrast_matrix, null_value
from synthlib.results import PrintedTable, TestResult


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Pooled:
    """Estimates combined over synthetic copies, as `pool` and `combine` return them.

    Attributes
    ----------
    rule : str
        The combining rule.
    estimates : DataFrame
        Each copy's estimates, a row for each copy.
    between, within : Series
        The variance b between the copies' estimates, and their mean variance u. Under the
        nested rule, b is the variance between the means of the nests.
    bse : Series
        Standard errors: the square root of the rule's T.
    df : Series
        Degrees of freedom of the t reference.
    notes : tuple of str
        Each adjustment that was made; each was also raised as a warning.
    nests : int or None
        Under the nested rule, the number of nests.
    inside : Series or None
        Under the nested rule, the mean variance between the copies of one nest.

    Examples
    --------
    >>> pooled = sl.combine([0.8, 1.0, 1.2], [0.04, 0.04, 0.04], rule="partial")
    >>> pooled
    3 copies combined by the partial rule
       estimate  std_error  df     t   p_value   lower  upper
    q         1     0.2309  32  4.33  0.000137  0.5296   1.47
    """

    rule: str
    estimates: pd.DataFrame
    between: pd.Series
    within: pd.Series
    bse: pd.Series
    df: pd.Series
    notes: tuple[str, ...]
    nests: int | None = None
    inside: pd.Series | None = None
    _rule: Rule
    _covariance: Array | None
    _terms: Terms
    _model: Description | None = None
    _title: str = ""

    @property
    def params(self) -> pd.Series:
        """The mean of the copies' estimates."""
        return self.estimates.mean().rename("estimate")

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate over its standard error."""
        return (self.params / self.bse).rename("t")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for the hypotheses that each coefficient is 0."""
        tails = stats.t.sf(np.abs(self.tvalues.to_numpy()), self.df.to_numpy())
        return pd.Series(2 * tails, index=self.bse.index, name="p_value")

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Return a confidence interval for each coefficient.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``.

        Examples
        --------
        >>> pooled = sl.combine([0.8, 1.0, 1.2], [0.04, 0.04, 0.04], rule="partial")
        >>> pooled.conf_int(level=0.9).round(3)
           lower  upper
        q  0.609  1.391
        """
        level = checks.number("level", level, above=0, below=1)
        half = self.bse * stats.t.isf((1 - level) / 2, self.df.to_numpy())
        return pd.DataFrame({"lower": self.params - half, "upper": self.params + half})

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Return a regression table.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level of its intervals.

        Returns
        -------
        DataFrame
            A row for each coefficient.

        Examples
        --------
        >>> pooled = sl.combine([0.8, 1.0, 1.2], [0.04, 0.04, 0.04], rule="partial")
        >>> list(pooled.summary().columns)
        ['estimate', 'std_error', 'df', 't', 'p_value', 'lower', 'upper']
        """
        columns = [self.params, self.bse, self.df, self.tvalues, self.pvalues]
        return pd.concat(columns, axis=1).join(self.conf_int(level))

    def test(self, terms: Any = None, value: Any = 0) -> TestResult:
        """Test several coefficients at once by a Wald test.

        It is Reiter's for the partial and full rules, Kinney and Reiter's for the nested
        rule, and that of Li, Raghunathan and Rubin (D1) for the missing rule.

        Parameters
        ----------
        terms : str, list of str or array, optional
            A term of the formula such as ``"C(region)"`` or just ``"region"``, a
            coefficient, a list of either, or a matrix with a row for each linear
            combination. The default is every coefficient, the intercept included.
            The name of a coefficient selects it alone. A term of a multinomial or
            hurdle model selects its coefficients in every equation.
        value : float or array, default 0
            The null value: one number, or one for each component in the order named.

        Returns
        -------
        TestResult
            For one coefficient with M > 5 copies, the reference is Reiter's w(r), so
            the p-value differs a little from `pvalues`.

        Warns
        -----
        SynthlibWarning
            If the full rule's variance is not positive. The p-value is then 1. Also if
            the nested rule's is not, and if there are more components than the `df`
            of `combine`.

        Examples
        --------
        >>> estimates = [[1.0, 2.1], [1.3, 1.8], [0.9, 2.4], [1.2, 1.9]]
        >>> pooled = sl.combine(estimates, [0.05 * np.eye(2)] * 4, rule="partial")
        >>> pooled.test([[1, -1]], value=-1).pvalue > 0.05  # Is q1 - q2 = -1?
        True
        >>> pooled.test(["q1", "q2"], value=[1, 2])
        Wald test, partial rule
          statistic  0.09934
          df         2 and 29.64
          r          0.2583
          p-value    0.906
        """
        names = list(self.estimates.columns)
        scales = np.sqrt(self.within.to_numpy())
        units = np.where(scales > 0, scales, 1.0)
        hypothesis = contrast_matrix(terms, names, self._terms, units)
        matrix, rows = hypothesis.to_numpy(), list(hypothesis.index)
        if self._covariance is not None:
            within = matrix @ self._covariance @ matrix.T
        elif np.count_nonzero(matrix) == 1:
            within = (matrix * scales**2) @ matrix.T
        else:
            raise SynthlibError(
                "A test of several coefficients needs their covariances, but only "
                "variances were given. Pass matrices of shape (M, k, k) to combine."
            )
        if is_singular(within, np.abs(matrix) @ scales):
            raise SynthlibError(
                f"The mean covariance of {checks.listing(rows)} is singular: some "
                f"combination of them has no variance. Leave out the redundant ones."
            )
        distances = self.estimates.to_numpy() @ matrix.T - null_value(value, rows)
        rule = self._rule
        test = rule.wald(whiten(distances, rule.factor(len(distances)) * within))
        if test.w > rule.df:  # No test gets more than real data would give it.
            w = np.array(rule.df)
            test = test._replace(w=w, pvalue=f_tail(test.statistic, test.k, w))
        notes: tuple[str, ...] = ()
        if len(rows) > max(rule.df, 1):
            notes = (
                f"{len(rows)} components are tested, but their covariance has only "
                f"{rule.df:g} degrees of freedom, so the p-value can be far too small. Test "
                f"one at a time.",
            )
        return rule.report("Wald test", test, notes)

    def _printed(self, level: float = 0.95) -> PrintedTable:
        subject = self._rule.subject(len(self.estimates))
        heading = f"{self._title}\n{subject} by the {self.rule} rule".strip()
        return PrintedTable(heading, self.summary(level), self.notes)

    def to_string(self, level: float = 0.95) -> str:
        """Return `summary` as text, with a heading and the notes."""
        return self._printed(level).text()

    def __repr__(self) -> str:
        return self.to_string()

    def _repr_html_(self) -> str:
        return self._printed().html()
