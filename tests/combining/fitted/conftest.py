import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.discrete.truncated_model import HurdleCountModel, TruncatedLFPoisson
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

BFGS = {"method": "bfgs", "maxiter": 500, "disp": 0}
# The class, the start of the formula, and the options of the model and of its fit.
MODELS = {
    "gls": (
        sm.GLS,
        "y ~",
        {"sigma": 0.3 ** abs(np.subtract.outer(*[range(300)] * 2))},
        {},
    ),
    "glm": (
        sm.GLM,
        "visits ~",
        {"family": sm.families.NegativeBinomial(alpha=0.4)},
        {},
    ),
    "tweedie": (sm.GLM, "zeros ~", {"family": sm.families.Tweedie(var_power=1.5)}, {}),
    "multinomial": (sm.MNLogit, "grade ~", {}, {"disp": 0}),
    "negative binomial": (sm.NegativeBinomial, "visits ~", {}, BFGS),
    "generalised poisson": (sm.GeneralizedPoisson, "visits ~", {}, BFGS),
    "inflated": (sm.ZeroInflatedPoisson, "zeros ~", {}, BFGS),
    "hurdle": (HurdleCountModel, "zeros ~", {}, BFGS),
    "truncated": (TruncatedLFPoisson, "zeros ~", {}, BFGS),
    "ordered": (OrderedModel, "grade ~", {"distr": "logit"}, BFGS),
    "beta": (BetaModel, "share ~", {}, BFGS),
    "cox": (sm.PHReg, "time ~", {"status": "died"}, {}),
    "conditional": (ConditionalLogit, "passed ~ 0 +", {"groups": "school"}, {}),
    "mixed": (sm.MixedLM, "score ~", {"groups": "school"}, {"reml": False}),
    "gee": (
        sm.GEE,
        "passed ~",
        {"groups": "school", "family": sm.families.Binomial()},
        {},
    ),
    "quantile": (sm.QuantReg, "y ~", {}, {}),
}


@pytest.fixture
def fit():
    """Fit one of MODELS; `fitting` and other keywords override its options."""

    def run(name, terms, data, fitting=None, **options):
        model, start, own, own_fitting = MODELS[name]
        model = model.from_formula(f"{start} {terms}", data=data, **(own | options))
        return model.fit(**(own_fitting | (fitting or {})))

    return run


@pytest.fixture
def tables(first_tables):
    """Three tables with an outcome of every kind. Only x has an effect."""
    return [table.copy() for table in first_tables]


@pytest.fixture(scope="session")
def first_tables():
    rng = np.random.default_rng(20)

    def table(n=300):
        x, school = rng.normal(size=n), np.arange(n) // 10
        y = x + rng.logistic(size=n)
        visits = rng.poisson(np.exp(1 + 0.4 * x) * rng.gamma(3, 1 / 3, n))
        effects = rng.normal(0, [2, 1], (n // 10, 2))[school]
        columns = {
            "x": x,
            "z": rng.normal(size=n),
            "g": np.resize(list("abc"), n),
            "rare": (np.arange(n) % 23 == 0) * 1,
            "school": school,
            "weight": 1 + np.arange(n) % 4,
            "y": y,
            "score": y + effects[:, 0] + x * effects[:, 1],
            "passed": (y > 0) * 1,
            "grade": np.digitize(y, [-1, 0.5, 2]),
            "visits": visits,
            "zeros": visits * (rng.random(n) > 0.3),
            "share": rng.beta(6 * expit(x / 2), 6 * expit(-x / 2)),
            # A Cox fit loops over the distinct times.
            "time": rng.exponential(np.exp(-x / 2)).round(1),
            "died": rng.binomial(1, 0.7, n),
        }
        return pd.DataFrame(columns)

    return [table() for _ in range(3)]
