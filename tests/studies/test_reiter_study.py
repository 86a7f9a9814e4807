"""Tie the studies' shortcuts to the public path, which draws and fits records.

Thousands of public releases would take minutes, so each tie has two links: the study
against records drawn here in bulk, and those against many public copies of one survey.
"""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special, stats

import synthlib as sl
from synthlib.combining.reiter import wald
from synthlib.release.mechanisms import Parameters, draw_posterior, draw_sufficient
from synthlib.runner import replicate
from synthlib.studies import reiter
from synthlib.studies.comparison import rate_error

pytestmark = pytest.mark.filterwarnings(
    "ignore:::statsmodels", "ignore::synthlib.SynthlibWarning"
)
LOGISTIC = ["y3 ~ C(y1) * y2", "y3 ~ C(y1) + y2", "y3 ~ y2"]


def section_4_2_records(n, rng):
    """Equations 42 to 44, record by record."""
    y1 = rng.integers(1, 5, n)
    y2 = rng.binomial(1, special.expit(-1 + 0.5 * y1))
    g = (
        (y1 == 1)
        + 0.5 * (y1 == 2)
        - 0.5 * (y1 == 3)
        - 1.0 * (y1 == 4)
        + np.where(y2, 0.5, -0.5)
    )
    return pd.DataFrame({"y1": y1, "y2": y2, "y3": rng.binomial(1, special.expit(g))})


def synthetic_copies(n, rng):
    data = section_4_2_records(n, rng)
    return sl.synthesize_categorical(
        data, "y3", by=["y1", "y2"], copies=5, prior="uniform", rng=rng
    ).copies


def cell_counts(copies):
    """The successes and the trials, each of shape (copies, 8)."""
    cells = [(2 * (copy.y1 - 1) + copy.y2, copy.y3) for copy in copies]
    successes = [np.bincount(cell, y3, 8) for cell, y3 in cells]
    trials = [np.bincount(cell, minlength=8) for cell, _ in cells]
    return np.array(successes), np.array(trials, float)


def categorical_counts(survey, copies, rng):
    """Section 4.2's two steps, record by record, and then `cell_counts`."""
    [ones], [trials] = cell_counts([survey])
    cell = (2 * (survey.y1 - 1) + survey.y2).to_numpy()
    chance = rng.beta(ones + 1, trials - ones + 1, (copies, 8))
    drawn = rng.random((copies, len(cell))) < chance[:, cell]
    return drawn @ np.eye(8)[cell], np.tile(trials, (copies, 1))


def normal_copies(surveys, copies, alpha, rng):
    """PPS records (runs, copies, n, m), with a Wishart that is a sum of squares."""
    runs, n, m = surveys.shape
    centre = surveys.mean(axis=1, keepdims=True)
    root = np.linalg.cholesky(np.linalg.inv(gram(surveys - centre)))
    z = rng.normal(size=(runs, copies, n + alpha - m - 2, m))
    precision = gram(z @ root[:, None].swapaxes(-1, -2))
    root = np.linalg.cholesky(np.linalg.inv(precision)).swapaxes(-1, -2)
    shift = rng.normal(size=(runs, copies, 1, m)) / np.sqrt(n)
    return centre[:, None] + (shift + rng.normal(size=(runs, copies, n, m))) @ root


def gram(x):
    return x.swapaxes(-1, -2) @ x


def regress(records):
    """The slopes of the last variable on the others, and their covariance."""
    centred = records - records.mean(axis=-2, keepdims=True)
    x, y = centred[..., :-1], centred[..., -1:]
    inverse = np.linalg.inv(gram(x))
    slopes = inverse @ x.swapaxes(-1, -2) @ y
    df = x.shape[-2] - x.shape[-1] - 1
    return slopes[..., 0], gram(y - x @ slopes) / df * inverse


def full_test(estimates, covariances):
    return wald(estimates, covariances.mean(axis=-3), "full")


