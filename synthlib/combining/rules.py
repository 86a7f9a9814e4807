"""The table of combining rules: all that depends on which one was chosen.

The equations are in `synthlib.core`. A rule here says which of them apply, what options and
copies it takes, and what the user must be told. To add a rule, add a class to `RULES`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from synthlib import checks
from synthlib.checks import Array, listing
from synthlib.core.imputation import (
    missing_rule,
    missing_test,
    nest_summaries,
    nested_lr_summaries,
    nested_rule,
    nested_test,
    nested_wald,
    repaired_nested_rule,
    small_survey_df,
)
from synthlib.core.likelihood_ratio import lr_summaries
from synthlib.core.rules import (
    fallback_factor,
    repaired_full_rule,
    simple_ppd_rule,
    simple_rule,
    summaries,
)
from synthlib.core.rules import full_rule as unrepaired_full_rule
from synthlib.core.rules import partial_rule as plain_partial_rule
from synthlib.core.wald import f_tail, full_test, partial_test, wald_summaries
from synthlib.errors import SynthlibError, warn
from synthlib.release.mechanisms import FPPS_NOTE
from synthlib.release.nesting import NEST_KEY, check_nests
from synthlib.release.release import METHOD_KEY
from synthlib.results import TestResult

TWO_FULL_COPIES = (
    "Two copies give the full rule's variance at most 1 degree of freedom, and 2 are "
    "used. Intervals can be too short and p-values too small: 95% intervals cover 90% "
    "when copies are 100 times the size of the survey. Use 3 copies or more."
)
NOTHING_SUBTRACTED = (
    "the variance inside the nests is not subtracted, which errs on the safe side. More "
    "copies in each nest would avoid this."
)
# Why a rule that lists a method of synthesis as unsuited does not hold for it.
UNSUITED = {
    "trees": "These copies come from trees, for which the {} rule does not hold. Use "
    "rule='partial', with two copies or more.",
    "plugin": "These are plug-in copies, and the {} rule needs a posterior draw for "
    "each copy. Use rule='partial' or 'simple'.",
} | dict.fromkeys(
    ["pps", "fpps", "categorical"],
    "These copies come from posterior draws, whose variance the {} rule leaves out. Use "
    "rule='partial' or 'simple_ppd'.",
)


class Summaries(NamedTuple):
    """What M copies say of each estimand. With nests, b is between their means."""

    names: pd.Index
    M: int
    b: Array
    u_bar: Array
    b_in: Array | None = None


class Combined(NamedTuple):
    """The variance T of the mean estimate, and the df of its t reference."""

    variance: Array
    df: Array


class FTest(NamedTuple):
    """A statistic S, referred to the F distribution with k and w degrees of freedom."""

    statistic: Array
    k: int
    w: Array
    r: Array
    pvalue: Array

    @classmethod
    def of(cls, test: tuple[Array, ...], k: int) -> Self:
        """Name the parts of what a test of the core returns."""
        S, w, r, pvalue = test
        return cls(S, k, w, r, pvalue)


def partial_rule(between: Array, within: Array, copies: int) -> Combined:
    """Apply the partial rule to arrays of any shape."""
    return Combined(*plain_partial_rule(between, within, copies))


def full_rule(
    between: Array, within: Array, copies: int, size_ratio: float = 1.0
) -> Combined:
    """Apply the full rule, falling back on a multiple of u where T is not positive."""
    fallback = fallback_factor(copies, size_ratio)
    return Combined(*repaired_full_rule(between, within, copies, fallback))


@dataclass(frozen=True)
class Rule:
    """The partial rule, with the user's options. The others say where they differ."""

    size_ratio: float = 1.0
    nests: int | None = None
    df: float = np.inf  # what the analysis would have on real data

    name: ClassVar[str] = "partial"
    least: ClassVar[int] = 2  # the fewest copies, unless `check_copies` has more to say
    unsuited: ClassVar[tuple[str, ...]] = ()
    estimates_noise: ClassVar[bool] = True  # from the spread of the copies

    def check_options(self) -> None:
        """Refuse an option that the rule lacks or would ignore."""
        if self.nests is not None:
            raise SynthlibError(
                f"nests = {self.nests!r} goes with the nested rule, and not with the "
                f"{self.name} rule. Leave it out, or change the rule."
            )

    def check_copies(self, M: int) -> None:
        """Refuse a number of copies that the rule cannot use."""

    def subject(self, M: int) -> str:
        """Say what was combined, for a table's heading."""
        return "1 copy analysed" if M == 1 else f"{M} copies combined"

    def factor(self, M: int) -> float:
        """Return what the rule multiplies a copy's variance by."""
        return self.size_ratio

    def summarize(self, q: pd.DataFrame, u: Array) -> Summaries:
        """Reduce estimates and variances that have a row for each copy."""
        if len(q) == 1:
            return Summaries(q.columns, 1, np.full(q.shape[1], np.nan), u[0])
        return Summaries(q.columns, len(q), *summaries(q.to_numpy(), u)[1:])

    def variance(self, s: Summaries) -> Combined:
        """Return the variance of each mean estimate, and its degrees of freedom."""
        return partial_rule(s.b, self.factor(s.M) * s.u_bar, s.M)

    def test(self, distance: Array, rho_hat: Array, k: int, M: int) -> FTest:
        """Test from the two summaries that estimates or likelihoods give."""
        return FTest.of(partial_test(distance, rho_hat, k, M), k)

    def wald(self, z: Array) -> FTest:
        """Test Q = 0, from whitened estimates (..., M, k)."""
        M, k = z.shape[-2:]
        return self.test(*wald_summaries(z), k, M)

    def likelihood_ratio(self, means: Sequence[Array], k: int, M: int) -> FTest:
        """Test from the mean statistics: at the own estimates first, and the pooled last."""
        return self.test(*lr_summaries(means[0], means[-1], k, M), k, M)

    def variance_notes(self, s: Summaries) -> tuple[str, ...]:
        """Say how `variance` was repaired."""
        return ()

    def test_notes(self, r: float) -> tuple[str, ...]:
        """Say how a test was repaired."""
        return ()

    def likelihood_notes(self, r: float, M: int) -> tuple[str, ...]:
        """Say for `lr_test` what a Wald test's user has been told by `combine`."""
        return ()

    def release_notes(self, attrs: Sequence[Mapping[Any, Any]]) -> tuple[str, ...]:
        """Say so if the rule is known to fail for copies with these ``DataFrame.attrs``."""
        if self.nests is None and all(NEST_KEY in own for own in attrs):
            return (
                f"These are copies of imputed files, for which the {self.name} rule does not "
                f"hold. Use all the copies of the release, with rule='nested' and its nests.",
            )
        methods = {own.get(METHOD_KEY) for own in attrs}
        if "fpps" in methods and len(attrs) > 1:
            return (FPPS_NOTE,)
        found = [UNSUITED[method] for method in self.unsuited if method in methods]
        return (found[0].format(self.name),) if found else ()

    def report(self, title: str, test: FTest, notes: tuple[str, ...]) -> TestResult:
        """Turn one test into a result, warning of each adjustment made to it."""
        notes += self.test_notes(float(test.r))
        for note in notes:
            warn(note)
        return TestResult(
            name=f"{title}, {self.name} rule",
            statistic=float(test.statistic),
            pvalue=float(test.pvalue),
            df=(test.k, float(test.w)),
            relative_increase=float(test.r) if self.estimates_noise else None,
            notes=notes,
        )


