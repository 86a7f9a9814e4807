import pandas as pd
import pytest

import synthlib as sl

SYNTHESISERS = {
    "normal": lambda d: sl.synthesize(d, "y ~ g", method="pps", rng=1),
    "frame": lambda d: sl.synthesize(d, "y ~ g", method="pps", frame=d, rng=1),
    "categorical": lambda d: sl.synthesize_categorical(d, "g", rng=1),
    "replaced": lambda d: sl.synthesize_survey(d, "g", rng=1),
    "kept": lambda d: sl.synthesize_survey(d, "y", keep="g", rng=1),
}


@pytest.mark.parametrize("how", SYNTHESISERS)
def test_a_label_that_no_record_has_is_not_published(survey, how):
    ranked = pd.CategoricalDtype(["c", "removed", "b", "a"], ordered=True)
    for copy in SYNTHESISERS[how](survey.astype({"g": ranked})).copies:
        assert copy.g.dtype == pd.CategoricalDtype(list("cba"), ordered=True)