def test_slopes_from_the_error_matrix_are_those_of_ols(rng):
    data = rng.normal(size=(30, 4)) @ rng.normal(size=(4, 4))
    fit = sm.OLS(data[:, -1], sm.add_constant(data[:, :-1])).fit()
    estimates, covariance = reiter.slopes(np.linalg.cholesky(29 * np.cov(data.T)), 29)
    np.testing.assert_allclose(estimates, fit.params[1:])
    np.testing.assert_allclose(covariance, fit.cov_params()[1:, 1:])


@pytest.mark.parametrize(("k", "copies", "alpha"), [(1, 2, 3), (3, 5, 0), (20, 10, 22)])
def test_table_1_has_the_numbers_of_the_mechanism_from_one_seed(k, copies, alpha):
    rng = np.random.default_rng(1)
    truth = Parameters(np.zeros((20, 1, k + 1)), np.eye(k + 1))
    drawn = draw_posterior(draw_sufficient(truth, 39, rng), copies, alpha, rng)
    expected = full_test(*reiter.slopes(draw_sufficient(drawn, 39, rng).error_root, 39))
    direct = reiter.fully_synthetic(
        20, np.random.default_rng(1), k=k, copies=copies, n=40, prior_exponent=alpha
    )
    for name, values in direct.items():
        np.testing.assert_allclose(values, getattr(expected, name), rtol=1e-8)


def test_table_1_has_the_law_of_the_record_level_path(rng):
    n = 12  # So few records that a wrong df or prior would show.
    records = normal_copies(rng.normal(size=(10_000, n, 4)), 5, 5, rng)
    test = full_test(*regress(records))

    def agreement(alpha):
        direct = reiter.fully_synthetic(
            20_000, rng, k=3, copies=5, n=n, prior_exponent=alpha
        )
        pairs = [(direct["pvalue"], test.pvalue), (direct["r"], test.r)]
        return min(stats.ks_2samp(*pair, method="asymp").pvalue for pair in pairs)

    assert agreement(None) > 0.001
    assert agreement(3) < 0.001


@pytest.mark.slow
def test_those_records_and_their_test_are_the_public_ones(rng):
    survey = rng.normal(size=(12, 4))
    release = sl.synthesize(
        pd.DataFrame(survey, columns=list("abcy")),
        "a + b + c + y ~ 1",
        method="pps",
        copies=600,
        prior_exponent=5,
        rng=rng,
    )
    public = np.array([copy.to_numpy() for copy in release.copies])

    def summaries(records):
        spread = np.linalg.det(gram(records - records.mean(axis=1, keepdims=True)))
        return np.column_stack([regress(records)[0], spread])

    def agreement(alpha):
        [ours] = normal_copies(survey[None], 5000, alpha, rng)
        return stats.ks_2samp(summaries(ours), summaries(public)).pvalue.min()

    assert agreement(5) > 0.001
    assert agreement(3) < 0.001

    fits = [sm.OLS(a[:, 3], sm.add_constant(a[:, :3])).fit() for a in public[:20]]
    result = sl.pool(fits, rule="full").test(["x1", "x2", "x3"])
    ours = full_test(*regress(public[:20]))
    assert result.pvalue == pytest.approx(float(ours.pvalue))
    assert result.relative_increase == pytest.approx(ours.r)


def test_the_cells_are_those_of_equations_42_to_44(rng):
    cells = section_4_2_records(400_000, rng).groupby(["y1", "y2"]).y3
    np.testing.assert_allclose(
        cells.size() / 400_000, reiter.CELL_PROBABILITY, atol=0.002
    )
    np.testing.assert_allclose(cells.mean(), reiter.SUCCESS_PROBABILITY, atol=0.01)


