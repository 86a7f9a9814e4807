import math

import numpy as np
import pytest
from scipy import stats

import synthlib as sl

ROWS = np.eye(3)[1:]


@pytest.mark.parametrize("statistic", ["hotelling", "determinant", "wilks", "roy"])
def test_a_set_holds_what_the_test_does_not_reject(world, statistic):
    verdicts, draws = set(), None if statistic == "determinant" else 999
    options = {"statistic": statistic, "draws": draws}
    for fit in world.fits("fpps", 3, runs=30):
        inside = fit.confidence_set(level=0.6, **options).contains(world.B)
        assert inside == (fit.test(None, world.B, **options).pvalue > 0.4)
        verdicts.add(inside)
    assert verdicts == {True, False}


@pytest.mark.slow
@pytest.mark.parametrize("statistic", ["hotelling", "roy"])
def test_the_volume_matches_darts_thrown_at_the_set(world, rng, statistic):
    fit, y = world.one_fit("pps", 3)
    region = fit.confidence_set(ROWS, statistic=statistic, draws=999)
    error = world.matrices(y, ROWS, "average")[1][0, 0]
    rows = np.linalg.inv(world.X.T @ world.X)[1:, 1:]
    half = np.sqrt(region.cutoff * np.outer(np.diag(rows), np.diag(error)))
    darts = half * rng.uniform(-1, 1, (200_000, 2, 2))
    roots = np.linalg.eigvals(
        np.linalg.solve(error, darts.mT @ np.linalg.solve(rows, darts))
    ).real
    values = roots.sum(axis=1) if statistic == "hotelling" else roots.max(axis=1)
    hits = values <= region.cutoff
    assert [region.contains(region.center + d) for d in darts[:40]] == list(hits[:40])
    assert abs(hits.mean() - region.volume / np.prod(2 * half)) < 4 * stats.sem(hits)


def test_the_determinant_set_is_unbounded(world):
    region = world.one_fit("plugin", 1)[0].confidence_set(ROWS, statistic="determinant")
    assert region.volume == np.inf
    assert region.contains(region.center + 1e4 * np.outer([1, 2], [3, 1]))
    assert not region.contains(region.center + 1e4 * np.eye(2))


@pytest.mark.slow
def test_radii_follow_the_formulas_of_the_thesis(world):
    falling, sigma = lambda x: math.perm(x, 2), np.linalg.det(world.sigma)
    kappa = 10 + 6 - 3 - 2 - 1
    for method, procedure, df, factor in [
        ("plugin", "average", 21, 1 / (3 * 7) ** 2),
        ("plugin", "stacked", 27, 1 / (3 * 7) ** 2),
        ("fpps", "average", 21, 1 / falling(kappa - 2)),
        ("fpps", "stacked", 27, 1 / falling(kappa - 2)),
    ]:
        fit, y = world.one_fit(method, 3)
        region = fit.confidence_set(statistic="determinant", procedure=procedure)
        expected = region.cutoff * falling(7) * falling(df) * factor * sigma
        assert region.expected_radius(world.sigma) == pytest.approx(expected)
        error = world.matrices(y, ROWS, procedure)[1][0, 0]
        error = error / 3 if method == "plugin" else error
        assert region.radius == pytest.approx(region.cutoff * np.linalg.det(error))


def test_a_sum_has_bounds_and_no_radius(world):
    fit, y = world.one_fit("pps", 3)
    region = fit.confidence_set(statistic="determinant", procedure="sum", draws=999)
    sizes = region.cutoff / 3 * np.linalg.det(world.matrices(y, ROWS, "sum")[1])
    assert region.radius_bounds == pytest.approx((sizes.min(), sizes.max()))
    for name in ("radius", "volume"):
        with pytest.raises(sl.SynthlibError, match="'average'"):
            getattr(region, name)


def test_bad_levels_and_covariances_are_refused(world):
    fit = world.one_fit("plugin", 1)[0]
    with pytest.raises(sl.SynthlibError, match="level must be"):
        fit.confidence_set(level=95)
    with pytest.raises(sl.SynthlibError, match="Use more draws"):
        fit.confidence_set(level=0.9999, statistic="wilks", draws=999)
    with pytest.raises(sl.SynthlibError, match="positive definite"):
        fit.confidence_set().expected_volume([[1, 2], [2, 1]])
