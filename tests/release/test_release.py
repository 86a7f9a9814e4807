import dataclasses

import numpy as np
import pytest

import synthlib as sl


@pytest.mark.parametrize(
    ("method", "alpha"), [("plugin", None), ("pps", 6), ("fpps", 6)]
)
def test_the_default_prior_is_2m_plus_2(survey, method, alpha):
    assert sl.Release([survey], "y + z ~ x", method=method).prior_exponent == alpha


def test_a_release_is_frozen_and_apart_from_its_input(survey):
    release = sl.Release([survey], "y ~ x", method="pps")
    survey.loc[0, "y"] = 99.0
    assert release.copies[0].y[0] != 99
    assert survey.attrs == {}
    with pytest.raises(dataclasses.FrozenInstanceError):
        release.method = "plugin"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda d: d, r"pass \[copy\]"),
        (lambda d: [], "at least one copy"),
        (lambda d: [d, d.head(5)], "copy 2 .* has 5"),
        (lambda d: [d, d.drop(columns="z")], "differ in 'z'"),
        (lambda d: [d, d.assign(x=np.nan)], "'x' of copy 2"),
        (lambda d: [d, d.assign(income=0.0)], r"copy 2 .*log\(income\) is undefined"),
    ],
)
def test_bad_copies_are_named(survey, make, message):
    with pytest.raises(sl.SynthlibError, match=message):
        sl.Release(make(survey), "log(income) ~ x", method="pps")
