import numpy as np
import pytest

from synthlib.core.pmse import logit_pmse, null_pmse, ratio_from_means, table_pmse


def test_a_logit_of_every_group_is_the_table():
    o, s = np.array([30, 5, 12, 0]), np.array([10, 9, 7, 0])
    group = np.r_[np.repeat(range(4), o), np.repeat(range(4), s)]
    pmse = logit_pmse(np.eye(3)[group], np.repeat([0, 1], [o.sum(), s.sum()]))
    assert table_pmse(o, s) == pytest.approx((pmse, 2), rel=1e-5)


def test_files_that_a_term_separates_score_the_most():
    x = np.arange(40.0)
    assert logit_pmse(np.vander(x, 2), 1 * (x >= 30)) == pytest.approx(3 / 16, abs=1e-4)


@pytest.mark.parametrize("k", [1, 3])
def test_the_means_give_the_ratio_of_a_copy_that_differs_little(rng, k):
    real = rng.normal(size=(300, k)).cumsum(axis=1)
    drawn = np.r_[real, real] + 0.02 * rng.normal(size=k)
    F, t = np.c_[np.ones(900), np.r_[real, drawn]], np.repeat([0, 1], [300, 600])
    ratio = logit_pmse(F, t) / null_pmse(k, 300, 600)
    assert ratio_from_means(real, drawn) == pytest.approx(ratio, rel=0.01)
