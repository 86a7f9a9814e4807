"""P-values do not depend on units, nor on the order of anything."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import synthlib as sl

RNG = np.random.default_rng(50)
DATA = pd.DataFrame(RNG.normal(size=(18, 3)), columns=list("abx")).assign(
    g=list("pqr") * 6
)
scales = st.floats(-9, 9).map(lambda power: 10**power)


def pvalues(fit, statistic):
    draws = 999 if statistic == "hotelling" or fit.setting.method == "pps" else None
    tests = [fit.test(x, statistic=statistic, draws=draws) for x in ("g", ["x", "g"])]
    return [test.pvalue for test in tests] + [fit.pvalues.b["x"]]


@cache
def unchanged(method, statistic):
    release = sl.synthesize(DATA, "a + b ~ x + g", method=method, copies=3, rng=1)
    return release, pvalues(sl.fit_exact(release), statistic)


@pytest.mark.slow
@given(
    st.sampled_from(["plugin", "pps", "fpps"]),
    st.sampled_from(["hotelling", "determinant"]),
    st.tuples(scales, scales, scales),
    st.floats(-50, 50),
    st.permutations(range(18)),
    st.permutations(range(3)),
    st.permutations("pqr"),
)
def test_rescaling_mixing_and_reordering(
    method, statistic, scale, mix, rows, copies, levels
):
    release, expected = unchanged(method, statistic)
    changed = [
        copy.assign(
            a=-scale[0] * (copy.a + mix * copy.b + mix),
            b=scale[1] * copy.b,
            x=scale[2] * (copy.x + mix),
            g=pd.Categorical(copy.g, list(levels)),
        ).iloc[rows, ::-1]
        for copy in (release.copies[j] for j in copies)
    ]
    after = sl.fit_exact(sl.Release(changed, "b + a ~ g + x", method=method))
    assert pvalues(after, statistic) == pytest.approx(expected, rel=1e-7)
