"""The null law of an exact pivot: found by the best means available, and only once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from synthlib import checks
from synthlib.checks import Array, Seed, limits
from synthlib.errors import SynthlibError
from synthlib.exact import mellin, simulation
from synthlib.exact.inversion import Inverted
from synthlib.exact.setting import Setting
from synthlib.exact.statistics import STATISTICS, check_defined
from synthlib.exact.tails import TINY, Averaged, ChiSquareRatio, Counted, Tail
from synthlib.release.mechanisms import MECHANISMS, resolve_prior
from synthlib.results import TestResult

# Counting this many draws gives a standard error of 0.00044 at a p-value of 0.05.
DRAWS = 250_000
TARGET_ERROR = np.sqrt(0.05 * 0.95 / DRAWS)

UNVERIFIED = "The law is simulated: quadrature is not verified at these sizes."


@dataclass(frozen=True, eq=False, repr=False)
class NullLaw:
    """The distribution of a statistic when its hypothesis is true; see `null_law`.

    Attributes
    ----------
    statistic : str
        The statistic's name.
    k : int
        The number of rows tested.
    notes : tuple of str
        Says so if quadrature was passed over because it is not verified here.

    Examples
    --------
    >>> law = sl.null_law("plugin", n=50, p=3)
    >>> law
    Null law of the determinant, by quadrature
      plugin, n = 50, p = 3, k = 3, m = 1, M = 1
    >>> round(law.isf(0.05), 6), round(law.sf(0.368404), 6)
    (0.368404, 0.05)
    """

    setting: Setting
    k: int
    statistic: str
    tail: Tail
    notes: tuple[str, ...] = ()

    @property
    def draws(self) -> int:
        """The number of simulated draws behind the law; 0 if it needed none."""
        return self.tail.draws

    def cdf(self, x: Any) -> Any:
        """Return the probability that the statistic is below `x`."""
        return self._probability(x, upper=not self._increasing)

    def sf(self, x: Any) -> Any:
        """Return the probability that the statistic is above `x`."""
        return self._probability(x, upper=self._increasing)

    def ppf(self, q: Any) -> Any:
        """Return the value that the statistic is below with probability `q`."""
        return self._quantile(q, upper=not self._increasing)

    def isf(self, q: Any) -> Any:
        """Return the value that the statistic is above with probability `q`."""
        return self._quantile(q, upper=self._increasing)

    def sample(self, size: int, *, rng: Seed = None) -> Array:
        """Return `size` new draws of the statistic."""
        setting, statistic = self.setting, STATISTICS[self.statistic]
        generator = checks.generator(rng)
        draws = simulation.in_chunks(
            lambda n: simulation.draw_scores(setting, self.k, statistic, n, generator),
            checks.count("draws", size),
            setting,
        )
        return self.value(draws[:, 0])

    def value(self, score: Any) -> Array:
        """Turn a score into the statistic."""
        with np.errstate(over="ignore"):
            return STATISTICS[self.statistic].to_value(score + self._offset, self.rank)

    def pvalue(self, score: Any) -> Array:
        """Return the probability of a score at least this large; it is never 0."""
        return np.maximum(self._tail_at(np.asarray(score), upper=True), TINY)

    def result(self, name: str, score: float) -> TestResult:
        """Report the test of an observed score."""
        pvalue = float(self.pvalue(score))
        error = self.tail.error(np.array([score]))[0] if np.isfinite(score) else 0
        return TestResult(
            name=name,
            statistic=float(self.value(score)),
            pvalue=pvalue,
            df=(self.k, self.setting.df) if self.setting.method == "original" else None,
            pvalue_se=float(error),
            notes=self.notes + self.tail.notes(pvalue),
        )

    def critical_score(self, level: float) -> float:
        """Return the score at the edge of the confidence set."""
        level = checks.number("level", level, above=0, below=1)
        return float(_quantile(self.tail, 1 - level, level))

    @property
    def rank(self) -> int:
        """The number of eigenvalues, min(k, m)."""
        return min(self.k, self.setting.m)

    @property
    def _increasing(self) -> bool:
        return STATISTICS[self.statistic].rejects_when_large

    @property
    def _offset(self) -> float:
        """Moura divides the pooled error matrix of plug-in copies by M."""
        s = self.setting
        scaled = (self.statistic, s.method) == ("determinant", "plugin")
        return s.m * np.log(s.copies) if scaled and s.procedure != "sum" else 0.0

    def _probability(self, x: Any, upper: bool) -> Any:
        values = checks.numbers("x", x, infinite=True)
        with np.errstate(divide="ignore"):
            score = STATISTICS[self.statistic].to_score(values, self.rank)
        return _plain(self._tail_at(np.asarray(score - self._offset), upper))

    def _tail_at(self, score: Array, upper: bool) -> Array:
        result = np.array((score < 0) == upper, dtype=float)  # right where infinite
        finite = np.isfinite(score)
        result[finite] = (self.tail.upper if upper else self.tail.lower)(score[finite])
        return result

    def _quantile(self, q: Any, upper: bool) -> Any:
        chances = checks.numbers("q", q)
        scores = np.empty(chances.shape)
        for where, given in np.ndenumerate(chances):
            chance = checks.number("q", float(given), above=0, below=1)
            tails = (chance, 1 - chance) if upper else (1 - chance, chance)
            scores[where] = _quantile(self.tail, *tails)
        return _plain(self.value(scores))

    def __repr__(self) -> str:
        s = self.setting
        facts = f"{s.method}, n = {s.n}, p = {s.p}, k = {self.k}, m = {s.m}"
        facts += "" if s.method == "original" else f", M = {s.copies}"
        facts += "" if s.prior_exponent is None else f", alpha = {s.prior_exponent:g}"
        facts += f", {s.procedure}" if s.copies > 1 else ""
        title = (
            f"Null law of the {STATISTICS[self.statistic].title}, {self.tail.origin}"
        )
        return "\n  ".join([title, facts, *(f"Note: {note}" for note in self.notes)])


_quantile = lru_cache(maxsize=256)(
    lambda tail, upper, lower: tail.quantile(upper, lower)
)


def _plain(values: Array) -> Any:
    return float(values) if np.ndim(values) == 0 else values


def law_of(
    setting: Setting, k: int, statistic: str, draws: int | None = None, rng: Seed = None
) -> NullLaw:
    """Return the law of a statistic in a setting."""
    law = "hotelling" if min(k, setting.m) == 1 else statistic  # All five share one.
    tail = remembered(_find_tail, setting, k, law, draws=draws, rng=rng)
    passed_over = draws is None and tail.draws and _allows_quadrature(setting, law)
    return NullLaw(setting, k, statistic, tail, (UNVERIFIED,) if passed_over else ())


def null_law(
    method: str,
    *,
    n: int,
    p: int,
    k: int | None = None,
    responses: int = 1,
    copies: int = 1,
    prior_exponent: float | None = None,
    statistic: str = "determinant",
    procedure: str | None = "average",
    draws: int | None = None,
    rng: Seed = None,
) -> NullLaw:
    """Return the null law of an exact pivot, which needs no data.

    The defaults are those of Moura's tables, and differ from those of `ExactFit.test`.

    Parameters
    ----------
    method : {"plugin", "pps", "fpps", "original"}
        The mechanism, or "original" for confidential data.
    n, p : int
        The numbers of records and of coefficients for each response.
    k : int, optional
        The number of rows tested. The default is p.
    responses, copies : int, default 1
        m and M.
    prior_exponent : float, optional
        The alpha of "pps" and "fpps". The default is 2m + 2.
    statistic, procedure, draws, rng
        As in `ExactFit.test`.

    Returns
    -------
    NullLaw
        With ``cdf``, ``sf``, ``ppf``, ``isf`` and ``sample``. The 5% cut-off is
        ``isf(0.05)``, or ``ppf(0.05)`` for Wilks' lambda, which rejects when small.

    Examples
    --------
    >>> law = sl.null_law("fpps", n=141, p=24, responses=3, copies=2)
    >>> round(law.isf(0.05), 7)
    0.0350707
    """
    checks.choice("method", method, [*MECHANISMS, "original"])
    p, m = checks.count("p", p), checks.count("responses", responses)
    k = p if k is None else checks.count("k", k)
    limits.within("design columns", p)
    if k > p:
        raise SynthlibError(f"k = {k} rows cannot be tested among p = {p}. Lower k.")
    if checks.count("copies", copies) > 1 and method == "original":
        raise SynthlibError(
            f"method='original' has no copies, got {copies}. Leave it out."
        )
    setting = Setting(
        method=method,
        n=checks.count("n", n),
        p=p,
        m=m,
        copies=int(copies),
        prior_exponent=resolve_prior(method, prior_exponent, m),
    )
    setting = setting.using(procedure)
    check_defined(statistic, setting, k)
    return law_of(setting, k, statistic, draws, rng)


def remembered(
    find: Callable[..., Tail], *key: object, draws: int | None, rng: Seed
) -> Tail:
    """Return ``find(*key, draws, rng)``, from the cache unless `rng` has a state."""
    draws = None if draws is None else checks.count("draws", draws, least=99)
    if rng is None or type(rng) is int:
        # A fixed default seed makes a p-value the same on every call.
        return find_once(find, *key, draws, rng or 0)
    return find(*key, draws, rng)


@lru_cache(maxsize=128)
def find_once(find: Callable[..., Tail], *arguments: object) -> Tail:
    """Keep the laws most recently found, since a simulated one can take seconds."""
    return find(*arguments)


def _allows_quadrature(setting: Setting, statistic: str) -> bool:
    """Say whether the statistic is a function of a determinant with a known transform."""
    return mellin.has_transform(setting) and (
        statistic == "determinant" or setting.m == 1
    )


def _find_tail(
    setting: Setting, k: int, statistic: str, draws: int | None, rng: Seed
) -> Tail:
    """Use a closed form, or quadrature, or simulation; giving `draws` asks for the last."""
    generator, m = checks.generator(rng), setting.m
    if draws is not None:
        return _simulate(setting, k, statistic, draws, generator)
    if setting.method == "original" and min(k, m) == 1:
        return ChiSquareRatio(k * m, setting.df - m + 1)
    if _allows_quadrature(setting, statistic) and mellin.is_verified(setting, k):
        return Inverted(mellin.determinant(setting, k))
    if not _has_radius(setting, statistic):
        return _simulate(setting, k, statistic, DRAWS, generator)
    # Averaging needs fewer draws than counting, which matters where they are dear.
    trial = int(np.clip(9 * DRAWS // simulation.cost(setting), 4000, DRAWS // 5))
    tail = _simulate(setting, k, statistic, trial, generator)
    error = tail.error(np.array([tail.quantile(0.05, 0.95)]))[0]
    if error <= TARGET_ERROR:
        return tail
    needed = int(1.1 * trial * (error / TARGET_ERROR) ** 2)
    return _simulate(setting, k, statistic, needed, generator)


def _has_radius(setting: Setting, statistic: str) -> bool:
    return simulation.has_shortcut(setting) and STATISTICS[statistic].degree is not None


def _simulate(
    setting: Setting, k: int, name: str, draws: int, rng: np.random.Generator
) -> Tail:
    statistic = STATISTICS[name]
    scores, radii = simulation.in_chunks(
        lambda size: simulation.draw_scores(setting, k, statistic, size, rng),
        draws,
        setting,
    ).T
    if statistic.degree is None or not _has_radius(setting, name):
        return Counted(scores)
    degree = statistic.degree(setting.m)
    return Averaged(scores - degree * np.log(radii), k * setting.m, degree)
