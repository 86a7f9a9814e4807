import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import synthlib as sl
from synthlib.core.mechanisms import draw_copies

FORMULA = "z + log(income) ~ x + g"


def relative_errors(data, method, copies, scale, runs):
    """Draw every record of every copy, and average them as an intruder would."""
    X = np.column_stack([data.x, pd.get_dummies(data.g)]).astype(float)
    Y = np.column_stack([data.z, np.log(data.income)])
    surveys, rng = np.broadcast_to(Y, (runs, *Y.shape)), np.random.default_rng(40)
    guesses = draw_copies(method, X, surveys, copies, 6, rng).mean(axis=1)
    if scale == "original":
        guesses[..., 1], Y[:, 1] = np.exp(guesses[..., 1]), data.income
    return np.abs(guesses / Y - 1)


@pytest.mark.parametrize(
    ("method", "scale"), [("plugin", "model"), ("fpps", "original"), ("pps", "model")]
)
def test_every_measure_matches_whole_releases(survey, method, scale):
    data, tolerance, runs = survey.head(12), 0.25, 10_000
    errors = relative_errors(data, method, 3, scale, runs)
    options = {"method": method, "tolerance": tolerance, "scale": scale}
    risk = sl.disclosure_risk(data, FORMULA, copies=3, runs=runs, rng=1, **options)
    values = errors < tolerance
    records = np.sqrt((errors**2).mean(axis=2)) < tolerance
    for name, chances, close in [
        ("gamma1", risk.d1, values),
        ("gamma2", risk.d2, records),
    ]:
        shares = close.reshape(runs, -1).mean(axis=1)
        error = np.hypot(stats.sem(shares), risk.errors[name])
        assert abs(getattr(risk, name) - shares.mean()) < 4 * error
        np.testing.assert_allclose(chances, close.mean(0), atol=4 * np.sqrt(0.5 / runs))
    assert risk.errors["gamma2"] == pytest.approx(stats.sem(shares), rel=0.1)
    assert stats.ks_2samp(risk.d3, errors.mean(axis=(1, 2))).pvalue > 1e-3
    assert risk.gamma3 == (risk.d3 < tolerance).mean()
    assert (risk.errors["gamma1"] == 0) == (method != "pps")


def test_the_copies_that_synthesize_makes_are_guessed_as_often(survey):
    release = sl.synthesize(survey, "z ~ x", method="plugin", copies=60, rng=1)
    guesses = np.reshape([copy.z for copy in release.copies], (20, 3, -1)).mean(axis=1)
    shares = (np.abs(guesses / survey.z.to_numpy() - 1) < 0.25).mean(axis=1)
    options = {"method": "plugin", "copies": 3, "tolerance": 0.25, "runs": 2}
    risk = sl.disclosure_risk(survey, "z ~ x", **options)
    assert abs(risk.gamma1 - shares.mean()) < 4 * stats.sem(shares)


@pytest.mark.parametrize("method", ["plugin", "fpps"])
def test_the_closed_form_matches_the_simulation_closely(survey, method):
    # With a second response that is guessed perfectly, d2 at 0.1 is d1 at 0.1 root 2.
    data = survey.head(9).assign(y=lambda d: d.y + 1e9)
    options = {"method": method, "copies": 2, "runs": 200_000, "prior_exponent": None}
    simulated = sl.disclosure_risk(
        data, "z + y ~ x", tolerance=0.1, rng=1, **options
    ).d2
    closed = sl.disclosure_risk(
        data, "z + y ~ x", tolerance=0.1 * 2**0.5, **options
    ).d1.z
    np.testing.assert_allclose(simulated, closed, atol=4 * 0.5 / np.sqrt(200_000))


def test_a_record_of_leverage_one_is_exposed(survey):
    data = survey.assign(alone=survey.id == 9007).set_index("id")
    risk = sl.disclosure_risk(data, "z ~ alone", method="plugin", copies=5000, runs=10)
    assert risk.d2[9007] > 0.5 > 0.01 > risk.d2.median()
    assert risk.gamma2 == risk.gamma1


def test_zeros_are_left_out_and_reported(survey):
    data = survey.copy()
    data.loc[[2, 5], "income"], data.loc[5, "z"] = 1.0, 0.0
    with pytest.warns(sl.SynthlibWarning, match=r"leaves out 3 .*rows 2, 5"):
        risk = sl.disclosure_risk(data, FORMULA, method="pps", runs=50, rng=1)
    assert risk.undefined == risk.d1.isna().sum().sum() == 3
    assert list(risk.d2.index[risk.d2.isna()]) == [5]
    assert np.isfinite([risk.gamma1, risk.gamma2, *risk.d3]).all()
    assert "left out: 3" in repr(risk)
    with pytest.warns(sl.SynthlibWarning, match="leaves out 1 "):
        sl.disclosure_risk(data, FORMULA, method="pps", scale="original", runs=50)


def test_memory_does_not_grow_with_runs_times_records():
    couples = sl.datasets.cps1991(earners=True)
    tracemalloc.start()
    sl.disclosure_risk(
        couples, "wife_earnings + family_income ~ 1", method="pps", runs=4000
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4000 * 2 * len(couples) / 4


@pytest.mark.parametrize(
    "bad",
    [
        {"tolerance": 5},
        {"scale": "log"},
        {"runs": 1},
        {"copies": 0},
        {"method": "cart"},
    ],
)
def test_bad_options_are_named(survey, bad):
    with pytest.raises(sl.SynthlibError, match=f"{next(iter(bad))} must be"):
        sl.disclosure_risk(survey, FORMULA, **{"method": "pps"} | bad)
