import numpy as np
import pytest
from scipy import stats

import synthlib as sl
from synthlib.exact import simulation

STATISTICS = ["hotelling", "determinant", "wilks", "pillai", "roy"]


def test_theorem_1_of_klein_zylstra_and_sinha(rng):
    n, p, k, copies, alpha, runs = 14, 4, 3, 3, 4, 200_000
    a = rng.chisquare(n - p, runs)
    b = rng.chisquare(n + alpha - p - 2, (copies, runs))
    c = rng.chisquare(n - p, (copies, runs))
    rest = (1 + 2 * a * (1 / b).sum(0) / copies**2) / (a * (c / b).sum(0))
    law = sl.null_law("pps", n=n, p=p, k=k, copies=copies, prior_exponent=alpha)
    for q in (0.5, 0.05, 0.001):
        tails = stats.chi2.sf(law.isf(q) / rest, k)
        assert abs(tails.mean() - q) < 4 * np.sqrt(2) * stats.sem(tails)


def test_the_original_law_is_f():
    law = sl.null_law("original", n=30, p=4, k=3)
    q = np.array([0.9, 0.05, 1e-10])
    np.testing.assert_allclose(stats.f.sf(law.isf(q) * 26 / 3, 3, 26), q, rtol=1e-9)
    assert "closed form" in repr(law)


@pytest.mark.parametrize("statistic", STATISTICS)
def test_the_five_methods_agree_with_each_other(statistic):
    law = sl.null_law("pps", n=12, p=3, responses=2, copies=2, statistic=statistic)
    q = np.array([[0.01, 0.3], [0.7, 0.99]])
    np.testing.assert_allclose(law.cdf(law.ppf(q)), q, atol=2e-5)
    np.testing.assert_allclose(law.sf(law.isf(q)), q, atol=2e-5)
    assert law.cdf([-1, 0, np.inf]).tolist() == [0, 0, 1]
    assert stats.kstest(law.sample(2000, rng=1), law.cdf).pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"statistic": "wilks"},
        {"statistic": "hotelling"},
        {"procedure": "sum"},
        {"responses": 7, "p": 7, "n": 16},
    ],
)
def test_the_default_error_is_at_most_0_0005(options):
    law = sl.null_law("pps", **{"n": 12, "p": 3, "responses": 2, "copies": 2} | options)
    assert 0 < law.result("test", law.critical_score(0.95)).pvalue_se <= 0.0005


@pytest.mark.slow
@pytest.mark.parametrize("statistic", ["hotelling", "pillai"])
def test_the_stated_error_is_the_real_one(statistic):
    design = {"n": 12, "p": 3, "responses": 2, "statistic": statistic}
    score = sl.null_law("plugin", **design).critical_score(0.95)
    laws = [sl.null_law("plugin", **design, draws=2000, rng=i) for i in range(200)]
    results = [law.result("test", score) for law in laws]
    stated = np.mean([result.pvalue_se for result in results])
    assert np.std([r.pvalue for r in results]) == pytest.approx(stated, rel=0.2)


def test_the_work_is_free_of_n(monkeypatch):
    shapes, bartlett = [], simulation.bartlett_factor

    def spy(df, size, batch, rng):
        shapes.append((size, batch))
        return bartlett(df, size, batch, rng)

    monkeypatch.setattr(simulation, "bartlett_factor", spy)
    for n in (20, 10**12):
        sl.null_law("pps", n=n, p=3, responses=2, copies=2, draws=100).sample(5, rng=1)
    assert shapes[: len(shapes) // 2] == shapes[len(shapes) // 2 :] != []


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("PPS", {}, "method must be one of"),
        ("pps", {"k": 4}, "cannot be tested among p = 3"),
        ("pps", {"n": 3}, "Too few records"),
        ("pps", {"n": 20.5}, "n must be a whole number"),
        ("pps", {"prior_exponent": -30}, "improper"),
        ("plugin", {"prior_exponent": 4}, "uses no prior_exponent"),
        ("original", {"copies": 2}, "has no copies"),
        ("plugin", {"responses": 4}, "determinant is zero"),
    ],
)
def test_bad_designs_are_refused(method, options, message):
    with pytest.raises(sl.SynthlibError, match=message):
        sl.null_law(method, **{"n": 20, "p": 3} | options)


def test_bad_points_are_refused():
    law = sl.null_law("plugin", n=20, p=3)
    for call, bad in [(law.sf, np.nan), (law.isf, 5), (law.ppf, 0), (law.isf, 1e-15)]:
        with pytest.raises(sl.SynthlibError):
            call(bad)
