"""The three ways to choose the parameters from which copies are drawn.

Everything here is batched: leading axes count replications, so a release and a
simulation study run the same code. Coefficients are whitened, that is, multiplied
by the R of X = Q R, which makes their rows independent and removes X altogether.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from synthlib import checks
from synthlib.checks import Array
from synthlib.core.mechanisms import bartlett_factor, posterior_df
from synthlib.errors import SynthlibError
from synthlib.linalg import product, solve_lower


class Sufficient(NamedTuple):
    """The sufficient statistics of one data set, or of a batch of them."""

    effects: Array  # R B-hat, shape (..., p, m)
    error_root: Array  # lower triangular L with L L' = E, shape (..., m, m)
    df: int  # n - p


class Parameters(NamedTuple):
    """What data are drawn from."""

    effects: Array  # R B, shape (..., p, m)
    covariance_root: Array  # lower triangular L with L L' = Sigma, shape (..., m, m)


def checked_kappa(df: int, responses: int, prior_exponent: float) -> float:
    """Return the posterior's degrees of freedom, refusing an improper posterior."""
    kappa = posterior_df(df, responses, prior_exponent)
    if kappa <= responses - 1:
        raise SynthlibError(
            f"The posterior is improper: n - p + prior_exponent must exceed 2m, but "
            f"n - p = {df}, prior_exponent = {prior_exponent:g} and m = {responses}. "
            f"Use more records or a larger prior_exponent."
        )
    return kappa


def draw_posterior(
    data: Sufficient, draws: int, prior_exponent: float, rng: np.random.Generator
) -> Parameters:
    """Draw Sigma, then B given Sigma, on a new axis of length `draws`."""
    *batch, p, m = data.effects.shape
    kappa = checked_kappa(data.df, m, prior_exponent)
    # This is `core.mechanisms.posterior_root`, solved across the batch at twice its speed.
    upper = bartlett_factor(kappa, m, (*batch, draws), rng)[..., ::-1, ::-1]
    root = product(data.error_root[..., None, :, :], solve_lower(upper.mT, np.eye(m)))
    noise = product(rng.standard_normal((*batch, draws, p, m)), root.mT)
    return Parameters(data.effects[..., None, :, :] + noise, root)


def plug_in(
    data: Sufficient, draws: int, prior_exponent: float, rng: np.random.Generator
) -> Parameters:
    """Return the estimates B-hat and E / (n - p), on a new axis of length 1."""
    root = data.error_root / np.sqrt(data.df)
    return Parameters(data.effects[..., None, :, :], root[..., None, :, :])


@dataclass(frozen=True)
class Mechanism:
    """A way to choose parameters. Calling it gives those of each of M copies."""

    draw: Callable[[Sufficient, int, float, np.random.Generator], Parameters]
    posterior: bool  # Is B drawn around B-hat, with the covariance drawn for it?
    shared: bool  # Do all copies use one draw?

    def draws(self, copies: int) -> int:
        """Count the distinct parameter values behind a release."""
        return 1 if self.shared else copies

    def __call__(
        self,
        data: Sufficient,
        copies: int,
        prior_exponent: float,
        rng: np.random.Generator,
    ) -> Parameters:
        """Return parameters on a new axis of length `copies`."""
        drawn = self.draw(data, self.draws(copies), prior_exponent, rng)
        return Parameters(
            *(np.broadcast_to(x, (*x.shape[:-3], copies, *x.shape[-2:])) for x in drawn)
        )


MECHANISMS = {
    "plugin": Mechanism(plug_in, posterior=False, shared=True),
    "pps": Mechanism(draw_posterior, posterior=True, shared=False),
    "fpps": Mechanism(draw_posterior, posterior=True, shared=True),
}

FPPS_NOTE = (
    "These are FPPS copies. They share one posterior draw, whose variance the combining "
    "rules cannot see, so intervals are too short and p-values too small. Use the "
    "intervals and tests of fit_exact."
)


def resolve_prior(
    method: str, prior_exponent: float | None, responses: int
) -> float | None:
    """Return the exponent that `method` uses: None if it has no normal posterior."""
    if method not in MECHANISMS or not MECHANISMS[method].posterior:
        if prior_exponent is not None:
            raise SynthlibError(
                f"method={method!r} uses no prior_exponent, got {prior_exponent!r}. "
                f"Leave it out, or use 'pps' or 'fpps'."
            )
        return None
    if prior_exponent is None:
        return 2.0 * responses + 2  # The value that makes a copy's covariance unbiased.
    return checks.number("prior_exponent", prior_exponent)


def draw_sufficient(
    parameters: Parameters, df: int, rng: np.random.Generator
) -> Sufficient:
    """Draw the statistics of a data set directly, without drawing its records."""
    effects, root = parameters
    noise = product(rng.standard_normal(effects.shape), root.mT)
    wishart_root = bartlett_factor(df, effects.shape[-1], effects.shape[:-2], rng)
    noise += effects  # In place, which keeps the batch contiguous for what follows.
    return Sufficient(noise, product(root, wishart_root), df)