class _Full(Rule):
    """For new samples, each drawn under a posterior draw of its own."""

    name = "full"
    unsuited = ("trees", "plugin")

    def factor(self, M: int) -> float:
        return 1.0  # This rule's u is a copy's own.

    def variance(self, s: Summaries) -> Combined:
        return full_rule(s.b, s.u_bar, s.M, self.size_ratio)

    def test(self, distance: Array, rho_hat: Array, k: int, M: int) -> FTest:
        return FTest.of(full_test(distance, rho_hat, k, M), k)

    def variance_notes(self, s: Summaries) -> tuple[str, ...]:
        negative = unrepaired_full_rule(s.b, s.u_bar, s.M)[0] <= 0
        notes = (TWO_FULL_COPIES,) if s.M == 2 and not negative.all() else ()
        if not negative.any():
            return notes
        factor = fallback_factor(s.M, self.size_ratio)
        given = f"size_ratio = {self.size_ratio:g}"
        used = (
            f"{given}, is used. More copies would avoid this."
            if factor == self.size_ratio
            else f"{factor:.3g} (for {given}), is used. Larger copies make this rarer."
        )
        return (
            f"The full rule's variance is not positive for {listing(s.names[negative])}, "
            f"so the mean within-copy variance, times {used}",
            *notes,
        )

    def test_notes(self, r: float) -> tuple[str, ...]:
        if r > 1:
            return ()
        return (
            f"r = {r:.3g} is not above 1, so the estimated variance is not positive and "
            f"the test has no information; its p-value is set to 1. More copies are needed.",
        )

    def likelihood_notes(self, r: float, M: int) -> tuple[str, ...]:
        notes = (TWO_FULL_COPIES,) if M == 2 and r > 1 else ()
        if self.size_ratio == 1:
            return notes
        return (
            f"size_ratio = {self.size_ratio:g} is not used: the full rule's test takes its "
            f"variance from the copies, whatever their size. Leave it out.",
            *notes,
        )


class _Simple(Rule):
    """For whole records from a fitted model. The variance is known, so one copy will do."""

    name = "simple"
    least = 1
    unsuited: ClassVar[tuple[str, ...]] = ("trees", "pps", "fpps", "categorical")
    estimates_noise = False

    def factor(self, M: int) -> float:
        return float(simple_rule(1.0, M, self.size_ratio))

    def variance(self, s: Summaries) -> Combined:
        return Combined(self.factor(s.M) * s.u_bar, np.full(len(s.names), np.inf))

    def wald(self, z: Array) -> FTest:
        return self._chi_square((z.mean(axis=-2) ** 2).sum(axis=-1), z.shape[-1])

    def likelihood_ratio(self, means: Sequence[Array], k: int, M: int) -> FTest:
        return self._chi_square(np.maximum(means[-1], 0), k)

    def _chi_square(self, distance: Array, k: int) -> FTest:
        S, w = distance / k, np.array(np.inf)
        return FTest(S, k, w, np.array(np.nan), f_tail(S, k, w))