def test_table_2_tests_on_counts_equal_lr_test_on_records(rng):
    copies = synthetic_copies(1000, rng)
    fits = [[smf.logit(formula, c).fit(disp=0) for c in copies] for formula in LOGISTIC]
    direct = reiter.logistic_tests(*cell_counts(copies))
    for name, pair in [("pvalue", fits[:2]), ("pvalue_y1", fits[1:])]:
        expected = sl.lr_test(*pair, rule="partial").pvalue
        assert 0 < expected < 1
        assert direct[name] == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.slow
def test_table_2_counts_have_the_law_of_the_record_level_path(rng):
    surveys = (section_4_2_records(1000, rng) for _ in range(500))
    counts = [categorical_counts(survey, 5, rng) for survey in surveys]
    from_records = reiter.logistic_tests(*np.stack(counts, axis=1))
    direct = reiter.partially_synthetic(5000, rng, copies=5)
    for name in ("pvalue", "pvalue_y1"):
        assert stats.ks_2samp(from_records[name], direct[name]).pvalue > 0.001


def test_those_counts_are_the_public_ones(rng):
    survey = section_4_2_records(80, rng)  # Small cells, in which the prior shows.
    release = sl.synthesize_categorical(
        survey, "y3", by=["y1", "y2"], copies=400, prior="uniform", rng=rng
    )
    public = cell_counts(release.copies)[0]
    ours = categorical_counts(survey, 5000, rng)[0]
    for power in (1, 2):
        pair = [(counts - ours.mean(axis=0)) ** power for counts in (public, ours)]
        assert stats.ttest_ind(*pair).pvalue.min() > 0.001 / 8


def test_a_study_runs_the_scenarios_that_are_asked_for():
    runs = reiter.table1_runs(runs=3, copies=[3, 4], k=[6], rng=1)
    assert set(zip(runs.copies, runs.k, strict=True)) == {(3, 6), (4, 6)}
    usual, large = (
        reiter.table2_runs(runs=20, copies=[7], n=n, rng=1) for n in (1000, 5000)
    )
    assert set(large.copies) == {7}
    assert large.observed_pvalue_y1.max() < usual.observed_pvalue_y1.min()


@pytest.mark.parametrize(
    ("study", "options", "message"),
    [
        (reiter.table1_runs, {"copies": 5}, "copies must be a list"),
        (reiter.table1_runs, {"k": []}, "k must be a list"),
        (reiter.table2_runs, {"copies": [1]}, "at least 2, got 1"),
        (reiter.table2_runs, {"n": 50}, "at least 1000, got 50"),
    ],
)
def test_an_impossible_scenario_is_refused(study, options, message):
    with pytest.raises(sl.SynthlibError, match=message):
        study(runs=1, **options)


def test_a_separated_run_is_marked_and_gets_the_limit_of_the_formula(rng):
    copies = synthetic_copies(1000, rng)
    copies[2].loc[(copies[2].y1 == 1) & (copies[2].y2 == 1), "y3"] = 1
    successes, trials = cell_counts(copies)
    result = reiter.logistic_tests(successes, trials)
    assert result["separated"]
    assert result["pvalue"] == 1
    successes[2, 1] -= 1e-9
    nearly = reiter.logistic_tests(successes, trials)
    assert not nearly["separated"]
    assert nearly["pvalue"] == 1


def test_results_do_not_depend_on_the_number_of_workers():
    simulation = partial(reiter.fully_synthetic, k=2, copies=5)
    one, two = (
        replicate(simulation, 230, rng=3, chunk=50, jobs=jobs) for jobs in (1, 2)
    )
    pd.testing.assert_frame_equal(one, two)
    assert one.r.nunique() == 230


def test_the_error_is_that_of_the_two_sample_test_of_proportions():
    z = sm.stats.proportions_ztest([2400, 500], [40_000, 10_000])[0]
    assert 0.01 / rate_error(0.058, 40_000, 10_000) == pytest.approx(z, rel=1e-3)
    assert rate_error(0, 100, 10_000) > 0
