import numpy as np
import pytest
from scipy import stats

import synthlib as sl
from synthlib.exact import mellin, simulation
from synthlib.exact.inversion import Inverted
from synthlib.exact.setting import Setting
from synthlib.linalg import log_det


def test_confidential_data_give_the_classical_tests(survey):
    fit = sl.fit_original(survey.head(15), "y + z ~ 1")
    pair = survey.head(15)[["y", "z"]]
    independence, sphericity = fit.test_independence(), fit.test_sphericity()
    pearson = stats.pearsonr(pair.y, pair.z)
    assert independence.statistic == pytest.approx(1 - pearson.statistic**2)
    assert abs(independence.pvalue - pearson.pvalue) < 4 * independence.pvalue_se
    w = np.linalg.det(pair.cov()) / (np.trace(pair.cov()) / 2) ** 2
    assert sphericity.statistic == pytest.approx(w)
    assert abs(sphericity.pvalue - w ** (13 / 2)) < 4 * sphericity.pvalue_se
    # Twice the root of the determinant of a 2 by 2 Wishart is chi-square on 2(df - 1).
    expected = (
        np.linalg.det(14 * pair.cov())
        / (stats.chi2.isf([0.5, 0.05, 0.95], 26) / 2) ** 2
    )
    np.testing.assert_allclose(fit.generalized_variance(0.9), expected, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["plugin", "pps"])
def test_the_interval_inverts_the_test(world, method):
    fit = world.one_fit(method, 3)[0]
    interval = fit.generalized_variance(0.8)
    found = [fit.test_generalized_variance(value).pvalue for value in interval]
    assert found == pytest.approx([1, 0.2, 0.2], abs=1e-4)
    assert 0 < fit.test_generalized_variance(1e99).pvalue < 1e-5
    assert (fit.test_generalized_variance(1).pvalue_se == 0) == (method == "plugin")


@pytest.mark.parametrize("alpha", [None, 0, 100])
@pytest.mark.parametrize(
    ("m", "df", "copies"), [(1, 4, 1), (6, 14, 1000), (3, 10**7, 5)]
)
def test_the_quadrature_for_the_generalised_variance(rng, m, df, copies, alpha):
    method = "plugin" if alpha is None else "fpps"
    setting = Setting(
        method=method, n=df + 1, p=1, m=m, copies=copies, prior_exponent=alpha
    )
    assert mellin.is_verified(setting, m)
    usual, finer = (Inverted(mellin.generalized_variance(setting), r) for r in (1, 2))
    for q in (0.5, 1e-5, 1e-12):
        above, below = (
            np.array([usual.quantile(*pair)]) for pair in [(q, 1 - q), (1 - q, q)]
        )
        np.testing.assert_allclose(
            [finer.upper(above), finer.lower(below)], q, rtol=1e-8
        )
    draws = log_det(simulation.draw_error_root(setting, 100_000, rng))
    assert (draws > usual.quantile(0.1, 0.9)).mean() == pytest.approx(0.1, abs=0.004)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.test_sphericity(responses="a"), "at least 2 responses"),
        (lambda fit: fit.test_independence(["a", "b"]), "at least 2 blocks"),
        (lambda fit: fit.test_independence("a", ["a", "b"]), "each once"),
        (lambda fit: fit.test_covariance(np.eye(3)), "must be 2 by 2"),
        (lambda fit: fit.test_covariance([[1, 1], [0, 1]]), "symmetric"),
        (lambda fit: fit.test_generalized_variance(0), "above 0"),
        (lambda fit: fit.generalized_variance(95), "level must be"),
    ],
)
def test_bad_questions_are_refused(world, rng, call, message):
    with pytest.raises(sl.SynthlibError, match=message):
        call(sl.fit_original(world.survey(rng), world.formula))
