from pathlib import Path

import pandas as pd
import pytest
import statsmodels.formula.api as smf

import synthlib as sl

SYNTHPOP = Path(__file__).parents[2] / "data" / "synthpop"


@pytest.fixture
def pair():
    """A copy that synthpop made, and its survey."""
    return [pd.read_csv(SYNTHPOP / f"{name}.csv") for name in ("synthetic", "original")]


@pytest.fixture
def synthpop():
    """Look up what synthpop reports, by a piece of the call."""
    table = pd.read_csv(SYNTHPOP / "values.csv")

    def values(call):
        rows = table[table.call.str.contains(call, regex=False)]
        assert rows.call.nunique() == 1
        return rows.set_index("statistic").value

    return values


@pytest.fixture
def fits(survey):
    release = sl.synthesize(survey, "y ~ x + z", method="pps", rng=1)
    ols = [smf.ols("y ~ x + z", copy).fit() for copy in release.copies]
    return {
        "original": sl.fit_original(survey, "y ~ x + z"),
        "exact": sl.fit_exact(release),
        "pooled": sl.pool(ols, rule="partial"),
    }
