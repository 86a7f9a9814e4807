"""The few numbers on which the law of a pivot depends."""

from dataclasses import dataclass, replace

from synthlib import checks
from synthlib.core.mechanisms import posterior_inflation
from synthlib.core.pivots import pooled_df, subset_exponent, synthesis_weight
from synthlib.errors import SynthlibError
from synthlib.release.mechanisms import MECHANISMS, checked_kappa

PROCEDURES = ("average", "stacked", "sum")


@dataclass(frozen=True, kw_only=True)
class Setting:
    """How data were made and are pooled. It holds neither X, B nor Sigma."""

    method: str  # a mechanism, or "original" for the confidential data
    n: int
    p: int
    m: int
    copies: int = 1
    prior_exponent: float | None = None
    procedure: str = "average"

    def __post_init__(self) -> None:
        if self.df < self.m:
            raise SynthlibError(
                f"Too few records: n = {self.n}, but p = {self.p} coefficients and "
                f"m = {self.m} responses need n >= {self.p + self.m}."
            )
        if self.prior_exponent is not None:
            checked_kappa(self.df, self.m, self.prior_exponent)

    def using(self, procedure: str | None) -> "Setting":
        """Choose a procedure; None is the one that makes most of the error matrix."""
        if procedure is None:
            procedure = "stacked" if self.shared else "average"
        checks.choice("procedure", procedure, PROCEDURES)
        # With one copy there is nothing to pool, and all three coincide.
        return replace(self, procedure=procedure if self.copies > 1 else "average")

    def subset(self, responses: int) -> "Setting":
        """Describe some of the responses: each one dropped lowers alpha by 2."""
        alpha = self.prior_exponent
        if alpha is not None:
            alpha = subset_exponent(alpha, self.m, responses)
        return replace(self, m=responses, prior_exponent=alpha)

    @property
    def df(self) -> int:
        """The residual degrees of freedom of one data set."""
        return self.n - self.p

    @property
    def error_df(self) -> int:
        """The degrees of freedom of the pooled error matrix."""
        return pooled_df(self.procedure, self.n, self.p, self.copies)

    @property
    def kappa(self) -> float:
        """The degrees of freedom of the posterior."""
        return checked_kappa(self.df, self.m, self.prior_exponent or 0.0)

    @property
    def shared(self) -> bool:
        """Whether all copies come from the same parameters."""
        return self.copies == 1 or MECHANISMS[self.method].shared

    @property
    def weight(self) -> float:
        """The omega in Sigma + omega mean(Sigma~), the covariance of a row of mean R B."""
        if self.method == "original":
            return 0.0
        return synthesis_weight(self.method, self.copies)

    @property
    def inflation(self) -> float:
        """The c for which a copy's covariance has mean c Sigma."""
        if self.prior_exponent is None:
            return 1.0
        return posterior_inflation(self.df, self.m, self.prior_exponent)