class _SimplePosterior(_Simple):
    """The same, if each copy has a posterior draw of its own."""

    name = "simple_ppd"
    unsuited = ("trees", "plugin")

    def factor(self, M: int) -> float:
        return float(simple_ppd_rule(1.0, M, self.size_ratio))


class _Nested(Rule):
    """For R partially synthetic copies of each of L imputed files."""

    name = "nested"
    least = 1
    nests: int

    def check_options(self) -> None:
        if self.nests is None:
            raise SynthlibError(
                "The nested rule needs nests, the number of imputed files, with the copies "
                "in order: all those of the first file, then all those of the second."
            )

    def check_copies(self, M: int) -> None:
        check_nests(self.nests, M)

    def subject(self, M: int) -> str:
        return f"{M} copies in {self.nests} nests combined"

    def summarize(self, q: pd.DataFrame, u: Array) -> Summaries:
        b, b_in = nest_summaries(q.to_numpy(), self.nests)
        return Summaries(q.columns, len(q), b, u.mean(axis=0), b_in)

    def variance(self, s: Summaries) -> Combined:
        return Combined(*repaired_nested_rule(*self._parts(s)))

    def wald(self, z: Array) -> FTest:
        return FTest.of(nested_wald(z, self.nests), z.shape[-1])

    def likelihood_ratio(self, means: Sequence[Array], k: int, M: int) -> FTest:
        own, at_nests, pooled = means
        sizes = k, self.nests, M // self.nests
        found = nested_lr_summaries(own, at_nests, pooled, *sizes)
        return FTest.of(nested_test(*found, *sizes), k)

    def variance_notes(self, s: Summaries) -> tuple[str, ...]:
        if not (negative := nested_rule(*self._parts(s))[0] <= 0).any():
            return ()
        return (
            f"The nested rule's variance is not positive for {listing(s.names[negative])}, "
            f"so {NOTHING_SUBTRACTED}",
        )

    def test_notes(self, r: float) -> tuple[str, ...]:
        if r > -1:
            return ()
        return (
            f"r = {r:.3g} is not above -1, so the estimated variance is not positive, "
            f"and {NOTHING_SUBTRACTED}",
        )

    def release_notes(self, attrs: Sequence[Mapping[Any, Any]]) -> tuple[str, ...]:
        found, R = [own.get(NEST_KEY) for own in attrs], len(attrs) // self.nests
        in_order = all(nest == found[j - j % R] for j, nest in enumerate(found))
        if None not in found and not (in_order and len(set(found)) == self.nests):
            raise SynthlibError(
                f"nests = {self.nests} does not fit these copies, which come from the nests "
                f"{listing(found, 12)}. Pass them nest by nest, as the release has them, "
                f"and give the number of different nests."
            )
        return super().release_notes(attrs)

    def _parts(self, s: Summaries) -> tuple[Any, ...]:
        return s.b, s.b_in, self.size_ratio * s.u_bar, self.nests, s.M // self.nests


class _Missing(Rule):
    """Rubin's rule, for a survey whose gaps were imputed several times."""

    name = "missing"
    least = 1

    def check_options(self) -> None:
        if self.size_ratio != 1:
            raise SynthlibError(
                f"size_ratio = {self.size_ratio:g} does not go with the missing rule: an "
                f"imputed file has the survey's own records. Leave it out."
            )
        super().check_options()

    def check_copies(self, M: int) -> None:
        if M == 1:
            raise SynthlibError(
                "The missing rule needs at least 2 imputed files, got 1: one says nothing "
                "about how uncertain its imputations are. Impute several times."
            )

    def subject(self, M: int) -> str:
        return f"{M} imputed files combined"

    def variance(self, s: Summaries) -> Combined:
        T, df = missing_rule(s.b, s.u_bar, s.M)
        if self.df < np.inf:
            df = small_survey_df(df, 1 - s.u_bar / T, self.df)
        return Combined(T, df)

    def test(self, distance: Array, rho_hat: Array, k: int, M: int) -> FTest:
        return FTest.of(missing_test(distance, rho_hat, k, M, self.df), k)


RULES = {
    rule.name: rule
    for rule in (Rule, _Full, _Simple, _SimplePosterior, _Nested, _Missing)
}


def choose_rule(name: str, size_ratio: Any, nests: Any, df: Any = None) -> Rule:
    """Return the rule of this name, if the options suit it."""
    checks.choice("rule", name, RULES)
    ratio = checks.number("size_ratio", size_ratio, above=0)
    unlimited = df is None or (isinstance(df, float) and df == np.inf)
    rule = RULES[name](
        ratio, nests, np.inf if unlimited else checks.number("df", df, above=0)
    )
    rule.check_options()
    return rule
