"""Mellin transforms, s -> log E(T^s), of the determinants behind the exact pivots.

This is `core.quadrature` made good to eight digits wherever `is_verified` holds. The
eigenvalues of Sigma~ are integrated out by de Bruijn's identity, with each written as
its typical size times exp(t).
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from synthlib.checks import Array
from synthlib.core.quadrature import pfaffian
from synthlib.exact.setting import Setting

CHUNK_NUMBERS = 15_000  # Arrays of about this size stay in the processor's cache.

Complex: TypeAlias = NDArray[np.complexfloating[Any, Any]]


class Transform(NamedTuple):
    """A log transform, for s on one vertical line between the poles low and high."""

    log: Callable[[Complex], Complex]
    low: float
    high: float


def log_wishart_moment(df: float, m: int, s: Complex) -> Complex:
    """Return log E|W|^s for W ~ Wishart(df, I): a product of m chi-square variables."""
    a, z = (df - np.arange(m)) / 2, s[:, None]
    # log Gamma(a + z) - log Gamma(a), arranged so that nothing large cancels.
    leading = (a + z - 0.5) * special.log1p(z / a) + z * (np.log(2 * a) - 1)
    return np.asarray((leading + _stirling(a + z) - _stirling(a + 0j)).sum(axis=1))


def _stirling(z: Complex) -> Complex:
    """Return what Stirling's formula leaves of log Gamma(z), up to a constant."""
    series = (1 / 12 - (1 / 360 - (1 / 1260 - 1 / (1680 * z**2)) / z**2) / z**2) / z
    direct = special.loggamma(z) - (z - 0.5) * np.log(z) + z - np.log(2 * np.pi) / 2
    return np.where(np.abs(z) > 20, series, direct)


def is_verified(setting: Setting, k: int) -> bool:
    """Say whether the tests cover quadrature for the determinant in this setting."""
    m, df = setting.m, setting.df
    if not (m + 3 <= df <= 10**7 and k <= 1000 and setting.copies <= 1000):
        return False
    if setting.method == "original":
        return m <= 50
    if setting.prior_exponent is None:
        return m <= 6
    return m <= 6 and max(m + 1, df / 2) <= setting.kappa <= df + 100


def has_transform(setting: Setting) -> bool:
    """Say whether the pooled error matrix is Wishart, given one known covariance."""
    known = setting.method in ("original", "plugin", "pps", "fpps")
    return known and setting.shared and setting.procedure != "sum"


def determinant(setting: Setting, k: int, refine: float = 1.0) -> Transform:
    """Transform |H| / |E|, which is |W_k| / |W_nu| times |w I + Sigma~^-1|."""
    m, df = setting.m, setting.df
    integral = partial(log_eigenvalue_integral, setting, refine=refine)
    synthetic = setting.method != "original"
    total = integral(np.zeros(1, complex)) if synthetic else 0.0

    def log(s: Complex) -> Complex:
        ratio = log_wishart_moment(k, m, s) + log_wishart_moment(
            setting.error_df, m, -s
        )
        return ratio + (integral(s) - total) if synthetic else ratio

    return Transform(log, -(k - m + 1) / 2, (df - m + 1) / 2)


def generalized_variance(setting: Setting) -> Transform:
    """Transform |E| / |Sigma|, which is |W_nu| times |Sigma~| / |Sigma|."""
    m, df = setting.m, setting.df
    posterior = setting.prior_exponent is not None

    def log(s: Complex) -> Complex:
        own = log_wishart_moment(setting.error_df, m, s)
        if setting.method == "original":
            return own
        survey = log_wishart_moment(df, m, s)
        if posterior:
            return own + survey + log_wishart_moment(setting.kappa, m, -s)
        return np.asarray(own + survey - s * m * np.log(df))

    high = (setting.kappa - m + 1) / 2 if posterior else np.inf
    return Transform(log, -(df - m + 1) / 2, high)


