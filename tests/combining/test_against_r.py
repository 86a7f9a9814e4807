"""Compare with R's mice, mitml and survey. Setting REQUIRE_R turns a skip into a failure."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import synthlib as sl

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def run_r():
    """A function that runs a script and returns its lines. R starts once, as that is slow."""
    stop = pytest.fail if os.environ.get("REQUIRE_R") else pytest.skip
    needs = "needs R with the packages mice, mitml and survey"
    if not (program := shutil.which("Rscript")):
        stop(needs)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([program, HERE / "session.R"], **pipes) as session:

        def run(script, *arguments):
            print(HERE / script, *arguments, sep="\t", file=session.stdin, flush=True)
            lines = []
            while (line := session.stdout.readline()) != "ready\n":
                assert line, f"R stopped in {script}"
                lines.append(line)
            return lines

        if "ready\n" not in session.stdout:
            stop(needs)
        yield run


def pooled_in_r(run_r, script, copies, folder, *arguments):
    """Stack the copies in a file, and read the script's "name,value" lines."""
    stacked = pd.concat(copies, keys=range(len(copies)), names=["copy", "row"])
    stacked.to_csv(folder / "copies.csv", float_format="%.17g")
    pairs = [
        line.split(",") for line in run_r(script, folder / "copies.csv", *arguments)
    ]
    return pd.Series({name: float(value) for name, value in pairs})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::synthlib.SynthlibWarning")
@pytest.mark.parametrize(
    ("method", "count", "full", "null", "terms"),
    [
        ("pps", 5, "y ~ g + x + z", "y ~ x", ["g", "z"]),
        ("pps", 20, "y ~ g + x + g:x", "y ~ g + x", "g:x"),
        ("pps", 20, "y ~ g + x + g:x", "y ~ g", ["x", "g:x"]),
        ("plugin", 10, "y ~ g + x + z", "y ~ g + z", "x"),
        ("pps", 2, "y ~ g + x", "y ~ 1", ["g", "x"]),
    ],
)
def test_rule_and_statistics_agree_to_1e8(
    run_r, survey, tmp_path, method, count, full, null, terms
):
    release = sl.synthesize(
        survey, "y ~ g * x + z", method=method, copies=count, rng=count
    )
    copies = release.copies
    r = pooled_in_r(run_r, "reference.R", copies, tmp_path, full, null)

    fits, null_fits = (
        [smf.ols(f, copy).fit() for copy in copies] for f in (full, null)
    )
    pooled = sl.pool(fits, rule="partial")
    for name, ours in [
        ("estimate", pooled.params),
        ("variance", pooled.bse**2),
        ("df", pooled.df),
    ]:
        np.testing.assert_allclose(ours, r.filter(regex=f"^{name}"), rtol=1e-8)

    # mitml implements the missing-data tests. They share the numerator, and their
    # relative increase in variance is the full rule's r. It clips nothing.
    for rule in ("partial", "full"):
        wald, ratio = (
            sl.pool(fits, rule=rule).test(terms),
            sl.lr_test(fits, null_fits, rule=rule),
        )
        for name, ours in [("D1", wald), ("D3", ratio)]:
            riv = r[f"{name}_RIV"]
            increase = riv / (count + 1) if rule == "partial" else riv
            scale = increase + 1 if rule == "partial" else increase - 1
            statistic = max(r[f"{name}_F"], 0) * (1 + riv) / scale if scale > 0 else 0
            assert ours.df[0] == r[f"{name}_k"]
            assert ours.relative_increase == pytest.approx(increase, rel=1e-8)
            assert ours.statistic == pytest.approx(statistic, rel=1e-8)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::synthlib.SynthlibWarning")
def test_design_based_fits_agree_with_the_survey_package(run_r, copies, rng, tmp_path):
    data = copies[0].assign(w=rng.uniform(1, 9, 120), h=np.arange(120) % 4)
    data["psu"] = (
        np.arange(120) // 12 * (data.h > 0)
    )  # The first stratum has one cluster.
    data.loc[:11, "x"] = np.nan  # Whole clusters then drop out of the model.
    data.to_csv(tmp_path / "copy.csv", index=False, float_format="%.17g")
    lines = run_r("designs.R", tmp_path / "copy.csv")
    design = {"weights": "w", "strata": "h", "clusters": "psu"}
    cases = [
        (roles, formula, options)
        for roles in (["weights"], ["weights", "strata"], ["clusters"], list(design))
        for formula, options in [
            ("y ~ 1", {}),
            ("y ~ x + z", {"where": "z > 1.5"}),
            ("binary ~ x", {"family": "binomial"}),
            ("count ~ x", {"family": "poisson"}),
        ]
    ]
    for (roles, formula, options), line in zip(cases, lines, strict=True):
        own = sl.SurveyDesign(**{role: design[role] for role in roles})
        release = sl.Release([data] * 2, method="trees", design=own)
        pooled = sl.analyze(release, formula, **options)
        *theirs, df = map(float, line.split())
        np.testing.assert_allclose([*pooled.params, *pooled.bse], theirs, rtol=1e-5)
        assert pooled.df.iloc[0] == (df if df < 100 else np.inf)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "null", "terms", "df"),
    [(8, "y ~ x", ["g", "z"], 40), (2, "y ~ x + z", "g", 115)],
)
def test_rubins_rule_and_its_tests_agree_with_mice_and_mitml(
    run_r, impute, tmp_path, count, null, terms, df
):
    files, full = impute(count), "y ~ g + x + z"
    r = pooled_in_r(run_r, "imputed.R", files, tmp_path, full, null, df)

    fits, null_fits = ([smf.ols(f, file).fit() for file in files] for f in (full, null))
    large, small = (sl.pool(fits, rule="missing", df=limit) for limit in (None, df))
    found = {"variance": small.bse**2, "small": small.df, "large": large.df}
    tests = {
        "D1_": large.test(terms),
        "D3_": sl.lr_test(fits, null_fits, rule="missing"),
    }
    if count > 2:  # mitml applies its small-sample formula even where t <= 4.
        tests["D1small"] = small.test(terms)
    for name, test in tests.items():
        found[name] = [test.statistic, *test.df, test.pvalue, test.relative_increase]
    for name, ours in found.items():
        np.testing.assert_allclose(ours, r.filter(regex=f"^{name}"), rtol=1e-8)
