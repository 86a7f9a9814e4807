import numpy as np
import pytest
import statsmodels.api as sm

import synthlib as sl

pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels")
WEIGHT = 1 + np.arange(300) % 4


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("glm", {"family": sm.families.NegativeBinomial(alpha=0.41)}, "in 'alpha'"),
        ("glm", {"family": sm.families.Poisson()}, "Poisson"),
        ("glm", {"freq_weights": WEIGHT}, "in 'freq_weights'"),
        ("tweedie", {"family": sm.families.Tweedie(var_power=1.3)}, "'var_power'"),
        ("tweedie", {"fitting": {"scale": 2.0}}, "'scale'"),
        ("gls", {"sigma": WEIGHT}, "'sigma'"),
        ("inflated", {"exposure": WEIGHT}, "exposure"),
        ("inflated", {"exog_infl": WEIGHT[:, None] * 1.0}, "inflate_"),
        ("ordered", {"distr": "probit"}, "Norm"),
        ("ordered", {"offset": WEIGHT / 9}, "offset"),
        ("cox", {"strata": WEIGHT}, "'strata'"),
        ("cox", {"status": "passed"}, "'status'"),
        ("cox", {"ties": "efron"}, "'ties'"),
        ("conditional", {"groups": np.arange(300) // 5}, "'groups'"),
        ("mixed", {"groups": np.arange(300) // 5}, "'groups'"),
    ],
)
def test_models_that_assume_different_things_are_refused(
    fit, tables, name, options, cause
):
    d = tables[0]
    null = fit(name, "x", d, **options)
    with pytest.raises(sl.SynthlibError, match=f"not nested.*{cause}"):
        sl.lr_test([fit(name, "x + z", d)], [null], rule="simple")
    same = fit(name, "x + z", d, **options)
    assert sl.lr_test([same], [null], rule="simple").df[0] == 1


@pytest.mark.parametrize("reml", [(True, True), (True, False), (False, True)])
def test_reml_cannot_compare_fixed_effects(fit, tables, reml):
    full, null = (
        fit("mixed", terms, tables[0], {"reml": own})
        for terms, own in zip(("x + z", "x"), reml, strict=True)
    )
    with pytest.raises(sl.SynthlibError, match="reml=False"):
        sl.lr_test([full], [null], rule="simple")


@pytest.mark.parametrize("name", ["ordered", "cox", "inflated", "mixed"])
def test_a_null_with_another_reference_category_is_nested(fit, tables, name):
    d = tables[0].assign(a=(tables[0].g == "a") * 1)
    full, null = fit(name, "x + g", d), fit(name, "x + a", d)
    result = sl.lr_test([full], [null], rule="simple")
    assert result.statistic == pytest.approx(full.llf - null.llf, abs=1e-6)


def test_terms_of_the_second_equation_can_be_tested(fit, tables):
    d = tables[0]
    for name, option in [("inflated", "exog_infl"), ("beta", "exog_precision")]:
        full = fit(name, "x", d, **{option: sm.add_constant(d[["x", "z"]])})
        assert sl.lr_test([full], [fit(name, "x", d)], rule="simple").df[0] == 2