def log_eigenvalue_integral(
    setting: Setting, s: NDArray[Any], refine: float = 1.0
) -> NDArray[Any]:
    """Return log E|w I + Sigma~^-1|^s, plus a constant. All s share one real part."""
    m, real = setting.m, float(s[0].real)
    typical = 1.0 if setting.prior_exponent is None else setting.df / setting.kappa

    def log_g(t: Array) -> Array:
        return np.asarray(np.logaddexp(np.log(setting.weight), -t - np.log(typical)))

    def tilted(t: Array) -> Array:
        return log_weight(setting, t) + real * log_g(t)

    width = np.sqrt(2 / (setting.df + 4 * m + 2 * max(-real, 0)))
    step = 0.22 * width / refine
    t = np.arange(*_support(tilted, width, m, drop=38 * refine), step)
    log_weights = tilted(t)
    peak = log_weights.max()
    basis, log_scale = _orthonormal(np.expm1(t), np.exp(log_weights - peak), m)

    pairs, angle = np.zeros((len(s), m + m % 2, m + m % 2), complex), log_g(t)
    chunk = max(1, CHUNK_NUMBERS // basis.size)
    for start in range(0, len(s), chunk):
        some = slice(start, start + chunk)
        f = basis * np.exp(1j * s.imag[some, None, None] * angle)  # (s, i, t)
        if m > 1:
            pairs[some, :m, :m] = signed_pairs(f)
        if m % 2:
            pairs[some, :m, m] = f.sum(axis=-1)
    integral = pfaffian(pairs, list(range(m + m % 2)))
    with np.errstate(divide="ignore"):  # Far up the line the transform may round to 0.
        return np.asarray(np.log(integral) + log_scale + m * (peak + np.log(step)))


def signed_pairs(f: NDArray[Any]) -> NDArray[Any]:
    """Integrate sign(y - x) f_i(x) f_j(y), for rows f_i sampled at unit steps.

    For sinc interpolants, nodes d apart get the weight Si(pi d) 2 / pi. That makes the
    double sum a convolution, and so a single sum over frequencies. Heavy tails need
    thousands of nodes, for which this is much faster than the matrix of weights.
    """
    kernel = _sign_spectrum(f.shape[-1])
    half = len(kernel) + 1
    spectrum = fft.fft(f, 2 * half)
    positive, negative = spectrum[..., 1:half], spectrum[..., :half:-1]
    # The weights are odd in d, so frequencies w and -w contribute alike but for sign.
    one_sided = positive @ (negative * kernel).mT
    return np.asarray(one_sided - one_sided.mT)


@lru_cache(maxsize=16)
def _sign_spectrum(nodes: int) -> NDArray[Any]:
    """Transform the weights, on a circle long enough to keep the nodes' ends apart."""
    half = fft.next_fast_len(nodes, real=True)
    weights = special.sici(np.pi * np.arange(nodes))[0] * 2 / np.pi
    return np.asarray(1j * fft.rfft(weights, 2 * half).imag[1:half] / half)


def log_weight(setting: Setting, t: Array) -> Array:
    """Return the weight of a Wishart (plug-in) or matrix F (posterior) eigenvalue."""
    df, power = setting.df, (setting.df - setting.m + 1) / 2
    if setting.prior_exponent is None:
        return np.asarray(power * t - df / 2 * np.expm1(t))
    total = df + setting.kappa
    return np.asarray(power * t - total / 2 * np.log1p(df / total * np.expm1(t)))


def _support(
    log_density: Callable[[Array], Array], width: float, m: int, drop: float
) -> tuple[float, float]:
    """Find where the weight matters, alone or times the steepest polynomial."""
    t = width * np.sinh(np.linspace(-1, 1, 601) * np.arcsinh(300 / width))
    alone = log_density(t)
    steep = alone + (m - 1) * np.log(width + np.abs(np.expm1(t)))
    inside = np.flatnonzero((alone > alone.max() - drop) | (steep > steep.max() - drop))
    return t[max(inside[0] - 1, 0)], t[min(inside[-1] + 1, len(t) - 1)]


def _orthonormal(x: Array, weights: Array, m: int) -> tuple[Array, float]:
    """Orthonormalise weights * x^i, and return the log determinant divided out."""
    basis, norms = np.zeros((m, len(x))), np.zeros(m)
    for i in range(m):
        row = x * basis[i - 1] if i else weights
        for _ in range(2):  # A second pass removes the first one's rounding.
            row = row - (basis @ row) @ basis
        norms[i] = np.linalg.norm(row)
        basis[i] = row / norms[i]
    return basis, float(np.cumsum(np.log(norms)).sum())
